"""The observer, stepped from frame to frame in the order of their stamps."""

import math
from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.pose.error_model import Drive
from lie_observers.estimators.pose.extrinsics import Rig
from lie_observers.estimators.pose.fix import Fix
from lie_observers.estimators.pose.imu_check import ImuCheck
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.estimators.pose.velocity_filter import VelocityFilter
from lie_observers.estimators.pose.world import World
from lie_observers.geometry import se3
from lie_observers.observers.measurement import Measurement
from lie_observers.observers.variational_pose import PoseGains, VariationalPose
from lie_observers.samples import NANOSECONDS, PoseEstimate
from lie_observers.stamps.imu_buffer import LONGEST_STEP, ImuBuffer

# With unit damping, the stiffness is one over the time constant, and so small an inertia as this
# (in s) cannot make the pose overshoot.
_INERTIA = 0.005
_OBSERVER = VariationalPose(PoseGains(_INERTIA, _INERTIA, 1.0, 1.0))
_MOST_GAIN = 0.5  # the share of an error that one step may close, well inside stability
_WIDEST_GAP = 1.0  # standard deviations, as the weights of a fix claim them
_SHORTEST_STEP = 1000  # ns
_SURE = NANOSECONDS // 4  # for which a coasted pose is as good as a fix
_BLIND_COAST = 0.6  # s, on an accelerometer in which gravity has not yet been found
_SLACK = NANOSECONDS // 10  # by which a change of the time offset may put a frame in the past


class Fusion:
    """The state at `time`, on the IMU's clock. It starts at a fix, and reads the two buffers."""

    def __init__(
        self,
        settings: PoseSettings,
        check: ImuCheck,
        rig: Rig,
        readings: tuple[ImuBuffer, ImuBuffer],
        stamp: int,
        fix: Fix,
    ) -> None:
        self.rig, self.time = rig, stamp
        self.world = World(fix.map_id, rig.body_from_camera)
        self.inertial = False  # whether the gyro drove the last step
        self.stepped = False  # whether the last frame moved the pose by more than the motion
        self.unaided = math.inf  # s since anything but the IMU was measured
        self.check, self._settings = check, settings
        self._imu, self._twists = readings
        self._map_id, self._seen_at = fix.map_id, stamp
        self._lost = True
        self._last_step = 0.0
        pose = self.world.anchors[fix.map_id] @ fix.map_from_camera
        self._start_filter(pose)
        self._state = _OBSERVER.start(pose)

    def retune(self, settings: PoseSettings) -> None:
        """Take new values of the live settings."""
        self._settings = self.filter.settings = settings

    def seed(self, velocity: Array, trial: VelocityFilter) -> None:
        """Before the first frame, take the sensor's velocity (3,) and what a trial run learnt."""
        self.filter.seed(velocity, trial)
        self.time += round(self.filter.state.time_offset * NANOSECONDS)

    def remount(self, rig: Rig) -> None:
        """Go on from the camera's present pose with other mountings."""
        old, self.rig = self.rig, rig
        if not np.allclose(old.sensor_from_camera, rig.sensor_from_camera):
            self._start_filter(self._state.estimate)
            self.check.reset()

    def step_end(self, stamp: int) -> int:
        """When, by the IMU's clock, the frame with this stamp was taken."""
        end = stamp + round(self.filter.state.time_offset * NANOSECONDS)
        return max(end, self.time + _SHORTEST_STEP) if end > self.time - _SLACK else end

    def world_from_sensor(self) -> Array:
        """The observer's pose (4, 4) of the IMU, before levelling."""
        return self._state.estimate @ se3.inverse(self.rig.sensor_from_camera)

    def uses_accel(self, seconds: float = 0.0) -> bool:
        """Whether the accelerometer may still carry the position, this long after `time`."""
        limit = self._settings.coast_time
        if not self._knows_gravity:
            limit = min(limit, _BLIND_COAST)
        return self.check.accel_usable and self.unaided + seconds <= limit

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
        self._lost |= not continuous
        if (continuous and end > self.time) or self._imu.span(self.time, end):
            h = self._predict(end)
        else:
            self.filter.skip()
            self.check.lose_pose()
            self.time, self.inertial, self._lost, h = end, False, True, 0.0
        solution = self._observe(h, fix)
        self._lost = fix is None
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
            coasted=self.unaided,
        )

    def _start_filter(self, world_from_camera: Array) -> None:
        world_from_sensor = world_from_camera @ se3.inverse(self.rig.sensor_from_camera)
        self.filter = VelocityFilter(self._settings, world_from_sensor)
        self._knows_gravity = False
        self.world.forget_drift()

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
        mounting, self.stepped = self.rig.sensor_from_camera, False
        if fix is None:
            self._step(h, Measurement(np.zeros(6)))
            self.check.lose_pose()
            return None
        sure = self.time - self._seen_at <= _SURE
        self.stepped = self._lost or fix.map_id != self._map_id
        if fix.map_id != self._map_id:
            self._step(h, Measurement(np.zeros(6)))
            here = self._state.estimate @ se3.inverse(fix.map_from_camera)
            self.filter.change_map(self.world.enter(fix.map_id, here, self._map_id, sure))
            self.check.lose_pose()
        anchor = self.world.anchors[fix.map_id]
        solution = anchor @ fix.map_from_camera
        self.stepped |= self.filter.correct_pose(fix, solution, mounting, sure)
        self._knows_gravity |= self.filter.knows_gravity
        self.check.take_pose(solution @ se3.inverse(mounting))
        if self.inertial and not self.check.gyro_usable:
            self._start_filter(solution)  # it has learnt from wrong readings
            self.inertial, self.stepped = False, True
        self._map_id, self._seen_at, self.unaided = fix.map_id, self.time, 0.0
        if self.stepped:
            self._state = _OBSERVER.start(self.filter.pose() @ mounting)
        else:
            self._step(h, fix.measurement(anchor, self.filter.trust * self._stiffness(h)))
        return solution

    def _step(self, h: float, seen: Measurement) -> None:
        if not h:
            return
        if h > self._last_step:
            # The velocity error was sized for the last step, and over a longer one would overshoot.
            shrunk = self._state.velocity_error * self._last_step / h
            self._state = replace(self._state, velocity_error=shrunk)
        mounting, motion = self.rig.sensor_from_camera, self.filter.motion()
        if len(seen.weights):
            # A gap that the frames' noise cannot explain is an error of ξᵐ, and is taken out of it.
            reached = self.world_from_sensor() @ motion
            excess = 1 - _WIDEST_GAP / max(self.filter.distance(reached), _WIDEST_GAP)
            motion = motion @ se3.exp(excess * se3.log(se3.inverse(reached) @ self.filter.pose()))
        velocity = se3.log(se3.inverse(mounting) @ motion @ mounting) / h
        self._state = _OBSERVER.step(self._state, Measurement(velocity), seen, h)
        self._last_step = h

    def _stiffness(self, h: float) -> float:
        return min(1 / self._settings.time_constant, _MOST_GAIN * (_INERTIA + h) / h**2)
