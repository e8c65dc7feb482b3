"""The motion model: constant velocity, with the gyro's preintegrated rotation where it helps."""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.frames import BODY_FROM_OPTICAL
from lie_observers.geometry import se3, so3
from lie_observers.samples import NANOSECONDS
from lie_observers.vision.camera.frame import Frame
from lie_observers.vision.camera.preintegration import PreintegratedRotation

_HORIZON = 0.25  # s, for which a velocity is taken to last: tuned, lag against overshoot
_COASTING = 1.0  # s, for which an IMU carries the pose better than two distant frames match
_MIN_INTERVAL = 1e-4  # s: keeps the velocity finite between stamps that nearly coincide
_BIAS_TIME = 5.0  # s, over which the gyro's bias is averaged: tuned, noise against drift
_BIAS_PRIOR = 0.5  # s of evidence that a bias of zero counts as, so that one frame cannot set it
_ROTATION_PRIOR = 1e-4  # rad² of evidence for REP 103's axes, until the camera has rotated
_ERROR_GAIN = 0.1  # of a new frame in the running errors, which so span ten frames
# rad/s and m/s between a frame's twist and the last step's mean: tuned, lag against noise
_TWIST_SIGMA = np.repeat([0.09, 0.015], 3)
_GYRO_SIGMA = 0.03  # rad/s beside the running error: tuned, trust in the gyro against the images
_GYRO_TOLERANCE = 0.1  # rad/s: more than a usual bias, and less than a wrong unit or axis gives
_ROTATION_GATE = 0.03  # rad beside the gyro's drift: tuned, wrong poses against lost frames


class MotionModel:
    """Call `predict` with each frame, and `update` if it was tracked.

    The gyro's bias is learnt from the tracked frames, and its extrinsic rotation too where none is
    given. It is used only while it predicts them better than constant velocity does.
    """

    def __init__(self) -> None:
        self.prediction: Array = np.eye(4)
        self._pose: Array = np.eye(4)
        self._inverse: Array = np.eye(4)
        self._twist: Array = np.zeros(6)
        self._last_stamp = self._stamp = 0
        self._interval = math.inf
        self._last_gyro: PreintegratedRotation | None = None
        self._gyro: PreintegratedRotation | None = None
        self._camera_from_imu: Array = np.eye(3)
        self._bias: Array = np.zeros(3)
        self._bias_age = _BIAS_PRIOR
        self._correlation: Array = np.zeros((3, 3))  # of the camera's rotations with the gyro's
        self._gyro_error = self._model_error = 0.0

    @property
    def _gyro_disagrees(self) -> bool:
        """Whether the gyro has predicted worse than constant velocity."""
        return self._gyro_error > self._model_error + _GYRO_TOLERANCE

    @property
    def gyro_rate(self) -> Array | None:
        """The angular velocity (3,) at this frame, if there is a gyro and it is trusted."""
        if self._gyro is None or self._gyro_disagrees:
            return None
        return self._camera_from_imu @ (self._gyro.rate - self._bias)

    @property
    def gyro_spans_step(self) -> bool:
        """Whether the last tracked frame was just now, and a trusted gyro has run since."""
        recent = self._interval <= _COASTING
        return recent and self._gyro_rotation() is not None and not self._gyro_disagrees

    def predict(self, frame: Frame) -> list[Array]:
        """Move on to a new frame, and give two poses for it. The likelier is `prediction`."""
        self._stamp, self._gyro = frame.stamp, frame.gyro
        # A clock that was set back hides how much time has passed, as one that was set on does.
        self._interval = max(abs(frame.stamp - self._last_stamp) / NANOSECONDS, _MIN_INTERVAL)
        if frame.sensor_from_imu is not None:
            self._camera_from_imu = frame.sensor_from_camera.T @ frame.sensor_from_imu[:3, :3]
        elif frame.gyro is not None:
            prior = _ROTATION_PRIOR * BODY_FROM_OPTICAL[:3, :3].T
            self._camera_from_imu = so3.nearest(self._correlation + prior)
        steady = self.prediction = self._pose @ se3.exp(self._twist * min(self._interval, _HORIZON))
        rotation = self._gyro_rotation()
        if rotation is None or self._gyro_disagrees:
            return [steady, self._pose]
        attitude = self._pose[:3, :3] @ so3.exp(self._camera_from_imu @ rotation)
        self.prediction = se3.from_parts(attitude, steady[:3, 3])
        return [self.prediction, steady]

    def contradicts(self, pose: Array) -> bool:
        """Whether a gyro that has proved itself says that the camera has not rotated to `pose`."""
        if self._gyro_rotation() is None or self._gyro_error >= self._model_error:
            return False
        angle = so3.angle(self.prediction[:3, :3].T @ pose[:3, :3])
        return angle > _ROTATION_GATE + 2 * (_GYRO_SIGMA + self._gyro_error) * self._interval

    def velocity(self, pose: Array) -> tuple[Array, Array]:
        """The twist (6,) at this frame if the camera is at `pose`, and its σ (6,)."""
        twist, sigma = self._mean_twist(pose), _TWIST_SIGMA.copy()
        if (rate := self.gyro_rate) is not None:
            twist[:3] = rate
            sigma[:3] = min(_GYRO_SIGMA + self._gyro_error, _TWIST_SIGMA[0])
        return twist, sigma

    def update(self, pose: Array) -> None:
        """Take the frame's pose."""
        twist, rotation = self._mean_twist(pose), self._gyro_rotation()
        if rotation is not None and self._interval <= _HORIZON:
            self._calibrate_gyro(twist[:3], rotation)
        self._twist = twist
        self.reset(pose)

    def reset(self, pose: Array) -> None:
        """Take a pose in another world, which says nothing about the motion."""
        self._pose, self._last_stamp, self._last_gyro = pose, self._stamp, self._gyro
        self._inverse = se3.inverse(pose)

    def _calibrate_gyro(self, rate: Array, rotation: Array) -> None:
        """Compare the gyro's `rotation` (3,) with the camera's mean angular `rate` (3,)."""
        interval = self._interval
        error = rotation / interval - self._camera_from_imu.T @ rate
        self._gyro_error += _ERROR_GAIN * (math.hypot(*error) - self._gyro_error)
        change = math.hypot(*(rate - self._twist[:3]))
        self._model_error += _ERROR_GAIN * (change - self._model_error)
        self._correlation += np.outer(rate * interval, rotation)
        self._bias_age = min(self._bias_age + interval, _BIAS_TIME)
        self._bias += error.clip(-_GYRO_TOLERANCE, _GYRO_TOLERANCE) * interval / self._bias_age

    def _mean_twist(self, pose: Array) -> Array:
        return se3.log(self._inverse @ pose) / self._interval

    def _gyro_rotation(self) -> Array | None:
        """The rotation vector since the last tracked frame, in the IMU's axes."""
        before, now = self._last_gyro, self._gyro
        if before is None or now is None or before.segment != now.segment:
            return None
        return so3.log(before.rotation.T @ now.rotation) - self._bias * self._interval
