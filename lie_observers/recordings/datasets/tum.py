"""Folders in the layout of the TUM RGB-D benchmark: rgb.txt, depth.txt and groundtruth.txt."""

import re
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.files.textfile import read_lines
from lie_observers.notices import Notices
from lie_observers.recordings.calibration import pinhole_camera
from lie_observers.recordings.cameras.calibration_files import find_rig
from lie_observers.recordings.cameras.rig import Rig
from lie_observers.recordings.datasets.image_files import ImageFiles
from lie_observers.recordings.recording import Recording, Sources, Stream, merged
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.reader import read_text_trajectory

FRAME = "camera_optical_frame"

# fx, fy, cx, cy at 640 x 480: the benchmark's three cameras, and the Kinect driver's default.
_FREIBURG = {
    "1": (517.3, 516.5, 318.6, 255.3),
    "2": (520.9, 521.0, 325.1, 249.7),
    "3": (535.4, 539.2, 320.1, 247.6),
}
# k1, k2, p1, p2, k3 as published. The third camera's images are already undistorted.
_DISTORTION = {
    "1": (0.2624, -0.9531, -0.0054, 0.0026, 1.1633),
    "2": (0.2312, -0.7849, -0.0033, -0.0001, 0.9172),
}
_KINECT = (525.0, 525.0, 319.5, 239.5)
_DEPTH_SCALE = 5000.0  # steps to the metre, as the benchmark defines it


def is_tum(folder: Path) -> bool:
    """Whether the folder has this layout."""
    return (folder / "rgb.txt").is_file()


def open_tum(folder: Path, settings: InputSettings, notices: Notices) -> Recording:
    """Open the folder. Its truth is the pose of the camera's optical frame."""
    if not (folder / "depth.txt").is_file():
        raise InputError(f"{folder} has rgb.txt but no depth.txt. Give a folder with both.")
    colour = ImageFiles.listed(folder / "rgb.txt", folder, 9, notices)
    depth = ImageFiles.listed(folder / "depth.txt", folder, 9, notices)
    size = colour.size()
    beside = [path for path in sorted(folder.glob("[!.]*")) if path.suffix.lower() != ".txt"]
    rig = find_rig(folder, beside, size, False, settings, notices)
    if rig is None:
        intrinsics, published = _assumed_calibration(folder, *size, notices)
        distortion = settings.distortion or published
        rig = Rig("assumed", pinhole_camera(0, size, intrinsics, distortion, FRAME))
    camera = replace(rig.left, stamp=min(colour.start, depth.start), frame=FRAME)
    scale = settings.depth_scale or _DEPTH_SCALE
    streams = {
        "image": Stream("rgb.txt", len(colour.entries)),
        "camera_info": Stream(rig.source, 1),
        "depth": Stream("depth.txt", len(depth.entries), f"1/{scale:g} m"),
    }
    truth = None
    if (folder / "groundtruth.txt").is_file():
        truth = read_text_trajectory(folder / "groundtruth.txt", settings, notices)
        streams["truth"] = Stream("groundtruth.txt", len(truth.stamps), "m")
    sources: Sources = {
        "camera_info": lambda: [camera],
        "image": lambda: colour.images("left", FRAME),
        "depth": lambda: depth.depths(scale, FRAME),
    }
    return Recording(
        folder.resolve().name,
        "TUM RGB-D folder",
        streams,
        partial(merged, sources),
        (lambda: truth) if truth else None,
        body_frame=FRAME,
        alignment="world",
    )


def _assumed_calibration(
    folder: Path, width: int, height: int, notices: Notices
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    # The index files name their sequence in a comment, which outlives a renamed folder.
    names = [folder.resolve().name]
    for name in ("rgb.txt", "depth.txt", "groundtruth.txt"):
        if (folder / name).is_file():
            names += islice(read_lines(folder / name), 3)
    match = re.search(r"(?:freiburg|(?<![a-z])fr)_?([123])(?!\d)", " ".join(names).lower())
    fx, fy, cx, cy = _FREIBURG[match[1]] if match else _KINECT
    x_scale, y_scale = width / 640, height / 480
    values = (fx * x_scale, fy * x_scale, (cx + 0.5) * x_scale - 0.5, (cy + 0.5) * y_scale - 0.5)
    camera = f"the benchmark's freiburg{match[1]} camera" if match else "a Kinect"
    (notices.inform if match else notices.warn)(
        "assumed_intrinsics",
        f"A TUM folder holds no calibration, so that of {camera} is assumed: fx, fy, cx, cy = "
        f"{', '.join(f'{value:g}' for value in values)}. For another camera, set input.intrinsics.",
    )
    return values, _DISTORTION.get(match[1] if match else "", ())
