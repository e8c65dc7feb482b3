"""The observer, stepped from frame to frame in the order of their stamps."""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.checks.camera_imu import CameraImuCheck
from lie_observers.estimators.pose.adaptive_observer import AdaptiveObserver
from lie_observers.estimators.pose.extrinsics import Mountings
from lie_observers.estimators.pose.pose_measurement import PoseMeasurement
from lie_observers.estimators.pose.sensor_errors import MAX_TIME_OFFSET
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.estimators.pose.world import World
from lie_observers.geometry import se3
from lie_observers.samples import NANOSECONDS, PoseEstimate
from lie_observers.stamps.imu_buffer import LONGEST_STEP, ImuBuffer

_SHORTEST_STEP = 1000  # ns: a step must be positive, since a twist is divided by it
_RELIABLE_COAST = NANOSECONDS // 4  # ns for which dead reckoning is as good as a frame
_GRAVITY_FOUND = 0.4  # s of frames that tell gravity from the body's acceleration
_UNLEVELLED_COAST = 0.6  # s on the accelerometer before gravity is found: just past the start


class Fusion:
    """The state at `time`, on the IMU's clock. It starts at a frame, and reads the two buffers."""

    def __init__(
        self,
        settings: PoseSettings,
        check: CameraImuCheck,
        mountings: Mountings,
        readings: tuple[ImuBuffer, ImuBuffer],
        stamp: int,
        measured: PoseMeasurement,
    ) -> None:
        self.mountings, self.time = mountings, stamp
        self.world = World(measured.map_id, mountings.body_from_camera)
        self.stepped = False  # whether the last frame moved the pose by more than the motion
        self.unaided = math.inf  # s since anything but the IMU was measured
        self.check, self._settings = check, settings
        self._imu, self._twists = readings
        self._map_id, self._observed_at, self._lost = measured.map_id, stamp, True
        self._fixed_at = stamp  # when landmarks or a twist last held every axis of the position
        self._unbridged = True  # whether the gyro has missed a step since the last landmarks
        self._start(self.world.anchors[measured.map_id] @ measured.pose)

    @property
    def inertial(self) -> bool:
        """Whether the gyro drove the last step."""
        return self.observer.has_gyro

    @property
    def levelled(self) -> bool:
        """Whether gravity has put the published world's z up."""
        return bool(self.observer.gravity.any()) and not self.world.surveyed

    @property
    def knows_gravity(self) -> bool:
        """Whether gravity has been told from the body's acceleration."""
        return self.observer.gravity_age >= _GRAVITY_FOUND

    def status(self) -> dict[str, str | float | int | bool]:
        """Figures for diagnostics."""
        status: dict[str, str | float | int | bool] = {"imu": self.inertial}
        status.update(body_frame=self.mountings.body, maps=self.world.maps)
        if self.inertial:
            errors = self.observer.errors
            status["camera_time_offset_s"] = round(errors.time_offset, 5)
            for name in ("gyro_bias", "accel_bias"):
                status[name] = " ".join(f"{value:.5f}" for value in getattr(errors, name))
        return status

    def retune(self, settings: PoseSettings) -> None:
        """Take new values of the live settings."""
        self._settings = self.observer.settings = settings

    def seed(self, trial: "Fusion") -> None:
        """Before the first frame, take what a trial run from the same start has learnt."""
        found = trial.observer
        found.state = found.errors.drop_unproved(found.state)  # or each pass adds the same noise
        start = self.time + round(found.errors.time_offset * NANOSECONDS)
        if trial.inertial and (span := self._imu.span(start, trial.time)):
            self.observer.seed(found, span)
            self.time = start

    def remount(self, mountings: Mountings) -> None:
        """Go on from the camera's present pose with other mountings."""
        old, self.mountings = self.mountings, mountings
        if not np.allclose(old.sensor_from_camera, mountings.sensor_from_camera):
            self._start(self.observer.state.estimate @ old.sensor_from_camera)
            self.check.reset(mountings.rig)
        self.check.rig = mountings.rig

    def step_end(self, stamp: int) -> int:
        """When, by the IMU's clock, the frame with this stamp was taken."""
        end = stamp + round(self.observer.errors.time_offset * NANOSECONDS)
        is_near = end > self.time - MAX_TIME_OFFSET * NANOSECONDS
        return max(end, self.time + _SHORTEST_STEP) if is_near else end

    def uses_accel(self, stamp: int) -> bool:
        """Whether the accelerometer may still carry the position at this time."""
        limit = self._settings.coast_time
        if not self.knows_gravity:
            limit = min(limit, _UNLEVELLED_COAST)
        return self.check.accel_usable and stamp - self._fixed_at <= limit * NANOSECONDS

    def coast(self, end: int) -> bool:
        """Go towards `end` on the IMU, in whole steps that stop short. Say if any was made."""
        start = self.time
        while (stop := self.time + LONGEST_STEP) < end and self._imu.span(self.time, stop):
            self._predict(stop, blind=True)
        return self.time != start

    def frame(self, stamp: int, measured: PoseMeasurement | None, continuous: bool) -> PoseEstimate:
        """Step to a frame. Unless it is `continuous`, only an IMU bridges the time."""
        end, offset = self.step_end(stamp), self.observer.errors.time_offset
        self.coast(end)
        if (continuous and end > self.time) or self._imu.span(self.time, end):
            self._predict(end, blind=measured is None)
        else:
            self.observer.stop()
            self.check.drop_pose()
            self.time, self._unbridged = end, True
        self.stepped = measured is not None and (self._lost or not continuous)
        self._lost = measured is None
        unfiltered = self._observe(stamp, measured) if measured else None
        observer, level = self.observer, self.world.level
        late = (observer.errors.time_offset - offset) * observer.twist
        sensor_from_body = se3.inverse(self.mountings.body_from_sensor)
        return PoseEstimate(
            stamp,
            level @ observer.state.estimate @ se3.exp(late) @ sensor_from_body,
            se3.adjoint(self.mountings.body_from_sensor) @ observer.twist,
            unfiltered=None if unfiltered is None else level @ unfiltered @ sensor_from_body,
            gyro_bias=observer.errors.gyro_bias if self.inertial else None,
            accel_bias=observer.errors.accel_bias if self.inertial else None,
            frame=self.mountings.body,
            coasted=self.unaided,
        )

    def _start(self, world_from_camera: Array) -> None:
        world_from_sensor = world_from_camera @ se3.inverse(self.mountings.sensor_from_camera)
        self.observer = AdaptiveObserver(self._settings, world_from_sensor)
        self.world.forget_gravity()

    def _predict(self, end: int, blind: bool) -> None:
        """Step to `end` on the IMU and the twist. It is `blind` if no landmarks are seen there."""
        h, span = (end - self.time) / NANOSECONDS, self._imu.span(self.time, end)
        self.check.add_readings(span, end)
        if blind:
            self.check.drop_pose()
        span = span if self.check.gyro_usable else None
        with_accel = bool(span and self.uses_accel(self.time) and np.isfinite(span.values).all())
        if blind and self.time == self._observed_at and self.world.gravity.any():
            self.observer.gravity = self.world.gravity  # the mean coasts better than the last ĝ
        self.observer.predict(h, span, with_accel, fading=self.time > self._fixed_at)
        self._unbridged |= span is None
        self.unaided += h
        if twists := self._twists.after(min(self.time, end - LONGEST_STEP), end):
            fresh = [row for stamp, row in twists if stamp > self.time] or [twists[-1][1]]
            twist, mountings = np.mean(fresh, axis=0), self.mountings
            sensor_from_twist = se3.inverse(mountings.body_from_sensor) @ mountings.body_from_twist
            self.observer.aid(twist, sensor_from_twist, h, blind)
            measured = np.isfinite(twist[3:])
            self.unaided = 0.0 if measured.any() else self.unaided
            self._fixed_at = end if measured.all() else self._fixed_at
        self.time = end

    def _observe(self, stamp: int, measured: PoseMeasurement) -> Array:
        """Give the observer a frame, and return that frame's own pose of the sensor."""
        sensor_from_camera, observer = self.mountings.sensor_from_camera, self.observer
        reliable, returned = self.time - self._observed_at <= _RELIABLE_COAST, False
        if measured.map_id != self._map_id:
            predicted = observer.state.estimate @ sensor_from_camera @ se3.inverse(measured.pose)
            returned = not self.world.enter(measured.map_id, predicted, self._map_id, reliable)
            if self._unbridged and not returned:
                observer.gravity_age = 0.0  # the new map is tilted by a rotation that none saw
            self.check.drop_pose()
            self.stepped = True
        frame = measured.moved(self.world.anchors[measured.map_id], sensor_from_camera)
        if returned:
            observer.jump(frame.pose)
        else:
            self.stepped |= observer.correct(frame, reliable)
        self.check.add_pose(stamp, frame.pose)
        if observer.has_gyro and not self.check.gyro_usable:
            self._start(frame.pose @ sensor_from_camera)  # it has learnt from wrong readings
            self.stepped = True
        elif observer.has_accel:
            self.world.follow_gravity(observer, (self.time - self._observed_at) / NANOSECONDS)
        self._map_id, self._observed_at, self._fixed_at = measured.map_id, self.time, self.time
        self.unaided, self._unbridged = 0.0, False
        return frame.pose
