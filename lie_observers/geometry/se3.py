"""Rigid motions as 4x4 matrices, with twists (6,) ordered angular, linear."""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.geometry import so3

__all__ = ["adjoint", "apply", "exp", "from_parts", "hat", "inverse", "log", "vee"]

_IDENTITY = np.eye(4)
_SERIES_BELOW = 0.05  # rad: under this, the closed form loses more digits than three terms do


def from_parts(rotation: Array, position: Array) -> Array:
    """The pose with this rotation (3, 3) and position (3,)."""
    pose = _IDENTITY.copy()
    pose[:3, :3] = rotation
    pose[:3, 3] = position
    return pose


def checked(values: Array, name: str) -> Array:
    """A user's pose as an exact rigid transform. It may be off by rounding to two decimals."""
    pose = np.array(values, dtype=np.float64)
    if pose.shape == (4, 4) and np.isfinite(pose).all():
        rigid = from_parts(so3.nearest(pose[:3, :3]), pose[:3, 3])
        if np.allclose(rigid, pose, atol=0.01):
            return rigid
    raise InputError(f"{name} is no rigid transform. Give a finite 4x4 matrix with a rotation.")


def inverse(pose: Array) -> Array:
    """The inverse motion."""
    return from_parts(pose[:3, :3].T, -pose[:3, :3].T @ pose[:3, 3])


def apply(pose: Array, points: Array) -> Array:
    """Move one point (3,) or many (n, 3)."""
    return np.asarray(points @ pose[:3, :3].T + pose[:3, 3])


def hat(twist: Array) -> Array:
    """The twist's matrix (4, 4) in the algebra."""
    matrix = np.zeros((4, 4))
    matrix[:3, :3] = so3.hat(twist[:3])
    matrix[:3, 3] = twist[3:]
    return matrix


def vee(matrix: Array) -> Array:
    """The inverse of `hat`."""
    return np.concatenate([so3.vee(matrix), matrix[:3, 3]])


def exp(twist: Array) -> Array:
    """The motion after following `twist` for unit time."""
    return from_parts(so3.exp(twist[:3]), so3.left_jacobian(twist[:3]) @ twist[3:])


def log(pose: Array) -> Array:
    """The inverse of `exp`, with an angle of at most π."""
    (x, y, z), (a, b, c) = so3.log(pose[:3, :3]).tolist(), pose[:3, 3].tolist()
    # The inverse of the left Jacobian is 1 - hat / 2 + second hat², here on Python's own floats.
    size = math.hypot(x, y, z)
    if size < _SERIES_BELOW:
        second = 1 / 12 + size**2 / 720 + size**4 / 30240
    else:
        second = (1 - size / 2 / math.tan(size / 2)) / size**2
    d, e, f = y * c - z * b, z * a - x * c, x * b - y * a
    g, h, i = y * f - z * e, z * d - x * f, x * e - y * d
    linear = a - d / 2 + second * g, b - e / 2 + second * h, c - f / 2 + second * i
    return np.array([x, y, z, *linear])


def adjoint(pose: Array) -> Array:
    """Ad (6, 6), which takes a twist from the pose's child frame to its parent."""
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = pose[:3, :3]
    matrix[3:, :3] = so3.hat(pose[:3, 3]) @ pose[:3, :3]
    return matrix
