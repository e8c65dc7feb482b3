"""The trajectories in a bag, and which of them is motion capture."""

import math
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from types import SimpleNamespace
from typing import Any

import numpy as np

from lie_observers.errors import InputError
from lie_observers.messages import decode
from lie_observers.messages.topics import EstimateTopics, SensorTopics
from lie_observers.notices import Notices
from lie_observers.recordings.bags.bag import Bag
from lie_observers.recordings.bags.px4_messages import PACKAGE as PX4_PACKAGE
from lie_observers.recordings.bags.survey import Source, Survey
from lie_observers.recordings.bags.tf import Edge, Received, TfGraph
from lie_observers.recordings.bags.topic_selection import is_topic
from lie_observers.recordings.names import best, listing, names_motion_capture, names_wheels, words
from lie_observers.recordings.positions import geodetic_to_enu
from lie_observers.recordings.recording import MAX_STAMP, is_planar
from lie_observers.recordings.text.parsing.units import SCALES
from lie_observers.samples import NANOSECONDS, Trajectory
from lie_observers.stamps.receipts import mended_stamps

_COMMANDED = {"cmd", "command", "setpoint", "goal", "target", "desired", "initialpose", "reference"}
_ESTIMATED = {"odom", "odometry", "slam", "vio", "vins", "ekf", "ukf", "amcl", "filtered", "fused"}
_ESTIMATED |= {"estimate", "estimated", "estimator", "unfiltered", "local", "zed", "attitude"}
_GENERIC = {"imu", "link", "base", "frame", "data", "raw", "pose", "optical", "node"}
_FEWEST = 20  # poses of an unnamed topic that is taken for motion capture
_LOOKED_AT = 2000  # poses that must be planar for a topic to count as wheel odometry


@dataclass(frozen=True, eq=False)
class Track:
    """The poses of one topic, or of one body in TF."""

    name: str
    frame: str
    child: str
    count: int
    poses: Callable[[], Iterator[Received]]
    notices: Notices
    is_in_tf: bool = False
    has_position: bool = True
    is_geodetic: bool = False  # its poses then hold latitude, longitude and height

    def read(self, most: int | None = None) -> Trajectory:
        """Its poses in the order of receipt: all, or the first `most`."""
        times, values = array("q"), array("d")
        for (sec, nanosec, receipt), pose in islice(self.poses(), most):
            times.extend((sec, nanosec, min(receipt, MAX_STAMP)))
            values.frombytes(pose.position.tobytes() + pose.quaternion.tobytes())
        notices = self.notices if most is None else Notices(lambda _: None)  # it may stay unused
        stamps = mended_stamps(self.name, np.frombuffer(times, np.int64).reshape(-1, 3), notices)
        rows = np.frombuffer(values).reshape(-1, 7)
        positions = geodetic_to_enu(rows[:, :3]) if self.is_geodetic else rows[:, :3]
        return Trajectory(stamps, positions, rows[:, 3:])

    def read_as_truth(self, unit: str) -> Trajectory:
        """All its poses, whose positions are in this `input.truth_length_unit`."""
        poses = self.read()
        scale = 1.0 if unit == "auto" or self.is_geodetic else SCALES["length"][unit]
        return replace(poses, positions=poses.positions * scale)

    def is_wheel_odometry(self) -> bool:
        """By its name, or by staying exactly in the ground plane."""
        return names_wheels(self.name) or (self.has_position and is_planar(self.read(_LOOKED_AT)))


