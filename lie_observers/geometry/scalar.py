"""Vectors and quaternions as tuples of floats: fast in plain Python, and Numba can compile them."""

import math
from dataclasses import field
from typing import Any

Triple = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
Vector = list[float]
Matrix = list[list[float]]

TINY = 1e-30  # added to a norm, so that dividing by it is safe
_SERIES_LIMIT = 0.01  # rad², below which the series is good to 1e-12, and several times as fast


def zeros(*shape: int) -> Any:
    """A dataclass field that starts as a `Vector` or a `Matrix` of zeros."""
    if len(shape) == 1:
        return field(default_factory=lambda: [0.0] * shape[0])
    return field(default_factory=lambda: [[0.0] * shape[1] for _ in range(shape[0])])


def product(first: Quaternion, second: Quaternion) -> Quaternion:
    """The rotation `second`, then `first`."""
    a, b, c, d = first
    x, y, z, w = second
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


def exponential(x: float, y: float, z: float) -> Quaternion:
    """The rotation by a rotation vector."""
    square = x * x + y * y + z * z
    if square < _SERIES_LIMIT:
        scale = 0.5 - square * (1 / 48 - square * (1 / 3840))
        cosine = 1 - square * (1 / 8 - square * (1 / 384 - square * (1 / 46080)))
    else:
        angle = math.sqrt(square)
        scale, cosine = math.sin(angle / 2) / angle, math.cos(angle / 2)
    return scale * x, scale * y, scale * z, cosine


def rotation_matrix(quaternion: Quaternion) -> tuple[Triple, Triple, Triple]:
    """Its rows, for a unit quaternion."""
    x, y, z, w = quaternion
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
        (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
        (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
    )


def triple(vector: Vector, first: int = 0) -> Triple:
    """Three items of a list."""
    return vector[first], vector[first + 1], vector[first + 2]


def store(vector: Vector, values: Triple) -> None:
    """Set a list's first three items."""
    vector[0], vector[1], vector[2] = values


def accumulate(vector: Vector, scale: float, a: Triple) -> None:
    """vector += scale a"""
    vector[0] += scale * a[0]
    vector[1] += scale * a[1]
    vector[2] += scale * a[2]


def dot(a: Triple, b: Triple) -> float:
    """a · b"""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Triple, b: Triple) -> Triple:
    """a × b"""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def scaled(scale: float, a: Triple) -> Triple:
    """scale a"""
    return scale * a[0], scale * a[1], scale * a[2]


def added(a: Triple, scale: float, b: Triple) -> Triple:
    """a + scale b"""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


def minus(a: Triple, b: Triple) -> Triple:
    """a − b"""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def normalised(a: Triple) -> Triple:
    """a / |a|, or zero."""
    return scaled(1 / (math.sqrt(dot(a, a)) + TINY), a)


def clear(vector: Vector) -> None:
    """Set every item to zero."""
    for j in range(len(vector)):
        vector[j] = 0.0
