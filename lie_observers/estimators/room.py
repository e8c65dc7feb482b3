"""Takes the world of a PoseEstimator once from outside, as from a room's motion capture."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import SettingError
from lie_observers.estimators.pose.estimator import PoseEstimator
from lie_observers.geometry import se3, so3
from lie_observers.messages.decode import pose_matrix
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, PoseEstimate, PoseSample
from lie_observers.settings import Settings, setting
from lie_observers.stamps.imu_buffer import LONGEST_STEP
from lie_observers.stamps.repair import StampRepair

_KEPT = 4000  # poses of each side: 10 s of a fast motion capture
_SPAN = 3 * NANOSECONDS // 10  # ns of motion that is compared: within the estimator's first burst
_AGREEMENT = (0.03, math.radians(3.0))  # m and rad over that span: well above both sides' noise
_AT_REST = (0.01, math.radians(1.0))  # m and rad, within which the time of a pose does not matter
_PATIENCE = 2 * NANOSECONDS  # ns of frames without a match, after which the cause is reported
_MAX_BODIES = 20  # that a warning lists


@dataclass(frozen=True)
class RoomSettings(Settings):
    """Where pose_node takes the room's frame from."""

    prefix = "pose."

    room_at_start: bool = setting(
        True, "Wait for room_pose_topic at the start. Off, it is read only on request."
    )
    room_marker_frame: str = setting(
        "", "The marker body's frame, where room_pose_topic has several or carries TF."
    )
    room_body_transform: tuple[float, ...] = setting(
        (), "The estimated body in the marker body's frame, as x y z qx qy qz qw.", lengths=(0, 7)
    )
    room_time_offset: float = setting(
        0.0, "Added to the stamps of room_pose_topic.", unit="s", low=-4e9, high=4e9
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        values = self.room_body_transform
        if values and abs(math.hypot(*values[3:]) - 1) > 0.05:
            raise SettingError(
                "pose.room_body_transform does not end in a unit quaternion. "
                "Give it x y z qx qy qz qw."
            )


class _Stamped(NamedTuple):
    stamp: int
    pose: Array


class RoomFrame:
    """While `wanted`, matches the room's poses with the frames', and sets the estimator's pose.

    A match needs both to have moved alike over a short span. So an occluded or flipped marker
    body, and a wrong clock under a moving one, delay the start and do not spoil it.
    `holding` says that the estimates are not yet in the room's frame, and `cause` says why.
    """

    def __init__(
        self,
        estimator: PoseEstimator,
        settings: RoomSettings,
        notices: Notices,
        max_delay: float,
        now: Callable[[], int],
    ) -> None:
        self._estimator, self._settings, self._notices = estimator, settings, notices
        self._max_delay = max_delay * NANOSECONDS
        self._repair = StampRepair(notices, 0.0, "room pose", "zero_stamps room_pose_topic", now)
        values = np.array(settings.room_body_transform or (0, 0, 0, 0, 0, 0, 1), dtype=np.float64)
        self._marker_from_body = se3.from_parts(so3.from_quaternion(values[3:]), values[:3])
        self._poses: deque[_Stamped] = deque(maxlen=_KEPT)
        self._frames: deque[_Stamped] = deque(maxlen=_KEPT)
        self._bodies: set[str] = set()
        self._newest_frame = 0
        self.taken = 0
        self.restart()

    def restart(self) -> None:
        """Follow an estimator that starts afresh."""
        self.holding = self._settings.room_at_start
        self.want(self.holding)

    def want(self, wanted: bool) -> None:
        """Begin or end the search for a match."""
        self.wanted, self._is_fresh = wanted, False
        self.cause = "No frame has been tracked."
        self._poses.clear()
        self._frames.clear()
        self._notices.clear("pose.room_wait")

    def add_pose(self, sample: PoseSample, from_tf: bool = False) -> None:
        """Take a pose of the marker body, or of another one."""
        if not self.wanted:
            return
        if sample.child and len(self._bodies) < _MAX_BODIES:
            self._bodies.add(sample.child)
        chosen = self._settings.room_marker_frame.lstrip("/")
        if not chosen and (from_tf or len(self._bodies) > 1):
            self._poses.clear()
        elif (not chosen or sample.child in ("", chosen)) and (
            (marker := pose_matrix(sample)) is not None
        ):
            stamp = self._repair.repair(sample.stamp) or sample.stamp
            stamp += round(self._settings.room_time_offset * NANOSECONDS)
            if self._poses and stamp < self._poses[-1].stamp:
                self._poses.clear()
            self._poses.append(_Stamped(stamp, marker @ self._marker_from_body))
            self._is_fresh = True

    def admit(self, estimates: list[PoseEstimate]) -> list[PoseEstimate]:
        """Take the estimator's output, and give the part that may be published."""
        admitted, tracked = [], False
        for estimate in estimates:
            if estimate.at_frame:
                if estimate.stamp < self._newest_frame:  # as when a bag loops
                    self.restart()
                self._newest_frame = estimate.stamp
            if self.wanted and estimate.unfiltered is not None:
                self._frames.append(_Stamped(estimate.stamp, estimate.world_from_body))
                tracked = True
            if not self.holding:
                admitted.append(estimate)
        if tracked and self.wanted:
            self._search()
        return admitted

    def _search(self) -> None:
        is_fresh, self._is_fresh = self._is_fresh, False
        lag = self._frames[-1].stamp - self._poses[-1].stamp if self._poses else None
        if lag is None or (abs(lag) > self._max_delay and not is_fresh):
            self._wait(self._absence())
            return
        # On unrelated clocks, what has just arrived on each side is taken to be of one time.
        shift = lag if abs(lag) > self._max_delay else 0
        last = _before(self._frames, self._poses[-1].stamp + shift)
        first = last and _before(self._frames, last.stamp - _SPAN)
        start = first and self._pose_at(first.stamp - shift)
        end = last and self._pose_at(last.stamp - shift)
        if first is None or last is None or start is None or end is None:
            self._wait("The room's poses do not cover the frames' times. Uncover the markers.")
            return
        room, own = se3.inverse(start) @ end, se3.inverse(first.pose) @ last.pose
        clocks = f"The room's stamps are {-lag / NANOSECONDS:+.3g} s from the camera's"
        remedy = "Use one clock, or set pose.room_time_offset."
        if shift and not all(_within(np.eye(4), each, _AT_REST) for each in (room, own)):
            self._wait(f"{clocks}, so the body must be at rest. {remedy}")
        elif not _within(room, own, _AGREEMENT):
            self._wait(
                "The markers do not move as the camera does. Hold the body still, and check "
                "pose.room_body_transform, the unit of length and the clocks."
            )
        else:
            if shift:
                self._notices.inform("pose.room_clock", f"{clocks}, so its pose at rest is taken.")
            self._take(last, end)

    def _absence(self) -> str:
        if (
            self._bodies
            and not self._poses
            and self._settings.room_marker_frame not in self._bodies
        ):
            choices = ", ".join(sorted(self._bodies))
            return f"If the markers are seen, set pose.room_marker_frame to one of: {choices}."
        return "No valid pose comes on room_pose_topic. Check its source, and uncover the markers."

    def _wait(self, cause: str) -> None:
        self.cause = cause
        if self._frames[-1].stamp - self._frames[0].stamp > _PATIENCE:
            self._notices.warn("pose.room_wait", f"The room's frame is not yet taken. {cause}")

    def _pose_at(self, stamp: int) -> Array | None:
        index = bisect_left(self._poses, stamp, key=lambda each: each.stamp)
        if not 0 < index < len(self._poses):
            return None
        before, after = self._poses[index - 1], self._poses[index]
        step = after.stamp - before.stamp
        if step > LONGEST_STEP and not _within(before.pose, after.pose, _AT_REST):
            return None
        motion = se3.log(se3.inverse(before.pose) @ after.pose)
        return before.pose @ se3.exp((stamp - before.stamp) / step * motion)

    def _take(self, frame: _Stamped, pose: Array) -> None:
        self._estimator.set_pose(pose, frame.stamp, whole=True, move_odom=self.holding)
        if self.holding:
            key, text = "pose.room_start", "The run began in the room's frame"
        else:
            key, text = "pose.room_request", "The pose was moved to the room's frame on request"
        self._notices.inform(key, f"{text}, by one pose from room_pose_topic.")
        self.taken += 1
        self.holding = False
        self.want(False)


def _before(poses: deque[_Stamped], stamp: int) -> _Stamped | None:
    return next((each for each in reversed(poses) if each.stamp <= stamp), None)


def _within(first: Array, second: Array, limits: tuple[float, float]) -> bool:
    difference = se3.inverse(first) @ second
    return (
        math.hypot(*difference[:3, 3]) <= limits[0] and so3.angle(difference[:3, :3]) <= limits[1]
    )
