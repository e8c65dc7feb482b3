"""Recordings from Python: what `lie-observers run` reads, and what it makes of it."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.deployment.graph import known_keys, read_settings
from lie_observers.errors import InputError
from lie_observers.estimators.schemes.registry import made
from lie_observers.evaluation.report.figures import require_matplotlib
from lie_observers.evaluation.results.evaluation import evaluate
from lie_observers.evaluation.results.folder import write_results
from lie_observers.evaluation.results.run_result import FIGURE_FORMATS, RESULT_FILES, figure_files
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.files.config import Config, check_values
from lie_observers.files.output import check_output
from lie_observers.notices import Notices
from lie_observers.observers import Measurement
from lie_observers.offline.inputs import open_inputs
from lie_observers.offline.job import open_job
from lie_observers.offline.measurements import measurements_of
from lie_observers.offline.needed_files import files_needed
from lie_observers.offline.pipeline import run_recording
from lie_observers.offline.stored_results import read_reference
from lie_observers.recordings.opening import check_usable
from lie_observers.recordings.settings import InputSettings
from lie_observers.samples import NANOSECONDS, Sample

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]


@dataclass(frozen=True, eq=False)
class Run:
    """The rows of `trajectory.tum`, and the content of `metrics.json`.

    `t` (N,) is in s, `position` (N, 3) in m and zero for attitude, `quaternion` (N, 4) x, y, z, w.
    """

    t: Array
    position: Array
    quaternion: Array
    metrics: dict[str, Any]


def run(
    inputs: Paths,
    out: PathLike | None = None,
    *,
    truth: PathLike | None = None,
    config: Paths = (),
    settings: Mapping[str, Any] | None = None,
    smooth: bool = False,
    observer: Any = None,
    figures: str = "",
) -> Run:
    """Estimate and score as `lie-observers run` does. Files are written only if `out` is given.

    `config` is parameter files or presets' names, and `settings` is values by key that beat them.
    `observer` is one of your own, of the `Observer` shape, or a class or function that makes it.
    `figures` is "pdf" or "svg", for vector plots in `out`.
    """
    if isinstance(observer, str):
        raise InputError(
            f"observer is the text {observer!r}. Pass an object, or name a built-in one in "
            "settings, as observer or pose.observer."
        )
    own = None if observer is None else made(observer)
    if figures and (out is None or figures not in FIGURE_FORMATS):
        raise InputError(f"figures is {figures!r}. Pass 'pdf' or 'svg', and a folder as out.")
    if figures:
        require_matplotlib()
    paths, files = _paths(inputs), _paths(config)
    checked, notices = _config(files, settings), Notices()
    comparing = checked.settings(CompareSettings, "comparison_node")
    truth_file = None if truth is None else Path(truth)
    if out is not None:
        names = [*RESULT_FILES, *figure_files(figures)]
        check_output(Path(out), names, files_needed(paths + files, [truth_file], checked))
    result = run_recording(paths, checked, notices, truth=truth_file, smooth=smooth, own=own)
    if out is None:
        metrics = evaluate(result, comparing, notices).metrics
    else:
        metrics = write_results(Path(out), result, comparing, notices, figures=figures)
    poses = result.trajectory
    return Run(poses.stamps / NANOSECONDS, np.array(poses.positions), poses.quaternions, metrics)


def read_samples(
    inputs: Paths, *, config: Paths = (), settings: Mapping[str, Any] | None = None
) -> Iterator[Sample]:
    """Stream a recording: its fixed transforms, then its sensors in time order, and no truth."""
    recording = open_inputs(_paths(inputs), _config(config, settings), Notices())
    check_usable(recording)
    return recording.samples()


def read_measurements(
    inputs: Paths, *, config: Paths = (), settings: Mapping[str, Any] | None = None
) -> tuple[Array, list[Measurement]]:
    """A recording as `observers.track` takes it: times (N,) in s, and a `Measurement` for each.

    They are what `run` gives an observer of your own. Each has the velocity until the next time,
    which in a run both ends of that step carry.
    For attitude that is the gyro's, and the rows are directions in ENU whose weights add up to 60.
    For pose it is the points' twist, and the rows are their centroid, of weight 1, and three
    relative vectors that give K = diag(30, 20, 10). Times skip what lies in a gap of the stamps.
    """
    notices = Notices()
    return measurements_of(open_job(_paths(inputs), _config(config, settings), notices), notices)


def read_truth(
    path: PathLike, *, config: Paths = (), settings: Mapping[str, Any] | None = None
) -> Array:
    """The truth of a recording or file, as the rows (N, 8) that `compare_trajectories` takes.

    A row is `t x y z qx qy qz qw`, in s and m, on the truth's own clock and in its own world. It
    is as recorded, so an occluded one may be NaN or zero.
    """
    reading = _config(config, settings).in_any_section(InputSettings)
    truth, _ = read_reference(Path(path), reading, Notices())
    return np.column_stack([truth.stamps / NANOSECONDS, truth.positions, truth.quaternions])


def _config(files: Paths, settings: Mapping[str, Any] | None) -> Config:
    return read_settings(_paths(files)).with_overrides(check_values(known_keys(), settings or {}))


def _paths(given: Paths) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [*map(Path, given)]
