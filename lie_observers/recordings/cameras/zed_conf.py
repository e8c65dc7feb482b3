"""A ZED's factory calibration, SN<serial number>.conf, which describes its raw images.

As Stereolabs' own calibration tool writes it, OpenCV's R from left to right is the rotation vector
(RX, CV, RZ), and its T is (-Baseline, TY, TZ) in mm.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lie_observers.errors import InputError
from lie_observers.files.textfile import read_text
from lie_observers.geometry import se3, so3
from lie_observers.notices import Notices
from lie_observers.recordings.calibration import pinhole_camera
from lie_observers.recordings.cameras.rig import Rig, Size, is_same_shape, numbers
from lie_observers.recordings.names import listing
from lie_observers.samples import CameraSample

Sections = dict[str, dict[str, str]]

_MODES = {
    "2k": (2208, 1242),
    "fhd": (1920, 1080),
    "hd": (1280, 720),
    "vga": (672, 376),
    "fhd1200": (1920, 1200),
    "svga": (960, 600),
    "4k": (3840, 2160),
    "qhdplus": (3200, 1800),
}
_RADIAL = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")  # in OpenCV's order
_FISHEYE = ("k1", "k2", "k3", "k4")
# Every ZED's file has the first of each pair of groups. An older one lacks all of the second.
_LENS_KEYS = ("k1", "k2"), ("k3", "p1", "p2")
_STEREO_KEYS = ("rx", "cv", "rz"), ("ty", "tz")
_SECTION = re.compile(r"\[\s*(\w{1,40})\s*\]")
_ENTRY = re.compile(r"(\w{1,40})\s*[=:]([^#;]*)")
_MIN_BASELINE = 10.0  # mm: a ZED's is 50 to 120, so a smaller number is in metres
_OFF_CENTRE = 0.05  # of the width: a principal point further from the centre is of another size


def read_sections(path: Path) -> Sections:
    """The entries by section, in lower case. Other lines, such as a title, are passed over."""
    sections: Sections = {}
    current: dict[str, str] = {}
    for line in (line.strip(' \t"') for line in read_text(path).lower().splitlines()):
        if section := _SECTION.match(line):
            current = sections.setdefault(section[1], {})
        elif entry := _ENTRY.match(line):
            current[entry[1]] = entry[2].strip(' \t"')
    return sections


def zed_rig(path: Path, size: Size, notices: Notices) -> Rig:
    """The pair at the resolution that images of this size have."""
    sections = read_sections(path)
    mode, calibrated = _mode(path, sections, size, notices)
    stereo = sections.get("stereo", {})
    stereo = stereo | {key.removesuffix(f"_{mode}"): stereo[key] for key in stereo if "_" in key}

    def extrinsic(key: str, default: float | None = 0.0) -> float:
        label = f"{key.upper()} of [STEREO] in {path}"
        return float(numbers(label, stereo.get(key, default), 1)[0])

    if (baseline := extrinsic("baseline", default=None)) < _MIN_BASELINE:
        raise InputError(f"Baseline in {path} is {baseline:g}. Give it in mm, such as 120.")
    offset = np.array([-baseline, extrinsic("ty"), extrinsic("tz")])
    angles = np.array([extrinsic(axis) for axis in ("rx", "cv", "rz")])
    left, right = (_camera(path, sections, side, mode, calibrated) for side in ("left", "right"))
    missing = [f"{key.upper()} of [STEREO]" for key in _missing(stereo, *_STEREO_KEYS)]
    for side in ("left", "right"):
        lens = _lens(sections, side, mode)
        keys = _missing(lens, _FISHEYE, ()) if _is_fisheye(lens) else _missing(lens, *_LENS_KEYS)
        missing += [f"the {side} camera's {key}" for key in keys]
    if missing:
        notices.warn(
            "zed_incomplete",
            f"{path.name} lacks {listing(missing)} for {mode.upper()}, so 0 stands in. Unless the "
            "images are rectified already, that spoils the depth: get the camera's file again.",
        )
    notices.inform(
        "zed_raw",
        f"{path.name} describes raw images. For those that the ZED SDK has rectified, give its "
        "own figures in input.intrinsics and input.baseline instead.",
    )
    return Rig(path.name, left, right, se3.from_parts(so3.exp(angles), offset / 1000))


def _missing(entries: dict[str, str], always: Sequence[str], newer: Sequence[str]) -> list[str]:
    expected = [*always, *newer] if entries.keys() & newer else always
    return [key for key in expected if key not in entries]


def _lens(sections: Sections, side: str, mode: str) -> dict[str, str]:
    """A ZED X has one set of distortion coefficients for all resolutions."""
    own = sections.get(f"{side}_cam_{mode}", {})
    return own if own.keys() & _RADIAL else sections.get(f"{side}_disto", {})


def _is_fisheye(lens: dict[str, str]) -> bool:
    return "k4" in lens and not lens.keys() & ("p1", "p2")


def _mode(path: Path, sections: Sections, size: Size, notices: Notices) -> tuple[str, Size]:
    """The resolution's name, and the size of image that its numbers are for."""
    modes = [mode for mode in _MODES if f"left_cam_{mode}" in sections]
    if not modes:
        raise InputError(f"{path} has no section such as [LEFT_CAM_HD]. Give a ZED's SN*.conf.")
    if native := [mode for mode in modes if _MODES[mode] == size]:
        return native[0], size
    # Each resolution has a field of view of its own, so a scaled image does not tell its mode.
    scaled = [mode for mode in modes if is_same_shape(_MODES[mode], size)]
    if len(scaled) > 1 or size in _MODES.values():
        sizes = listing("{} x {}".format(*_MODES[mode]) for mode in modes)
        raise InputError(
            f"Each camera's images are {size[0]} x {size[1]}, and {path} describes {sizes}. Give "
            "the images at the size at which they were recorded."
        )

    def off_centre(mode: str) -> float:
        centre = _camera(path, sections, "left", mode, size).intrinsics[:2, 2]
        return float(np.linalg.norm(centre - np.array(size) / 2))

    mode = scaled[0] if scaled else min(modes, key=lambda each: (off_centre(each), each != "hd"))
    is_scaled = bool(scaled) and off_centre(mode) > _OFF_CENTRE * size[0]
    notices.warn(
        "zed_resolution",
        f"{size[0]} x {size[1]} is no resolution of a ZED, so [LEFT_CAM_{mode.upper()}] of "
        f"{path.name} is {'scaled to it' if is_scaled else 'taken as it stands'}. That is wrong "
        "if the images were cropped: give them as they were recorded.",
    )
    return mode, _MODES[mode] if is_scaled else size


def _camera(path: Path, sections: Sections, side: str, mode: str, size: Size) -> CameraSample:
    name = f"{side}_cam_{mode}"
    own, lens = sections.get(name, {}), _lens(sections, side, mode)
    is_fisheye = _is_fisheye(lens)
    keys = _FISHEYE if is_fisheye else _RADIAL[: 8 if "k6" in lens else 5]

    def entry(key: str, value: object) -> float:
        return float(numbers(f"{key} of [{name.upper()}] in {path}", value, 1)[0])

    intrinsics = [entry(key, own.get(key)) for key in ("fx", "fy", "cx", "cy")]
    camera = pinhole_camera(0, size, intrinsics, [entry(key, lens.get(key, 0)) for key in keys], "")
    model = "equidistant" if is_fisheye else "rational_polynomial" if "k6" in lens else "plumb_bob"
    return replace(camera, distortion_model=model)
