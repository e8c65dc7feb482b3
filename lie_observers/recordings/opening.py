"""Detecting an input's format, and handing it to that format's reader."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.files.manifest import own_files
from lie_observers.libraries import import_errors_explained
from lie_observers.notices import Notices
from lie_observers.recordings.archive import unpack_logs
from lie_observers.recordings.autopilots.logs import is_autopilot_log, read_flight
from lie_observers.recordings.autopilots.ulog2csv import read_ulog2csv, ulog2csv_files
from lie_observers.recordings.bags.storage.files import METADATA, bag_files, first_bytes
from lie_observers.recordings.cameras.calibration_files import may_be_calibration
from lie_observers.recordings.cameras.folder import ImageFolder
from lie_observers.recordings.cameras.side_by_side import open_video
from lie_observers.recordings.cameras.video import SUFFIXES as VIDEO_SUFFIXES
from lie_observers.recordings.datasets.broad import open_broad
from lie_observers.recordings.datasets.euroc import is_euroc, open_euroc
from lie_observers.recordings.datasets.kitti import (
    is_kitti,
    open_kitti,
    read_kitti_poses,
    times_of_poses,
)
from lie_observers.recordings.datasets.tum import is_tum, open_tum
from lie_observers.recordings.device_file import Players, open_device_file
from lie_observers.recordings.names import listing, names_motion_capture, words
from lie_observers.recordings.recording import Recording, combined, truth_alone
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.reader import open_logs, read_text_trajectory
from lie_observers.recordings.unread_formats import refuse_unread_format
from lie_observers.samples import Trajectory

_TEXT = (".csv", ".tsv", ".txt", ".log", ".dat", ".tum", ".jsonl", ".csv.gz", ".txt.gz")
_RESULT = "trajectory.tum"
_MOST_LOGS = 100  # that are tried for an IMU, where each image may have a text file of its own
_SENSOR_WORDS = {"imu", "gyro", "gyroscope", "accel", "accelerometer", "mag", "magnetometer"}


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
        parts = [open_device_file(path, players or {}) for path in played]
        rest = [path for path in dict.fromkeys(paths) if path not in played]
        bags = _taken(rest, bag_files)
        if calibration := _taken(rest, lambda path: path.is_file() and may_be_calibration(path)):
            if not any(path.is_dir() or _is_video(path) for path in rest):
                raise InputError(
                    f"{calibration[0]} is no recording. Give a calibration together with its image "
                    "folder or video, and a parameter file after --config."
                )
            settings = replace(settings, calibration=tuple(map(str, calibration)))
        parts += [_open_data_set(path, settings, notices) for path in _taken(rest, _is_data_set)]
        parts += [open_video(path, settings, notices) for path in _taken(rest, _is_video)]
        parts += _open_image_folders(rest, settings, notices)
        for path in _taken(rest, is_autopilot_log):
            parts.append(read_flight(path, notices).recording(settings, notices))
        if bags:
            with import_errors_explained():
                from lie_observers.recordings.bags.reader import open_bag

            parts.append(open_bag(bags, settings, notices, direction_topics))
        if rest:
            parts += _open_logs(rest, settings, notices)
    return combined(parts)


def is_one_recording(folder: Path) -> bool:
    """Whether a folder has the layout of one recording, and so is no collection of them."""
    with _readable([folder]):
        files = [path for path in folder.iterdir() if path.is_file()]
        is_flight = bool(ulog2csv_files(files)) and not any(map(is_autopilot_log, files))
        is_bag = (folder / METADATA).exists()
        return is_bag or is_flight or _is_data_set(folder) or ImageFolder(folder).is_one_camera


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
        if is_autopilot_log(path):
            return read_flight(path, notices).trajectory(name, as_truth, settings, notices)
        if path.is_file() and not _is_data_set(path):
            refuse_unread_format(path)
            if times := times_of_poses(path, settings):
                return read_kitti_poses(path, times, settings, notices, as_truth)
            return read_text_trajectory(path, settings, notices, name, as_truth)
        if (path / _RESULT).is_file():
            return read_text_trajectory(path / _RESULT, settings, notices, as_truth=as_truth)
        if path.is_dir() and (topics := ulog2csv_files(sorted(path.iterdir()))):
            flight = read_ulog2csv(path, topics, settings.encoding, notices)
            return flight.trajectory(name, as_truth, settings, notices)
    if truth := open_any([path], settings, notices).truth():
        return truth
    raise InputError(
        f"{path} holds no motion capture. Give a trajectory file, or a bag with poses."
    )


def _taken(paths: list[Path], fits: Callable[[Path], object]) -> list[Path]:
    """Remove the paths that fit from the list, and return them."""
    found = [path for path in paths if fits(path)]
    paths[:] = [path for path in paths if path not in found]
    return found


def _is_data_set(path: Path) -> bool:
    is_broad = path.is_file() and path.suffix.lower() == ".mat"
    return is_broad or is_tum(path) or is_euroc(path) or is_kitti(path)


def _open_data_set(path: Path, settings: InputSettings, notices: Notices) -> Recording:
    for fits, reader in ((is_tum, open_tum), (is_euroc, open_euroc), (is_kitti, open_kitti)):
        if fits(path):
            return reader(path, settings, notices)
    return open_broad(path)


def _is_video(path: Path) -> bool:
    return path.suffix.lower() in VIDEO_SUFFIXES and path.is_file()


def _open_image_folders(
    paths: list[Path], settings: InputSettings, notices: Notices
) -> list[Recording]:
    """Take the folders of cameras from `paths`, and open them."""
    folders = [ImageFolder(path) for path in paths if path.is_dir() and settings.topics.image_topic]
    if len(halves := [folder.root for folder in folders if len(folder.sequences) == 1]) == 2:
        first, second = (Path(os.path.abspath(path)) for path in halves)
        if first.parent == second.parent:  # as in `run left right`
            _taken(paths, halves.__contains__)
            return [ImageFolder(first.parent, [first, second]).open(settings, notices)]
    parts = []
    for folder in folders:
        texts = _texts_in(folder.root)
        if not (folder.is_meant_as_camera(settings) or (folder.has_frames and not texts)):
            continue
        try:
            camera = folder.open(settings, notices)
        except InputError as error:
            quiet = Notices(lambda _: None)
            if not open_logs("", [], texts[:_MOST_LOGS], settings, quiet).has_sensors:
                raise
            notices.warn("unusable_images", f"Only the IMU is used. {error}")
        else:
            paths.remove(folder.root)
            parts += [camera, *_logs_beside_images(texts, settings, notices)]
    return parts


def _logs_beside_images(
    texts: list[Path], settings: InputSettings, notices: Notices
) -> Iterator[Recording]:
    """The IMU and the truth, in the files that are named so."""
    truths = [path for path in texts if names_motion_capture(path.stem)]
    logs = [path for path in texts if path not in truths and _SENSOR_WORDS & {*words(path.stem)}]
    if logs:
        yield open_logs("", [], logs[:_MOST_LOGS], settings, notices)
    if len(truths) > 1:
        names = listing(path.name for path in truths)
        notices.warn("no_truth", f"Any of {names} may be the truth. Give one with --truth.")
    elif truths and settings.topics.truth_topic:
        try:
            truth = truth_alone("", truths[0], read_trajectory(truths[0], settings, notices))
        except InputError as error:
            notices.warn("no_truth", f"Nothing is scored. {error}")
        else:
            yield truth


def _open_logs(paths: Sequence[Path], settings: InputSettings, notices: Notices) -> list[Recording]:
    given, found, parts = [], [], []
    with tempfile.TemporaryDirectory(prefix="lie-observers-") as scratch:
        for number, path in enumerate(paths):
            refuse_unread_format(path)
            if path.is_dir():
                found += _logs_in(path)
            elif first_bytes(path).startswith(b"PK\x03\x04"):
                found += unpack_logs(path, Path(scratch, str(number)), _TEXT)
            else:
                given.append(path)
        if topics := ulog2csv_files(given + found):
            source = paths[0].parent if paths[0] in topics else paths[0]
            flight = read_ulog2csv(source, topics, settings.encoding, notices)
            parts.append(flight.recording(settings, notices))
            given, found = (
                [path for path in each if path not in topics] for each in (given, found)
            )
            found = [path for path in found if names_motion_capture(path.stem)]
        if given or found:
            name = paths[0].resolve().name if paths[0].is_dir() else paths[0].stem
            parts.append(open_logs(name, given, found, settings, notices))
    return parts


def _texts_in(folder: Path) -> list[Path]:
    """Without the results of a run into this folder, unless there are no others."""
    named = (path for path in folder.glob("[!.]*") if path.name.lower().endswith(_TEXT))
    texts, results = sorted(filter(Path.is_file, named)), own_files(folder)
    return [path for path in texts if path not in results] or texts


def _logs_in(folder: Path) -> list[Path]:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    if logs := _texts_in(folder):
        return logs
    held = f"holds {listing((entry.name for entry in entries), 8)}" if entries else "is empty"
    raise InputError(
        f"{folder} is no bag, data set or image folder, and has no text logs: it {held}. "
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
