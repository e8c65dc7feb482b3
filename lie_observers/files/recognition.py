"""Recognises our files by their content, in a folder that has no manifest.

Release 0.1.0 wrote none, and a copy may leave it behind. A form that a release wrote stays here for
good. A file in doubt is the user's.
"""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

_LARGEST = 1 << 24  # bytes of a JSON or YAML file of ours, which bounds what is read of another
_TUM_ROW = re.compile(
    rb"-?\d+\.\d{9}( (-?\d+\.\d{6}(\d{3})?|nan|-?inf)){3}( (-?\d\.\d{9}|nan|-?inf)){4}\r?\n"
)
_PARAMETERS = "/**:\n  ros__parameters:\n    settings_format: 1\n"
_CALIBRATED = {"settings_format", "gyro_bias", "mag_matrix", *(f"mag_bias_{a}" for a in "xyz")}
_SIMULATION_START = 1_700_000_000 * 10**9  # ns
_SIMULATED_TOPIC = re.compile("/tf_static|/vicon/zed/pose|/zed/zed_node/.*")
_FIGURES = (
    "path",
    *(f"{n}_error" for n in ("position", "attitude", "linear_velocity", "angular_velocity")),
)
_BAG_TOPIC = re.compile("/(pose|tf|pose_unfiltered|odom|truth_aligned|state/.*|error/.*)")
_NOT_OURS = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError)


def recognised_files(folder: Path) -> Iterator[Path]:
    """The files directly in `folder` that have both a name and the content of one of ours."""
    for name, is_ours in _FORMS.items():
        with suppress(*_NOT_OURS, yaml.YAMLError):
            if (folder / name).is_file() and is_ours(folder / name):
                yield folder / name
    with suppress(*_NOT_OURS, yaml.YAMLError):
        yield from _bag_files(folder)


def _text(path: Path, size: int = _LARGEST) -> str:
    if not path.is_file():
        return ""
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(size)


def _record(path: Path) -> dict[str, Any]:
    record = json.loads(_text(path))
    return record if {"format_version", "lie_observers_version"} <= record.keys() else {}


def _is_report(path: Path) -> bool:
    start, generator = _text(path, 1000), '<meta name="generator" content="lie_observers '
    return start.startswith("<!DOCTYPE html>") and generator in start


def _is_trajectory(path: Path) -> bool:
    """Whether the `metrics.json` beside it calls for it, and every row is in our digits."""
    metrics, rows = _record(path.with_name("metrics.json")), 0
    with path.open("rb") as file:
        while row := file.readline(1000):
            if not _TUM_ROW.fullmatch(row):
                return False
            rows += 1
    if path.name == "trajectory.tum":
        return bool(rows == metrics["rows"])
    if path.name == "truth_aligned.tum":
        return bool(rows == metrics["pairs"])
    if f"{path.stem}_ate_rmse_m" in metrics:
        return True
    # Only a pose run writes the other two. `compare` has no settings but those of scoring.
    return any(key.startswith(("pose.", "compare.has_position")) for key in metrics["settings"])


def _parameters(path: Path) -> dict[str, Any]:
    """The values for every node, of a parameter file in our layout that has no comment."""
    text = _text(path)
    if not text.startswith(_PARAMETERS) or "#" in re.sub('".*"', "", text):
        raise ValueError
    return dict(yaml.safe_load(text)["/**"]["ros__parameters"])


def _is_tuned(path: Path) -> bool:
    tuning = _record(path.with_name("tuning.json"))
    gains = tuning["fitted_gains" if tuning["accepted"] else "start_gains"]
    return bool(gains.items() <= _parameters(path).items())


def _is_calibration(path: Path) -> bool:
    return _is_report(path.with_name("report.html")) and _parameters(path).keys() <= _CALIBRATED


def _is_errors(path: Path) -> bool:
    beside = map(path.with_name, ("scenario.json", "metrics.json", "comparison.json"))
    is_result = any(each.is_file() and _record(each) for each in beside)
    return is_result and _text(path, 100).startswith("run,t,attitude_error_deg")


def _is_states(path: Path) -> bool:
    is_run = bool(_record(path.with_name("metrics.json")))
    return is_run and bool(re.match("stamp,[a-z]+_(velocity|bias)_x_", _text(path, 100)))


def _is_figure(path: Path) -> bool:
    return bool(re.search("Creator \\(lie_observers |<dc:title>lie_observers ", _text(path)))


def _is_table(path: Path) -> bool:
    header = "(name,kind,duration_s,[a-z_,]*,warnings,error|setting,figure,.*),format_version\n"
    return bool(re.match(header, _text(path, 1000)))


def _is_done(path: Path) -> bool:
    is_run = bool(_record(path.with_name("metrics.json")))
    return is_run and bool(re.fullmatch("[0-9a-f]{64}", _text(path, 100)))


def _bag_files(folder: Path) -> list[Path]:
    """The two files of a bag of `simulate` or of `run --bag`."""
    bag = yaml.safe_load(_text(folder / "metadata.yaml"))["rosbag2_bagfile_information"]
    (name,) = bag["relative_file_paths"]
    topics = {each["topic_metadata"]["name"] for each in bag["topics_with_message_count"]}
    if name == "estimates_bag.mcap":
        is_ours = ({"/pose", "/tf"} <= topics and all(map(_BAG_TOPIC.fullmatch, topics))) or (
            len(topics) <= 3 and bool(_record(folder.parent / "metrics.json"))
        )
    else:
        is_ours = bag["starting_time"]["nanoseconds_since_epoch"] == _SIMULATION_START and all(
            map(_SIMULATED_TOPIC.fullmatch, topics)
        )
    is_ours &= (bag["ros_distro"], bag["storage_identifier"]) == ("rosbags", "mcap")
    return [folder / "metadata.yaml", folder / Path(name).name] if is_ours else []


_FORMS: dict[str, Callable[[Path], object]] = {
    "report.html": _is_report,
    **dict.fromkeys(("metrics.json", "tuning.json", "scenario.json", "comparison.json"), _record),
    **dict.fromkeys(
        ("trajectory.tum", "truth_aligned.tum", "unfiltered.tum", "odometry.tum"), _is_trajectory
    ),
    "tuned.yaml": _is_tuned,
    "calibration.yaml": _is_calibration,
    "errors.csv": _is_errors,
    "states.csv": _is_states,
    **dict.fromkeys(("table.csv", "summary.csv"), _is_table),
    "table.tex": lambda path: _text(path, 100).startswith("% Made by lie_observers "),
    **{f"{name}.{form}": _is_figure for name in _FIGURES for form in ("pdf", "svg")},
    ".done": _is_done,
}
