"""Extrinsics: where the camera, the IMU and a source of twists sit on the body."""

from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array
from lie_observers.checks.camera_imu_faults import Rig
from lie_observers.frames import BODY_FROM_OPTICAL, Extrinsics, FrameSettings
from lie_observers.geometry import se3, so3
from lie_observers.samples import RelativeVectors

UNNAMED_BODY = "camera_link"
_SAME_AXES = 0.1  # rad: a calibration moves an optical frame by less
_UPRIGHT = 0.7  # the cosine of 45°


@dataclass(frozen=True, eq=False)
class Mountings:
    """The body's name, and poses (4, 4) on it. `sensor` is the IMU, or else the camera."""

    body: str
    body_from_camera: Array
    body_from_sensor: Array
    body_from_twist: Array
    rig: Rig

    @property
    def sensor_from_camera(self) -> Array:
        """The camera's pose (4, 4) as the IMU sees it."""
        return se3.inverse(self.body_from_sensor) @ self.body_from_camera


def is_optical(vectors: RelativeVectors) -> bool:
    """Whether the vectors' frame looks along z: by its name, or as a camera's map shows it."""
    positions = vectors.measured[vectors.w != 0]
    ahead = len(positions) > 0 and bool((positions[:, 2] > np.abs(positions[:, 0])).all())
    return "optical" in vectors.frame or (vectors.map_id != 0 and ahead)


def optical_child(extrinsics: Extrinsics, camera: str) -> str | None:
    """The optical frame that hangs from `camera`, which then has x forward itself."""
    for child, pose in extrinsics.children(camera).items():
        rotation = pose[:3, :3].T @ BODY_FROM_OPTICAL[:3, :3]
        if "optical" in child and "optical" not in camera and so3.angle(rotation) < _SAME_AXES:
            return child
    return None


def find_mountings(
    extrinsics: Extrinsics,
    settings: FrameSettings,
    camera: str,
    optical: bool,
    others: tuple[str | None, str | None],
    x_forward: bool = False,
) -> Mountings:
    """Look up the mountings of `camera` and of `others`, the frames of the IMU and of the twist.

    Where TF has none, the camera is taken to look along the body's x, and a notice says so.
    `x_forward` says that TF means x forward by `camera`, although its vectors are optical.
    """
    link_from_camera = BODY_FROM_OPTICAL if optical else np.eye(4)

    def guessed(role: str, frame: str, guess: str) -> None:
        key, warn = f"pose.mounting {role}", not _is_built_in(frame, camera)
        extrinsics.assume(key, body, frame, guess, "static_transforms", warn)

    for role in ("camera", "IMU", "twist"):
        extrinsics.withdraw(f"pose.mounting {role}")
    body = settings.body_frame.lstrip("/") or extrinsics.root(camera)
    body_from_camera = extrinsics.find(body, camera)
    as_sent = BODY_FROM_OPTICAL if x_forward else np.eye(4)
    if body == camera and not settings.body_frame:
        body = UNNAMED_BODY if (optical and not x_forward) or not camera else camera
        body_from_camera = link_from_camera
    elif body_from_camera is None:
        guessed("camera", camera, "sit at the body's origin and look along its x")
        body_from_camera = link_from_camera
    else:
        body_from_camera = body_from_camera @ as_sent

    def body_from(frame: str) -> Array | None:
        camera_from_frame = extrinsics.find(camera, frame)
        if camera_from_frame is None:
            return extrinsics.find(body, frame)
        return body_from_camera @ as_sent.T @ camera_from_frame

    imu, twist = others
    body_from_sensor = body_from_camera if imu is None else body_from(imu)
    if body_from_sensor is None:
        like_camera = "optical" in (imu or "")
        axes = "optical axes" if like_camera else "x forward and z up"
        guessed("IMU", imu or "", f"sit at the camera, with {axes}")
        link_from_imu = BODY_FROM_OPTICAL if like_camera else np.eye(4)
        body_from_sensor = body_from_camera @ se3.inverse(link_from_camera) @ link_from_imu
    body_from_twist = body_from(twist) if twist else np.eye(4)
    if body_from_twist is None:
        guessed("twist", twist or "", "be the same frame")
        body_from_twist = np.eye(4)
    extrinsics.report()
    # An optical frame's z is seldom the body's, and that of a frame with x forward mostly is.
    in_tf = extrinsics.find(extrinsics.root(camera), camera)
    is_upright = in_tf is not None and in_tf[2, 2] > _UPRIGHT
    is_joined = extrinsics.find(camera, imu) is not None
    in_doubt = optical and not x_forward and "optical" not in camera and is_upright and is_joined
    sensor_from_camera = se3.inverse(body_from_sensor) @ body_from_camera
    is_parent = bool(extrinsics.children(imu or ""))
    rig = Rig(camera, imu or "", sensor_from_camera, optical, in_doubt, is_parent)
    return Mountings(body, body_from_camera, body_from_sensor, body_from_twist, rig)


def _is_built_in(frame: str, camera: str) -> bool:
    """Whether `frame` is named as the ZED wrapper names the IMU inside this camera.

    The wrapper leaves that mounting out of /tf_static, and the guess is right to about 2 cm.
    """
    prefix = frame.removesuffix("imu_link")
    return prefix != frame and prefix.endswith("_") and camera.startswith(prefix)
