"""Heading for the inertial observer from direction sensors, such as a sun sensor."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.attitude.conversion import yaw_between
from lie_observers.estimators.directions.attitude import DirectionAttitude
from lie_observers.geometry.scalar import Quaternion, product, rotation_matrix
from lie_observers.imu_units import STANDARD_GRAVITY
from lie_observers.samples import ImuSample


class HeadingAid:
    """Runs a direction observer on the inertial one's rate and vertical, and takes its heading.

    So a direction sensor, like the magnetometer, cannot tilt the estimate. Where there is no
    gravity, the directions give the whole attitude.
    """

    def __init__(self, observer: DirectionAttitude) -> None:
        self._observer = observer
        self.has_heading = False
        self._yaw: Quaternion = (0.0, 0.0, 0.0, 1.0)

    def correct(
        self, stamp: int, attitude: Quaternion, rate: Array, has_gravity: bool
    ) -> tuple[Quaternion, Array]:
        """The ENU attitude, and the bias (3,) that is still left in `rate` (3,)."""
        up = np.array(rotation_matrix(attitude)[2]) if has_gravity else np.zeros(3)
        aided = self._observer.process(ImuSample(stamp, rate, STANDARD_GRAVITY * up))
        self.has_heading = not self._observer.status()["heading_free"]
        if aided is None or not self.has_heading:
            return product(self._yaw, attitude), np.zeros(3)
        quaternion = tuple(aided.quaternion.tolist())
        self._yaw = yaw_between(quaternion, attitude)
        return product(self._yaw, attitude) if has_gravity else quaternion, aided.gyro_bias
