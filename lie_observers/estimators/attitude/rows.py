"""The inertial observer's input and output."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.geometry.scalar import Triple

NO_FIELD: Triple = (0.0, 0.0, 0.0)
NO_VELOCITY: Triple = (math.nan, math.nan, math.nan)


class Row(NamedTuple):
    """One IMU sample in SI units and body axes at `t` s. An age is how many s older it is."""

    t: float
    gyro: Triple
    accel: Triple
    mag: Triple = NO_FIELD
    mag_age: float = 0.0
    velocity: Triple = NO_VELOCITY  # of the IMU
    velocity_age: float = 0.0


class Rows(NamedTuple):
    """`Row` as C-contiguous arrays. Those from `mag` on may be empty, for none."""

    t: Array
    gyro: Array
    accel: Array
    mag: Array = np.zeros((0, 3))
    mag_age: Array = np.zeros(0)
    velocity: Array = np.zeros((0, 3))
    velocity_age: Array = np.zeros(0)


class Estimates(NamedTuple):
    """One row for each sample. `conditions` holds the kernel's flags."""

    quaternion: Array
    angular_velocity: Array
    gyro_bias: Array
    conditions: NDArray[np.uint32]

    @classmethod
    def empty(cls, count: int) -> "Estimates":
        """Room for `count` rows."""
        # One allocation, which is large enough for huge pages sooner than three would be.
        quaternions, vectors = np.split(np.empty(10 * count), [4 * count])
        rates, biases = vectors.reshape(2, count, 3)
        return cls(quaternions.reshape(count, 4), rates, biases, np.empty(count, np.uint32))
