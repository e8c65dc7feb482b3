"""The observer's measured velocity ξᵐ, which no sensor gives.

A Kalman filter on the errors of `Kinematics` finds it, with the IMU's biases, gravity and the
camera's time offset, from the IMU, a measured twist and the way the fixes move. What a fix says
about the motion of the last step goes into ξᵐ. What it says about where that step began is shared
with the observer.
"""

import copy
import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.pose import error_model as model
from lie_observers.estimators.pose.error_model import PLACE, POSE, SIZE, TURN, Drive
from lie_observers.estimators.pose.kinematics import Kinematics
from lie_observers.estimators.pose.noise import MeasurementScale, ModelScale, SensorScale
from lie_observers.estimators.pose.pose_measurement import PoseMeasurement
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.geometry import se3, so3

_G = 9.81  # m/s², to within the next line anywhere on Earth
_G_DEVIATION = 0.05
_FIRST_ACCELERATION = 4.0  # m/s² that the first reading may hold beside gravity
_MOST_OFFSET = 0.1  # s
_WORST_FIX = np.array([0.01, 0.01])  # rad and m: weights that claim more error mean nothing by it
_OUTLIER = 8.0  # squared innovation, as a multiple of its expected value
_MOST_INFLATION = 100.0
_LEAP = 0.1  # m or rad: without an IMU, a smaller surprise may be real motion
# The share of a fix's correction to where the last step began that stays out of ξᵐ. With all of it
# the observer lags a shaking hand, and with none it smooths no more than this filter.
_LEFT_TO_OBSERVER = 0.5
_I = np.eye(3)


