"""The observer, stepped from frame to frame in the order of their stamps."""

import math
from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.pose.fix import Fix
from lie_observers.estimators.pose.imu_check import ImuCheck
from lie_observers.estimators.pose.readings import LONGEST_STEP, Readings
from lie_observers.estimators.pose.rig import Rig
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.estimators.pose.velocity_filter import Drive, VelocityFilter
from lie_observers.estimators.pose.world import World
from lie_observers.geometry import se3
from lie_observers.notices import Notices
from lie_observers.observers.measurement import Measurement
from lie_observers.observers.variational_pose import PoseGains, VariationalPose
from lie_observers.samples import NANOSECONDS, PoseEstimate

_MOST_GAIN = 0.4  # the share of an error that one step may close, well inside stability
_SHORTEST_STEP = 1000  # ns
_SLACK = NANOSECONDS // 10  # by which a change of the time offset may put a frame in the past


class Fusion:
    """The state at `time`, on the IMU's clock. It starts at a fix, and reads the two buffers."""

    def __init__(
        self,
        settings: PoseSettings,
        notices: Notices,
        rig: Rig,
        readings: tuple[Readings, Readings],
        stamp: int,
        fix: Fix,
    ) -> None:
        self.rig, self.time = rig, stamp
        self.world = World(fix.map_id, rig.body_from_camera)
        self.inertial = False  # whether the gyro drove the last step
        self.stepped = False  # whether the last frame moved the pose by more than the motion
        self.unaided = math.inf  # s since anything but the IMU was measured
        self._notices = notices
        self._imu, self._twists = readings
        self._seen_map: int | None = None  # the map of the last step's fix
        self._last_step = 0.0
        anchor = self.world.anchor(fix.map_id)
        assert anchor is not None
        self._start_filter(settings, anchor @ fix.map_from_camera)
        self.retune(settings)
        self._state = self._observer.start(anchor @ fix.map_from_camera)

    def retune(self, settings: PoseSettings) -> None:
        """Take new settings. The observer has unit inertias, and is critically damped."""
        self._settings = self.filter.settings = settings
        damping = 2 / settings.time_constant
        self._observer = VariationalPose(PoseGains(1.0, 1.0, damping, damping))

    def remount(self, rig: Rig) -> None:
        """Go on from the camera's present pose with other mountings."""
        old, self.rig = self.rig, rig
        if not np.allclose(old.sensor_from_camera, rig.sensor_from_camera):
            self._start_filter(self._settings, self._state.estimate)

    def step_end(self, stamp: int) -> int:
        """When, by the IMU's clock, the frame with this stamp was taken."""
        end = stamp + round(self.filter.state.time_offset * NANOSECONDS)
        return max(end, self.time + _SHORTEST_STEP) if end > self.time - _SLACK else end

    def world_from_sensor(self) -> Array:
        """The observer's pose (4, 4) of the IMU, before levelling."""
        return self._state.estimate @ se3.inverse(self.rig.sensor_from_camera)

    def uses_accel(self, seconds: float = 0.0) -> bool:
        """Whether the accelerometer may still carry the position, this long after `time`."""
        return self.check.accel_usable and self.unaided + seconds <= self._settings.coast_time

    def coast(self, end: int) -> bool:
        """Go towards `end` on the IMU, in whole steps that stop short. Say if any was made."""
        start = self.time
        while end - self.time > LONGEST_STEP and self._imu.span(
            self.time, self.time + LONGEST_STEP
        ):
            self._observe(self._predict(self.time + LONGEST_STEP), None)
        return self.time != start

    def frame(self, stamp: int, fix: Fix | None, continuous: bool) -> PoseEstimate:
        """Step to a frame. Unless it is `continuous`, only an IMU bridges the time."""
        end = self.step_end(stamp)
        self.coast(end)
        if (continuous and end > self.time) or self._imu.span(self.time, end):
            h = self._predict(end)
        else:
            self.filter.skip()
            self.time, self.inertial, self._seen_map, h = end, False, None, 0.0
        solution = self._observe(h, fix)
        state = self.filter.state
        self.world.undo_drift(state, self.filter.tilt_deviation)
        level = self.world.level
        camera_from_body = se3.inverse(self.rig.body_from_camera)
        return PoseEstimate(
            stamp,
            level @ self._state.estimate @ camera_from_body,
            se3.adjoint(self.rig.body_from_sensor) @ state.twist,
            unfiltered=None if solution is None else level @ solution @ camera_from_body,
            gyro_bias=state.gyro_bias if self.inertial else None,
            accel_bias=state.accel_bias if self.inertial else None,
            frame=self.rig.body,
        )

    def _start_filter(self, settings: PoseSettings, world_from_camera: Array) -> None:
        world_from_sensor = world_from_camera @ se3.inverse(self.rig.sensor_from_camera)
        self.filter = VelocityFilter(settings, world_from_sensor)
        self.check = ImuCheck(self._notices)

    def _predict(self, end: int) -> float:
        h = (end - self.time) / NANOSECONDS
        span = self._imu.span(self.time, end)
        self.check.take_readings(span)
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
            sensor_from_twist = se3.inverse(self.rig.body_from_sensor) @ self.rig.body_from_twist
            self.filter.correct_twist(np.mean(fresh, axis=0), sensor_from_twist, h)
            self.unaided = 0.0
        self.time = end
        return h

    def _observe(self, h: float, fix: Fix | None) -> Array | None:
        """Step the observer over h seconds to the fix, and give the fix's own camera pose."""
        sensor_from_camera = self.rig.sensor_from_camera
        solution, seen, self.stepped = None, Measurement(np.zeros(6)), False
        steady = fix is not None and fix.map_id == self._seen_map
        if fix is not None:
            anchor = self.world.anchor(fix.map_id)
            if anchor is None:
                self._step(h, seen)
                anchor = self._state.estimate @ se3.inverse(fix.map_from_camera)
                self.world.add(fix.map_id, anchor)
                self.filter.adopt_world()
                h = 0.0
            solution = anchor @ fix.map_from_camera
            self.stepped = self.filter.correct_pose(fix, solution, sensor_from_camera)
            self.stepped |= not steady
            self.unaided = 0.0
            seen = fix.measurement(anchor, self._stiffness(h))
        self.check.take_pose(solution, steady, sensor_from_camera)
        if self.stepped:
            self._state = self._observer.start(self.filter.state.pose @ sensor_from_camera)
        else:
            self._step(h, seen)
        self._seen_map = fix.map_id if fix else None
        return solution

    def _step(self, h: float, seen: Measurement) -> None:
        if not h:
            return
        if h > self._last_step:
            # The velocity error was sized for the last step, and over a longer one would overshoot.
            shrunk = self._state.velocity_error * self._last_step / h
            self._state = replace(self._state, velocity_error=shrunk)
        mounting = self.rig.sensor_from_camera
        velocity = se3.log(se3.inverse(mounting) @ self.filter.motion() @ mounting) / h
        self._state = self._observer.step(self._state, Measurement(velocity), seen, h)
        self._last_step = h

    def _stiffness(self, h: float) -> float:
        rate = 1 / self._settings.time_constant
        return min(rate**2, _MOST_GAIN * (1 + 2 * rate * h) / h**2) if h else rate**2
