"""Writing samples and estimates as a ROS 2 bag, for `ros2 bag play`, RViz and Foxglove."""

import os
from collections.abc import Iterable
from pathlib import Path

from lie_observers.files.output import check_output, staged_folder
from lie_observers.libraries import import_errors_explained
from lie_observers.recordings.bags.storage.files import METADATA, bag_files
from lie_observers.samples import AttitudeEstimate, PoseEstimate, Sample


def bag_names(path: Path) -> list[str]:
    """The files that writing the bag `path` replaces. A reader would mix in any older storage."""
    earlier = (
        [file.name for file in bag_files(path)]
        if os.path.isdir(path) and os.access(path, os.R_OK)
        else []
    )
    return [*dict.fromkeys([*earlier, f"{path.name}.mcap"]), METADATA]


def write_bag(
    path: Path,
    messages: Iterable[tuple[str, Sample | AttitudeEstimate | PoseEstimate]],
    *,
    bgra: bool = False,
    world_frame: str = "odom",
) -> None:
    """Stream (topic, sample) pairs into the folder `path`, replacing a bag of ours that is there.

    Poses and estimates become `PoseStamped`, and TF on the topic `tf`. On any other topic a
    `PoseEstimate` becomes `Odometry`. Estimates are in `world_frame`. `bgra` writes images as a ZED
    sends them.
    """
    path = Path(os.path.realpath(path))
    names = bag_names(path)
    check_output(path, names)
    with import_errors_explained():
        from lie_observers.recordings.bags.writing import write_messages

    with staged_folder(path, names) as staged:
        bag = staged / path.name  # the writer makes a folder, and names its file after that
        write_messages(bag, messages, bgra, world_frame)
        for file in bag.iterdir():
            file.rename(staged / file.name)
