"""Sequences in the layout of the KITTI odometry benchmark: image_0, image_1, calib and times."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.cameras.folder import ImageFolder
from lie_observers.recordings.cameras.frame_times import read_time_list
from lie_observers.recordings.recording import Recording, Stream
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.parsing.table import filled_width, read_tables
from lie_observers.recordings.text.reader import read_text_trajectory
from lie_observers.samples import Trajectory

_PAIRS = (("image_0", "image_1"), ("image_2", "image_3"))  # grey, and colour
_POSE_WIDTH = 12  # a 3 x 4 matrix by rows


def is_kitti(folder: Path) -> bool:
    """Whether the folder has this layout."""
    return bool(_pair(folder)) and all((folder / n).is_file() for n in ("calib.txt", "times.txt"))


def open_kitti(folder: Path, settings: InputSettings, notices: Notices) -> Recording:
    """Open the grey pair, or else the colour pair. The truth is the left grey camera's pose."""
    images = ImageFolder(folder, _pair(folder))
    if len(images.sequences) < 2:
        raise InputError(f"{folder} lacks the images of a camera. Unpack the whole sequence.")
    found = replace(images.open(settings, notices), kind="KITTI odometry folder", alignment="world")
    whole = folder.resolve()
    places = (folder / "poses.txt", whole.parent.parent / "poses" / f"{whole.name}.txt")
    path = next(filter(Path.is_file, places), None)
    if path is None or not settings.topics.truth_topic:
        return found
    truth = read_kitti_poses(path, folder / "times.txt", settings, notices)
    streams = {**found.streams, "truth": Stream(path.name, len(truth.stamps), "m")}
    return replace(found, streams=streams, read_truth=lambda: truth)


def times_of_poses(path: Path, settings: InputSettings) -> Path | None:
    """The times.txt that goes with a file of KITTI's poses, which has no times of its own."""
    whole = path.resolve()
    places = (whole.parent, whole.parent.parent / "sequences" / whole.stem)
    times = next(filter(Path.is_file, (place / "times.txt" for place in places)), None)
    return times if times and _has_kitti_rows(path, settings.encoding) else None


def read_kitti_poses(
    path: Path, times: Path, settings: InputSettings, notices: Notices, as_truth: bool = True
) -> Trajectory:
    """The poses of one file at the times of another, row for row."""
    if not _has_kitti_rows(path, settings.encoding):
        return read_text_trajectory(path, settings, notices, as_truth=as_truth)
    poses = read_text_trajectory(path, replace(settings, rate=1.0), notices, as_truth=as_truth)
    stamps = read_time_list(times, settings, notices).stamps
    if len(poses.stamps) != len(stamps):
        raise InputError(
            f"{path} has {len(poses.stamps):,} poses, and {times} has {len(stamps):,} times. Give "
            "one pose for each time."
        )
    return replace(poses, stamps=np.array(stamps, np.int64))


def _has_kitti_rows(path: Path, encoding: str) -> bool:
    """Whether a file's rows are bare matrices."""
    table = read_tables(path, encoding)[-1]
    return not table.has_header and filled_width(table.sample) == _POSE_WIDTH


def _pair(folder: Path) -> list[Path]:
    pairs = ([folder / name for name in pair] for pair in _PAIRS)
    return next((pair for pair in pairs if all(map(Path.is_dir, pair))), [])
