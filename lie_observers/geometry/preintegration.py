"""IMU preintegration: the motion that readings give a body that starts at rest, without gravity."""

import math
from typing import NamedTuple

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3

_SERIES_BELOW = 0.03  # rad: where the closed forms lose more digits than their series
_GENERATORS = np.array([so3.hat(axis) for axis in np.eye(3)])


class Increment(NamedTuple):
    """ΔR (3, 3), Δv (3,) and Δb (3,) over `duration` s, in the body's axes at the start."""

    duration: float
    rotation: Array
    velocity: Array
    position: Array


def increment(rate: Array, force: Array, h: float) -> Increment:
    """The exact increment of a constant angular velocity (3,) and specific force (3,)."""
    x, y, z = (vector := h * rate).tolist()
    angle = math.hypot(x, y, z)
    square = angle * angle
    if angle < _SERIES_BELOW:
        third = 1 / 6 - square / 120 + square * square / 5040
        fourth = 1 / 24 - square / 720 + square * square / 40320
    else:
        third = (angle - math.sin(angle)) / (square * angle)
        fourth = (0.5 - 2 * math.sin(angle / 2) ** 2 / square) / square
    # In scalars, since this runs for every IMU sample: the force, crossed with h Ω once and twice.
    a, b, c = force.tolist()
    d, e, f = y * c - z * b, z * a - x * c, x * b - y * a
    terms = np.array([[a, b, c], [d, e, f], [y * f - z * e, z * d - x * f, x * e - y * d]])
    shares = [h, h * (0.5 - square * fourth), h * third], [h * h / 2, h * h * third, h * h * fourth]
    both = np.array(shares).dot(terms)
    return Increment(h, so3.exp(vector), both[0], both[1])


def preintegrate(steps: Array, rates: Array, forces: Array) -> tuple[Increment, Array]:
    """The increment of readings (n, 3) that last for `steps` (n,), by the midpoint rule.

    Also the Jacobian (3, 3, 24) of its rotation vector, position and velocity by the errors of the
    gyro and then the accelerometer. Each has a bias β (3,) and a matrix A (3, 3) by rows, which
    turn a reading x into (I + A)(x − β).
    """
    rotation, axes = np.eye(3), np.empty((len(steps), 3, 3))
    for index, half in enumerate(map(so3.exp, rates * steps[:, None] / 2)):
        axes[index] = rotation = rotation.dot(half)
        rotation = rotation.dot(half)
    duration, accelerations = float(steps.sum()), np.einsum("nij,nj->ni", axes, forces)
    twice_and_once = np.array([steps * (duration - np.cumsum(steps) + steps / 2), steps])
    position, velocity = twice_and_once @ accelerations

    rotated = steps[:, None, None] * _by_errors(axes, rates)
    tilted = np.cumsum(rotated, axis=0) - rotated / 2
    leaked = -np.tensordot(accelerations, _GENERATORS, 1) @ tilted
    jacobian = np.zeros((3, 3, 24))
    jacobian[0, :, :12] = rotated.sum(axis=0)
    jacobian[1:] = np.tensordot(twice_and_once, np.dstack([leaked, _by_errors(axes, forces)]), 1)
    return Increment(duration, rotation, velocity, position), jacobian


def _by_errors(axes: Array, readings: Array) -> Array:
    """The Jacobians (n, 3, 12) of readings (n, 3), rotated by `axes`, by bias and matrix."""
    by_matrix = axes[:, :, :, None] * readings[:, None, None]
    return np.concatenate([-axes, by_matrix.reshape(-1, 3, 9)], axis=2)
