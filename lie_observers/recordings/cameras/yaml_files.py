"""Calibrations in YAML: the camera files of ROS, and Kalibr's camchain."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from lie_observers.errors import InputError
from lie_observers.geometry import se3
from lie_observers.recordings.calibration import pinhole_camera
from lie_observers.recordings.cameras.rig import DISTORTION_MODELS, Rig, numbers, rigid_motion
from lie_observers.recordings.names import words
from lie_observers.samples import NANOSECONDS, CameraSample

Entries = Mapping[str, Any]

# The names that camera_calibration writes, and those of the CameraInfo message.
_ROS_KEYS = {
    "camera_matrix": "k",
    "distortion_coefficients": "d",
    "rectification_matrix": "r",
    "projection_matrix": "p",
    "image_width": "width",
    "image_height": "height",
}


def entries(value: Any) -> Entries:
    """A mapping with its keys in lower case, and nothing for any other value."""
    items = value.items() if isinstance(value, dict) else ()
    return {str(k).lower(): entries(v) if isinstance(v, dict) else v for k, v in items}


def is_ros_camera(values: Entries) -> bool:
    """Whether a file's entries are those of one camera of ROS."""
    return "camera_matrix" in values or {"k", "width"} <= values.keys()


def ros_rig(files: Mapping[Path, Entries]) -> Rig:
    """One camera, or a pair whose right is told by its P, its name or its file's name."""
    cameras = {path: _ros_camera(path, values) for path, values in files.items()}

    def rightness(path: Path) -> tuple[bool, bool, bool]:
        projection = cameras[path].projection
        own = words(f"{path.parent.name} {path.stem} {files[path].get('camera_name')}")
        is_offset = projection is not None and bool(projection[0, 3])
        return "right" in words(path.stem), is_offset, "right" in own

    paths = sorted(cameras, key=rightness)
    if len(paths) == 2 and rightness(paths[0]) == rightness(paths[1]):
        raise InputError(
            f"It is not evident which of {paths[0]} and {paths[1]} is the right camera. Name them "
            "left.yaml and right.yaml, or give one with --set input.calibration=FILE."
        )
    right = cameras[paths[1]] if len(paths) > 1 else None
    return Rig(", ".join(path.name for path in paths), cameras[paths[0]], right)


def _ros_camera(path: Path, values: Entries) -> CameraSample:
    def entry(key: str, count: int | None, default: Any = None) -> Any:
        return numbers(
            f"{key} in {path}", values.get(key, values.get(_ROS_KEYS[key], default)), count
        )

    rotation, projection = (
        entry("rectification_matrix", 9, [0] * 9),
        entry("projection_matrix", 12, [0] * 12),
    )
    return CameraSample(
        0,
        int(entry("image_width", 1)[0]),
        int(entry("image_height", 1)[0]),
        entry("camera_matrix", 9).reshape(3, 3),
        entry("distortion_coefficients", None),
        _model(path, values),
        rotation.reshape(3, 3) if rotation.any() else None,
        projection.reshape(3, 4) if projection.any() else None,
    )


def is_camchain(values: Entries) -> bool:
    """Whether a file's entries are Kalibr's."""
    return isinstance(values.get("cam0"), dict)


def kalibr_rig(path: Path, values: Entries) -> Rig:
    """cam0 is the left camera, and cam1 the right. T_cn_cnm1 takes cam0's coordinates to cam1's."""
    left, right = entries(values["cam0"]), entries(values.get("cam1"))
    rig = Rig(path.name, kalibr_camera(path, left))
    if "t_cam_imu" in left:
        shift = numbers(f"timeshift_cam_imu in {path}", left.get("timeshift_cam_imu", 0), 1)[0]
        mounting = rigid_motion(f"T_cam_imu in {path}", left["t_cam_imu"])
        rig = replace(rig, left_from_imu=mounting, time_shift=round(shift * NANOSECONDS))
    if not right:
        return rig
    if "t_cn_cnm1" not in right and "t_cam_imu" in right and rig.left_from_imu is not None:
        right_from_imu = rigid_motion(f"T_cam_imu in {path}", right["t_cam_imu"])
        extrinsics = right_from_imu @ se3.inverse(rig.left_from_imu)
    else:
        extrinsics = rigid_motion(f"T_cn_cnm1 of cam1 in {path}", right.get("t_cn_cnm1"))
    camera = kalibr_camera(path, right)
    return replace(rig, right=camera, right_from_left=extrinsics)


def kalibr_camera(path: Path, values: Entries) -> CameraSample:
    """One camera of a camchain, or a sensor.yaml of EuRoC."""
    if (projection := str(values.get("camera_model", "pinhole")).lower()) != "pinhole":
        raise InputError(
            f"{path} describes a {projection:.40} camera. Calibrate it as pinhole, with "
            "radial-tangential or equidistant distortion."
        )
    width, height = map(int, numbers(f"resolution in {path}", values.get("resolution"), 2))
    intrinsics = numbers(f"intrinsics in {path}", values.get("intrinsics"), 4)
    coefficients = values.get("distortion_coeffs", values.get("distortion_coefficients", []))
    distortion = numbers(f"distortion_coeffs in {path}", coefficients, None)
    camera = pinhole_camera(0, (width, height), intrinsics, distortion, "")
    return replace(camera, distortion_model=_model(path, values))


def _model(path: Path, values: Entries) -> str:
    model = str(values.get("distortion_model") or "none").lower()
    if model not in DISTORTION_MODELS:
        raise InputError(
            f"{path} describes a camera with {model:.40} distortion. Calibrate it as pinhole, with "
            "radial-tangential or equidistant distortion."
        )
    return DISTORTION_MODELS[model]
