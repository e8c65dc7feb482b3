"""Recordings from Python: what `lie-observers run` reads, and what it makes of it."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.deployment.graph import known_keys, read_settings
from lie_observers.evaluation.results.evaluation import evaluate
from lie_observers.evaluation.results.folder import write_results
from lie_observers.evaluation.results.run_result import RESULT_FILES
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.files.config import Config, check_values
from lie_observers.files.output import check_output
from lie_observers.notices import Notices
from lie_observers.offline.inputs import open_inputs
from lie_observers.offline.needed_files import files_needed
from lie_observers.offline.pipeline import run_recording
from lie_observers.recordings.opening import check_usable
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
) -> Run:
    """Estimate and score as `lie-observers run` does. Files are written only if `out` is given.

    `config` is parameter files or presets' names, and `settings` is values by key that beat them.
    """
    paths, files = _paths(inputs), _paths(config)
    checked, notices = _config(files, settings), Notices()
    comparing = checked.settings(CompareSettings, "comparison_node")
    truth_file = None if truth is None else Path(truth)
    if out is not None:
        check_output(Path(out), RESULT_FILES, files_needed(paths + files, [truth_file], checked))
    result = run_recording(paths, checked, notices, truth=truth_file, smooth=smooth)
    if out is None:
        metrics = evaluate(result, comparing, notices).metrics
    else:
        metrics = write_results(Path(out), result, comparing, notices)
    poses = result.trajectory
    return Run(poses.stamps / NANOSECONDS, np.array(poses.positions), poses.quaternions, metrics)


def read_samples(
    inputs: Paths, *, config: Paths = (), settings: Mapping[str, Any] | None = None
) -> Iterator[Sample]:
    """Stream a recording: its fixed transforms, then its sensors in time order, and no truth."""
    recording = open_inputs(_paths(inputs), _config(config, settings), Notices())
    check_usable(recording)
    return recording.samples()


def _config(files: Paths, settings: Mapping[str, Any] | None) -> Config:
    return read_settings(_paths(files)).with_overrides(check_values(known_keys(), settings or {}))


def _paths(given: Paths) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [*map(Path, given)]
