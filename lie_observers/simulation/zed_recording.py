"""A simulated recording with the topics and frames of the ZED ROS 2 wrapper, 5.1 and later."""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from lie_observers.arrays import Array
from lie_observers.frames import BODY_FROM_OPTICAL
from lie_observers.geometry import se3, so3
from lie_observers.samples import (
    NANOSECONDS,
    CameraSample,
    CloudSample,
    DepthSample,
    ImageSample,
    PoseSample,
    Sample,
    Side,
    TransformSample,
)
from lie_observers.simulation.imu import imu_samples
from lie_observers.simulation.motion import Motion, mounted, room_motion
from lie_observers.simulation.rendering import Floats
from lie_observers.simulation.settings import SimulationSettings
from lie_observers.simulation.stereo_camera import BASELINE, StereoCamera

START = 1_700_000_000 * NANOSECONDS  # the first stamp

# By the names of `SensorTopics`, without `_topic`.
TOPICS = {
    "imu": "/zed/zed_node/imu/data",
    "image": "/zed/zed_node/rgb/color/rect/image",
    "camera_info": "/zed/zed_node/rgb/color/rect/camera_info",
    "depth": "/zed/zed_node/depth/depth_registered",
    "cloud": "/zed/zed_node/point_cloud/cloud_registered",
    "right_image": "/zed/zed_node/right/color/rect/image",
    "right_camera_info": "/zed/zed_node/right/color/rect/camera_info",
    "truth": "/vicon/zed/pose",
}
BODY_FRAME = "zed_camera_link"
IMU_FRAME = "zed_imu_link"
CLOUD_FRAME = "zed_left_camera_frame"
OPTICAL_FRAMES = {
    "left": "zed_left_camera_frame_optical",
    "right": "zed_right_camera_frame_optical",
}

_FOCAL_OVER_WIDTH = 0.55  # 85° across


def _translation(x: float, y: float, z: float) -> Array:
    return se3.from_parts(np.eye(3), np.array([x, y, z]))


_EXTRINSICS = {  # child: its parent, and parent_from_child
    "zed_camera_center": (BODY_FRAME, _translation(0, 0, 0.015)),
    CLOUD_FRAME: ("zed_camera_center", _translation(-0.01, BASELINE / 2, 0)),
    "zed_right_camera_frame": ("zed_camera_center", _translation(-0.01, -BASELINE / 2, 0)),
    OPTICAL_FRAMES["left"]: (CLOUD_FRAME, BODY_FROM_OPTICAL),
    OPTICAL_FRAMES["right"]: ("zed_right_camera_frame", BODY_FROM_OPTICAL),
    IMU_FRAME: (CLOUD_FRAME, se3.exp(np.array([0.002, -0.003, 0.001, -0.002, -0.023, -0.002]))),
}


def zed_samples(settings: SimulationSettings | None = None) -> Iterator[tuple[str, Sample]]:
    """Each topic and sample in time order. The truth is the pose of `BODY_FRAME`."""
    settings = settings or SimulationSettings()
    body = room_motion(settings)
    for transform in zed_transforms():
        yield "/tf_static", transform
    imu = imu_samples(mounted(body, body_from(IMU_FRAME)), settings, START, IMU_FRAME)
    streams: list[Iterator[tuple[str, Sample]]] = [
        ((TOPICS["imu"], sample) for sample in imu),
        ((TOPICS["truth"], sample) for sample in _truth(body, settings)),
        ((TOPICS[role], sample) for role, sample in _frames(body, settings)),
    ]
    yield from heapq.merge(*streams, key=lambda entry: entry[1].stamp)


def zed_transforms() -> list[TransformSample]:
    """The camera's tree of fixed transforms."""
    return [
        TransformSample(START, parent, child, pose) for child, (parent, pose) in _EXTRINSICS.items()
    ]


def body_from(frame: str) -> Array:
    """The pose (4, 4) of one of the camera's frames in `BODY_FRAME`."""
    if frame == BODY_FRAME:
        return np.eye(4)
    parent, parent_from_frame = _EXTRINSICS[frame]
    return body_from(parent) @ parent_from_frame


def _ticks(rate: float, duration: float) -> Iterator[tuple[float, int]]:
    for index in range(math.ceil(round(duration * rate, 6))):
        yield index / rate, START + round(index / rate * NANOSECONDS)


def _truth(body: Motion, settings: SimulationSettings) -> Iterator[PoseSample]:
    for seconds, stamp in _ticks(settings.truth_rate, settings.duration):
        pose = body(seconds)
        yield PoseSample(stamp, pose[:3, 3], so3.to_quaternion(pose[:3, :3]), "vicon", BODY_FRAME)


def _frames(body: Motion, settings: SimulationSettings) -> Iterator[tuple[str, Sample]]:
    left, right = OPTICAL_FRAMES["left"], OPTICAL_FRAMES["right"]
    calibration = _calibration(settings, START, "left")
    camera = StereoCamera(settings, calibration, body)
    for seconds, stamp in _ticks(settings.frame_rate, settings.duration):
        pixels, inverse_depth = camera.expose(mounted(body, body_from(left)), seconds)
        if "image" in settings.outputs:
            yield "camera_info", _calibration(settings, stamp, "left")
            yield "image", ImageSample(stamp, pixels, "left", left)
        if "right_image" in settings.outputs:
            right_pixels, _ = camera.expose(mounted(body, body_from(right)), seconds)
            yield "right_camera_info", _calibration(settings, stamp, "right")
            yield "right_image", ImageSample(stamp, right_pixels, "right", right)
        if {"depth", "cloud"}.isdisjoint(settings.outputs):
            continue
        metres = camera.depth(inverse_depth)
        if "depth" in settings.outputs:
            yield "depth", DepthSample(stamp, metres, left)
        if "cloud" in settings.outputs:
            yield "cloud", CloudSample(stamp, _cloud(metres, calibration), pixels, CLOUD_FRAME)


def _calibration(settings: SimulationSettings, stamp: int, side: Side) -> CameraSample:
    width, height, focal = settings.width, settings.height, _FOCAL_OVER_WIDTH * settings.width
    intrinsics = np.array([[focal, 0, 0.503 * width], [0, focal, 0.495 * height], [0, 0, 1]])
    offset = -focal * BASELINE if side == "right" else 0.0
    return CameraSample(
        stamp,
        width,
        height,
        intrinsics,
        distortion=np.zeros(5),
        rectification=np.eye(3),
        projection=np.column_stack([intrinsics, [offset, 0, 0]]),
        side=side,
        frame=OPTICAL_FRAMES[side],
    )


def _cloud(metres: Floats, camera: CameraSample) -> Floats:
    """Points with x forward, y left and z up."""
    (focal, _, centre_x), (_, _, centre_y), _ = camera.intrinsics.tolist()
    forward = np.where(np.isfinite(metres), metres, np.float32("nan"))
    left = (centre_x - np.arange(camera.width, dtype=np.float32)) / focal
    up = (centre_y - np.arange(camera.height, dtype=np.float32)) / focal
    return np.stack([forward, forward * left, forward * up[:, None]], axis=-1)
