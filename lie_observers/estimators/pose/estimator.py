"""The pose estimator: samples in any order of arrival in, poses and odometry out."""

import time
from collections.abc import Callable, Iterable

import numpy as np

from lie_observers.arrays import Array
from lie_observers.checks.camera_imu import CameraImuCheck, Deferring
from lie_observers.checks.camera_imu_faults import x_forward
from lie_observers.checks.imu import ImuMonitor
from lie_observers.estimators.pose.extrinsics import Mountings, find_mountings, optical_child
from lie_observers.estimators.pose.fusion import Fusion
from lie_observers.estimators.pose.initialisation import initialise
from lie_observers.estimators.pose.measurement_queue import (
    SENSORS,
    Arrival,
    Frame,
    MeasurementQueue,
)
from lie_observers.estimators.pose.odometry import Odometry
from lie_observers.estimators.pose.placement import Placement
from lie_observers.estimators.pose.pose_measurement import PoseMeasurement
from lie_observers.estimators.pose.settings import PoseSettings, unused_keys
from lie_observers.frames import Extrinsics
from lie_observers.geometry import se3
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
from lie_observers.stamps.watchdog import Watchdog

_TOPICS = {
    ImuSample: "imu_topic",
    TwistSample: "measured_twist_topic",
    RelativeVectors: "relative_vectors_topic",
}
_IMU_TIMEOUT = 2 * NANOSECONDS  # ns without IMU samples of the frames' times: no mere hiccup
_BRIEF_COAST = 0.5  # s for which the last velocity stands in for a measured one


