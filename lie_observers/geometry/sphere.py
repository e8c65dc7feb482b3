"""Directions as unit vectors (3,) on the sphere."""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.geometry import so3

__all__ = ["angle", "exp", "log", "normalise", "rotation_between"]


def normalise(vector: Array) -> Array:
    """The direction of a finite vector of any length but zero."""
    length = math.hypot(*vector)
    if not 0 < length < math.inf:
        raise InputError(f"{vector} has no direction. Pass a finite vector that is not zero.")
    return np.asarray(vector, dtype=np.float64) / length


def angle(first: Array, second: Array) -> float:
    """The angle between two vectors of any length, from 0 to π."""
    # The arc cosine would lose half the digits near 0 and near π.
    return math.atan2(math.hypot(*so3.cross(first, second)), float(first @ second))


def project(point: Array, vector: Array) -> Array:
    """The part of `vector` that is tangent to the sphere at `point`."""
    return np.asarray(vector - (point @ vector) * point)


def perpendicular(point: Array) -> Array:
    """One of the unit vectors at right angles to `point`."""
    return normalise(so3.cross(point, np.eye(3)[np.argmin(np.abs(point))]))


def exp(point: Array, tangent: Array) -> Array:
    """The end of the geodesic that leaves `point` along `tangent`, of length |tangent|."""
    return np.asarray(so3.exp(so3.cross(point, tangent)) @ point)


def log(point: Array, target: Array) -> Array:
    """The inverse of `exp`. At the antipode, where all arcs are as short, it is one of them."""
    return so3.cross(_rotation_vector(point, target), point)


def advance(point: Array, turn: Array) -> Array:
    """A world direction in body axes, after the body has rotated by the rotation vector `turn`."""
    return normalise(point.dot(so3.exp(turn)))


def rotation_between(start: Array, end: Array) -> Array:
    """The smallest rotation (3, 3) that takes the direction of `start` to that of `end`."""
    return so3.exp(_rotation_vector(normalise(start), normalise(end)))


def _rotation_vector(start: Array, end: Array) -> Array:
    # The short chord is exact, which keeps the axis at right angles to nearly parallel vectors.
    axis = project(start, so3.cross(start, end - math.copysign(1, start @ end) * start))
    sine = math.hypot(*axis)
    direction = axis / sine if sine > 1e-150 else perpendicular(start)
    return math.atan2(sine, float(start @ end)) * direction