class Tracks:
    """`likely` leaves out IMUs' orientations, points and GNSS fixes, which must be named."""

    def __init__(self, bag: Bag, survey: Survey, tf: TfGraph, notices: Notices) -> None:
        self._bag, self._tf, self._notices = bag, tf, notices
        self._topics = {source: self._from_topic(source) for source in survey.of_kind("pose")}
        self.likely = [track for source, track in self._topics.items() if source.likely]
        self.orientations = [
            track
            for source, track in self._topics.items()
            if not source.likely and any(map(_has_orientation, source.probes))
        ]
        self.likely += [self._from_chain([edge]) for edge in tf.edges.values() if edge.moves]
        self._topics |= {source: self._from_points(source) for source in survey.of_kind("position")}
        self._px4 = [t for s, t in self._topics.items() if s.channel.type.startswith(PX4_PACKAGE)]

    def named(self, name: str) -> Track | None:
        """By topic, by `/tf:parent.child`, or by the name of a body."""
        tracks = [track for track in self._topics.values() if is_topic(name, track.name)]
        if tracks:
            return max(tracks, key=lambda track: is_topic(name, track.name))
        chain = self._tf.chain(name.partition(":")[2] or name.lstrip("/"))
        return self._from_chain(chain) if chain else None

    def truth(self, name: str, sensors: Iterable[Source], notices: Notices) -> Track | None:
        """The track that `truth_topic` names, else the sensors' motion capture, if unambiguous."""
        if not name:
            return None
        if track := self.named(name):
            return track
        if name != SensorTopics.truth_topic:
            notices.warn("no_truth", f"The bag has no poses named {name}. {self._choices()}")
            return None
        sensor_words = {w for s in sensors for w in words(f"{s.topic} {s.frame}")} - _GENERIC

        def rank(track: Track) -> tuple[int, ...]:
            shared = sensor_words.intersection(words(f"{track.name} {track.child}"))
            return _evidence(track), len(shared), not track.is_in_tf

        found = best(filter(_evidence, self.likely), rank)
        if found and _one_body(found):
            notices.inform(
                "chosen:truth",
                f"{found[0].name} is taken as the motion capture. To choose another, add "
                "--set truth_topic=NAME, or leave the name empty for none.",
            )
            return found[0]
        if found:
            notices.warn(
                "no_truth",
                f"Several bodies were captured, so nothing is scored. {self._choices(found)}",
            )
        elif others := [track for track in self.likely if not track.is_wheel_odometry()]:
            notices.inform(
                "no_truth",
                f"None of the bag's poses is evidently motion capture. {self._choices(others)}",
            )
        elif self.likely:
            names = listing(track.name for track in self.likely)
            notices.inform(
                "no_truth", f"The poses on {names} look like wheel odometry, which is no truth."
            )
        return None

    def only(self, as_truth: bool, name: str, notices: Notices) -> Track:
        """The one trajectory that the bag stands for, where it is given as an estimate or truth."""
        if as_truth and (track := self.truth(name, (), Notices(lambda _: None))):
            found = [track]
        elif as_truth:
            is_free = name == SensorTopics.truth_topic
            found = [t for t in self.likely if is_free and not t.is_wheel_odometry()]
            found = [track for track in found if track not in self._px4]  # an autopilot's estimates
        else:
            found = best(self.likely, _rank_as_estimate)
        path = self._bag.path
        if not self.likely and not found:
            points = [t.name for source, t in self._topics.items() if source.kind == "position"]
            remedy = f" For its positions, write {path}:{points[0]}" if points and as_truth else ""
            if self.orientations:
                remedy += f" For an IMU's attitude, write {path}:{self.orientations[0].name}"
            raise InputError(f"{path} holds no poses. Give a bag with a pose topic or TF.{remedy}")
        if len(found) != 1:
            what = "motion capture" if as_truth else "the estimate"
            raise InputError(
                f"It is not evident which poses in {path} are {what}: it has "
                f"{listing(track.name for track in self.likely)}. "
                f"Name them after the path, as in {path}:{(found or self.likely)[0].name}"
            )
        if len(self.likely) > 1:
            notices.inform(
                f"chosen:{path}:{as_truth}",
                f"{found[0].name} is read from {path}. For other poses, write {path}:NAME.",
            )
        return found[0]

    def _choices(self, tracks: list[Track] | None = None) -> str:
        names = [track.name for track in tracks or self.likely]
        if not names:
            return "To score the run, give a file with --truth."
        return f"To score against one of {listing(names)}, add --set truth_topic=NAME."

    def _from_topic(self, source: Source) -> Track:
        def poses() -> Iterator[Received]:
            for time, _, data in self._bag.messages([source.channel]):
                if message := source.parse(data):
                    view = source.view(message)
                    stamped = source.is_stamped
                    fields = decode.stamp_fields(view) if stamped else divmod(time, NANOSECONDS)
                    yield (*fields, time), decode.pose(view)

        first = source.probes[0]
        has_position = hasattr(first, "pose") or hasattr(first, "transform")
        about = (source.topic, source.frame, decode.pose(first).child, source.count)
        return Track(*about, poses, self._notices, has_position=has_position)

    def _from_points(self, source: Source) -> Track:
        track = self._from_topic(
            replace(source, view=_as_pose, probes=[_as_pose(source.probes[0])])
        )
        return replace(track, is_geodetic=hasattr(source.probes[0], "latitude"))

    def _from_chain(self, chain: list[Edge]) -> Track:
        frame, child = chain[0].first.frame, chain[-1].first.child
        count = max(edge.count for edge in chain)
        poses = partial(self._tf.poses, chain)
        name = f"{chain[0].topic}:{frame}.{child}"
        return Track(name, frame, child, count, poses, self._notices, True)


def _has_orientation(message: Any) -> bool:
    """Whether it is an `Imu` whose driver or filter has filled in an attitude."""
    if not hasattr(message, "orientation_covariance") or message.orientation_covariance[0] < 0:
        return False
    return bool(np.abs(decode.pose(message).quaternion[:3]).sum() > 0)


def _as_pose(message: Any) -> Any:
    """A `PointStamped` or a `NavSatFix`, as a pose with no orientation."""
    point = getattr(message, "point", None)
    if point is None:
        height = message.altitude if message.status.status >= 0 else math.nan  # below 0 is no fix
        point = SimpleNamespace(x=message.latitude, y=message.longitude, z=height)
    unknown = SimpleNamespace(**dict.fromkeys("xyzw", math.nan))
    pose = SimpleNamespace(position=point, orientation=unknown)
    return SimpleNamespace(header=message.header, pose=pose)


def _evidence(track: Track) -> int:
    """3 if the name says motion capture, 2 if a frame does, 1 if nothing says otherwise."""
    name = set(words(track.name))
    if names_wheels(track.name) or (name & _COMMANDED and not names_motion_capture(track.name)):
        return 0
    if names_motion_capture(track.name):
        return 3 if name.isdisjoint(_ESTIMATED - {"odom", "odometry", "zed"}) else 2
    if names_motion_capture(f"{track.frame} {track.child}"):
        return 0 if track.is_wheel_odometry() else 2
    is_plain = track.frame == "world" and name.isdisjoint(_ESTIMATED) and track.count >= _FEWEST
    return int(is_plain and track.has_position and not track.is_wheel_odometry())


def _rank_as_estimate(track: Track) -> tuple[bool, ...]:
    ours = (EstimateTopics.pose_topic, EstimateTopics.attitude_topic)
    is_ours = any(is_topic(name, track.name) == 2 for name in ours)
    return _evidence(track) < 2, is_ours, not track.is_in_tf


def _one_body(tracks: list[Track]) -> bool:
    """Whether these are forms of one body's pose, such as `/vicon/a/a` and `/vicon/a/a/pose`."""
    forms = {"pose", "odom", "odometry", "transform", "stamped", "tf"}
    return len({frozenset(words(track.name)) - forms for track in tracks}) == 1
