"""A ZED's frames, intrinsics and extrinsics, from the SDK's `CameraInformation` in ROS axes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lie_observers.frames import BODY_FROM_OPTICAL
from lie_observers.geometry import se3, so3
from lie_observers.samples import CameraSample, TransformSample


@dataclass(frozen=True)
class ZedFrames:
    """The names that the ZED ROS 2 wrapper uses from 5.1 on. `body` lies between the lenses."""

    body: str
    left: str
    optical: str
    imu: str

    @classmethod
    def named(cls, name: str) -> "ZedFrames":
        """The frames of the camera called `name`."""
        left = f"{name}_left_camera_frame"
        return cls(f"{name}_camera_link", left, f"{left}_optical", f"{name}_imu_link")


def left_camera(information: Any, width: int, height: int, frames: ZedFrames) -> CameraSample:
    """The rectified left camera, with stamp 0."""
    lens = information.camera_configuration.calibration_parameters.left_cam
    intrinsics = np.array([[lens.fx, 0.0, lens.cx], [0.0, lens.fy, lens.cy], [0.0, 0.0, 1.0]])
    return CameraSample(
        0,
        width,
        height,
        intrinsics,
        distortion=np.zeros(5),
        rectification=np.eye(3),
        projection=np.column_stack([intrinsics, np.zeros(3)]),
        frame=frames.optical,
    )


def extrinsics(information: Any, has_imu: bool, frames: ZedFrames) -> list[TransformSample]:
    """The fixed transforms below `frames.body`, in m."""
    baseline = information.camera_configuration.calibration_parameters.get_camera_baseline()
    body_from_left = se3.from_parts(np.eye(3), np.array([0.0, abs(baseline) / 2, 0.0]))
    found = [
        TransformSample(0, frames.body, frames.left, body_from_left),
        TransformSample(0, frames.left, frames.optical, BODY_FROM_OPTICAL),
    ]
    if has_imu:
        given = np.array(information.sensors_configuration.camera_imu_transform.m, dtype=float)
        left_from_imu = se3.from_parts(so3.nearest(given[:3, :3]), given[:3, 3])
        found.append(TransformSample(0, frames.left, frames.imu, left_from_imu))
    return found
