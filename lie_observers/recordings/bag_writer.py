"""Writing samples and estimates as a ROS 2 bag, for `ros2 bag play`, RViz and Foxglove."""

from collections.abc import Iterable
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.libraries import import_errors_explained
from lie_observers.recordings.bags.storage.files import METADATA
from lie_observers.samples import AttitudeEstimate, PoseEstimate, Sample


def write_bag(
    path: Path,
    messages: Iterable[tuple[str, Sample | AttitudeEstimate | PoseEstimate]],
    *,
    bgra: bool = False,
    world_frame: str = "odom",
) -> None:
    """Stream (topic, sample) pairs into the folder `path`, replacing a bag that is there.

    Poses and estimates become `PoseStamped`, and TF on the topic `tf`. On any other topic a
    `PoseEstimate` becomes `Odometry`. Estimates are in `world_frame`. `bgra` writes images as a ZED
    sends them.
    """
    path = Path(path).absolute()
    is_empty = path.is_dir() and not any(path.iterdir())
    if path.exists() and not is_empty and not (path / METADATA).is_file():
        raise InputError(f"{path} exists and is not a bag. Choose another name for the bag.")
    with import_errors_explained():
        from lie_observers.recordings.bags.writing import write_messages

    write_messages(path, messages, bgra, world_frame)
