"""A node's subscriptions, and their move to a new DDS participant when its own has gone deaf.

A killed process can leave Fast DDS's shared memory in a state where a participant is matched with
its publishers and gets nothing. From inside, that looks like a publisher with nothing to say. So a
silent subscription gets a twin in a spare participant. Only if the twin hears what the original
does not, all subscriptions move there, and the node keeps its state.
"""

import signal
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.utilities import get_rmw_implementation_identifier

from lie_observers.notices import Notices
from lie_observers.ros.runtime.shm_cleanup import SHM_CLEANUP

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

# The twin alone must hear this many messages, for this long: a new publisher may find it first.
_PROOF_MESSAGES = 3
_PROOF_SECONDS = 2.0
# Fast DDS can loop for ever in taking a message, holding Python's lock. Only the kernel can end
# that, which it does with SIGVTALRM. A sound take of 30 MB needs a twentieth of this.
_LONGEST_TAKE = 1.5  # s of CPU time


def take(reader: Any) -> Any:
    """The next message of an rclpy subscription with its metadata, or None."""
    signal.setitimer(signal.ITIMER_VIRTUAL, _LONGEST_TAKE)
    try:
        return reader.handle.take_message(reader.msg_type, reader.raw)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


@dataclass(eq=False)
class Subscription:
    """`name` is the topic as it was given, and `topic` is that expanded and remapped."""

    kind: Any
    name: str
    topic: str
    callback: Callable[[Any], object]
    qos: QoSProfile
    reader: Any = None
    twin: Any = None
    heard_by_twin: list[float] = field(default_factory=list)  # when


class Subscriptions:
    """Makes subscriptions in `host`, which is the node itself until that goes deaf."""

    def __init__(self, node: Node, notices: Notices) -> None:
        self.host = self._node = node
        self._notices = notices
        self._all: list[Subscription] = []
        self._spare: Node | None = None
        # Cyclone's participants share their process's sockets, so a spare would hear no more.
        self._can_move = "fastrtps" in get_rmw_implementation_identifier()

    def add(
        self, kind: Any, name: str, callback: Callable[[Any], object], qos: QoSProfile
    ) -> Subscription:
        """Subscribe to messages of the class `kind`."""
        subscription = Subscription(kind, name, self._node.resolve_topic_name(name), callback, qos)
        subscription.reader = self._reader(self.host, subscription)
        self._all.append(subscription)
        return subscription

    def remove(self, subscription: Subscription) -> None:
        """Unsubscribe."""
        self.trust(subscription)
        self._all.remove(subscription)
        self.host.destroy_subscription(subscription.reader)

    def probe(self, subscription: Subscription) -> None:
        """Call this again and again for as long as a subscription has publishers and is silent."""
        if not self._can_move:
            return
        if self._spare is None:
            self._spare = self._new_participant()
            SHM_CLEANUP.update()
        twin = subscription.twin = subscription.twin or self._reader(self._spare, subscription)
        heard = subscription.heard_by_twin
        if take(twin) is not None:
            heard.append(time.monotonic())
        if len(heard) >= _PROOF_MESSAGES and heard[-1] - heard[0] >= _PROOF_SECONDS:
            self._move_to(self._spare)
            self._notices.clear("reconnected")
            self._notices.inform(
                "reconnected",
                f"The messages on {subscription.topic} did not reach this node, as can happen in "
                "Fast DDS's shared memory after a process is killed. It has reconnected its "
                "inputs. If its services do not answer, restart it.",
            )

    def trust(self, subscription: Subscription) -> None:
        """End the probing of a subscription."""
        if self._spare is not None and subscription.twin is not None:
            self._spare.destroy_subscription(subscription.twin)
        subscription.twin, subscription.heard_by_twin = None, []

    def close(self) -> None:
        """End the participants that are not the node's own."""
        self._close(self.host)
        self._close(self._spare)

    def _move_to(self, host: Node) -> None:
        for each in self._all:
            self.host.destroy_subscription(each.reader)
            each.reader = each.twin or self._reader(host, each)
            each.twin, each.heard_by_twin = None, []
        self._close(self.host)
        self.host, self._spare = host, None
        SHM_CLEANUP.update()

    def _reader(self, host: Node, subscription: Subscription) -> Any:
        # rclpy remaps the name that it is given. It would also log that no message will come from
        # a best-effort publisher, just before the input follows that publisher's QoS.
        return host.create_subscription(
            subscription.kind,
            subscription.name if host is self._node else subscription.topic,
            subscription.callback,
            subscription.qos,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )

    def _new_participant(self) -> Node:
        context = rclpy.Context()
        context.init(initialize_logging=False)
        return Node(
            f"_{self._node.get_name()}_spare",
            namespace=self._node.get_namespace(),
            context=context,
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )

    def _close(self, node: Node | None) -> None:
        if node is not None and node is not self._node:
            node.destroy_node()
            node.context.try_shutdown()
