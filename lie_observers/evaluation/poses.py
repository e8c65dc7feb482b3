"""Arrays of poses, as positions (..., 3) and unit x, y, z, w quaternions (..., 4).

SciPy's `Rotation` is too slow here: its product and logarithm make scoring take up to four times
as long, and its import costs more than its other operations save.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lie_observers.arrays import Array

IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])
_CONJUGATE = np.array([-1.0, -1.0, -1.0, 1.0])


def norms(vectors: Array) -> Array:
    """The Euclidean norm along the last axis."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def multiply(a: Array, b: Array) -> Array:
    """The Hamilton product: the rotation `b`, then `a`."""
    ax, ay, az, aw = a.T
    bx, by, bz, bw = b.T
    x = aw * bx + ax * bw + ay * bz - az * by
    y = aw * by + ay * bw + az * bx - ax * bz
    z = aw * bz + az * bw + ax * by - ay * bx
    return np.array([x, y, z, aw * bw - ax * bx - ay * by - az * bz]).T


def conjugate(quaternions: Array) -> Array:
    """The inverse rotations."""
    return quaternions * _CONJUGATE


def rotate(quaternions: Array, vectors: Array) -> Array:
    """The vectors, rotated."""
    x, y, z, w = quaternions.T
    u, v, s = vectors.T
    a, b, c = 2 * (y * s - z * v), 2 * (z * u - x * s), 2 * (x * v - y * u)
    rows = [u + w * a + y * c - z * b, v + w * b + z * a - x * c, s + w * c + x * b - y * a]
    return np.array(rows).T


def angles(quaternions: Array) -> Array:
    """The principal angles, from 0 to π."""
    return 2 * np.arctan2(norms(quaternions[..., :3]), np.abs(quaternions[..., 3]))


def log(quaternions: Array) -> Array:
    """The logarithm of SO(3): rotation vectors of norm at most π."""
    scale = np.copysign(2 / np.sinc(angles(quaternions) / (2 * np.pi)), quaternions[..., 3])
    return quaternions[..., :3] * scale[..., None]


def exp(vectors: Array) -> Array:
    """The inverse of `log`."""
    half = norms(vectors)[..., None] / 2
    return np.concatenate([vectors * np.sinc(half / np.pi) / 2, np.cos(half)], axis=-1)


def mean_rotation(quaternions: Array) -> Array:
    """The geodesic (Karcher) mean (4,) of (n, 4). SciPy's mean is the chordal one, its start."""
    mean = np.linalg.eigh(quaternions.T @ quaternions)[1][:, -1]
    for _ in range(20):
        step = log(multiply(quaternions, conjugate(mean))).mean(axis=0)
        mean = multiply(exp(step), mean)
        if norms(step) < 1e-7:
            break
    return mean


@dataclass(frozen=True, eq=False)
class Poses:
    """One pose or an array of them. `a @ b` composes, and indexing picks rows."""

    positions: Array
    quaternions: Array

    @classmethod
    def from_values(cls, values: Sequence[float] = ()) -> "Poses":
        """One pose from x y z qx qy qz qw, or the identity from nothing."""
        if not len(values):
            return cls(np.zeros(3), IDENTITY)
        array = np.array(values, dtype=np.float64)
        return cls(array[:3], array[3:] / norms(array[3:]))

    def as_values(self) -> list[float]:
        """One pose as x y z qx qy qz qw, with qw ≥ 0."""
        quaternion = self.quaternions * np.copysign(1.0, self.quaternions[3])
        return [*(self.positions + 0.0).tolist(), *(quaternion + 0.0).tolist()]

    def between(self, other: "Poses") -> "Poses":
        """The relative pose, self⁻¹ @ other."""
        inverse = conjugate(self.quaternions)
        translation = rotate(inverse, other.positions - self.positions)
        return Poses(translation, multiply(inverse, other.quaternions))

    def __matmul__(self, other: "Poses") -> "Poses":
        positions = self.positions + rotate(self.quaternions, other.positions)
        return Poses(positions, multiply(self.quaternions, other.quaternions))

    def __getitem__(self, rows: Any) -> "Poses":
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":  # several times as fast
            return Poses(self.positions.take(rows, axis=0), self.quaternions.take(rows, axis=0))
        return Poses(self.positions[rows], self.quaternions[rows])


def sine_vectors(quaternions: Array) -> Array:
    """The axes times the sine of the angle: rotation vectors if small, with no jump at π."""
    return 2 * quaternions[..., 3:] * quaternions[..., :3]


def matrices(quaternions: Array) -> Array:
    """The rotation matrices (..., 3, 3)."""
    return np.stack([rotate(quaternions, axis) for axis in np.eye(3)], axis=-1)
