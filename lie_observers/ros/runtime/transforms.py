"""TF without tf2_ros: fixed mountings in, one moving edge out."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from lie_observers.errors import InputError
from lie_observers.frames import FrameTree
from lie_observers.geometry import se3, so3
from lie_observers.messages import decode
from lie_observers.messages.encode import pose_sample
from lie_observers.ros.runtime.base import BaseNode
from lie_observers.ros.runtime.message_types import ENCODER, message_class
from lie_observers.ros.runtime.ports import profile
from lie_observers.ros.runtime.subscriptions import Subscription
from lie_observers.samples import PoseSample, TransformSample

TF_MESSAGE = "tf2_msgs/msg/TFMessage"

_STATIC_QOS = profile(100, latched=True)
# Hearing all of /tf costs as much as the estimator, so it is only sampled for conflicts.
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
        names = {
            node.resolve_topic_name(name): name for name in ("/tf_static", _static_topic(node))
        }
        for name in names.values():
            node.readers.add(message_class(TF_MESSAGE), name, on_message, _STATIC_QOS)


def publish_mountings(node: BaseNode, transforms: Iterable[TransformSample]) -> None:
    """Latch fixed transforms for as long as the node lives."""
    if has_tf(node):
        publisher = node.create_publisher(
            message_class(TF_MESSAGE), _static_topic(node), _STATIC_QOS
        )
        publisher.publish(ENCODER.tf(transforms))


class Broadcaster:
    """Sends transforms so that TF stays one tree, and says so where another node prevents that.

    tf2 lets a moving edge replace a fixed one. So with `to_root`, the edge to a frame that has a
    fixed parent goes to the root of its fixed tree. `remedy` ends the warning, and names the
    setting that turns this broadcast off.
    """

    def __init__(self, node: BaseNode, remedy: str, to_root: bool = True) -> None:
        self._node, self._remedy, self._goes_to_root = node, remedy, to_root
        self._publisher: Any = None
        self._topic = node.node_settings.tf_topic
        self._children: set[str] = set()
        self._fixed: dict[str, TransformSample] = {}
        self._tree = FrameTree()
        self._own: deque[tuple[Any, ...]] = deque(maxlen=10_000)
        self._subscription: Subscription | None = None
        self._switch_at = 0.0
        self._conflicts: set[str] = set()
        if has_tf(node):
            node.claim(TF_MESSAGE, self._topic)
            self._publisher = node.create_publisher(message_class(TF_MESSAGE), self._topic, 100)
            listen_to_mountings(node, self._on_mounting)
            node.every(0.5, self._watch)

    def send(self, *poses: PoseSample) -> None:
        """Broadcast each pose as the edge from its `frame` to its `child`."""
        if self._publisher is None:
            return
        edges = [edge for pose in poses if (edge := self._to_root(pose, poses))]
        message = ENCODER.tf(edges)
        self._children.update(edge.child for edge in edges)
        self._own.extend(map(_fingerprint, message.transforms))
        if edges:
            self._publisher.publish(message)

    def _on_mounting(self, mounting: TransformSample) -> None:
        self._fixed[mounting.child] = mounting
        self._tree.add(mounting)

    def _to_root(self, pose: PoseSample, poses: Iterable[PoseSample]) -> PoseSample | None:
        if pose.child not in self._fixed or not self._goes_to_root:
            return pose
        root = self._tree.root(pose.child)
        child_from_root = self._tree.lookup(pose.child, root)
        if child_from_root is None or any(self._tree.root(each.frame) == root for each in poses):
            self._warn(self._fixed[pose.child].parent, pose.child)  # it is fixed to the world
            return None
        frame_from_child = se3.from_parts(so3.from_quaternion(pose.quaternion), pose.position)
        frame_from_root = frame_from_child @ child_from_root
        return pose_sample(pose.stamp, frame_from_root, pose.frame, root)

    def _watch(self) -> None:
        displaced = self._children & self._fixed.keys()
        if not self._goes_to_root:
            for child in displaced:
                self._warn(self._fixed[child].parent, child)
        elif displaced:
            # An edge that went out before the fixed one was heard has replaced it in listeners.
            self._children -= displaced
            publish_mountings(self._node, [self._fixed[child] for child in displaced])
        now = time.monotonic()
        if now < self._switch_at:
            return
        if self._subscription is not None:
            self._node.readers.remove(self._subscription)
            self._subscription, self._switch_at = None, now + _PAUSE_SECONDS
            for child in self._children - self._conflicts - displaced:
                self._node.notices.clear(f"tf rival {child}")
        elif self._children and self._node.count_publishers(self._publisher.topic_name) > 1:
            self._conflicts, self._switch_at = set(), now + _LISTEN_SECONDS
            self._subscription = self._node.readers.add(
                message_class(TF_MESSAGE), self._topic, self._on_tf, profile(100, reliable=False)
            )

    def _on_tf(self, message: Any) -> None:
        for transform in message.transforms:
            child = transform.child_frame_id.lstrip("/")
            if child in self._children and _fingerprint(transform) not in reversed(self._own):
                self._conflicts.add(child)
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
    numbers = (value.translation.x, value.rotation.x, value.rotation.w)
    return (decode.stamp(transform), transform.header.frame_id, transform.child_frame_id, *numbers)
