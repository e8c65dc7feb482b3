"""Folders in the ASL layout of the EuRoC MAV data set: mav0/cam0, cam1 and imu0."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.files.textfile import read_yaml
from lie_observers.geometry import se3
from lie_observers.notices import Notices
from lie_observers.recordings.cameras.calibration_files import may_be_calibration
from lie_observers.recordings.cameras.folder import ImageFolder
from lie_observers.recordings.cameras.rig import IMU, rigid_motion
from lie_observers.recordings.cameras.yaml_files import entries, kalibr_camera
from lie_observers.recordings.datasets.image_files import ImageFiles
from lie_observers.recordings.recording import Recording, Sources, Stream, combined, merged
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.reader import open_logs, read_text_trajectory
from lie_observers.samples import CameraSample, Side, TransformSample

FRAME = "imu0"

_CAMERAS: tuple[tuple[str, Side, str], ...] = (("cam0", "left", ""), ("cam1", "right", "right_"))
_TRUTHS = ("state_groundtruth_estimate0/data.csv", "../groundtruth.txt", "groundtruth.txt")


def is_euroc(folder: Path) -> bool:
    """Whether the folder has this layout, with or without the mav0 level."""
    return any((_sensors(folder) / name / "data.csv").is_file() for name in ("cam0", "imu0"))


def open_euroc(folder: Path, settings: InputSettings, notices: Notices) -> Recording:
    """Open the folder. Images are unrectified, and the extrinsics are relative to the IMU."""
    root = _sensors(folder)
    streams: dict[str, Stream] = {}
    sources: Sources = {}
    imu_from_body, start = np.eye(4), 0
    plain = _cameras_without_sensor_files(root, settings, notices)
    if (root / "imu0/data.csv").is_file():
        frame = IMU if plain else FRAME
        log = open_logs("imu0", [root / "imu0/data.csv"], [], settings, notices, frame)
        if "imu" not in log.streams:
            raise InputError(f"{root}/imu0/data.csv has no gyro and accelerometer. Copy it again.")
        streams["imu"] = replace(log.streams["imu"], source="imu0")
        sources["imu"] = partial(log.samples, ["imu"])
        start = next(log.samples()).stamp
        if (root / "imu0/sensor.yaml").is_file():
            imu_from_body = se3.inverse(_body_from_sensor(root / "imu0/sensor.yaml"))

    transforms = []
    for name, side, prefix in _CAMERAS:
        if plain or not (root / name / "data.csv").is_file():
            break
        files = ImageFiles.listed(root / name / "data.csv", root / name / "data", 0, notices)
        sensor = root / name / "sensor.yaml"
        imu_from_camera = imu_from_body @ _body_from_sensor(sensor)
        stamp = min(start or files.start, files.start)
        transforms.append(TransformSample(stamp, FRAME, name, imu_from_camera))
        streams[f"{prefix}image"] = Stream(name, len(files.entries))
        streams[f"{prefix}camera_info"] = Stream(f"{name}/sensor.yaml", 1)
        sources[f"{prefix}image"] = partial(files.images, side, name)
        sources[f"{prefix}camera_info"] = partial(iter, [_camera(sensor, files.start, side, name)])

    truth = None
    if path := next((root / name for name in _TRUTHS if (root / name).is_file()), None):
        truth = read_text_trajectory(path, settings, notices)
        streams["truth"] = Stream(path.name, len(truth.stamps), "m")
    top = root.resolve()
    found = Recording(
        top.parent.name if top.name == "mav0" else top.name,
        "EuRoC folder",
        streams,
        partial(merged, sources),
        (lambda: truth) if truth else None,
        transforms,
        body_frame=FRAME,
        alignment="world",
    )
    if plain:  # whose pose is the camera's, so the truth's body must be fitted
        return replace(combined([plain, found]), name=found.name, alignment="full")
    return found


def _cameras_without_sensor_files(
    root: Path, settings: InputSettings, notices: Notices
) -> Recording | None:
    """Others have copied the layout, and keep a camchain in place of each sensor.yaml."""
    if not (root / "cam0/data.csv").is_file() or (root / "cam0/sensor.yaml").exists():
        return None
    images = ImageFolder(root, [root / name for name, _, _ in _CAMERAS])
    if root.name == "mav0":
        images.files += sorted(filter(may_be_calibration, root.parent.iterdir()))
    return images.open(settings, notices) if images.sequences else None


def _sensors(folder: Path) -> Path:
    return folder / "mav0" if (folder / "mav0").is_dir() else folder


def _body_from_sensor(path: Path) -> Array:
    return rigid_motion(f"T_BS in {path}", entries(read_yaml(path)).get("t_bs"))


def _camera(path: Path, stamp: int, side: Side, frame: str) -> CameraSample:
    camera = kalibr_camera(path, entries(read_yaml(path)))
    return replace(camera, stamp=stamp, side=side, frame=frame)
