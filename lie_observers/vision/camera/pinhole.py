"""What a camera measures of a point: x/z, y/z and 1/z in its optical axes."""

import numpy as np

from lie_observers.arrays import Array


def project(points: Array, pose: Array) -> Array:
    """x/z, y/z and 1/z (n, 3) of homogeneous points (n, 4) from the camera at `pose`.

    A point behind the camera lands far outside any image.
    """
    rotation = pose[:3, :3]
    local = points @ np.vstack([rotation, -pose[:3, 3] @ rotation])
    depth = local[:, 2:].copy()
    local[:, 2] = points[:, 3]
    local[depth[:, 0] < 1e-6, :2] = 1.0
    return np.asarray(local / np.maximum(depth, 1e-6))


def by_twist(measured: Array) -> Array:
    """The derivative (n, 3, 6) of measurements (n, 3) by a twist of the camera in its own axes."""
    x, y, d = measured.T
    table = np.zeros((3, 6, len(x)))
    table[0, 0], table[0, 1], table[0, 2], table[0, 3] = x * y, -1 - x * x, y, -d
    table[1, 0], table[1, 1], table[1, 2], table[1, 4] = 1 + y * y, -x * y, -x, -d
    table[2, 0], table[2, 1], table[:, 5] = d * y, -d * x, measured.T * d
    return np.ascontiguousarray(table.transpose(2, 0, 1))
