"""Heading for the inertial observer from direction sensors, such as a sun sensor."""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.attitude.kernel.scalars import Quaternion, product, rows
from lie_observers.estimators.directions.attitude import DirectionAttitude
from lie_observers.imu_units import STANDARD_GRAVITY
from lie_observers.samples import ImuSample


class HeadingAid:
    """Runs a direction observer on the inertial one's rate and vertical, and takes its heading.

    So a direction sensor, like the magnetometer, cannot tilt the estimate. Where there is no
    gravity, the directions give the whole attitude.
    """

    def __init__(self, observer: DirectionAttitude) -> None:
        self.observer = observer
        self.has_heading = False
        self._yaw: Quaternion = (0.0, 0.0, 0.0, 1.0)

    def correct(
        self, stamp: int, attitude: Quaternion, rate: Array, has_gravity: bool
    ) -> tuple[Quaternion, Array]:
        """The ENU attitude, and the bias (3,) that is still left in `rate` (3,)."""
        up = STANDARD_GRAVITY * np.array(rows(attitude)[2]) if has_gravity else np.zeros(3)
        aided = self.observer.process(ImuSample(stamp, rate, up))
        self.has_heading = not self.observer.status()["heading_free"]
        if aided is None or not self.has_heading:
            return product(self._yaw, attitude), np.zeros(3)
        x, y, z, w = attitude
        quaternion = tuple(aided.quaternion.tolist())
        _, _, z, w = product(quaternion, (-x, -y, -z, w))
        half = math.atan2(z, w)
        self._yaw = (0.0, 0.0, math.sin(half), math.cos(half))
        return product(self._yaw, attitude) if has_gravity else quaternion, aided.gyro_bias
