"""The inertial pose observer with gains that choose themselves, on an IMU that it calibrates."""

import math
from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.pose import gain_bank as bank
from lie_observers.estimators.pose.pose_measurement import PoseMeasurement
from lie_observers.estimators.pose.sensor_errors import SensorErrors
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.geometry import se3, so3
from lie_observers.geometry.preintegration import increment
from lie_observers.observers import InertialPose, InertialPoseGains, InertialPoseState
from lie_observers.observers.inertial_pose import shares
from lie_observers.stamps.imu_buffer import Span

_ACCELERATION_TIME = 0.5  # s, for which a hand or a vehicle keeps up an acceleration
_FADING_TIME = 1.0  # s, in which a velocity that nothing measures is taken to decay
_TWIST_TIME = 0.25  # s, for which the accelerometer knows the velocity better than wheels do
_USUAL_TIME = 1.0  # s, over which the residuals' usual size is taken
_OUTLIER = 50.0  # a squared residual over its usual size: real ones have heavy tails
_LEAP = 0.1  # m or rad: a smaller outlier may be motion that no sensor felt
_REPEAT = 0.5  # of a leap's square, by which it may differ from the last one
_FASTEST = 50.0  # m/s or rad/s, at which a run may begin
_SHOCK = 10.0  # m/s² from one reading to the next: such a blow is too short to be sampled whole
_FIRST_FRAMES = 4  # after a jump, in which velocity and gravity are still being found
_HEAD_START = 0.1  # s of frames that a trial's result counts as: it has seen the same frames
_ZERO = np.zeros(3)


def dead_reckon(
    state: InertialPoseState, h: float, rate: Array, gravity: Array, fading: bool
) -> InertialPoseState:
    """Go on without an accelerometer: what ĝ has over `gravity` (3,) is a decaying acceleration."""
    decay = math.exp(-h / _FADING_TIME) if fading else 1.0
    velocity, bias = decay * state.linear_velocity, decay * state.gyro_bias
    if h * math.hypot(*bias) > math.pi:  # aliased, so no residual would ever correct it
        bias = _ZERO
    state = InertialPoseState(state.estimate, velocity, state.gravity - gravity, _ZERO, bias)
    state = state.propagated(increment(rate, _ZERO, h))
    return replace(state, gravity=gravity + math.exp(-h / _ACCELERATION_TIME) * state.gravity)


