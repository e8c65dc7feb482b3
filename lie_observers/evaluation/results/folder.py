"""The result folder: trajectories, `metrics.json` and `report.html`, replaced as one."""

import json
import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from lie_observers import __version__
from lie_observers.errors import InputError
from lie_observers.evaluation.report.content import report_page
from lie_observers.evaluation.report.page import write_page
from lie_observers.evaluation.results.run_result import DONE, RESULT_FILES, RunResult
from lie_observers.evaluation.results.tum import write_tum
from lie_observers.evaluation.scoring import Score, score_trajectory, with_offsets_fixed
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.files.manifest import own_files
from lie_observers.files.output import staged_folder
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, Trajectory

METRICS_VERSION = 1


def write_results(
    folder: Path,
    result: RunResult,
    settings: CompareSettings | None = None,
    notices: Notices | None = None,
    *,
    score: Score | None = None,
    done: str = "",
) -> dict[str, Any]:
    """Write the folder of what `measure` finds, and return the metrics.

    `done` is the text of a batch's `DONE` file, which is there only while these results are.
    """
    notices = notices or Notices()
    score, metrics = measure(result, settings or CompareSettings(), notices, score)
    trajectories = {
        "trajectory.tum": result.trajectory,
        "unfiltered.tum": result.unfiltered,
        "odometry.tum": result.odometry,
        "truth_aligned.tum": _aligned_truth(score) if score else None,
    }
    of_batch = done or (os.path.exists(folder / DONE) and folder / DONE in own_files(folder))
    with staged_folder(folder, (*RESULT_FILES, DONE) if of_batch else RESULT_FILES) as staged:
        if done:
            (staged / DONE).write_text(done, encoding="ascii")
        for name, trajectory in trajectories.items():
            if trajectory is not None:
                write_tum(staged / name, trajectory)
        write_json(staged / "metrics.json", metrics)
        write_page(staged / "report.html", report_page(result, score, metrics, notices.all()))
    return metrics


def measure(
    result: RunResult, settings: CompareSettings, notices: Notices, score: Score | None = None
) -> tuple[Score | None, dict[str, Any]]:
    """Score `result` unless `score` is given, and return that with the content of `metrics.json`.

    A truth that cannot be used gives a warning and no score, so that the estimate is not lost.
    """
    if not len(result.trajectory.stamps):
        raise InputError(f"{result.name} gave no estimate. `lie-observers inspect` shows why.")
    if score is None and result.truth is not None:
        try:
            pair = result.trajectory, result.truth
            score = score_trajectory(
                *pair, settings, notices, result.alignment, result.has_position
            )
        except InputError as error:
            notices.warn("compare.failed", f"The estimate is not scored. {error}")
    return score, _metrics(result, score, settings, notices)


def write_json(path: Path, values: Mapping[str, Any]) -> None:
    """Write JSON that any parser reads: no NaN, and ASCII."""
    path.write_text(json.dumps(_plain(values), indent=2) + "\n", encoding="ascii")


def _metrics(
    result: RunResult, score: Score | None, settings: CompareSettings, notices: Notices
) -> dict[str, Any]:
    stamps = result.trajectory.stamps
    metrics: dict[str, Any] = {
        "format_version": METRICS_VERSION,
        "lie_observers_version": __version__,
        "name": result.name,
        "kind": "pose" if result.has_position else "attitude",
        "rows": len(stamps),
        "duration_s": (int(stamps.max()) - int(stamps.min())) / NANOSECONDS,
        **(score.metrics if score else {}),
    }
    if score and result.truth and result.unfiltered:
        fixed, quiet = with_offsets_fixed(settings, score), Notices(lambda _: None)
        # Tracking may have been lost whenever there was a truth.
        with suppress(InputError):
            raw = score_trajectory(result.unfiltered, result.truth, fixed, quiet, result.alignment)
            for key in sorted(raw.metrics.keys() & {"ate_rmse_m", "attitude_rmse_deg"}):
                metrics[f"unfiltered_{key}"] = raw.metrics[key]
    metrics["status"] = result.status
    metrics["notices"] = [
        {"key": each.key, "text": each.text, "warning": each.warning, "count": each.count}
        for each in notices.all()
    ]
    metrics["settings"] = {**result.settings, **settings.as_values()}
    return dict(_plain(metrics))


def _aligned_truth(score: Score) -> Trajectory:
    poses = score.alignment.in_estimate_world(score.truth)
    positions = poses.positions if score.has_ate else np.zeros((len(score.stamps), 3))
    return Trajectory(score.stamps, positions, poses.quaternions)


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, bool | int) else str(value)
