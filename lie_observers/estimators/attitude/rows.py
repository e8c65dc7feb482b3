"""The inertial observer's input and output."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.estimators.attitude.kernel.algebra import Triple

NO_FIELD: Triple = (0.0, 0.0, 0.0)


class Row(NamedTuple):
    """One IMU sample in SI units and body axes at `t` s, with a field that is `mag_age` s older."""

    t: float
    gyro: Triple
    accel: Triple
    mag: Triple
    mag_age: float = 0.0


class Rows(NamedTuple):
    """`Row` as C-contiguous arrays. `mag` and `mag_age` are zero or empty where there is none."""

    t: Array
    gyro: Array
    accel: Array
    mag: Array
    mag_age: Array


class Estimates(NamedTuple):
    """One row for each sample. `conditions` holds the kernel's flags."""

    quaternion: Array
    angular_velocity: Array
    gyro_bias: Array
    conditions: NDArray[np.uint16]

    @classmethod
    def empty(cls, count: int) -> "Estimates":
        """Room for `count` rows."""
        # One allocation, which is large enough for huge pages sooner than three would be.
        quaternions, vectors = np.split(np.empty(10 * count), [4 * count])
        rates, biases = vectors.reshape(2, count, 3)
        return cls(quaternions.reshape(count, 4), rates, biases, np.empty(count, np.uint16))
