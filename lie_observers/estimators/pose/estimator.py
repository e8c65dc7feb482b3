"""The pose estimator: samples in any order of arrival in, poses and odometry out."""

import math
import time
from collections.abc import Callable, Iterable

import numpy as np

from lie_observers.estimators.pose.extrinsics import Mountings, find_mountings
from lie_observers.estimators.pose.fusion import Fusion
from lie_observers.estimators.pose.imu_check import ImuCheck
from lie_observers.estimators.pose.initialisation import initialise
from lie_observers.estimators.pose.measurement_queue import (
    SENSORS,
    Arrival,
    Frame,
    MeasurementQueue,
)
from lie_observers.estimators.pose.odometry import Odometry
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.frames import Extrinsics
from lie_observers.notices import Notices
from lie_observers.samples import (
    NANOSECONDS,
    ImuSample,
    PoseEstimate,
    RelativeVectors,
    Sample,
    TransformSample,
    TwistSample,
)
from lie_observers.stamps import clock
from lie_observers.stamps.gate import FalseStart
from lie_observers.stamps.repair import StampRepair
from lie_observers.stamps.streams import StreamGates

_TOPICS = {
    ImuSample: "imu_topic",
    TwistSample: "measured_twist_topic",
    RelativeVectors: "relative_vectors_topic",
}
_MAX_MISALIGNMENT = 5.0  # degrees: more than the tolerances of a mounting explain
_IMU_TIMEOUT = 2 * NANOSECONDS  # ns without IMU samples of the frames' times: no mere hiccup


