"""Depth registration: reprojecting a depth image into another camera, with a z-buffer."""

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.samples import CameraSample, DepthSample


def registered(
    depth: DepthSample, depth_camera: CameraSample, camera: CameraSample, camera_from_depth: Array
) -> DepthSample:
    """The depth as `camera` would measure it. Where two points meet, the nearer one stays."""
    import cv2

    height, width = depth.metres.shape
    scale = np.diag([width / depth_camera.width, height / depth_camera.height, 1.0])
    source = scale @ depth_camera.intrinsics
    metres: NDArray[np.float32] = np.nan_to_num(depth.metres, nan=0.0)
    rows, columns = np.nonzero(metres)
    z = metres[rows, columns]
    homography = camera.intrinsics @ camera_from_depth[:3, :3] @ np.linalg.inv(source)
    shift = (camera.intrinsics @ camera_from_depth[:3, 3]).astype(np.float32)[:, None]
    pixels = np.stack([columns * z, rows * z, z]).astype(np.float32)
    points = homography.astype(np.float32) @ pixels + shift
    points = points[:, points[2] > 1e-3]
    u, v = np.rint(points[:2] / points[2]).astype(np.int64)
    inside = (u >= 0) & (u < camera.width) & (v >= 0) & (v < camera.height)
    result = np.full((camera.height, camera.width), np.inf, np.float32)
    np.minimum.at(result.reshape(-1), (v * camera.width + u)[inside], points[2, inside])
    # A finer image has gaps between the points, which take the depth of their nearest surface.
    size = 2 * int(np.ceil(camera.intrinsics[0, 0] / source[0, 0] / 2)) + 1
    result = np.where(np.isinf(result), cv2.erode(result, np.ones((size, size), np.uint8)), result)
    result[result > 1e30] = np.nan
    return DepthSample(depth.stamp, result, camera.frame)
