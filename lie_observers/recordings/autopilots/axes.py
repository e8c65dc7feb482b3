"""From an autopilot's axes to those of ROS.

PX4 and ArduPilot both have a body that is forward, right, down (FRD) in a world that is north,
east, down (NED). REP 103 has forward, left, up (FLU) in east, north, up (ENU).
"""

import math

import numpy as np

from lie_observers.arrays import Array


def flu_from_frd(vectors: Array) -> Array:
    """Body vectors (..., 3)."""
    return vectors * [1.0, -1.0, -1.0]


def enu_from_ned(positions: Array) -> Array:
    """World vectors (..., 3)."""
    return positions[..., [1, 0, 2]] * [1.0, 1.0, -1.0]


def enu_from_flu(quaternions: Array) -> Array:
    """ENU-from-FLU as x, y, z, w, given NED-from-FRD as w, x, y, z (..., 4)."""
    w, x, y, z = np.moveaxis(quaternions, -1, 0)
    return np.stack([x + y, x - y, w - z, w + z], axis=-1) * math.sqrt(0.5)
