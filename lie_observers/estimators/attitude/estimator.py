"""The attitude estimator for arrays and for single samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array, checked_array
from lie_observers.estimators.attitude import kernel
from lie_observers.estimators.attitude.settings import AttitudeSettings


@dataclass(frozen=True)
class AttitudeResult:
    """One row for each input row: quaternion x, y, z, w, and rate and bias in rad/s."""

    quaternion: Array
    angular_velocity: Array
    gyro_bias: Array


class AttitudeEstimator:
    """Estimates attitude sample by sample."""

    def __init__(self, settings: AttitudeSettings | None = None) -> None:
        self.settings = settings or AttitudeSettings()
        self.reset()

    def reset(self) -> None:
        """Forget everything."""
        self._state = [0.0] * kernel.STATE_SIZE
        self.quaternion = np.array([0.0, 0.0, 0.0, 1.0])
        self.angular_velocity, self.gyro_bias = np.zeros(3), np.zeros(3)

    def update(
        self, t: float, gyro: ArrayLike, accel: ArrayLike, mag: ArrayLike | None = None
    ) -> Array:
        """Take one sample, and return the quaternion."""
        self.update_many(
            checked_array("t", t, ())[None],
            checked_array("gyro", gyro, (3,))[None],
            checked_array("accel", accel, (3,))[None],
            None if mag is None else checked_array("mag", mag, (3,))[None],
        )
        return self.quaternion

    def update_many(
        self, t: ArrayLike, gyro: ArrayLike, accel: ArrayLike, mag: ArrayLike | None = None
    ) -> AttitudeResult:
        """Take a block of samples."""
        times = checked_array("t", t, (None,))
        shape = (len(times), 3)
        field = np.zeros(shape) if mag is None else checked_array("mag", mag, shape)
        out = np.empty((len(times), 10))
        kernel.run(
            self.settings.tilt_time_constant,
            self.settings.heading_time_constant,
            self._state,
            times.data,
            checked_array("gyro", gyro, shape).data,
            checked_array("accel", accel, shape).data,
            (field if self.settings.use_mag else np.zeros(shape)).data,
            out.data,
        )
        if len(out):
            self.quaternion, self.angular_velocity, self.gyro_bias = np.split(out[-1], [4, 7])
        return AttitudeResult(out[:, :4], out[:, 4:7], out[:, 7:])


def estimate_attitude(
    t: ArrayLike, gyro: ArrayLike, accel: ArrayLike, mag: ArrayLike | None = None
) -> AttitudeResult:
    """Estimate attitude from times (N,) in s, gyro (N, 3) in rad/s and accel (N, 3) in m/s²."""
    return AttitudeEstimator().update_many(t, gyro, accel, mag)