class AdaptiveObserver:
    """`state` is that of the IMU, or of the camera where there is none.

    `gravity` is ĝ as the accelerometer last left it, after `gravity_age` seconds of frames.
    """

    def __init__(self, settings: PoseSettings, pose: Array) -> None:
        self.settings, self.errors = settings, SensorErrors()
        self.state = InertialPoseState(pose, _ZERO, _ZERO, _ZERO, _ZERO)
        self.gravity, self.gravity_age, self._head_start = _ZERO, 0.0, 0.0
        self.has_gyro = self.has_accel = self._is_new = self._shocked = False
        self._gyro_rate, self._before, self._elapsed = _ZERO, pose, math.inf
        self._banks = [bank.GainBank(bank.SECOND_ORDER), bank.GainBank(bank.THIRD_ORDER)]
        self._pivot, self._twist_blends = bank.Blend(), (bank.Blend(), bank.Blend())
        self._by_twist = np.zeros((2, 3))  # what all of the twist would add to the last step
        self._usual = np.full(2, _LEAP**2 / _OUTLIER)  # squared residuals, in rad² and m²
        self._outlier, self._frames = np.zeros((2, 3)), 0  # the last frame's, if it was one

    @property
    def rate(self) -> Array:
        """Ω̂ (3,) in the sensor's axes."""
        return self._gyro_rate - self.state.gyro_bias

    @property
    def twist(self) -> Array:
        """Angular and linear velocity (6,) in the sensor's axes."""
        return np.append(self.rate, self.state.linear_velocity @ self.state.estimate[:3, :3])

    def seed(self, trial: "AdaptiveObserver", span: Span) -> None:
        """Start with what a trial run from the same pose has learnt over these readings."""
        self.errors, self._head_start = SensorErrors(trial.errors.values), _HEAD_START
        if trial.has_accel and np.isfinite(span.values).all():
            self.gravity, self.gravity_age = trial.state.gravity, _HEAD_START
            motion = SensorErrors(trial.errors.values).integrate(np.eye(3), *span)
            gained = replace(self.state, gravity=self.gravity).propagated(motion).linear_velocity
            self.state = replace(self.state, linear_velocity=trial.state.linear_velocity - gained)

    def predict(self, h: float, span: Span | None, with_accel: bool, fading: bool) -> None:
        """Move on by h seconds, on the IMU's readings if there are any."""
        self._use(span is not None, with_accel)
        self._before, rotation = self.state.estimate, self.state.estimate[:3, :3]
        rate = self.rate * (math.exp(-h / _FADING_TIME) if fading else 1.0)
        if span is not None:
            motion = self.errors.integrate(rotation, span.steps, np.nan_to_num(span.values))
            rate, self._gyro_rate = so3.log(motion.rotation) / h, self.errors.rate(span.values[-1])
        if span is not None and with_accel:
            self.gravity = self.gravity if self.gravity.any() else -rotation @ motion.velocity / h
            self.state = replace(self.state, gravity=self.gravity).propagated(motion)
            self._shocked |= np.abs(np.diff(span.values[:, 3:], axis=0)).max(initial=0) > _SHOCK
        else:
            self.state = dead_reckon(self.state, h, rate, self.gravity, fading)
            self.errors.sensitivity[1:3] = 0
        self._banks[0].advance(h, 1.0)
        self._banks[1].advance(h, 1.0 if with_accel else math.exp(-h / _ACCELERATION_TIME))
        self._elapsed, self._by_twist = self._elapsed + h, np.zeros((2, 3))

    def stop(self) -> None:
        """Forget the motion, after a time that nothing bridges."""
        self._use(gyro=False, accel=False)
        self.state = InertialPoseState(self.state.estimate, _ZERO, self.gravity, _ZERO, _ZERO)
        self._elapsed = math.inf

    def aid(self, twist: Array, sensor_from_source: Array, h: float, blind: bool) -> None:
        """Take the last step's mean twist (6,), as far as frames have borne such twists out."""
        trust = [1.0 if blind else blend.share for blend in self._twist_blends]
        if self.has_accel:  # beside frames it would only hide an error of gravity from them
            trust[1] = blind * h / (h + _TWIST_TIME)
        own = se3.log(se3.inverse(self._before) @ self.state.estimate) / h
        to_source, axes = se3.adjoint(se3.inverse(sensor_from_source)), sensor_from_source[:3, :3]
        change = np.zeros((2, 3))
        for part in (1,) if self.has_gyro else (0, 1):
            excess = np.nan_to_num(twist - to_source @ (own + change.ravel())).reshape(2, 3)[part]
            change[part] = trust[part] * axes @ excess
            self._by_twist[part] = h * self._before[:3, :3] @ axes @ excess
        if change.any():
            pose, state = self._before @ se3.exp(h * (own + change.ravel())), self.state
            gained = pose[:3, :3] @ change[1]
            pull = self.has_accel * gained / (4 * _TWIST_TIME)  # which is critically damped
            velocity, bias = state.linear_velocity + gained, state.gyro_bias - change[0]
            self.state = InertialPoseState(pose, velocity, state.gravity + pull, _ZERO, bias)
            self.gravity = self.gravity + pull

    def correct(self, frame: PoseMeasurement, reliable: bool) -> bool:
        """Take a frame in the observer's coordinates. True means that the pose jumped to it.

        Where the prediction is `reliable`, the IMU outvotes an outlier until a second one comes.
        A leap is a jump of the map, unless it repeats the last one, as a wrong velocity makes it.
        """
        h, pose, before = self._elapsed, self.state.estimate, self._outlier
        error = so3.log(frame.pose[:3, :3] @ pose[:3, :3].T)
        residuals = np.array([error, frame.pose[:3, 3] - pose[:3, 3]])
        squares = np.square(residuals).sum(axis=1)
        outlier = bool((squares > _OUTLIER * self._usual).any())
        unfelt = outlier and reliable and self.has_accel and not self._shocked
        unfelt &= self._frames >= _FIRST_FRAMES
        self._outlier, self._shocked = outlier * residuals, False
        if unfelt and not before.any():
            return False
        repeats = np.square(residuals - before).sum() < _REPEAT * squares.sum()
        moves = repeats or (self._is_new and squares.sum() < (_FASTEST * h) ** 2)
        if h == math.inf or unfelt or (outlier and squares.max() > _LEAP**2 and not moves):
            self.jump(frame.pose)
            return True
        self._elapsed, self._frames, self._is_new = 0.0, self._frames + 1, False
        share = max(1 / self._frames, 1 - math.exp(-h / _USUAL_TIME))
        sizes = squares + frame.variances
        self._usual += share * (np.minimum(sizes, _OUTLIER * self._usual) - self._usual)
        for blend, part, left in zip(self._twist_blends, self._by_twist, residuals, strict=True):
            blend.learn(part, left + blend.share * part, h)
        self._step(frame, residuals, h, self._usual + outlier * sizes)
        return False

    def jump(self, pose: Array) -> None:
        """Start both loops again at a frame's pose (4, 4)."""
        if self.has_gyro and so3.angle(pose[:3, :3] @ self.state.estimate[:3, :3].T) > _LEAP:
            self.gravity_age = 0.0  # the map may have tilted
        self.state = replace(self.state, estimate=pose)
        for part, derivative in enumerate((pose[:3, :3] @ self.rate, self.state.linear_velocity)):
            self._banks[part].restart(self._head_start)
            self.errors.sensitivity[part] -= self.errors.jacobian(part, derivative)
        self._is_new = self._elapsed == math.inf  # so the velocity is unknown
        self._elapsed, self._head_start, self._frames = 0.0, 0.0, 0

    def _step(self, frame: PoseMeasurement, residuals: Array, h: float, usual: Array) -> None:
        """Choose both loops' gains, let the observer take the frame, and learn from it."""
        (error, offset), before, errors = residuals, self.state, self.errors
        attitude = self._banks[0].choose(error, h, frame.variances[0], math.inf, self.settings)
        # The position is compared at a point on the way to the centroid, which is known best
        # as far as the gyro steadies the attitude.
        arm, rate = frame.pose[:3, :3] @ frame.centroid, before.estimate[:3, :3] @ self.rate
        swing = so3.cross(arm, error / (1 + h * attitude[0]))
        if self.has_accel:
            self._pivot.learn(swing, offset, h)
            self.gravity_age += h
        lever, age = (self._pivot.share, self.gravity_age) if self.has_accel else (0.0, math.inf)
        offset = offset - lever * swing
        position = self._banks[1].choose(offset, h, frame.variances[1], age, self.settings)
        (d, alpha, gamma), p = position, None if self.has_gyro else 1 / attitude[1]
        gains = InertialPoseGains(0, 1, 1 / attitude[0], d, alpha, gamma, p)
        self.state = state = InertialPose(gains).correct(before, frame.measurement(lever), h)
        if not self.has_gyro:
            return
        errors.take(0, errors.jacobian(0, rate), error, usual[0], shares(attitude, h)[:1])
        if self.has_accel:
            swung, taken = so3.hat(lever * arm) @ errors.jacobian(0, rate), shares(position, h)
            jacobian = errors.jacobian(1, before.linear_velocity) - swung
            errors.take(1, jacobian, offset, usual[1], taken)
            errors.hold_gravity(state.gravity, usual[1] / 3 * (taken[2] / taken[0]) ** 2, h)
        self.state = errors.update(state, h)
        self.gravity = self.state.gravity if self.has_accel else self.gravity

    def _use(self, gyro: bool, accel: bool) -> None:
        """Go on with these sensors, whose loops are of other orders than those without."""
        if gyro != self.has_gyro:
            self._banks[0] = bank.GainBank(bank.FIRST_ORDER if gyro else bank.SECOND_ORDER)
            self.state = replace(self.state, gyro_bias=_ZERO if gyro else -self.rate)
            self._gyro_rate = _ZERO
        if accel != self.has_accel:
            self._banks[1] = bank.GainBank(bank.INERTIAL if accel else bank.THIRD_ORDER)
        self.has_gyro, self.has_accel = gyro, accel
