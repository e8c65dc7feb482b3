"""Folders in the ASL layout of the EuRoC MAV data set: mav0/cam0, cam1 and imu0."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lie_observers.arrays import Array, checked_array
from lie_observers.errors import InputError
from lie_observers.files.textfile import read_yaml
from lie_observers.geometry import se3, so3
from lie_observers.notices import Notices
from lie_observers.recordings.calibration import pinhole_camera
from lie_observers.recordings.datasets.image_files import ImageFiles
from lie_observers.recordings.recording import Recording, Sources, Stream, merged
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.reader import open_logs, read_text_trajectory
from lie_observers.samples import CameraSample, Side, TransformSample

FRAME = "imu0"

_CAMERAS: tuple[tuple[str, Side, str], ...] = (("cam0", "left", ""), ("cam1", "right", "right_"))
_TRUTHS = ("state_groundtruth_estimate0/data.csv", "../groundtruth.txt", "groundtruth.txt")
_MODELS = {
    "radial-tangential": "plumb_bob",
    "radtan": "plumb_bob",
    "plumb_bob": "plumb_bob",
    "none": "plumb_bob",
    "equidistant": "equidistant",
    "equi": "equidistant",
}


def is_euroc(folder: Path) -> bool:
    """Whether the folder has this layout, with or without the mav0 level."""
    return any((_sensors(folder) / name / "data.csv").is_file() for name in ("cam0", "imu0"))


def open_euroc(folder: Path, settings: InputSettings, notices: Notices) -> Recording:
    """Open the folder. Images are unrectified, and the extrinsics are relative to the IMU."""
    root = _sensors(folder)
    streams: dict[str, Stream] = {}
    sources: Sources = {}
    imu_from_body, start = np.eye(4), 0
    if (root / "imu0/data.csv").is_file():
        log = open_logs("imu0", [root / "imu0/data.csv"], [], settings, notices, FRAME)
        if "imu" not in log.streams:
            raise InputError(f"{root}/imu0/data.csv has no gyro and accelerometer. Copy it again.")
        streams["imu"] = replace(log.streams["imu"], source="imu0")
        sources["imu"] = partial(log.samples, ["imu"])
        start = next(log.samples()).stamp
        if (root / "imu0/sensor.yaml").is_file():
            imu_from_body = se3.inverse(_Sensor(root / "imu0/sensor.yaml").body_from_sensor())

    transforms = []
    for name, side, prefix in _CAMERAS:
        if not (root / name / "data.csv").is_file():
            break
        files = ImageFiles.listed(root / name / "data.csv", root / name / "data", 0, notices)
        sensor = _Sensor(root / name / "sensor.yaml")
        imu_from_camera = imu_from_body @ sensor.body_from_sensor()
        stamp = min(start or files.start, files.start)
        transforms.append(TransformSample(stamp, FRAME, name, imu_from_camera))
        streams[f"{prefix}image"] = Stream(name, len(files.entries))
        streams[f"{prefix}camera_info"] = Stream(f"{name}/sensor.yaml", 1)
        sources[f"{prefix}image"] = partial(files.images, side, name)
        sources[f"{prefix}camera_info"] = partial(iter, [sensor.camera(files.start, side, name)])

    truth = None
    if path := next((root / name for name in _TRUTHS if (root / name).is_file()), None):
        truth = read_text_trajectory(path, settings, notices)
        streams["truth"] = Stream(path.name, len(truth.stamps), "m")
    top = root.resolve()
    return Recording(
        top.parent.name if top.name == "mav0" else top.name,
        "EuRoC folder",
        streams,
        partial(merged, sources),
        (lambda: truth) if truth else None,
        transforms,
        body_frame=FRAME,
        alignment="world",
    )


def _sensors(folder: Path) -> Path:
    return folder / "mav0" if (folder / "mav0").is_dir() else folder


class _Sensor:
    """A sensor.yaml."""

    def __init__(self, path: Path) -> None:
        self._path = path
        values = read_yaml(path)
        self._values: dict[str, Any] = values if isinstance(values, dict) else {}

    def body_from_sensor(self) -> Array:
        entry = self._values.get("T_BS")
        data = entry.get("data") if isinstance(entry, dict) else entry
        matrix = self._numbers("T_BS", data, 16).reshape(4, 4)
        rotation = so3.nearest(matrix[:3, :3])
        if np.abs(rotation - matrix[:3, :3]).max() > 1e-2:
            raise InputError(f"T_BS in {self._path} is no rigid motion. Give its 4 x 4 by rows.")
        return se3.from_parts(rotation, matrix[:3, 3])

    def camera(self, stamp: int, side: Side, frame: str) -> CameraSample:
        values = self._values
        projection = values.get("camera_model", "pinhole")
        model = str(values.get("distortion_model", "none"))
        if projection != "pinhole" or model not in _MODELS:
            raise InputError(
                f"{self._path} describes a {projection} camera with {model} distortion. Calibrate "
                "it as pinhole, with radial-tangential or equidistant distortion."
            )
        width, height = map(int, self._numbers("resolution", values.get("resolution"), 2))
        intrinsics = self._numbers("intrinsics", values.get("intrinsics"), 4)
        coefficients = values.get("distortion_coefficients", [])
        distortion = self._numbers("distortion_coefficients", coefficients, None)
        camera = pinhole_camera(stamp, (width, height), intrinsics, distortion, frame)
        return replace(camera, distortion_model=_MODELS[model], side=side)

    def _numbers(self, key: str, value: Any, count: int | None) -> Array:
        if value is None:
            raise InputError(f"{self._path} has no {key}. Add it, as in the EuRoC data set.")
        numbers = checked_array(f"{key} in {self._path}", value, (count,))
        if not np.isfinite(numbers).all():
            raise InputError(f"{key} in {self._path} is not finite. Give it numbers.")
        return numbers
