"""A node's inputs and outputs: subscriptions that follow their publishers, and counted sending."""

import difflib
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from lie_observers.errors import InputError
from lie_observers.ros.runtime.message_types import message_class
from lie_observers.ros.runtime.subscriptions import Subscription

if TYPE_CHECKING:
    from lie_observers.ros.runtime.base import BaseNode

Handler = Callable[[Any], object]

_MAX_SUGGESTIONS = 5
_SUSPECT_SILENCE = 1.5  # s with a publisher and no message: over the period of a 1 Hz sensor


def profile(depth: int, reliable: bool = True, latched: bool = False) -> QoSProfile:
    """A keep-last QoS profile."""
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


class Output:
    """A reliable publisher, which any subscriber can hear."""

    def __init__(self, node: Node, type_name: str, topic: str, depth: int, latched: bool) -> None:
        qos = profile(depth, latched=latched)
        self._publisher = node.create_publisher(message_class(type_name), topic, qos)
        self.topic: str = self._publisher.topic_name
        self.depth = depth
        self.sent = 0

    @property
    def wanted(self) -> bool:
        """Whether anyone subscribes, so that a message is worth making."""
        return self._publisher.get_subscription_count() > 0

    def publish(self, message: Any) -> None:
        """Send one message."""
        self.sent += 1
        self._publisher.publish(message)


class Input:
    """One topic, taken in whichever of the handled types and with whatever QoS is on offer."""

    def __init__(
        self,
        node: "BaseNode",
        key: str,
        name: str,
        handlers: Mapping[str, Handler],
        depth: int,
        required: bool,
    ) -> None:
        self.topic: str = node.resolve_topic_name(name)
        self.required = required
        self.has_publisher = False
        self.received = 0
        # The check of the stamps goes here, or lockstep's queue, which keeps the recording's order.
        self.route: Handler = self.handle
        self._node, self._key, self._name, self._depth = node, key, name, depth
        self._settings, self._notices = node.node_settings, node.notices
        self._handlers = {kind: each for kind, each in handlers.items() if message_class(kind)}
        self._heard = (0, time.monotonic())
        self._unpublished = time.monotonic()
        self._offer = (next(iter(self._handlers)), True, self._settings.lockstep)
        self._subscription = self._subscribe(*self._offer)

    def handle(self, message: Any) -> None:
        """Pass a message to its handler. A bad one is reported and skipped."""
        self.received += 1
        try:
            self._handler(message)
        except InputError as error:
            self._notices.warn(f"bad message {self.topic}", f"{self.topic}: {error}")

    def close(self) -> None:
        """Unsubscribe, and withdraw the warnings about the topic."""
        self._node.readers.remove(self._subscription)
        for trouble in ("type", "silent"):
            self._notices.clear(f"{trouble} {self.topic}")

    def follow_publishers(self) -> None:
        """Subscribe anew if the publishers' type or QoS asks for it."""
        publishers = self._node.get_publishers_info_by_topic(self._name)  # which it remaps
        usable = [each for each in publishers if each.topic_type in self._handlers]
        self.has_publisher = bool(usable)
        if publishers and not usable:
            self._notices.advise(
                f"type {self.topic}",
                f"{self.topic} carries {publishers[0].topic_type}, not "
                f"{' or '.join(self._handlers)}. {self._advice()}",
            )
            return
        self._notices.clear(f"type {self.topic}")
        if not usable:
            return
        qos = [each.qos_profile for each in usable]
        offer = (
            min(each.topic_type for each in usable),
            all(each.reliability == ReliabilityPolicy.RELIABLE for each in qos),
            all(each.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in qos),
        )
        if offer != self._offer:
            self._offer = offer
            self._node.readers.remove(self._subscription)
            self._subscription = self._subscribe(*offer)

    def check_silence(self) -> None:
        """Say so if a needed input never came, or if any has stopped, and probe a suspect one."""
        now, key, timeout = time.monotonic(), f"silent {self.topic}", self._settings.silence_timeout
        if self.received != self._heard[0]:
            self._heard = (self.received, now)
            self._notices.clear(key)
        count, since = self._heard
        if self.has_publisher:
            since = max(since, self._unpublished)  # a new publisher is given time to send
        else:
            self._unpublished = now
        is_latched_once = self._offer[2] and count > 0
        if self.has_publisher and now - since > _SUSPECT_SILENCE and not is_latched_once:
            self._node.readers.probe(self._subscription)
        else:
            self._node.readers.trust(self._subscription)
        if now - since > timeout and (self.required or count > 1):
            advice = "Check its driver and the network." if count else self._advice()
            self._notices.advise(key, f"No message on {self.topic} for {timeout:g} s. {advice}")

    def _subscribe(self, type_name: str, reliable: bool, latched: bool) -> Subscription:
        if self._settings.reliability != "auto":
            reliable = self._settings.reliability == "reliable"
        self._handler = self._handlers[type_name]
        return self._node.readers.add(
            message_class(type_name),
            self._name,
            lambda message: self.route(message),
            profile(self._depth, reliable, latched),
        )

    def _advice(self) -> str:
        if not self._offer[1] and self._settings.reliability == "reliable":
            return "Its publisher is best effort: set reliability to auto."
        if self.has_publisher:
            return (
                "It has a publisher: read that node's log. If it does send, run both as one user, "
                "and give containers --ipc=host."
            )
        own = {each.topic_name for each in self._node.publishers}
        likely = [
            topic
            for topic, types in self._node.get_topic_names_and_types()
            if topic not in (self.topic, *own)
            and self._handlers.keys() & set(types)
            and self._node.count_publishers(topic)
        ]
        if not likely:
            return (
                "No other topic has that type: start the driver, check ROS_DOMAIN_ID, "
                f"and set {self._key} to its topic."
            )
        nearest = difflib.get_close_matches(self.topic, likely, _MAX_SUGGESTIONS, cutoff=0)
        return f"Set {self._key}, or remap it, to one of: {', '.join(nearest)}."