class PoseEstimator:
    """Gives one estimate for each frame, and from the first tracked one on, for each IMU sample.

    A frame's estimate depends on stamps alone, never on the order of arrival. So a frame waits for
    the IMU samples of its time, and the first half second waits until gravity has been found.
    `now` gives the time of arrival in ns, which stands in where a stream's stamps are all zero.
    `watch_clock` gives the time in ns by which `state` sees frames stop: else the newest stamp.
    """

    def __init__(
        self,
        settings: PoseSettings | None = None,
        notices: Notices | None = None,
        *,
        now: Callable[[], int] = time.time_ns,
        watch_clock: Callable[[], int] | None = None,
    ) -> None:
        self._settings = settings or PoseSettings()
        self._notices = notices or Notices()
        self._extrinsics = Extrinsics(self._settings.frames, self._notices)
        self._monitor = ImuMonitor(Deferring(self._notices, self._sees))
        self._queue = MeasurementQueue(self._settings, self._notices, self._monitor)
        self._x_forward: str | None = None  # a camera frame that the gyro has shown to be so
        self._use_imu = self._settings.use_imu
        repairs = {
            sensor: StampRepair(self._notices, 0.0, sensor, f"zero_stamps {_TOPICS[kind]}", now)
            for kind, sensor in SENSORS.items()
        }
        self._gates = StreamGates(self._notices, repairs)
        self._counts = {"frames": 0, "lost_frames": 0}
        self._mounted_for: tuple[object, ...] = ()
        self._newest = 0
        self._watch_clock = watch_clock or (lambda: self._newest)
        self._fusion: Fusion | None = None
        self._first_pose: tuple[Array, bool] | None = None
        self._restart()
        self.retune(self._settings)

    @property
    def state(self) -> str:
        """`starting`, `tracking`, `coasting` while anything carries the position, or `lost`."""
        fusion, history, now = self._fusion, self._placement.history, self._watch_clock()
        if fusion is None or not history:
            return "starting"
        last = next((e for e in reversed(history) if e.odom_from_body is not None), history[-1])
        overdue = last.stamp - self._frame_stamp > self._settings.max_delay * NANOSECONDS
        stopped = overdue or self._watchdog.has_expired(now)
        if self._tracking and not stopped and all(each.measured for each in self._queue.frames):
            return "tracking"
        if stopped and (not fusion.inertial or now - self._output_at > self._watchdog.timeout):
            return "lost"
        accel = fusion.check.accel_usable and self._queue.specific_force_at(last.stamp).any()
        limit = max(self._settings.coast_time if fusion.inertial and accel else 0.0, _BRIEF_COAST)
        return "coasting" if last.coasted <= limit else "lost"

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
        estimates = self._take(self._gates.finish()) + self.flush()
        if self._fusion:
            self._fusion.check.finish()
        return estimates

    def flush(self) -> list[PoseEstimate]:
        """The same in a live pause, in which a jump in the stamps may yet be borne out."""
        return self._drain(wait=False)

    def reset(self) -> None:
        """Start afresh, with `map` and `odom` at the body's next pose unless that is surveyed."""
        self._queue.frames.clear()
        self._restart()
        self._first_pose = np.eye(4), False

    def set_pose(
        self, pose: Array, stamp: int | None = None, *, whole: bool = False, move_odom: bool = False
    ) -> None:
        """Say that the body had `pose` (4, 4) in `map` at a recent `stamp`, or else has it now.

        A world that gravity has levelled stays level, unless the `whole` pose is to be taken.
        `odom` goes on as it is, unless it has yet to begin or `move_odom` is set.
        """
        rigid = se3.checked(pose, "A set pose")
        if self._fusion is None or not self._placement.history:
            self._first_pose = rigid, whole
            return
        self._placement.set_pose(rigid, stamp, self._fusion.levelled, whole, move_odom)

    def retune(self, settings: PoseSettings) -> None:
        """Take new values of the live settings."""
        self._settings, self._odometry.glide_speed = settings, settings.glide_speed
        if unused := ", ".join(unused_keys(settings)):
            text = f"No longer needed, since the gains choose themselves: {unused}."
            self._notices.inform("pose.unused_settings", text)
        if self._fusion:
            self._fusion.retune(settings)

    def status(self) -> dict[str, str | float | int | bool]:
        """Figures for diagnostics."""
        status: dict[str, str | float | int | bool] = {**self._counts}
        status.update(skipped_frames=self._queue.skipped, wild_stamps=self._gates.wild)
        status.update(state=(state := self.state), tracking=state == "tracking")
        return status | (self._fusion.status() if self._fusion else {})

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
                waiting, self._newest = len(self._queue.frames), max(self._newest, sample.stamp)
                self._queue.add(sample)
                if len(self._queue.frames) > waiting:
                    self._watchdog.feed(sample.stamp, self._watch_clock())
                estimates += self._drain(wait=True)
        return estimates

    def _restart(self) -> None:
        if self._fusion:
            self._fusion.check.reset(self._fusion.mountings.rig)  # which ends its notices
        self._fusion = None
        self._odometry = Odometry(self._queue.imu, self._settings.glide_speed)
        self._placement = Placement(self._settings.planar, self._notices)
        self._watchdog = Watchdog()
        self._tracking = self._surveyed = False
        self._newest = self._frame_stamp = self._output_at = 0
        self._fused_at: int | None = None

    def _drain(self, wait: bool) -> list[PoseEstimate]:
        queue, estimates = self._queue, []
        while queue.frames:
            frame = queue.frames[0]
            if self._fusion is None and frame.measured:
                if wait and not queue.can_start():
                    break
                self._fusion = self._begin(self._mountings(frame), frame.measured)
            if (fusion := self._fusion) is None:
                estimates.append(self._origin(queue.frames.popleft()))
            elif wait and not queue.covers(fusion.time, fusion.step_end(frame.vectors.stamp)):
                break
            else:
                estimates += self._step(fusion, queue.frames.popleft())
        estimates += map(self._placement.apply, self._odometry.propagate())
        fusion = self._fusion
        if fusion and fusion.inertial and not queue.frames and fusion.coast(queue.horizon()):
            self._odometry.follow(fusion)
        queue.forget(starting=fusion is None)
        if estimates:
            self._output_at = self._watch_clock()
        return estimates

    def _begin(self, mountings: Mountings, measured: PoseMeasurement) -> Fusion:
        return initialise(self._settings, self._check(mountings), mountings, self._queue, measured)

    def _sees(self) -> bool:
        return self._tracking or not self._counts["lost_frames"]

    def _check(self, mountings: Mountings) -> CameraImuCheck:
        return CameraImuCheck(self._notices, self._monitor, mountings.rig)

    def _step(self, fusion: Fusion, frame: Frame) -> list[PoseEstimate]:
        stamp, measured = frame.vectors.stamp, frame.measured
        if self._mounted_for != self._queue.frame_names(frame):
            fusion.remount(self._mountings(frame))
        estimates = [*map(self._placement.apply, self._odometry.propagate(fusion.step_end(stamp)))]
        estimate = self._odometry.at_frame(fusion, fusion.frame(stamp, measured, frame.continuous))
        self._choose_world(fusion, estimate)
        estimates.append(self._placement.apply(estimate))
        if frame.gap and not fusion.inertial:
            clock.report_gap(self._notices, "camera", frame.gap)
        self._frame_stamp = stamp
        self._count(measured is not None)
        self._check_imu(fusion, frame)
        if fusion.check.is_x_forward:  # its world has the wrong axes, so the next frame begins one
            self._x_forward, self._fusion = frame.vectors.frame, None
        return estimates

    def _choose_world(self, fusion: Fusion, estimate: PoseEstimate) -> None:
        placement, first, self._first_pose = self._placement, self._first_pose, None
        if fusion.world.surveyed and not self._surveyed:
            self._surveyed = True
            if first or placement.map_from_world is not None:
                self._notices.inform("pose.surveyed", "Surveyed landmarks now set the pose in map.")
            placement.drop_pose()
        elif first:
            placement.history.append(estimate)
            placement.set_pose(first[0], None, fusion.levelled, first[1], odom=True)

    def _origin(self, frame: Frame) -> PoseEstimate:
        """The origin, for a frame that is lost before any was tracked."""
        self._count(tracked=False)
        body = self._mountings(frame).body
        origin = self._first_pose[0].copy() if self._first_pose else np.eye(4)
        return PoseEstimate(frame.vectors.stamp, origin, np.zeros(6), frame=body)

    def _mountings(self, frame: Frame) -> Mountings:
        camera, optical, imu, twist = self._mounted_for = self._queue.frame_names(frame)
        child = optical_child(self._extrinsics, camera) if optical else None
        if child and frame.measured:  # an empty frame does not show its axes
            fault = x_forward(camera, f"its child '{child}'")
            self._notices.warn(fault.key, fault.text)
        is_mended, frames = bool(child) or camera == self._x_forward, self._settings.frames
        return find_mountings(self._extrinsics, frames, camera, optical, (imu, twist), is_mended)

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
        is_sound = fusion.check.gyro_usable and not self._monitor.is_frozen
        expected = self._queue.imu.stamps and is_sound and frame.continuous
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
