"""Detecting an input's format, and handing it to that format's reader."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.files.manifest import own_files
from lie_observers.libraries import import_errors_explained
from lie_observers.notices import Notices
from lie_observers.recordings.archive import unpack_logs
from lie_observers.recordings.bags.storage.files import bag_files, first_bytes
from lie_observers.recordings.datasets.broad import open_broad
from lie_observers.recordings.datasets.euroc import is_euroc, open_euroc
from lie_observers.recordings.datasets.tum import is_tum, open_tum
from lie_observers.recordings.device_file import Players, open_device_file
from lie_observers.recordings.names import listing
from lie_observers.recordings.recording import Recording, combined
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.reader import open_logs, read_text_trajectory
from lie_observers.samples import Trajectory

_TEXT = (".csv", ".tsv", ".txt", ".log", ".dat", ".tum", ".jsonl", ".csv.gz", ".txt.gz")
_RESULT = "trajectory.tum"
_OTHER_FORMATS = {
    ".c3d": "Export the rigid body from the capture software as CSV.",
    ".tak": "Export the take from Motive as CSV.",
    ".mtb": "Export it from MT Manager as text.",
    ".ulg": "Convert it with pyulog's ulog2csv.",
    ".svo": "Play it with `lie-observers run`, on a machine that has the ZED SDK.",
    ".svo2": "Play it with `lie-observers run`, on a machine that has the ZED SDK.",
    ".xls": "Save its sheet as CSV.",
}


def open_recording(
    paths: Sequence[Path],
    settings: InputSettings | None = None,
    notices: Notices | None = None,
    direction_topics: Sequence[str] = (),
) -> Recording:
    """Open the parts of one recording, which must hold something to estimate from."""
    recording = open_any(paths, settings, notices, direction_topics)
    check_usable(recording)
    return recording


def open_any(
    paths: Sequence[Path],
    settings: InputSettings | None = None,
    notices: Notices | None = None,
    direction_topics: Sequence[str] = (),
    players: Players | None = None,
) -> Recording:
    """Open the parts of one recording, whatever they hold.

    `direction_topics` are a bag's topics of direction sensors, which become streams of those names.
    `players` open the files of devices: `offline.inputs.open_inputs` hands in the one for SVO.
    """
    settings, notices = settings or InputSettings(), notices or Notices()
    paths = [Path(path) for path in paths]
    if not paths:
        raise InputError("No input was given. Give a bag, a log or a data set's folder.")
    with _readable(paths):
        played = [path for path in paths if path.suffix.lower() in (players or {})]
        bags = [path for path in paths if path not in played and bag_files(path)]
        data_sets = [path for path in paths if path not in bags and _is_data_set(path)]
        logs = [path for path in paths if path not in played + bags + data_sets]
        parts = [open_device_file(path, players or {}) for path in played]
        parts += [_open_data_set(path, settings, notices) for path in data_sets]
        if bags:
            with import_errors_explained():
                from lie_observers.recordings.bags.reader import open_bag

            parts.append(open_bag(bags, settings, notices, direction_topics))
        if logs:
            parts.append(_open_logs(logs, settings, notices))
    return combined(parts)


def check_usable(recording: Recording) -> None:
    """Refuse a recording that has no sensor to estimate from, saying what it has instead."""
    if recording.has_sensors:
        return
    reasons: dict[str, list[str]] = {}
    held = recording.unused | {s.source: r for r, s in recording.streams.items() if r != "truth"}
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
            with import_errors_explained():
                from lie_observers.recordings.bags.reader import read_bag_trajectory

            return read_bag_trajectory(path, name, as_truth, settings, notices)
        if path.is_file() and not _is_data_set(path):
            return read_text_trajectory(path, settings, notices, name, as_truth)
        if (path / _RESULT).is_file():
            return read_text_trajectory(path / _RESULT, settings, notices, as_truth=as_truth)
    if truth := open_any([path], settings, notices).truth():
        return truth
    raise InputError(
        f"{path} holds no motion capture. Give a trajectory file, or a bag with poses."
    )


def _is_data_set(path: Path) -> bool:
    return is_tum(path) or is_euroc(path) or (path.is_file() and path.suffix.lower() == ".mat")


def _open_data_set(path: Path, settings: InputSettings, notices: Notices) -> Recording:
    if is_tum(path):
        return open_tum(path, settings, notices)
    return open_euroc(path, settings, notices) if is_euroc(path) else open_broad(path)


def _open_logs(paths: Sequence[Path], settings: InputSettings, notices: Notices) -> Recording:
    given, found = [], []
    with tempfile.TemporaryDirectory(prefix="lie-observers-") as scratch:
        for number, path in enumerate(dict.fromkeys(paths)):
            if path.is_dir():
                found += _logs_in(path)
            elif first_bytes(path).startswith(b"PK\x03\x04"):
                found += unpack_logs(path, Path(scratch, str(number)), _TEXT)
            elif remedy := _OTHER_FORMATS.get(path.suffix.lower()):
                raise InputError(f"{path} is in a format that is not read. {remedy}")
            else:
                given.append(path)
        name = paths[0].resolve().name if paths[0].is_dir() else paths[0].stem
        return open_logs(name, given, found, settings, notices)


def _logs_in(folder: Path) -> list[Path]:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    results = own_files(folder)  # of a run into this folder, and no part of the recording
    texts = [path for path in entries if path.name.lower().endswith(_TEXT) and path.is_file()]
    if logs := [path for path in texts if path not in results] or texts:
        return logs
    held = f"holds {listing((entry.name for entry in entries), 8)}" if entries else "is empty"
    raise InputError(
        f"{folder} is no bag, TUM or EuRoC folder, and has no text logs: it {held}. "
        "Give the file or folder of one recording."
    )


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
