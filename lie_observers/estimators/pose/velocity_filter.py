"""The observer's measured velocity ξᵐ, which no sensor gives.

A Kalman filter on the errors of `Kinematics` finds it, with the IMU's biases, gravity and the
camera's time offset, from the IMU, a measured twist and the way the fixes move. Attitude errors
are rotation vectors in the world's axes. The filter's own pose is never published.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.pose.fix import Fix
from lie_observers.estimators.pose.kinematics import ACCELERATION_TIME, Kinematics
from lie_observers.estimators.pose.noise import MeasurementScale, ModelScale, SensorScale
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.geometry import se3, so3

GRAVITY = 9.81  # m/s²

_TURN, _PLACE, _VELOCITY, _RATE, _ACCELERATION, _GYRO, _ACCEL, _GRAVITY, _FIRST_GRAVITY = (
    slice(start, start + 3) for start in range(0, 27, 3)
)
_POSE, _OFFSET, _SIZE = slice(0, 6), 27, 28
_I = np.eye(3)
# Standard deviations before anything is measured, in the order above. Gravity's comes with it.
_PRIOR = np.append(np.repeat([1.0, 10.0, 2.0, 2.0, 2.0, 0.05, 0.15, 0.0, 0.0], 3), 0.01)
_MOST_OFFSET = 0.1  # s

_ANGULAR_ACCELERATION = 1.0  # rad/s²/√Hz of a hand, where no gyro measures it
_JERK = 4.0  # m/s³/√Hz, likewise
_GYRO_SCALE_ERROR = 1e-3  # √s: noise in proportion to the rate, for scale and alignment errors
_MAP_DRIFT = 1e-3  # m/√m: the landmarks are not quite a rigid, true-scale world
_MAP_TILT = 3e-4  # rad/√m
_WORST_FIX = np.array([0.01, 0.01])  # rad and m: weights that claim more error mean nothing by it
_OUTLIER = 8.0  # squared innovation, as a multiple of its expected value


class Drive(NamedTuple):
    """Steps (n,) in s, with the gyro's and accelerometer's readings (n, 3) where they are used."""

    steps: Array
    gyro: Array | None
    accel: Array | None
    fading: bool


class VelocityFilter:
    """Each step is `predict`, then any of the corrections, then `motion`."""

    def __init__(self, settings: PoseSettings, world_from_sensor: Array) -> None:
        self.settings = settings
        self.state = Kinematics(world_from_sensor[:3, :3], world_from_sensor[:3, 3])
        self._covariance = np.diag(_PRIOR**2)
        self._measurement = MeasurementScale()
        self._inertial_scales = (SensorScale(), SensorScale())
        self._model_scales = (ModelScale(), ModelScale())
        self._scales = self._model_scales
        self._has_gyro = self._gravity_sized = self._doubted = False
        self._noise = np.zeros((_SIZE, _SIZE))
        self._earlier = world_from_sensor
        self._earlier_cross = np.zeros((6, _SIZE))  # covariance of that pose with the state

    @property
    def tilt_deviation(self) -> float:
        """The uncertainty of gravity's direction in rad, infinite until it has been measured."""
        if not self.state.gravity.any():
            return math.inf
        return math.sqrt(np.trace(self._covariance[_GRAVITY, _GRAVITY]) / 2) / GRAVITY

    def motion(self) -> Array:
        """The sensor's motion (4, 4) in the last step, in the light of all that is now known."""
        return se3.inverse(self._earlier) @ self.state.pose

    def predict(self, drive: Drive) -> None:
        """Move on over the drive's steps."""
        state = self.state
        if drive.accel is not None and not state.gravity.any():
            force = state.rotation @ drive.accel.mean(axis=0)
            state.gravity = -GRAVITY / (math.hypot(*force) or 1.0) * force
            state.first_gravity = state.gravity
            both = slice(_GRAVITY.start, _FIRST_GRAVITY.stop)
            self._covariance[both, both] = np.kron(np.full((2, 2), 4.0**2), _I)
        before = copy.copy(state)
        for index, h in enumerate(drive.steps.tolist()):
            gyro = None if drive.gyro is None else drive.gyro[index]
            state.advance(
                h, gyro, None if drive.accel is None else drive.accel[index], drive.fading
            )
        state.rotation = so3.renormalise(state.rotation)
        self._has_gyro = drive.gyro is not None
        self._scales = (
            (self._inertial_scales if self._has_gyro else self._model_scales)[0],
            (self._model_scales if drive.accel is None else self._inertial_scales)[1],
        )
        transition, self._noise = self._linearised(before, drive)
        self._earlier, self._earlier_cross = before.pose, self._covariance[_POSE] @ transition.T
        self._covariance = transition @ self._covariance @ transition.T + self._noise
        if drive.gyro is not None:
            self._forget(_RATE)
        if drive.accel is not None:
            state.acceleration = np.zeros(3)
            self._forget(_ACCELERATION)

    def skip(self) -> None:
        """Pass a time in which the motion is unknown."""
        self.state.stop()
        for part in (_TURN, _PLACE, _VELOCITY, _RATE, _ACCELERATION):
            self._forget(part)
        self._earlier, self._earlier_cross = self.state.pose, np.zeros((6, _SIZE))

    def adopt_world(self) -> None:
        """Take the present pose as exact, because a new map is anchored on it."""
        doubt = min(np.trace(self._covariance[_TURN, _TURN]) / 3, 0.2)
        self._covariance[_GRAVITY, _GRAVITY] += doubt * GRAVITY**2 * _I
        self._forget(_TURN)
        self._forget(_PLACE)

    def correct_twist(self, twist: Array, sensor_from_source: Array, seconds: float) -> None:
        """Take the mean twist (6,) of the last step, in the axes of the frame that measured it."""
        adjoint = se3.adjoint(se3.inverse(sensor_from_source))
        residual = twist - adjoint @ se3.log(self.motion()) / seconds
        by_state = np.zeros((6, _SIZE))
        by_state[3:, _VELOCITY] = self.state.rotation.T
        by_state[3:, _TURN] = self.state.rotation.T @ so3.hat(self.state.velocity)
        by_state[:3, _RATE] = 0 if self._has_gyro else _I
        used = np.isfinite(residual) & [*[not self._has_gyro] * 3, True, True, True]
        if used.any():
            residual, by_state = residual[used], (adjoint @ by_state)[used]
            noise = self.settings.twist_noise**2 * np.eye(len(residual))
            surprise = self._surprise(residual, by_state, noise)  # large while the wheels slip
            self._update(residual, by_state, max(1.0, surprise / 2) ** 2 * noise)

    def correct_pose(self, fix: Fix, world_from_camera: Array, sensor_from_camera: Array) -> bool:
        """Take a fix. True means that it is a step of the map, and no motion of the sensor."""
        residual, by_state, noise = self._compared(fix, world_from_camera, sensor_from_camera)
        surprise = self._surprise(residual, by_state, noise)
        doubted, self._doubted = self._doubted, surprise > _OUTLIER
        spread = by_state @ self._covariance @ by_state.T + noise
        weighted = np.linalg.solve(spread, residual)
        own = [
            residual[b] @ np.linalg.solve(spread[b, b], residual[b]) / 3 for b in (_TURN, _PLACE)
        ]
        self._measurement.learn(np.array(own))
        pull = by_state.T @ weighted
        self._scales[0].learn(pull[_TURN], own[0])
        self._scales[1].learn(pull[_PLACE], own[1])

        stepped = False
        if self._doubted and not self._has_gyro:
            self._covariance += min(surprise, 100.0) * self._noise  # a jolt
        elif self._doubted and not doubted:
            noise = noise * surprise  # the IMU saw nothing of it: wait for a second frame
        elif self._doubted:
            stepped = True
            self._covariance += min(surprise, 100.0) * self._noise
            self._covariance[_POSE, _POSE] += residual @ residual * np.eye(6)
        self._update(residual, by_state, noise)
        self._size_gravity()
        return stepped

    def _compared(
        self, fix: Fix, world_from_camera: Array, sensor_from_camera: Array
    ) -> tuple[Array, Array, Array]:
        """The errors (6,) of attitude and centroid, their slopes by the state, and their noise."""
        state, rotation = self.state, world_from_camera[:3, :3]
        expected = state.pose @ sensor_from_camera
        centroid = se3.apply(expected, fix.centroid)
        turn = so3.log(rotation @ expected[:3, :3].T)
        residual = np.concatenate([turn, se3.apply(world_from_camera, fix.centroid) - centroid])
        by_state = np.eye(6, _SIZE)
        by_state[3:, _TURN] = -so3.hat(centroid - state.position)
        if self._has_gyro:
            velocity = np.concatenate([state.rotation @ state.rate, state.velocity])
            by_state[:, _OFFSET] = by_state[:, _POSE] @ velocity
        claimed = np.array([np.trace(fix.attitude_covariance) / 3, fix.centroid_variance])
        turned, placed = self._measurement.factors * np.minimum(1, _WORST_FIX**2 / claimed)
        noise = 1e-12 * np.eye(6)
        noise[:3, :3] += turned * rotation @ fix.attitude_covariance @ rotation.T
        noise[3:, 3:] += placed * fix.centroid_variance * _I
        return residual, by_state, noise

    def _surprise(self, residual: Array, by_state: Array, noise: Array) -> float:
        spread = by_state @ self._covariance @ by_state.T + noise
        return float(residual @ np.linalg.solve(spread, residual)) / len(residual)

    def _update(self, residual: Array, by_state: Array, noise: Array) -> None:
        cross = self._covariance @ by_state.T
        inverse = np.linalg.inv(by_state @ cross + noise)
        gain, earlier_gain = cross @ inverse, self._earlier_cross @ by_state.T @ inverse
        step, earlier_step = gain @ residual, earlier_gain @ residual
        self._earlier = se3.from_parts(
            so3.exp(earlier_step[:3]) @ self._earlier[:3, :3],
            self._earlier[:3, 3] + earlier_step[3:],
        )
        self._earlier_cross = self._earlier_cross - earlier_gain @ cross.T
        kept = np.eye(_SIZE) - gain @ by_state
        self._covariance = kept @ self._covariance @ kept.T + gain @ noise @ gain.T
        state = self.state
        state.rotation = so3.exp(step[_TURN]) @ state.rotation
        state.position = state.position + step[_PLACE]
        state.velocity = state.velocity + step[_VELOCITY]
        state.rate = state.rate + step[_RATE]
        state.acceleration = state.acceleration + step[_ACCELERATION]
        state.gyro_bias = state.gyro_bias + step[_GYRO]
        state.accel_bias = state.accel_bias + step[_ACCEL]
        state.gravity = state.gravity + step[_GRAVITY]
        state.first_gravity = state.first_gravity + step[_FIRST_GRAVITY]
        state.time_offset = min(max(state.time_offset + step[_OFFSET], -_MOST_OFFSET), _MOST_OFFSET)

    def _size_gravity(self) -> None:
        """Use gravity's known size, once its direction is sure enough to linearise about."""
        if not self._gravity_sized and self.tilt_deviation < 0.04:
            self._gravity_sized = True
            size = math.hypot(*self.state.gravity)
            by_state = np.zeros((1, _SIZE))
            by_state[0, _GRAVITY] = self.state.gravity / size
            self._update(np.array([GRAVITY - size]), by_state, np.array([[0.05**2]]))

    def _forget(self, part: slice) -> None:
        self._covariance[part] = self._covariance[:, part] = self._earlier_cross[:, part] = 0
        self._covariance[part, part] = _PRIOR[part.start] ** 2 * _I

    def _linearised(self, before: Kinematics, drive: Drive) -> tuple[Array, Array]:
        """The errors' transition and the process noise, both (28, 28), for a whole drive."""
        state, settings, t = self.state, self.settings, float(drive.steps.sum())
        axes = t / 2 * (before.rotation + state.rotation)
        turning, moving = (scale.factor for scale in self._scales)
        travelled = math.hypot(*(state.position - before.position))
        transition, noise = np.eye(_SIZE), np.zeros((_SIZE, _SIZE))
        transition[_PLACE, _VELOCITY] = t * _I
        if drive.gyro is None:
            transition[_TURN, _RATE] = axes
            density = turning * _ANGULAR_ACCELERATION**2
            noise[_TURN, _TURN], noise[_RATE, _RATE] = density * t**3 / 3 * _I, density * t * _I
            noise[_TURN, _RATE] = density * t / 2 * axes
            noise[_RATE, _TURN] = noise[_TURN, _RATE].T
        else:
            transition[_TURN, _GYRO] = -axes
            density = settings.gyro_noise**2 + _GYRO_SCALE_ERROR**2 * float(state.rate @ state.rate)
            noise[_TURN, _TURN] = turning * density * t * _I
        if drive.accel is None:
            left = math.exp(-t / ACCELERATION_TIME)
            reach = ACCELERATION_TIME * (1 - left)
            transition[_PLACE, _ACCELERATION] = reach * t / 2 * _I
            transition[_VELOCITY, _ACCELERATION] = reach * _I
            transition[_ACCELERATION, _ACCELERATION] = left * _I
            chain = np.array([[t**4 / 20, t**3 / 8, t**2 / 6], [0, t**2 / 3, t / 2], [0, 0, 1]])
            density, driven = moving * _JERK**2, np.r_[_PLACE, _VELOCITY, _ACCELERATION]
        else:
            push = so3.hat(state.velocity - before.velocity - t * state.gravity)
            for part, lever in ((_VELOCITY, 1.0), (_PLACE, t / 2)):
                transition[part, _TURN] = -lever * push
                transition[part, _GYRO] = lever / 2 * push @ axes
                transition[part, _ACCEL] = -lever * axes
                transition[part, _GRAVITY] = lever * t * _I
            chain = np.array([[t**2 / 3, t / 2], [0, 1]])
            density, driven = moving * settings.accel_noise**2, np.r_[_PLACE, _VELOCITY]
        noise[np.ix_(driven, driven)] = np.kron(density * t * (chain + np.triu(chain, 1).T), _I)
        noise[_PLACE, _PLACE] += _MAP_DRIFT**2 * travelled * _I
        noise[_GYRO, _GYRO] = settings.gyro_bias_walk**2 * t * _I
        noise[_ACCEL, _ACCEL] = settings.accel_bias_walk**2 * t * _I
        across = GRAVITY**2 * _I - np.outer(state.gravity, state.gravity) * self._down_scale()
        noise[_GRAVITY, _GRAVITY] = _MAP_TILT**2 * travelled * across
        return transition, noise

    def _down_scale(self) -> float:
        return GRAVITY**2 / (float(self.state.gravity @ self.state.gravity) or 1.0)