class VelocityFilter:
    """Each step is `predict`, then any of the corrections, then `motion`."""

    def __init__(self, settings: PoseSettings, world_from_sensor: Array) -> None:
        self.settings = settings
        self.state = Kinematics(world_from_sensor[:3, :3], world_from_sensor[:3, 3])
        self.trust = 1.0  # in the last fix, from 0 to 1
        self._covariance = np.diag(model.PRIOR**2)
        self._measurement = MeasurementScale()
        self._sensor_scales = (SensorScale(), SensorScale())
        self._scales = self._model_scales = (ModelScale(), ModelScale())
        self._has_gyro = self._has_accel = self._gravity_sized = self._doubted = False
        self._noise = np.zeros((SIZE, SIZE))
        self._last_fix: tuple[Array, Array] = (np.eye(6), np.eye(6))
        self._earlier = world_from_sensor  # the pose at the start of the step
        self._earlier_cross = np.zeros((6, SIZE))  # its covariance with the state
        self._earlier_twist = np.zeros(6)
        self._earlier_offset = self._offset = 0.0  # the time offsets that placed the step's ends

    @property
    def tilt_deviation(self) -> float:
        """The uncertainty of gravity's direction in rad, infinite until it has been measured."""
        if not self.state.gravity.any():
            return math.inf
        return math.sqrt(np.trace(self._covariance[model.GRAVITY, model.GRAVITY]) / 2) / _G

    @property
    def knows_gravity(self) -> bool:
        """Whether gravity has been told from the body's acceleration, to about two degrees."""
        return self.tilt_deviation < 0.04

    def pose(self) -> Array:
        """world_from_sensor (4, 4) when the step's frame was taken, by the newest time offset."""
        state = self.state
        return state.pose @ se3.exp((state.time_offset - self._offset) * state.twist)

    def motion(self) -> Array:
        """The sensor's motion (4, 4) in the last step, in the light of all that is now known."""
        late = self.state.time_offset - self._earlier_offset
        return se3.inverse(self._earlier @ se3.exp(late * self._earlier_twist)) @ self.pose()

    def distance(self, world_from_sensor: Array) -> float:
        """How far a pose is from the filter's, in the deviations that the last fix claims."""
        by_pose, noise = self._last_fix
        own = self.pose()
        turn = so3.log(world_from_sensor[:3, :3] @ own[:3, :3].T)
        error = by_pose @ np.concatenate([turn, (world_from_sensor - own)[:3, 3]])
        return math.sqrt(error @ np.linalg.solve(noise, error) / 6)

    def predict(self, drive: Drive) -> None:
        """Move on over the drive's steps."""
        state, (steps, gyro, accel, fading) = self.state, drive
        if accel is not None and not state.gravity.any():
            self._guess_gravity(state.rotation @ accel.mean(axis=0))
        before = copy.copy(state)
        for index, h in enumerate(steps.tolist()):
            force = None if accel is None else accel[index]
            state.advance(h, None if gyro is None else gyro[index], force, fading)
        state.rotation = so3.renormalise(state.rotation)
        self._has_gyro, self._has_accel = gyro is not None, accel is not None
        turning, moving = self._scales = (
            (self._model_scales if gyro is None else self._sensor_scales)[0],
            (self._model_scales if accel is None else self._sensor_scales)[1],
        )
        slope = model.transition(before, state, drive)
        self._noise = model.process_noise(
            state, drive, self.settings, turning.factor, moving.factor
        )
        self._earlier, self._earlier_cross = before.pose, self._covariance[POSE] @ slope.T
        self._earlier_twist = before.twist
        self._earlier_offset, self._offset = self._offset, state.time_offset
        self._covariance = slope @ self._covariance @ slope.T + self._noise
        if gyro is not None:
            self._forget(model.RATE)
        if accel is not None:
            state.acceleration = np.zeros(3)
            self._forget(model.ACCELERATION)

    def seed(self, velocity: Array, trial: "VelocityFilter") -> None:
        """Start from better guesses, which it trusts no more than the usual ones."""
        state, offset = self.state, trial.state.time_offset
        state.velocity, state.gyro_bias = velocity, trial.state.gyro_bias
        # A slow start cannot tell the offset, and each pass over it would add the same error.
        if offset**2 > 4 * trial._covariance[model.TIME_OFFSET, model.TIME_OFFSET]:
            state.time_offset = self._offset = offset

    def skip(self) -> None:
        """Pass a time in which the motion is unknown."""
        self.state.stop()
        self._forget(TURN, PLACE, model.VELOCITY, model.RATE, model.ACCELERATION)
        self._earlier, self._has_gyro, self._has_accel = self.state.pose, False, False
        self._offset = self.state.time_offset

    def change_map(self, anchored_here: bool) -> None:
        """Expect the next fix in another map: one `anchored_here`, or else one placed earlier."""
        doubt = min(np.trace(self._covariance[TURN, TURN]) / 3, 0.2) if anchored_here else 1e-4
        self._covariance[model.GRAVITY, model.GRAVITY] += doubt * model.tilting(self.state.gravity)
        self._forget(TURN, PLACE)

    def correct_twist(self, twist: Array, sensor_from_source: Array, seconds: float) -> None:
        """Take the mean twist (6,) of the last step, in the axes of the frame that measured it."""
        adjoint, rotation = se3.adjoint(se3.inverse(sensor_from_source)), self.state.rotation
        residual = twist - adjoint @ se3.log(self.motion()) / seconds
        by_state = np.zeros((6, SIZE))
        by_state[3:, model.VELOCITY] = rotation.T
        by_state[3:, TURN] = rotation.T @ so3.hat(self.state.velocity)
        by_state[:3, model.RATE] = 0 if self._has_gyro else _I
        used = np.isfinite(residual) & ((np.arange(6) >= 3) | (not self._has_gyro))
        if used.any():
            residual, by_state = residual[used], (adjoint @ by_state)[used]
            noise = self.settings.twist_noise**2 * np.eye(len(residual))
            spread = by_state @ self._covariance @ by_state.T + noise
            slip = residual @ np.linalg.solve(spread, residual) / len(residual)
            self._update(residual, by_state, max(1.0, float(slip) / 2) ** 2 * noise)

    def correct_pose(
        self, fix: PoseMeasurement, world_from_camera: Array, sensor_from_camera: Array, sure: bool
    ) -> bool:
        """Take a fix, which may be outvoted for one frame if the prediction is `sure`.

        True means that the fix is a step of the map, and no motion of the sensor.
        """
        residual, by_state, claimed = self._compared(fix, world_from_camera, sensor_from_camera)
        noise = np.repeat(self._measurement.factors, 3)[:, None] * claimed
        surprise = self._learn(residual, by_state, noise)
        doubted, self._doubted = self._doubted or not sure, surprise > _OUTLIER
        stepped = self._doubted and (doubted if self._has_accel else math.hypot(*residual) > _LEAP)
        waiting = self._doubted and self._has_accel and not stepped
        self._last_fix = by_state[:, POSE], claimed
        self.trust = self._measurement.trust(float(np.trace(noise[TURN, TURN])))
        if waiting:
            noise = noise * surprise  # the IMU felt nothing of it: wait for a second frame
            self.trust /= surprise
        elif self._doubted:
            self._covariance += min(surprise, _MOST_INFLATION) * self._noise
        if stepped:
            self._covariance[POSE, POSE] += residual @ residual * np.eye(6)
            turned = residual[TURN] @ residual[TURN] / 3 * model.tilting(self.state.gravity)
            self._covariance[model.GRAVITY, model.GRAVITY] += turned
        before, centroid = self.state.rotation, se3.apply(sensor_from_camera, fix.centroid)
        self._update(residual, by_state, noise)
        # A turn swings the centroid along an arc, and the update took that for its tangent.
        after, arm = self.state.rotation, before @ centroid
        tangent = so3.cross(so3.log(after @ before.T), arm)
        self.state.position = self.state.position + arm + tangent - after @ centroid
        if math.hypot(*residual) > _LEAP and not waiting:  # too far for the linear update
            pose = world_from_camera @ se3.inverse(sensor_from_camera)
            self.state.rotation, self.state.position = pose[:3, :3], pose[:3, 3]
            self.state.time_offset = self._offset
        # The slope by the time offset holds only near it, so each move leaves as much doubt.
        moved = self.state.time_offset - self._offset
        self._covariance[model.TIME_OFFSET, model.TIME_OFFSET] += moved**2
        self._size_gravity()
        return stepped

    def _compared(
        self, fix: PoseMeasurement, world_from_camera: Array, sensor_from_camera: Array
    ) -> tuple[Array, Array, Array]:
        """The errors (6,) of attitude and centroid, their slopes, and the noise they claim."""
        state, rotation = self.state, world_from_camera[:3, :3]
        expected = state.pose @ sensor_from_camera
        centroid = se3.apply(expected, fix.centroid)
        turn = so3.log(rotation @ expected[:3, :3].T)
        residual = np.concatenate([turn, se3.apply(world_from_camera, fix.centroid) - centroid])
        by_state = np.eye(6, SIZE)
        by_state[PLACE, TURN] = -so3.hat(centroid - state.position)
        if self._has_gyro:
            velocity = np.concatenate([state.rotation @ state.rate, state.velocity])
            by_state[:, model.TIME_OFFSET] = by_state[:, POSE] @ velocity
        claimed = np.array([np.trace(fix.attitude_covariance) / 3, fix.centroid_variance])
        turned, placed = np.minimum(1, _WORST_FIX**2 / claimed)
        noise = 1e-12 * np.eye(6)
        noise[TURN, TURN] += turned * rotation @ fix.attitude_covariance @ rotation.T
        noise[PLACE, PLACE] += placed * fix.centroid_variance * _I
        return residual, by_state, noise

    def _learn(self, residual: Array, by_state: Array, noise: Array) -> float:
        """Adapt the noise levels, and give the squared innovation over its expected value."""
        spread = by_state @ self._covariance @ by_state.T + noise
        weighted = np.linalg.solve(spread, residual)
        pull, surprises = by_state.T @ weighted, np.zeros(2)
        for index, part in enumerate((TURN, PLACE)):
            own = residual[part]
            surprises[index] = own @ np.linalg.solve(spread[part, part], own) / 3
            self._scales[index].learn(pull[part], surprises[index])
        self._measurement.learn(surprises)
        return float(residual @ weighted) / 6

    def _update(self, residual: Array, by_state: Array, noise: Array) -> None:
        cross = self._covariance @ by_state.T
        inverse = np.linalg.inv(by_state @ cross + noise)
        gain, earlier_gain = cross @ inverse, self._earlier_cross @ by_state.T @ inverse
        error = _LEFT_TO_OBSERVER * earlier_gain @ residual
        self._earlier = se3.from_parts(
            so3.exp(error[TURN]) @ self._earlier[:3, :3], self._earlier[:3, 3] + error[PLACE]
        )
        self._earlier_cross = self._earlier_cross - earlier_gain @ cross.T
        kept = np.eye(SIZE) - gain @ by_state
        self._covariance = kept @ self._covariance @ kept.T + gain @ noise @ gain.T
        self.state = model.corrected(self.state, gain @ residual)
        self.state.time_offset = min(max(self.state.time_offset, -_MOST_OFFSET), _MOST_OFFSET)

    def _guess_gravity(self, force: Array) -> None:
        self.state.gravity = self.state.first_gravity = -_G / (math.hypot(*force) or 1.0) * force
        both = slice(model.GRAVITY.start, model.FIRST_GRAVITY.stop)
        self._covariance[both, both] = np.kron(np.full((2, 2), _FIRST_ACCELERATION**2), _I)

    def _size_gravity(self) -> None:
        """Use gravity's known size, once its direction is sure enough to linearise about."""
        if not self._gravity_sized and self.knows_gravity:
            self._gravity_sized = True
            size = math.hypot(*self.state.gravity)
            by_state = np.zeros((1, SIZE))
            by_state[0, model.GRAVITY] = self.state.gravity / size
            self._update(np.array([_G - size]), by_state, np.array([[_G_DEVIATION**2]]))

    def _forget(self, *parts: slice) -> None:
        for part in parts:
            self._covariance[part] = self._covariance[:, part] = self._earlier_cross[:, part] = 0
            self._covariance[part, part] = model.PRIOR[part.start] ** 2 * _I
