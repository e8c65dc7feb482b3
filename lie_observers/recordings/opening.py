"""Telling what an input is, and handing it to the reader of its format."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.bags.files import bag_files, require_libraries
from lie_observers.recordings.broad import open_broad
from lie_observers.recordings.euroc import is_euroc, open_euroc
from lie_observers.recordings.names import listing
from lie_observers.recordings.recording import Recording
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.trajectory import read_text_trajectory
from lie_observers.recordings.tum import is_tum, open_tum
from lie_observers.samples import Trajectory


def open_recording(
    paths: Sequence[Path],
    settings: InputSettings | None = None,
    notices: Notices | None = None,
    direction_topics: Sequence[str] = (),
) -> Recording:
    """Open the parts of one recording, which must hold something to estimate from.

    `direction_topics` are a bag's topics of direction sensors, which become streams of those names.
    """
    recording = open_any(paths, settings, notices, direction_topics)
    check_usable(recording)
    return recording


def open_any(
    paths: Sequence[Path],
    settings: InputSettings | None = None,
    notices: Notices | None = None,
    direction_topics: Sequence[str] = (),
) -> Recording:
    """Open the parts of one recording, whatever they hold."""
    settings, notices = settings or InputSettings(), notices or Notices()
    paths = [Path(path) for path in paths]
    path = paths[0]
    with _readable(paths):
        if is_tum(path):
            return open_tum(path, settings, notices)
        if is_euroc(path):
            return open_euroc(path, settings, notices)
        if path.suffix == ".mat":
            return open_broad(path)
        if bag_files(path):
            require_libraries()
            from lie_observers.recordings.bags.reader import open_bag

            return open_bag(paths, settings, notices, direction_topics)
    raise InputError(f"{path} is in no known format. Give a bag, a TUM or EuRoC folder or a trial.")


def check_usable(recording: Recording) -> None:
    """Refuse a recording that has no sensor to estimate from, saying what it has instead."""
    if recording.has_images or not recording.streams.keys() <= {"truth", "mag", "measured_twist"}:
        return
    reasons: dict[str, list[str]] = {}
    held = recording.unused | {stream.source: role for role, stream in recording.streams.items()}
    for name, reason in (held | dict.fromkeys(recording.trajectories, "poses")).items():
        reasons.setdefault(reason, []).append(name)
    # The longest reasons are those that name a remedy.
    ordered = sorted(reasons.items(), key=lambda item: -len(item[0]))[:12]
    lines = [f"  {listing(names, 8)}: {reason}" for reason, names in ordered]
    remedy = (
        "To score its poses, use `lie-observers compare`."
        if recording.trajectories
        else "Give a recording of a gyro and accelerometer, or of a depth or stereo camera."
    )
    found = ["It holds:", *lines] if lines else ["It is empty."]
    raise InputError(
        f"{recording.name} has no IMU or camera that can be used. " + "\n".join([*found, remedy])
    )


def read_trajectory(
    path: Path,
    settings: InputSettings | None = None,
    notices: Notices | None = None,
    as_truth: bool = True,
) -> Trajectory:
    """Read the poses of a file, bag or data set. `PATH:NAME` chooses a topic, TF edge or body.

    Of several in a bag, `as_truth` takes the motion capture, and otherwise the estimate.
    """
    settings, notices = settings or InputSettings(), notices or Notices()
    path, name = _path_and_name(Path(path))
    with _readable([path]):
        if bag_files(path):
            require_libraries()
            from lie_observers.recordings.bags.reader import read_bag_trajectory

            return read_bag_trajectory(path, name, as_truth, settings, notices)
        return read_text_trajectory(path, settings, notices)


def _path_and_name(path: Path) -> tuple[Path, str]:
    text = str(path)
    if not os.path.lexists(text):
        for at in (at for at, character in enumerate(text) if character == ":"):
            if os.path.exists(text[:at]):
                return Path(text[:at]), text[at + 1 :]
    return path, ""


@contextmanager
def _readable(paths: Sequence[Path]) -> Iterator[None]:
    for path in paths:
        if not os.path.exists(path):
            raise InputError(f"{path} does not exist. Check the path.")
        if not (path.is_file() or path.is_dir()):
            raise InputError(f"{path} is a pipe or device. Save its data to a file, and give that.")
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or paths[0]}: {error.strerror or error}. "
            "Check the path and its permissions."
        ) from None
