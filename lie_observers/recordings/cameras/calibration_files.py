"""Finding the calibration of an image folder or a video, and checking it against the images."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.files.textfile import read_yaml
from lie_observers.notices import Notices
from lie_observers.recordings.calibration import pinhole_camera
from lie_observers.recordings.cameras import kitti_calib, yaml_files, zed_conf
from lie_observers.recordings.cameras.rig import Rig, Size, is_same_shape
from lie_observers.recordings.names import listing, words
from lie_observers.recordings.settings import InputSettings

MAX_CANDIDATES = 100  # files beside the images that are opened to find a calibration

_UNREADABLE = "unreadable_calibration"


def may_be_calibration(path: Path) -> bool:
    """By its name."""
    return (
        path.suffix.lower() in (".yaml", ".yml", ".conf") or path.name.lower() == kitti_calib.NAME
    )


def find_rig(
    name: Path,
    beside: Sequence[Path],
    size: Size,
    is_stereo: bool,
    settings: InputSettings,
    notices: Notices,
    kitti_camera: int = 0,
) -> Rig | None:
    """From the settings, or the files that they name, or those `beside` the images of `name`."""
    if settings.intrinsics:
        camera = pinhole_camera(0, size, settings.intrinsics, settings.distortion, "")
        rig = Rig("input.intrinsics", camera)
    else:
        given = [Path(each).expanduser() for each in settings.calibration]
        files = given or [path for path in beside if may_be_calibration(path)]
        if not (found := _from_files(name, files, bool(given), size, notices, kitti_camera)):
            return None
        rig = found
    if is_stereo and not rig.baseline:
        if not settings.baseline:
            raise InputError(
                f"{_faults(notices)}{name} has a left and a right camera, and {rig.source} gives "
                "no baseline. Give the calibration of both cameras, or for rectified images add "
                "--set input.baseline=M"
            )
        rig = rig.with_baseline(settings.baseline)
    elif is_stereo and settings.baseline:
        notices.warn(
            "baseline_unused",
            f"{rig.source} has a baseline, of {rig.baseline:.4g} m, so input.baseline of "
            f"{settings.baseline:g} m is unused. Remove it, or correct the file.",
        )
    _check_fit(name, rig, size, notices)
    return rig


def no_calibration(name: Path, is_stereo: bool, notices: Notices) -> InputError:
    """The error that says what to give."""
    files = "left.yaml and right.yaml of ROS" if is_stereo else "a camera YAML of ROS"
    return InputError(
        f"{_faults(notices)}{name} has no calibration. Put {files}, a Kalibr camchain or a ZED's "
        "SN*.conf beside the images, or name it in input.calibration. For rectified images, add "
        f"--set input.intrinsics=FX,FY,CX,CY{' --set input.baseline=M' if is_stereo else ''}"
    )


def _faults(notices: Notices) -> str:
    """Why files that may have been the calibration were left out."""
    return "".join(f"{each.text} " for each in notices.all() if each.key.startswith(_UNREADABLE))


def _from_files(
    name: Path, files: Sequence[Path], is_given: bool, size: Size, notices: Notices, kitti: int
) -> Rig | None:
    """A file that was only found may be anything, so its fault is only a warning."""
    if len(files) > MAX_CANDIDATES:
        raise InputError(
            f"{len(files):,} files beside {name} may be its calibration, and at most "
            f"{MAX_CANDIDATES} are tried. Name it in input.calibration."
        )
    readers: dict[Path, Callable[[], Rig]] = {}
    cameras: dict[Path, yaml_files.Entries] = {}
    for path in files:
        try:
            if path.suffix.lower() == ".txt":
                readers[path] = partial(kitti_calib.kitti_rig, path, size, kitti)
            elif path.suffix.lower() == ".conf":
                if is_given or "stereo" in zed_conf.read_sections(path) or path.name[:2] == "SN":
                    readers[path] = partial(zed_conf.zed_rig, path, size, notices)
            elif yaml_files.is_camchain(values := yaml_files.entries(read_yaml(path))):
                readers[path] = partial(yaml_files.kalibr_rig, path, values)
            elif yaml_files.is_ros_camera(values):
                cameras[path] = values
            elif is_given:
                raise InputError(
                    f"{path} has neither the camera_matrix of a ROS camera nor the cam0 of a "
                    "Kalibr camchain. Give one of those, a ZED's SN*.conf or KITTI's calib.txt."
                )
        except InputError as error:
            if is_given:
                raise
            notices.warn(f"{_UNREADABLE}:{path}", f"{error} It is left out.")
    # Depth is registered to the colour image, so the depth camera's own file does not apply.
    cameras = {p: v for p, v in cameras.items() if "depth" not in words(p.stem)} or cameras
    if len(readers) + bool(cameras) > 1 or len(cameras) > 2:
        paths = [*readers, *cameras]
        raise InputError(
            f"There are several calibrations for {name}: {listing(path.name for path in paths)}. "
            f"Name one, or a left and a right, as in --set input.calibration={paths[0]}"
        )
    return (
        yaml_files.ros_rig(cameras)
        if cameras
        else next((read() for read in readers.values()), None)
    )


def _check_fit(name: Path, rig: Rig, size: Size, notices: Notices) -> None:
    for camera in rig.cameras(0):
        fx, fy, _ = camera.intrinsics.diagonal().tolist()
        own = camera.width, camera.height
        if min(fx, fy, *own) <= 0:
            raise InputError(f"{rig.source} has no focal length or size. Calibrate the camera.")
        images = f"Each camera's images in {name} are {size[0]} x {size[1]}"
        if not is_same_shape(own, size):
            raise InputError(
                f"{images}, and {rig.source} is for {own[0]} x {own[1]}. Give the calibration of "
                "these images."
            )
        if own != size:
            notices.inform("calibration_scaled", f"{images}, so {rig.source} is scaled to them.")
