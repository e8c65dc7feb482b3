"""A run scored in all its parts: the estimate, the unfiltered poses and the odometry."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lie_observers import __version__
from lie_observers.errors import InputError
from lie_observers.evaluation.history import (
    History,
    error_history,
    frame_to_frame_twists,
    history_metrics,
    steady_states,
    velocity_span,
)
from lie_observers.evaluation.results.run_result import RunResult
from lie_observers.evaluation.scoring import Score, score_trajectory, with_offsets_fixed
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, Trajectory

METRICS_VERSION = 1
ESTIMATE, UNFILTERED, ODOMETRY = "estimate", "unfiltered", "odometry"

# The figures that are given of the other two, under their names as prefixes.
_REPEATED = (
    "ate_rmse_m",
    "ate_max_m",
    "attitude_rmse_deg",
    "attitude_max_deg",
    "linear_velocity_rmse_m_s",
    "angular_velocity_rmse_rad_s",
)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The content of `metrics.json`, and the errors of each part that could be scored."""

    metrics: dict[str, Any]
    histories: dict[str, History]


def evaluate(
    result: RunResult, settings: CompareSettings, notices: Notices, strict: bool = False
) -> Evaluation:
    """Score a run. Unless `strict`, a useless truth only warns, so that the estimate is kept."""
    stamps = result.trajectory.stamps
    if not len(stamps):
        raise InputError(f"{result.name} gave no estimate. `lie-observers inspect` shows why.")
    settings = replace(settings, pointing=settings.pointing or result.is_pointing)
    metrics: dict[str, Any] = {
        "format_version": METRICS_VERSION,
        "lie_observers_version": __version__,
        "name": result.name,
        "kind": "pointing" if settings.pointing else "pose" if result.has_position else "attitude",
        "rows": len(stamps),
        "duration_s": (int(stamps.max()) - int(stamps.min())) / NANOSECONDS,
    }
    histories = {}
    try:
        histories = _histories(result, settings, notices)
    except InputError as error:
        if strict:
            raise
        notices.warn("compare.failed", f"The estimate is not scored. {error}")
    if histories and (clock := histories[ESTIMATE].score.repairs.clocks[0]).steps:
        metrics["duration_s"] = int(np.ptp(clock.steady(stamps))) / NANOSECONDS
    for name, history in histories.items():
        found = history.score.metrics | history_metrics(history, settings)
        repeated = {f"{name}_{key}": found[key] for key in _REPEATED if key in found}
        metrics |= found if name == ESTIMATE else repeated
    metrics["status"] = result.status
    metrics["notices"] = notice_records(notices)
    metrics["settings"] = {**result.settings, **settings.as_values()}
    return Evaluation(plain(metrics), histories)


def for_odometry(settings: CompareSettings, score: Score) -> CompareSettings:
    """The settings for the odometry beside `score`'s estimate, whose world is always its own."""
    own_world = {"alignment": "world", "fit_world": True, "world_transform": ()}
    return replace(with_offsets_fixed(settings, score), **own_world)  # type: ignore[arg-type]


def notice_records(notices: Notices) -> list[dict[str, Any]]:
    """The notices as `metrics.json` has them."""
    return [
        {"key": each.key, "text": each.text, "warning": each.warning, "count": each.count}
        for each in notices.all()
    ]


def plain(value: Any) -> Any:
    """A value as any parser of JSON reads it: no arrays, and None for NaN."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, bool | int) else str(value)


def _histories(
    result: RunResult, settings: CompareSettings, notices: Notices
) -> dict[str, History]:
    if (truth := result.truth) is None:
        return {}
    rule = result.alignment
    scored = (result.trajectory, truth, settings, notices, rule, result.has_position)
    score = score_trajectory(*scored, is_own=bool(result.states))
    found = {ESTIMATE: error_history(score, settings, steady_states(result.states, score))}
    settings = replace(settings, velocity_span=min(velocity_span(score, settings), 60.0))
    others: dict[str, tuple[Trajectory | None, CompareSettings]] = {
        UNFILTERED: (result.unfiltered, with_offsets_fixed(settings, score)),
        ODOMETRY: (result.odometry, for_odometry(settings, score)),
    }
    for name, (poses, fixed) in others.items():
        if poses is not None and score.is_pose:
            with suppress(InputError):  # tracking may have been lost whenever there was a truth
                quiet = Notices(lambda _: None)
                other = score_trajectory(poses, truth, fixed, quiet, rule, True, score)
                states = steady_states(result.odometry_states, score)
                states = states if name == ODOMETRY else frame_to_frame_twists(other)
                found[name] = error_history(other, fixed, states)
    return found
