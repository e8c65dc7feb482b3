"""The calibration of a camera whose recording has no `CameraInfo`."""

from collections.abc import Sequence

import numpy as np

from lie_observers.arrays import Array
from lie_observers.samples import CameraSample

Numbers = Sequence[float] | Array


def pinhole_camera(
    stamp: int, size: tuple[int, int], intrinsics: Numbers, distortion: Numbers, frame: str
) -> CameraSample:
    """From width and height, from fx, fy, cx, cy, and from plumb-bob distortion coefficients."""
    fx, fy, cx, cy = intrinsics
    matrix = np.array([[fx, 0.0, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]])
    return CameraSample(stamp, *size, matrix, np.array(distortion), frame=frame)
