"""The IMU's slowly varying errors, by recursive least squares on the observer's own residuals."""

import math
from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3, so3
from lie_observers.geometry.preintegration import Increment, preintegrate
from lie_observers.observers.inertial_pose import InertialPoseState

MAX_TIME_OFFSET = 0.1  # s: more is a wrong clock, and no latency
_GRAVITY, _GRAVITY_RANGE = 9.81, 0.05  # m/s², anywhere on Earth
# The usual sizes in MEMS parts, which damp the fit: the gyro's bias in rad/s and its matrix, the
# accelerometer's in m/s² and its matrix, and the time offset in s. A mounting rotates both.
_SIZES = np.repeat([0.05, 0.007, 0.2, 0.007, 0.03], [3, 9, 3, 9, 1])
_MOUNTING = 0.04  # rad
_ROTATED = np.array([[*np.tile([0, 0, 0, *so3.hat(axis).flat], 2), 0] for axis in np.eye(3)])
_PRIOR = np.diag(_SIZES**2) + _MOUNTING**2 * _ROTATED.T @ _ROTATED
_MEMORY = 30.0  # s: a bias follows the temperature about this fast
_CORRELATION = 3.0  # frames for which a residual persists, and so counts only once


class SensorErrors:
    """Both biases, both 3×3 errors of scale and mounting, and the camera's time offset.

    `sensitivity` (4, 3, 25) is the Jacobian, by those `values`, of the observer's attitude,
    position, velocity and gravity. It passes through the observer's loops as their errors do.
    """

    def __init__(self, values: Array | None = None) -> None:
        self.sensitivity = np.zeros((4, 3, len(_SIZES)))
        self._normal = np.zeros((len(_SIZES), len(_SIZES) + 1))  # the normal equations, both sides
        self._set(np.zeros(len(_SIZES)) if values is None else values)

    def rate(self, readings: Array) -> Array:
        """The angular velocity (..., 3) of readings (..., 6)."""
        return np.asarray((readings[..., :3] - self.gyro_bias).dot(self._gyro_matrix.T))

    def force(self, readings: Array) -> Array:
        """Their specific force (..., 3)."""
        return np.asarray((readings[..., 3:] - self.accel_bias).dot(self._accel_matrix.T))

    def integrate(self, rotation: Array, steps: Array, readings: Array) -> Increment:
        """Preintegrate readings (n, 6) from an attitude (3, 3), and carry the sensitivity along."""
        motion, by_errors = preintegrate(steps, self.rate(readings), self.force(readings))
        x, h = self.sensitivity, motion.duration
        x[1] += h * (x[2] + h / 2 * x[3]) - so3.hat(rotation @ motion.position) @ x[0]
        x[2] += h * x[3] - so3.hat(rotation @ motion.velocity) @ x[0]
        x[:3, :, :-1] += rotation @ by_errors
        return motion

    def jacobian(self, part: int, derivative: Array) -> Array:
        """That (3, 25) of attitude (0) or position (1) at a frame, given its rate of change."""
        jacobian: Array = self.sensitivity[part].copy()
        jacobian[:, -1] += derivative
        return jacobian

    def take(self, part: int, jacobian: Array, residual: Array, usual: float, used: Array) -> None:
        """Take a residual (3,) of `usual` squared length, of which its loop has `used` shares."""
        self.sensitivity[part : part + len(used)] -= used[:, None, None] * jacobian
        self._normal += 3 / (_CORRELATION * usual) * jacobian.T @ np.c_[jacobian, residual]

    def hold_gravity(self, gravity: Array, noise: float, h: float) -> None:
        """Take ĝ (3,), whose known size tells it from the accelerometer's bias, once a second."""
        size = math.hypot(*gravity) or 1.0
        row = np.append(gravity / size @ self.sensitivity[3], _GRAVITY - size)
        self._normal += h / (_GRAVITY_RANGE**2 + noise) * np.outer(row[:-1], row)

    def update(self, state: InertialPoseState, h: float) -> InertialPoseState:
        """One Gauss-Newton step, h s after the last. Gives the state as the new values make it."""
        known = self.values
        normal = (_PRIOR + np.outer(known, known)) @ self._normal  # a large error may be larger
        step = np.linalg.solve(np.eye(len(known)) + normal[:, :-1], normal[:, -1])
        self._normal *= math.exp(-h / _MEMORY)
        self._normal[:, -1] = 0
        return self._changed(state, known + step)

    def drop_unproved(self, state: InertialPoseState) -> InertialPoseState:
        """Zero the values that are under two standard deviations, and give that state likewise."""
        spread = np.linalg.solve(np.eye(len(_PRIOR)) + _PRIOR @ self._normal[:, :-1], _PRIOR)
        return self._changed(state, self.values * (self.values**2 > 4 * np.diag(spread)))

    def _changed(self, state: InertialPoseState, values: Array) -> InertialPoseState:
        before = self.values
        self._set(values)
        rotation, shift, velocity, gravity = self.sensitivity @ (self.values - before)
        pose, velocity = state.estimate, state.linear_velocity + velocity
        pose = se3.from_parts(so3.exp(rotation) @ pose[:3, :3], pose[:3, 3] + shift)
        gravity = state.gravity + gravity
        return replace(state, estimate=pose, linear_velocity=velocity, gravity=gravity)

    def _set(self, values: Array) -> None:
        self.time_offset = min(max(float(values[-1]), -MAX_TIME_OFFSET), MAX_TIME_OFFSET)
        self.values = np.append(values[:-1], self.time_offset)
        gyro, accel = values[:-1].reshape(2, 4, 3)
        self.gyro_bias, self._gyro_matrix = gyro[0], np.eye(3) + gyro[1:]
        self.accel_bias, self._accel_matrix = accel[0], np.eye(3) + accel[1:]
