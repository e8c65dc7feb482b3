"""Rotations as 3x3 matrices, with rotation vectors in rad and x, y, z, w quaternions."""

import math

import numpy as np

from lie_observers.arrays import Array

__all__ = ["angle", "exp", "from_quaternion", "hat", "log", "to_quaternion", "vee"]

_SERIES_BELOW = 0.05  # rad: under this, the closed forms lose more digits than three terms do
_THREE_HALVES = 1.5 * np.eye(3)


def hat(vector: Array) -> Array:
    """The matrix of the cross product with `vector` (3,)."""
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def vee(matrix: Array) -> Array:
    """The inverse of `hat`."""
    return np.array([matrix[2, 1], matrix[0, 2], matrix[1, 0]])


def cross(first: Array, second: Array) -> Array:
    """The cross product of two vectors (3,), at a twentieth of the cost of NumPy's."""
    (a, b, c), (x, y, z) = first.tolist(), second.tolist()
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x])


def exp(vector: Array) -> Array:
    """The rotation by |vector| about `vector` (3,)."""
    x, y, z = np.asarray(vector).tolist()
    angle = math.hypot(x, y, z)
    scale = math.sin(angle / 2) / angle if angle > 1e-8 else 0.5
    return _matrix(scale * x, scale * y, scale * z, math.cos(angle / 2))


def log(rotation: Array) -> Array:
    """The rotation vector (3,), of length at most π."""
    # Through the quaternion, since the trace loses half the digits near 0 and near π.
    x, y, z, w = to_quaternion(rotation).tolist()
    sine = math.hypot(x, y, z)
    scale = 2 * math.atan2(sine, w) / sine if sine > 1e-8 else 2.0
    return np.array([scale * x, scale * y, scale * z])


def angle(rotation: Array) -> float:
    """The principal angle, from 0 to π."""
    return math.hypot(*log(rotation))


def left_jacobian(vector: Array) -> Array:
    """The mean of exp(s vector) over s from 0 to 1."""
    x, y, z = np.asarray(vector).tolist()
    size = math.hypot(x, y, z)
    if size < _SERIES_BELOW:
        first = 1 / 2 - size**2 / 24 + size**4 / 720 - size**6 / 40320
        second = 1 / 6 - size**2 / 120 + size**4 / 5040
    else:
        first = 2 * (math.sin(size / 2) / size) ** 2
        second = (size - math.sin(size)) / size**3
    xy, xz, yz, diagonal = second * x * y, second * x * z, second * y * z, 1 - second * size**2
    return np.array(
        [
            [diagonal + second * x * x, xy - first * z, xz + first * y],
            [xy + first * z, diagonal + second * y * y, yz - first * x],
            [xz - first * y, yz + first * x, diagonal + second * z * z],
        ]
    )


def nearest(matrix: Array) -> Array:
    """The rotation nearest to a 3x3 matrix in the Frobenius norm."""
    left, _, right = np.linalg.svd(matrix)
    if np.linalg.det(left @ right) < 0:
        left[:, 2] *= -1
    return np.asarray(left @ right)


def renormalise(rotation: Array) -> Array:
    """Remove the rounding errors that products of rotations accumulate, by one Newton step."""
    return np.asarray(rotation.dot(_THREE_HALVES - 0.5 * rotation.T.dot(rotation)))


def advance(rotation: Array, vector: Array) -> Array:
    """`rotation` rotated by `vector` (3,) about its own axes, and still orthogonal to rounding."""
    return renormalise(rotation.dot(exp(vector)))


def from_quaternion(quaternion: Array) -> Array:
    """The rotation of a quaternion (4,) of any length but zero."""
    x, y, z, w = map(float, quaternion)
    length = math.hypot(x, y, z, w)
    return _matrix(x / length, y / length, z / length, w / length)


def to_quaternion(rotation: Array) -> Array:
    """The unit quaternion (4,) with w ≥ 0."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation.tolist()
    # Each row is the quaternion times four times one of its components: take the largest.
    rows = (
        (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
    )
    row = rows[max(range(4), key=lambda index: rows[index][index])]
    return np.array(row) / math.copysign(math.hypot(*row), row[3])


def _matrix(x: float, y: float, z: float, w: float) -> Array:
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )
