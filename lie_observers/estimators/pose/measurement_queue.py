"""The measurement queue: frames, IMU samples and twists that wait to be used in stamp order."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from lie_observers.arrays import Array
from lie_observers.checks.imu import ImuMonitor
from lie_observers.errors import InputError
from lie_observers.estimators.pose.extrinsics import is_optical
from lie_observers.estimators.pose.pose_measurement import PoseMeasurement, measure_pose
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, ImuSample, RelativeVectors, TwistSample
from lie_observers.stamps import clock
from lie_observers.stamps.imu_buffer import LONGEST_STEP, ImuBuffer
from lie_observers.stamps.streams import IMU

INITIALISATION = NANOSECONDS // 2  # ns of frames, which tell gravity from the body's acceleration

Arrival = ImuSample | TwistSample | RelativeVectors

SENSORS = {ImuSample: IMU, TwistSample: "twist", RelativeVectors: "camera"}
_LARGEST = 1e4  # rad/s, m/s² or m/s: no sensor reads more


class Frame(NamedTuple):
    """A frame's vectors and their pose. `gap` is the time in s since the last if too long, or 0."""

    vectors: RelativeVectors
    measured: PoseMeasurement | None
    gap: float

    @property
    def continuous(self) -> bool:
        """Whether it follows the last frame as usual."""
        return not self.gap


