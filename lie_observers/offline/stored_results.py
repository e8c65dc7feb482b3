"""Estimates and truths that are on disk already, as `compare` and `read_truth` take them."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.evaluation.history import States
from lie_observers.evaluation.pose_series import checked_series
from lie_observers.evaluation.results.data_files import read_states
from lie_observers.evaluation.results.run_result import RunResult
from lie_observers.evaluation.settings import Rule
from lie_observers.notices import Notices
from lie_observers.recordings.datasets.euroc import is_euroc
from lie_observers.recordings.datasets.kitti import is_kitti
from lie_observers.recordings.datasets.tum import is_tum
from lie_observers.recordings.opening import open_any, read_trajectory
from lie_observers.recordings.settings import InputSettings
from lie_observers.samples import Trajectory


def read_estimate(path: Path, name: str, reading: InputSettings, notices: Notices) -> RunResult:
    """The poses of a file or topic, or of a result folder all that its run estimated."""
    poses = read_trajectory(path, reading, notices, as_truth=False)
    has_position = checked_series(poses, "estimate", Notices(lambda _: None))[0].has_position
    result = RunResult(name, poses, has_position)
    if not (kind := _kind_of_result(path)):
        return result
    unfiltered, odometry = (
        _optional(path / f"{part}.tum", reading) for part in ("unfiltered", "odometry")
    )
    states: States = {}
    try:
        states = read_states(path / "states.csv") if (path / "states.csv").is_file() else {}
    except InputError as error:
        text = f"{error} Velocities are taken from the poses. Run again to have the observer's."
        notices.warn("compare.states", text)
    parts = {"unfiltered": unfiltered, "odometry": odometry}
    return replace(result, **parts, states=states, is_pointing=kind == "pointing")  # type: ignore[arg-type]


def read_reference(path: Path, reading: InputSettings, notices: Notices) -> tuple[Trajectory, Rule]:
    """A truth and what may be fitted to it. A whole data set keeps its published scoring."""
    if path.suffix == ".mat" or is_tum(path) or is_euroc(path) or is_kitti(path):
        recording = open_any([path], reading, Notices(lambda _: None))
        if (truth := recording.truth()) is not None:
            return truth, recording.alignment
    return read_trajectory(path, reading, notices), "full"


def _kind_of_result(folder: Path) -> str:
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        record = json.loads((folder / "metrics.json").read_bytes())
        return str(record["kind"]) if "lie_observers_version" in record else ""
    return ""


def _optional(path: Path, reading: InputSettings) -> Trajectory | None:
    with suppress(InputError):  # which an empty file gives too
        return read_trajectory(path, reading, Notices(lambda _: None), as_truth=False)
    return None
