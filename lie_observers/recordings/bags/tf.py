"""A bag's TF graph, with other topics that list several bodies: its static and moving edges."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from lie_observers.messages import decode
from lie_observers.messages.encode import pose_sample
from lie_observers.notices import Notices
from lie_observers.recordings.bags.bag import Bag
from lie_observers.recordings.bags.custom_types import named_poses
from lie_observers.recordings.bags.definitions import Parser
from lie_observers.recordings.bags.storage.container import Channel
from lie_observers.recordings.names import names_motion_capture, words
from lie_observers.samples import NANOSECONDS, PoseSample, TransformSample

Times = tuple[int, int, int]  # a stamp's sec and nanosec, and the time of receipt in ns
Received = tuple[Times, PoseSample]

_WORLDS = {"world", "map", "odom", "earth", "utm", "global"}


@dataclass
class Edge:
    """One body's poses in one parent frame."""

    topic: str
    first: PoseSample
    count: int = 0
    moves: bool = False

    @property
    def name(self) -> str:
        """How a setting names it."""
        return f"{self.topic}:{self.first.frame}.{self.first.child}"

    @property
    def is_static(self) -> bool:
        """Whether it is on a topic that by convention holds only static transforms."""
        return self.topic.endswith("tf_static")


@dataclass
class TfGraph:
    """The edges of a bag by parent and child."""

    bag: Bag
    parsers: dict[Channel, Parser]
    edges: dict[tuple[str, str], Edge] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for topic, _, pose in self._poses():
            edge = self.edges.setdefault((pose.frame, pose.child), Edge(topic, pose))
            edge.count += 1
            if edge.is_static:
                edge.first = pose  # TF keeps the latest
            elif not edge.moves:
                edge.moves = _values(pose) != _values(edge.first)

    def static_transforms(self, stamp: int, notices: Notices) -> list[TransformSample]:
        """`/tf_static`, and what never changes on `/tf`, where ROS 1 sends extrinsics too."""
        found = []
        for (parent, child), edge in self.edges.items():
            # A robot that stands still is not fixed to the world.
            is_world = not _WORLDS.isdisjoint(words(parent)) or names_motion_capture(parent)
            if edge.is_static or (edge.topic.endswith("tf") and not edge.moves and not is_world):
                if (matrix := decode.pose_matrix(edge.first)) is not None:
                    found.append(TransformSample(stamp, parent, child, matrix))
                else:
                    notices.warn(
                        f"bad_transform:{child}",
                        f"The transform from {parent} to {child} is zero or not finite, and is "
                        "left out. If it is needed, give it in static_transforms.",
                    )
        return found

    def chain(self, name: str) -> list[Edge]:
        """The edges from parent down to child for `parent.child`, or a body's own for its name."""
        for key, edge in self.edges.items():
            if name == ".".join(key) or (name == key[1] and edge.moves):
                return [edge]
        above = {child: edge for (_, child), edge in self.edges.items()}
        parent, _, child = name.partition(".")
        edges: list[Edge] = []
        while child != parent and child in above:
            edges.insert(0, above.pop(child))
            child = edges[0].first.frame
        return edges if child == parent else []

    def poses(self, chain: list[Edge]) -> Iterator[Received]:
        """A chain's poses at the stamps of its most frequent edge, with the others held."""
        keys = [(edge.first.frame, edge.first.child) for edge in chain]
        latest = dict(zip(keys, (edge.first for edge in chain), strict=True))
        leading = max(keys, key=lambda key: (self.edges[key].moves, self.edges[key].count))
        for _, times, pose in self._poses():
            key = (pose.frame, pose.child)
            if key in latest:
                latest[key] = pose
            if key == leading:
                poses = list(latest.values())
                yield times, pose if len(keys) == 1 else _composed(poses, pose.stamp)

    def _poses(self) -> Iterator[tuple[str, Times, PoseSample]]:
        for time, channel, data in self.bag.messages(self.parsers):
            if message := self.parsers[channel](data):
                for named in named_poses(message):
                    pose = decode.pose(named)
                    fields = decode.stamp_fields(named) if pose.stamp else divmod(time, NANOSECONDS)
                    yield channel.topic, (*fields, time), pose


def _values(pose: PoseSample) -> bytes:
    return pose.position.tobytes() + pose.quaternion.tobytes()


def _composed(poses: list[PoseSample], stamp: int) -> PoseSample:
    product = np.eye(4)
    for pose in poses:
        if (matrix := decode.pose_matrix(pose)) is None:
            return PoseSample(stamp, np.full(3, np.nan), np.full(4, np.nan))
        product = product @ matrix
    return pose_sample(stamp, product, poses[0].frame, poses[-1].child)
