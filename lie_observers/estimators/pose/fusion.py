"""The observer, stepped from frame to frame in the order of their stamps."""

import math
from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.pose.error_model import Drive
from lie_observers.estimators.pose.extrinsics import Mountings
from lie_observers.estimators.pose.imu_check import ImuCheck
from lie_observers.estimators.pose.pose_measurement import PoseMeasurement
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.estimators.pose.velocity_filter import VelocityFilter
from lie_observers.estimators.pose.world import World
from lie_observers.geometry import se3, so3
from lie_observers.observers.measurement import Measurement
from lie_observers.observers.variational_pose import PoseGains, VariationalPose
from lie_observers.samples import NANOSECONDS, PoseEstimate
from lie_observers.stamps.imu_buffer import LONGEST_STEP, ImuBuffer

# With unit damping, the stiffness is one over the time constant, and so small an inertia as this
# (in s) cannot make the pose overshoot.
_INERTIA = 0.005
_OBSERVER = VariationalPose(PoseGains(_INERTIA, _INERTIA, 1.0, 1.0))
_MAX_GAIN = 0.5  # the share of an error that one step may close, well inside stability
_MAX_DEVIATION = 1.0  # standard deviations of a frame: the observer stays within its noise
_SHORTEST_STEP = 1000  # ns: a step must be positive, since a twist is divided by it
_RELIABLE_COAST = NANOSECONDS // 4  # ns for which dead reckoning is as good as a frame
_UNLEVELLED_COAST = 0.6  # s on the accelerometer before gravity is found: just past the start
_MAX_TIME_OFFSET = NANOSECONDS // 10  # ns, by which its estimate may put a frame in the past


