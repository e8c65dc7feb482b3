"""The calibration of a camera whose recording has no `CameraInfo`."""

from collections.abc import Sequence

import numpy as np

from lie_observers.arrays import Array


def camera_matrix(intrinsics: Sequence[float] | Array) -> Array:
    """K (3, 3) from fx, fy, cx, cy."""
    fx, fy, cx, cy = intrinsics
    return np.array([[fx, 0.0, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]])