class MeasurementQueue:
    """`frames` wait in order, and `imu` and `twists` reach back as far as a frame may need."""

    def __init__(self, settings: PoseSettings, notices: Notices, monitor: ImuMonitor) -> None:
        self.skipped, self._monitor = 0, monitor
        self._notices, self._units = notices, settings.units
        self._wait = round(settings.imu_wait * NANOSECONDS)
        self._delay = round(settings.max_delay * NANOSECONDS)
        self._clocks: dict[type, clock.Clock] = {}
        self._optical = True
        self._camera_frame: str | None = None
        self._twist_frame: str | None = None
        self.restart()

    def restart(self) -> None:
        """Empty it, for a time that starts again."""
        self._stale = {kind: each.newest or 0 for kind, each in self._clocks.items()}
        self._clocks = {}
        self.frames: deque[Frame] = deque()
        self.imu, self.twists = ImuBuffer(), ImuBuffer()
        self._imu_since: tuple[int, str] | None = None

    def discard(self, sensor: str) -> None:
        """Drop all that a sensor has sent, after a false start."""
        self._clocks = {k: each for k, each in self._clocks.items() if SENSORS[k] != sensor}
        if sensor == IMU:
            self.imu.clear()
            self._imu_since = None
        elif sensor == SENSORS[TwistSample]:
            self.twists.clear()
        else:
            self.frames.clear()

    def restarts_at(self, sample: Arrival) -> bool:
        """Whether the sample's stamp lies so far back that all must start afresh."""
        own = self._clocks.get(type(sample))
        if own is None or own.newest is None:
            return False
        elapsed = (sample.stamp - own.newest) / NANOSECONDS
        if clock.classify(elapsed, own.period) != clock.RESTART:
            return False
        clock.report_restart(self._notices, SENSORS[type(sample)], -elapsed)
        return True

    def add(self, sample: Arrival) -> None:
        """Keep a sample, unless it is of no use."""
        kind = type(sample)
        # After one sensor has started again, the others' last samples may still be in transit.
        if kind in self._stale and 0 <= sample.stamp - self._stale[kind] <= self._delay:
            return
        self._stale.pop(kind, None)
        if kind not in self._clocks:
            notices = self._notices if kind is ImuSample else None
            self._clocks[kind] = clock.Clock(notices, SENSORS[kind])
        before = self._clocks[kind].newest or 0
        tick = self._clocks[kind].advance(sample.stamp)
        if isinstance(sample, ImuSample):
            self._add_imu(self._monitor.screen(self._units.to_si(sample)))
        elif isinstance(sample, TwistSample):
            row = np.concatenate([sample.angular, sample.linear])
            self.twists.add(sample.stamp, np.where(np.abs(row) < _LARGEST, row, np.nan))
            self._twist_frame = sample.frame
        elif tick.kind == clock.LATE:
            self.skipped += 1
            self._notices.warn(
                "pose.order",
                "A frame's stamp is not later than the last one's, so it is left out. Check the "
                "camera's stamps, and that only one node sends relative vectors.",
            )
            self._notices.clear("pose.order")
        else:
            gap = (sample.stamp - before) / NANOSECONDS if tick.kind == clock.GAP else 0.0
            self.frames.append(Frame(sample, self._measured_pose(sample), gap))

    def can_start(self) -> bool:
        """Whether the first frames, and whatever else there is of their time, are all here."""
        first, newest = self.frames[0].vectors.stamp, self.frames[-1].vectors.stamp
        if not self.imu.stamps and newest - first <= self._wait:
            return False
        end = first + INITIALISATION
        return newest >= end and self.covers(first, end + LONGEST_STEP // 2)

    def covers(self, start: int, end: int) -> bool:
        """Whether there is nothing more to wait for before a step from `start` to `end`."""
        awaited = any(
            start - LONGEST_STEP <= readings.stamps[-1] < end
            for readings in (self.imu, self.twists)
            if readings.stamps
        )
        return not awaited or self.frames[-1].vectors.stamp - end >= self._wait

    def horizon(self) -> int:
        """The time before which no more frames are expected."""
        return self.imu.stamps[-1] - self._delay

    def forget(self, starting: bool) -> None:
        """Drop the readings that are too old for any frame."""
        reach = self._delay + LONGEST_STEP + (INITIALISATION + self._wait if starting else 0)
        for readings in (self.imu, self.twists):
            if readings.stamps:
                readings.forget(readings.stamps[-1] - reach)

    def imu_frame(self, stamp: int) -> str | None:
        """The IMU's frame, if it has sent anything by the time that a start at `stamp` takes."""
        since = self._imu_since
        return since[1] if since and since[0] <= stamp + INITIALISATION else None

    def specific_force_at(self, stamp: int) -> Array:
        """The mean specific force (3,) about a time, or zero."""
        near = self.imu.after(stamp - LONGEST_STEP, stamp + LONGEST_STEP)
        forces = [row[3:] for _, row in near if math.isfinite(row[3])]
        return np.mean(forces, axis=0) if forces else np.zeros(3)

    def frame_names(self, frame: Frame) -> tuple[str, bool, str | None, str | None]:
        """The camera's frame, whether that is optical, and the frames of the IMU and the twist."""
        vectors = frame.vectors
        if self._camera_frame != vectors.frame and frame.measured:
            self._camera_frame, self._optical = vectors.frame, is_optical(vectors)
        return vectors.frame, self._optical, self.imu_frame(vectors.stamp), self._twist_frame

    def _measured_pose(self, vectors: RelativeVectors) -> PoseMeasurement | None:
        try:
            return measure_pose(vectors)
        except InputError as error:
            self._notices.warn("pose.vectors", f"A frame's vectors give no pose. {error}")
            self._notices.clear("pose.vectors")
            return None

    def _add_imu(self, sample: ImuSample) -> None:
        row = np.concatenate([sample.gyro, sample.accel])
        if not math.hypot(*row[:3].tolist()) < _LARGEST:
            self._notices.warn(
                "pose.bad_imu",
                "An IMU sample has no finite gyro and is left out. Check the driver.",
            )
            return
        self._notices.clear("pose.bad_imu")
        if not math.hypot(*row[3:].tolist()) < _LARGEST:
            row[3:] = np.nan
        if self._monitor.is_frozen:
            return
        self.imu.add(sample.stamp, row)
        self._imu_since = (self._imu_since or (sample.stamp,))[0], sample.frame