class Fusion:
    """The state at `time`, on the IMU's clock. It starts at a frame, and reads the two buffers."""

    def __init__(
        self,
        settings: PoseSettings,
        check: ImuCheck,
        mountings: Mountings,
        readings: tuple[ImuBuffer, ImuBuffer],
        stamp: int,
        measured: PoseMeasurement,
    ) -> None:
        self.mountings, self.time = mountings, stamp
        self.world = World(measured.map_id, mountings.body_from_camera)
        self.inertial = False  # whether the gyro drove the last step
        self.stepped = False  # whether the last frame moved the pose by more than the motion
        self.unaided = math.inf  # s since anything but the IMU was measured
        self.check, self._settings = check, settings
        self._imu, self._twists = readings
        self._map_id, self._observed_at = measured.map_id, stamp
        self._lost = True
        self._last_step = 0.0
        pose = self.world.anchors[measured.map_id] @ measured.map_from_camera
        self._start_filter(pose)
        self._state = _OBSERVER.start(pose)

    @property
    def misalignment(self) -> float:
        """The learnt angle in rad between the IMU and its mounting."""
        return so3.angle(self.filter.state.alignment)

    @property
    def levelled(self) -> bool:
        """Whether gravity has put the published world's z up."""
        return bool(self.filter.state.gravity.any()) and not self.world.surveyed

    def status(self) -> dict[str, str | float | int | bool]:
        """Figures for diagnostics."""
        status: dict[str, str | float | int | bool] = {"imu": self.inertial}
        status.update(body_frame=self.mountings.body, maps=self.world.maps)
        if self.inertial:
            state = self.filter.state
            status["camera_time_offset_s"] = round(float(state.time_offset), 5)
            for name in ("gyro_bias", "accel_bias"):
                status[name] = " ".join(f"{value:.5f}" for value in getattr(state, name))
        return status

    def retune(self, settings: PoseSettings) -> None:
        """Take new values of the live settings."""
        self._settings = self.filter.settings = settings

    def seed(self, velocity: Array, trial: VelocityFilter) -> None:
        """Before the first frame, take the sensor's velocity (3,) and what a trial run learnt."""
        self.filter.seed(velocity, trial)
        self.time += round(self.filter.state.time_offset * NANOSECONDS)

    def remount(self, mountings: Mountings) -> None:
        """Go on from the camera's present pose with other mountings."""
        old, self.mountings = self.mountings, mountings
        if not np.allclose(old.sensor_from_camera, mountings.sensor_from_camera):
            self._start_filter(self._state.estimate)
            self.check.reset()

    def step_end(self, stamp: int) -> int:
        """When, by the IMU's clock, the frame with this stamp was taken."""
        end = stamp + round(self.filter.state.time_offset * NANOSECONDS)
        return max(end, self.time + _SHORTEST_STEP) if end > self.time - _MAX_TIME_OFFSET else end

    def world_from_sensor(self) -> Array:
        """The observer's pose (4, 4) of the IMU, before levelling."""
        return self._state.estimate @ se3.inverse(self.mountings.sensor_from_camera)

    def uses_accel(self, seconds: float = 0.0) -> bool:
        """Whether the accelerometer may still carry the position, this long after `time`."""
        limit = self._settings.coast_time
        if not self._knows_gravity:
            limit = min(limit, _UNLEVELLED_COAST)
        return self.check.accel_usable and self.unaided + seconds <= limit

    def coast(self, end: int) -> bool:
        """Go towards `end` on the IMU, in whole steps that stop short. Say if any was made."""
        start = self.time
        while end - self.time > LONGEST_STEP and self._imu.span(
            self.time, self.time + LONGEST_STEP
        ):
            self._observe(self._predict(self.time + LONGEST_STEP), None)
        return self.time != start

    def frame(self, stamp: int, measured: PoseMeasurement | None, continuous: bool) -> PoseEstimate:
        """Step to a frame. Unless it is `continuous`, only an IMU bridges the time."""
        end = self.step_end(stamp)
        self.coast(end)
        self._lost |= not continuous
        if (continuous and end > self.time) or self._imu.span(self.time, end):
            h = self._predict(end)
        else:
            self.filter.skip()
            self.check.drop_pose()
            self.time, self.inertial, self._lost, h = end, False, True, 0.0
        unfiltered = self._observe(h, measured)
        self._lost = measured is None
        state = self.filter.state
        self.world.undo_drift(state, self.filter.tilt_deviation)
        level = self.world.level
        camera_from_body = se3.inverse(self.mountings.body_from_camera)
        return PoseEstimate(
            stamp,
            level @ self._state.estimate @ camera_from_body,
            se3.adjoint(self.mountings.body_from_sensor) @ state.twist,
            unfiltered=None if unfiltered is None else level @ unfiltered @ camera_from_body,
            gyro_bias=state.gyro_bias if self.inertial else None,
            accel_bias=state.accel_bias if self.inertial else None,
            frame=self.mountings.body,
            coasted=self.unaided,
        )

    def _start_filter(self, world_from_camera: Array) -> None:
        world_from_sensor = world_from_camera @ se3.inverse(self.mountings.sensor_from_camera)
        self.filter = VelocityFilter(self._settings, world_from_sensor)
        self._knows_gravity = False
        self.world.forget_drift()

    def _predict(self, end: int) -> float:
        h = (end - self.time) / NANOSECONDS
        span = self._imu.span(self.time, end)
        self.check.add_readings(span)
        drive = Drive(np.array([h]), None, None, self.unaided > 0)
        if span is not None and self.check.gyro_usable and np.isfinite(span.values[:, :3]).all():
            with_accel = self.uses_accel() and np.isfinite(span.values[:, 3:]).all()
            accel = span.values[:, 3:] if with_accel else None
            drive = Drive(span.steps, span.values[:, :3], accel, drive.fading)
        self.filter.predict(drive)
        self.inertial = drive.gyro is not None
        self.unaided += h
        if twists := self._twists.after(min(self.time, end - LONGEST_STEP), end):
            fresh = [row for stamp, row in twists if stamp > self.time] or [twists[-1][1]]
            sensor_from_twist = (
                se3.inverse(self.mountings.body_from_sensor) @ self.mountings.body_from_twist
            )
            self.filter.correct_twist(np.mean(fresh, axis=0), sensor_from_twist, h)
            self.unaided = 0.0
        self.time = end
        return h

    def _observe(self, h: float, measured: PoseMeasurement | None) -> Array | None:
        """Step the observer over h seconds to a frame, and give its unfiltered camera pose."""
        sensor_from_camera, self.stepped = self.mountings.sensor_from_camera, False
        if measured is None:
            self._step(h, Measurement(np.zeros(6)))
            self.check.drop_pose()
            return None
        reliable = self.time - self._observed_at <= _RELIABLE_COAST
        self.stepped = self._lost or measured.map_id != self._map_id
        if measured.map_id != self._map_id:
            self._step(h, Measurement(np.zeros(6)))
            predicted = self._state.estimate @ se3.inverse(measured.map_from_camera)
            self.filter.change_map(
                self.world.enter(measured.map_id, predicted, self._map_id, reliable)
            )
            self.check.drop_pose()
        anchor = self.world.anchors[measured.map_id]
        unfiltered = anchor @ measured.map_from_camera
        self.stepped |= self.filter.correct_pose(measured, unfiltered, sensor_from_camera, reliable)
        self._knows_gravity |= self.filter.knows_gravity
        self.check.add_pose(unfiltered @ se3.inverse(sensor_from_camera))
        if self.inertial and not self.check.gyro_usable:
            self._start_filter(unfiltered)  # it has learnt from wrong readings
            self.inertial, self.stepped = False, True
        self._map_id, self._observed_at, self.unaided = measured.map_id, self.time, 0.0
        if self.stepped:
            self._state = _OBSERVER.start(self.filter.pose() @ sensor_from_camera)
        else:
            self._step(h, measured.measurement(anchor, self.filter.trust * self._stiffness(h)))
        return unfiltered

    def _step(self, h: float, observed: Measurement) -> None:
        if not h:
            return
        if h > self._last_step:
            # The velocity error was sized for the last step, and over a longer one would overshoot.
            shrunk = self._state.velocity_error * self._last_step / h
            self._state = replace(self._state, velocity_error=shrunk)
        sensor_from_camera, motion = self.mountings.sensor_from_camera, self.filter.motion()
        if len(observed.weights):
            # A residual that the frames' noise cannot explain is an error of ξᵐ: take it out.
            reached = self.world_from_sensor() @ motion
            excess = 1 - _MAX_DEVIATION / max(self.filter.distance(reached), _MAX_DEVIATION)
            motion = motion @ se3.exp(excess * se3.log(se3.inverse(reached) @ self.filter.pose()))
        velocity = se3.log(se3.inverse(sensor_from_camera) @ motion @ sensor_from_camera) / h
        self._state = _OBSERVER.step(self._state, Measurement(velocity), observed, h)
        self._last_step = h

    def _stiffness(self, h: float) -> float:
        return min(1 / self._settings.time_constant, _MAX_GAIN * (_INERTIA + h) / h**2)
