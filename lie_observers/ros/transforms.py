"""TF without tf2_ros: fixed mountings in, one moving edge out."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from lie_observers.errors import InputError
from lie_observers.messages import decode
from lie_observers.ros.base import BaseNode
from lie_observers.ros.dialect import ENCODER, message_class
from lie_observers.ros.ports import profile
from lie_observers.samples import PoseSample, TransformSample

TF_MESSAGE = "tf2_msgs/msg/TFMessage"

_STATIC_QOS = profile(100, latched=True)
# Hearing all of /tf costs as much as the estimator, so it is sampled for rivals now and then.
_LISTEN_SECONDS = 1.5
_PAUSE_SECONDS = 10.0


def has_tf(node: BaseNode) -> bool:
    """Whether `tf2_msgs` is installed. If not, the node says so once."""
    if message_class(TF_MESSAGE) is None:
        node.notices.inform(
            "no tf",
            "tf2_msgs is not installed, so TF is neither read nor sent. "
            "Give the sensors' mountings in static_transforms.",
        )
        return False
    return True


def listen_to_mountings(node: BaseNode, handle: Callable[[TransformSample], object]) -> None:
    """Pass on each transform of `/tf_static`, and of the namespace's own where it has one."""

    def on_message(message: Any) -> None:
        for transform in message.transforms:
            try:
                handle(decode.transform(transform))
            except InputError as error:
                node.notices.warn(f"bad transform {transform.child_frame_id}", str(error))

    if has_tf(node):
        for topic in {"/tf_static", node.resolve_topic_name(_static_topic(node))}:
            node.create_subscription(message_class(TF_MESSAGE), topic, on_message, _STATIC_QOS)


def publish_mountings(node: BaseNode, transforms: Iterable[TransformSample]) -> None:
    """Latch fixed transforms for as long as the node lives."""
    if has_tf(node):
        publisher = node.create_publisher(
            message_class(TF_MESSAGE), _static_topic(node), _STATIC_QOS
        )
        publisher.publish(ENCODER.tf(transforms))


class Broadcaster:
    """Sends transforms, and says so if another node gives their child a parent too.

    `remedy` ends that warning, and names the setting that turns this broadcast off.
    """

    def __init__(self, node: BaseNode, remedy: str) -> None:
        self._node, self._remedy = node, remedy
        self._publisher: Any = None
        self._topic = node.node_settings.tf_topic
        self._children: set[str] = set()
        self._fixed: dict[str, str] = {}
        self._own: deque[tuple[Any, ...]] = deque(maxlen=10_000)
        self._subscription: Any = None
        self._switch_at = 0.0
        self._rivals: set[str] = set()
        if has_tf(node):
            self._publisher = node.create_publisher(message_class(TF_MESSAGE), self._topic, 100)
            listen_to_mountings(node, lambda each: self._fixed.update({each.child: each.parent}))
            node.every(0.5, self._watch)

    def send(self, *poses: PoseSample) -> None:
        """Broadcast each pose as the edge from its `frame` to its `child`."""
        if self._publisher is None:
            return
        message = ENCODER.tf(poses)
        self._children.update(pose.child for pose in poses)
        self._own.extend(map(_fingerprint, message.transforms))
        self._publisher.publish(message)

    def _watch(self) -> None:
        for child in self._children & self._fixed.keys():
            self._warn(self._fixed[child], child)
        now = time.monotonic()
        if now < self._switch_at:
            return
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription, self._switch_at = None, now + _PAUSE_SECONDS
            for child in self._children - self._rivals - self._fixed.keys():
                self._node.notices.clear(f"tf rival {child}")
        elif self._children and self._node.count_publishers(self._publisher.topic_name) > 1:
            self._rivals, self._switch_at = set(), now + _LISTEN_SECONDS
            self._subscription = self._node.create_subscription(
                message_class(TF_MESSAGE), self._topic, self._on_tf, profile(100, reliable=False)
            )

    def _on_tf(self, message: Any) -> None:
        for transform in message.transforms:
            child = transform.child_frame_id.lstrip("/")
            if child in self._children and _fingerprint(transform) not in reversed(self._own):
                self._rivals.add(child)
                self._warn(transform.header.frame_id, child)

    def _warn(self, parent: str, child: str) -> None:
        self._node.notices.warn(
            f"tf rival {child}",
            f"Another node publishes the TF edge {parent} -> {child}, and a frame can have only "
            f"one parent. {self._remedy}",
        )


def _static_topic(node: BaseNode) -> str:
    return f"{node.node_settings.tf_topic}_static"


def _fingerprint(transform: Any) -> tuple[Any, ...]:
    value = transform.transform
    place = (value.translation.x, value.rotation.x, value.rotation.w)
    return (decode.stamp(transform), transform.header.frame_id, transform.child_frame_id, *place)
