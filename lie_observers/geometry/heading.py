"""Poses (4, 4) in a world whose z is up: their heading apart from their tilt."""

import cmath
import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3, so3

_STEEP = math.sin(math.radians(65.0))  # an axis that rises by more gives no steady heading


def aligned(target: Array, pose: Array, upright: bool) -> Array:
    """The transform that takes `pose` to `target`: if `upright`, only in position and heading.

    The heading is that of the body's x axis, or of its y axis where x is near the vertical.
    """
    if not upright:
        return target @ se3.inverse(pose)
    ahead = 0 if abs(pose[2, 0]) < _STEEP else 1
    rotation = _yaw(target[:, ahead, None], pose[:, ahead, None])
    return se3.from_parts(rotation, target[:3, 3] - rotation @ pose[:3, 3])


def on_plane(pose: Array, held: Array) -> Array:
    """The pose nearest to `pose` that has the height, roll and pitch of `held`."""
    rotation = _yaw(pose[:, :3], held[:, :3]) @ held[:3, :3]
    return se3.from_parts(rotation, np.array([pose[0, 3], pose[1, 3], held[2, 3]]))


def tilt_between(first: Array, second: Array) -> float:
    """The angle in rad between two poses' verticals, as the body sees them."""
    return math.acos(np.clip(first[2, :3] @ second[2, :3], -1.0, 1.0))


def levelled(level: Array, gravity: Array, margin: float, pivot: Array) -> Array:
    """`level` (4, 4), rotated about `pivot` (3,) until it tilts gravity by at most `margin` rad."""
    x, y, z = (level[:3, :3] @ gravity).tolist()
    sideways = math.hypot(x, y)
    if sideways < z:
        # Upside down, the shortest rotation has no steady axis: roll over first.
        rolled = pivoted(level, np.diag([1.0, -1.0, -1.0]) @ level[:3, :3], pivot)
        return levelled(rolled, gravity, margin, pivot)
    excess = math.atan2(sideways, -z) - margin
    if not (sideways and excess > 0):
        return level
    return pivoted(level, so3.exp(excess / sideways * np.array([-y, x, 0])) @ level[:3, :3], pivot)


def pivoted(transform: Array, rotation: Array, pivot: Array) -> Array:
    """The transform (4, 4) with this `rotation` that takes `pivot` (3,) where `transform` does."""
    rotation = so3.renormalise(rotation)
    return se3.from_parts(rotation, se3.apply(transform, pivot) - rotation @ pivot)


def _yaw(target: Array, axes: Array) -> Array:
    """The rotation about z that brings the columns of `axes` nearest to those of `target`."""
    product = np.vdot(axes[0] + 1j * axes[1], target[0] + 1j * target[1])
    return so3.exp(np.array([0.0, 0.0, cmath.phase(product)]))