class PoseEstimator:
    """Gives one estimate for each frame, and from the first tracked one on, for each IMU sample.

    A frame's estimate depends on stamps alone, never on the order of arrival. So a frame waits for
    the IMU samples of its time, and the first half second waits until gravity has been found.
    `now` gives the time of arrival in ns, which stands in where a stream's stamps are all zero.
    """

    def __init__(
        self,
        settings: PoseSettings | None = None,
        notices: Notices | None = None,
        *,
        now: Callable[[], int] = time.time_ns,
    ) -> None:
        self._settings = settings or PoseSettings()
        self._notices = notices or Notices()
        self._extrinsics = Extrinsics(self._settings.frames, self._notices)
        self._queue = MeasurementQueue(self._settings, self._notices)
        self._use_imu = self._settings.use_imu
        repairs = {
            sensor: StampRepair(self._notices, 0.0, sensor, f"zero_stamps {_TOPICS[kind]}", now)
            for kind, sensor in SENSORS.items()
        }
        self._gates = StreamGates(self._notices, repairs)
        self._counts = {"frames": 0, "lost_frames": 0}
        self._mounted_for: tuple[object, ...] = ()
        self._restart()

    def process(self, sample: Sample) -> list[PoseEstimate]:
        """Take any sample, and give the estimates that it completes."""
        if isinstance(sample, TransformSample):
            self._extrinsics.add(sample)
            self._mounted_for = ()
        if not isinstance(sample, Arrival) or (isinstance(sample, ImuSample) and not self._use_imu):
            return []
        return self._take(self._gates.admit(SENSORS[type(sample)], sample))

    def finish(self) -> list[PoseEstimate]:
        """Give the estimates of the frames that still wait. More samples may follow."""
        return self._take(self._gates.finish()) + self.flush()

    def flush(self) -> list[PoseEstimate]:
        """The same in a live pause, in which a jump in the stamps may yet be borne out."""
        return self._drain(wait=False)

    def retune(self, settings: PoseSettings) -> None:
        """Take new values of the live settings."""
        self._settings, self._odometry.glide_speed = settings, settings.glide_speed
        if self._fusion:
            self._fusion.retune(settings)

    def status(self) -> dict[str, str | float | int | bool]:
        """Figures for diagnostics."""
        status: dict[str, str | float | int | bool] = {**self._counts}
        status["skipped_frames"] = self._queue.skipped
        status["wild_stamps"] = self._gates.wild
        status["tracking"] = self._tracking
        if fusion := self._fusion:
            status.update(fusion.status())
        return status

    def _take(self, admitted: Iterable[Sample | FalseStart]) -> list[PoseEstimate]:
        estimates = []
        for sample in admitted:
            if isinstance(sample, FalseStart):
                self._queue.discard(sample.sensor)
                if sample.sensor == SENSORS[RelativeVectors]:
                    self._restart()
            elif isinstance(sample, Arrival):
                if self._queue.restarts_at(sample):
                    estimates += self._drain(wait=False)
                    self._queue.restart()
                    self._restart()
                self._queue.add(sample)
                estimates += self._drain(wait=True)
        return estimates

    def _restart(self) -> None:
        self._fusion: Fusion | None = None
        self._odometry = Odometry(self._queue.imu, self._settings.glide_speed)
        self._tracking = False
        self._fused_at: int | None = None

    def _drain(self, wait: bool) -> list[PoseEstimate]:
        queue, estimates = self._queue, []
        while queue.frames:
            frame = queue.frames[0]
            if self._fusion is None and frame.measured:
                if wait and not queue.can_start():
                    break
                check = ImuCheck(self._notices)
                self._fusion = initialise(
                    self._settings, check, self._mountings(frame), queue, frame.measured
                )
            fusion = self._fusion
            if fusion is None:
                estimates.append(self._origin(queue.frames.popleft()))
            elif wait and not queue.covers(fusion.time, fusion.step_end(frame.vectors.stamp)):
                break
            else:
                estimates += self._step(fusion, queue.frames.popleft())
        estimates += self._odometry.propagate()
        fusion = self._fusion
        if fusion and fusion.inertial and not queue.frames and fusion.coast(queue.horizon()):
            self._odometry.follow(fusion)
        queue.forget(starting=fusion is None)
        return estimates

    def _step(self, fusion: Fusion, frame: Frame) -> list[PoseEstimate]:
        stamp, measured = frame.vectors.stamp, frame.measured
        if self._mounted_for != self._queue.frame_names(frame):
            fusion.remount(self._mountings(frame))
        estimates = self._odometry.propagate(fusion.step_end(stamp))
        estimate = fusion.frame(stamp, measured, frame.continuous)
        estimates.append(self._odometry.at_frame(fusion, estimate))
        if frame.gap and not fusion.inertial:
            clock.report_gap(self._notices, "camera", frame.gap)
        self._count(measured is not None)
        self._check_imu(fusion, frame)
        return estimates

    def _origin(self, frame: Frame) -> PoseEstimate:
        """The origin, for a frame that is lost before any was tracked."""
        self._count(tracked=False)
        body = self._mountings(frame).body
        return PoseEstimate(frame.vectors.stamp, np.eye(4), np.zeros(6), frame=body)

    def _mountings(self, frame: Frame) -> Mountings:
        camera, optical, imu, twist = self._mounted_for = self._queue.frame_names(frame)
        frames = self._settings.frames
        return find_mountings(self._extrinsics, frames, camera, optical, (imu, twist))

    def _count(self, tracked: bool) -> None:
        self._counts["frames"] += 1
        self._counts["lost_frames"] += not tracked
        self._tracking = tracked
        if tracked:
            self._notices.clear("pose.lost")
        else:
            self._notices.warn(
                "pose.lost",
                "Tracking is lost, so the pose coasts until landmarks are seen again. Give the "
                "camera light and texture, or rotate it more slowly.",
            )

    def _check_imu(self, fusion: Fusion, frame: Frame) -> None:
        stamp = frame.vectors.stamp
        misalignment = math.degrees(fusion.misalignment)
        if misalignment > _MAX_MISALIGNMENT:
            self._notices.warn(
                "pose.alignment",
                f"The IMU is rotated by {misalignment:.0f}° or more from its mounting. That is "
                "allowed for, but costs accuracy: mend it in /tf_static or static_transforms.",
            )
        expected = self._queue.imu.stamps and fusion.check.gyro_usable and frame.continuous
        if self._fused_at is None or fusion.inertial or not expected:
            self._fused_at = stamp
            self._notices.clear("pose.imu")
        elif stamp - self._fused_at > _IMU_TIMEOUT:
            ahead = (self._queue.imu.stamps[-1] - stamp) / NANOSECONDS
            self._notices.warn(
                "pose.imu",
                f"Pose goes without the IMU, whose newest stamp is {ahead:+.3g} s from the "
                "frames'. Check that it still sends, and that one clock stamps both. For a slow "
                "camera raise pose.max_delay, and for a slow IMU pose.imu_wait.",
            )
