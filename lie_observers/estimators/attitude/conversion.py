"""From the sensors' own units and axes to the body's, and from ENU to the chosen world."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.attitude.rows import Estimates
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.geometry import so3
from lie_observers.geometry.scalar import Quaternion, Triple, product

_HALF = math.sqrt(0.5)
_FROM_ENU = {
    "enu": (0.0, 0.0, 0.0, 1.0),
    "ned": (_HALF, _HALF, 0.0, 0.0),
    "nwu": (0.0, 0.0, -_HALF, _HALF),
}


class Affine:
    """v ↦ matrix (v − offset), to the same bit for one vector and for many."""

    def __init__(self, matrix: Array, offset: Array) -> None:
        self._matrix, self._offset = matrix.tolist(), offset.tolist()
        self.is_identity = np.array_equal(matrix, np.eye(3)) and not offset.any()

    def one(self, vector: Array) -> Triple:
        """Map a vector (3,)."""
        x, y, z = vector.tolist()
        return (x, y, z) if self.is_identity else self._map(x, y, z)

    def many(self, vectors: Array) -> Array:
        """Map rows (n, 3) to a C-contiguous array."""
        if self.is_identity:
            return np.ascontiguousarray(vectors)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.column_stack(self._map(*vectors.T))

    def _map(self, x: float, y: float, z: float) -> Triple:
        x, y, z = x - self._offset[0], y - self._offset[1], z - self._offset[2]
        first, second, third = (a * x + b * y + c * z for a, b, c in self._matrix)
        return first, second, third


class Conversion:
    """Units and axes for one IMU. The extrinsics (3, 3) are TF's, and settings override them."""

    def __init__(
        self,
        settings: AttitudeSettings,
        body_from_imu: Array | None = None,
        imu_from_mag: Array | None = None,
    ) -> None:
        self.body_from_imu = body = _mounting(settings.imu_mounting, body_from_imu)
        self.body_from_mag = body @ _mounting(settings.mag_mounting, imu_from_mag)
        units, bias = settings.units, np.array(settings.gyro_bias)
        self.gyro = Affine(body * units.gyro_scale, bias / units.gyro_scale)
        self.accel = Affine(body * units.accel_scale, np.zeros(3))
        self._mag = Affine(
            self.body_from_mag @ np.reshape(settings.mag_matrix, (3, 3)),
            np.array([settings.mag_bias_x, settings.mag_bias_y, settings.mag_bias_z]),
        )
        self.known_bias = body @ bias
        half = (settings.yaw_offset - settings.declination) / 2
        yaw = (0.0, 0.0, math.sin(half), math.cos(half))
        self._world = product(yaw, _FROM_ENU[settings.world_frame])
        self._is_enu = self._world == _FROM_ENU["enu"]

    @cached_property
    def velocity(self) -> Affine:
        """From the IMU's axes. Older pickles lack it, so it is made when it is first needed."""
        return Affine(self.body_from_imu, np.zeros(3))

    def field(self, mag: Array) -> Triple:
        """One calibrated field in body axes. Zero, which stands for none, stays zero."""
        return self._mag.one(mag) if any(mag.tolist()) else (0.0, 0.0, 0.0)

    def fields(self, mag: Array) -> Array:
        """`field` for rows (n, 3)."""
        fields = self._mag.many(mag)
        if not self._mag.is_identity:
            fields[~mag.any(axis=1)] = 0.0
        return fields

    def attitude(self, quaternion: Quaternion) -> Array:
        """An ENU attitude in the chosen world."""
        return np.array(quaternion if self._is_enu else product(self._world, quaternion))

    def to_world(self, estimates: Estimates) -> Estimates:
        """`attitude` for every row, and the whole bias from the part that was learnt."""
        quaternions, rates, biases, conditions = estimates
        if not self._is_enu:
            quaternions = products(np.array(self._world), quaternions)
        biases = biases + self.known_bias if self.known_bias.any() else biases
        return Estimates(quaternions, rates, biases, conditions)


def products(first: Array, second: Array) -> Array:
    """The kernel's quaternion product, for (4,) or (n, 4) with (n, 4)."""
    columns: Any = product(tuple(first.T), tuple(second.T))
    return np.column_stack(columns)


def yaw_between(target: Quaternion, attitude: Quaternion) -> Quaternion:
    """The rotation about the vertical that brings `attitude` nearest to `target`."""
    _, _, z, w = product(target, (-attitude[0], -attitude[1], -attitude[2], attitude[3]))
    half = math.atan2(z, w)
    return 0.0, 0.0, math.sin(half), math.cos(half)


def _mounting(angles: tuple[float, ...], from_tf: Array | None) -> Array:
    if angles:
        roll, pitch, yaw = map(so3.exp, np.diag(angles))
        return np.asarray(yaw @ pitch @ roll)
    return np.eye(3) if from_tf is None else from_tf
