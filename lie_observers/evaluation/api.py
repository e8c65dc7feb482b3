"""Scoring from Python, on arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import checked_array
from lie_observers.errors import InputError
from lie_observers.evaluation.history import error_history, history_metrics
from lie_observers.evaluation.scoring import score_trajectory
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.samples import NANOSECONDS, Trajectory

_MAX_TIME = 4.5e9  # s


def compare_trajectories(
    estimate: ArrayLike, truth: ArrayLike, settings: CompareSettings | None = None
) -> dict[str, Any]:
    """Align and score as `lie-observers compare` does, and return the figures of `metrics.json`.

    Each is (N, 8), with rows `t x y z qx qy qz qw` in s and m, or (N, 5), with rows
    `t qx qy qz qw`. Warnings go to the `lie_observers` logger.
    """
    pair = _trajectory("estimate", estimate), _trajectory("truth", truth)
    settings = settings or CompareSettings()
    score = score_trajectory(*pair, settings)
    return score.metrics | history_metrics(error_history(score, settings), settings)


def _trajectory(name: str, rows: ArrayLike) -> Trajectory:
    table = checked_array(name, rows, (None, None))
    if table.shape[1] not in (5, 8):
        raise InputError(
            f"{name} has {table.shape[1]} columns. Pass t x y z qx qy qz qw, or t qx qy qz qw."
        )
    if not (np.abs(table[:, 0]) < _MAX_TIME).all():
        raise InputError(f"{name} has times that are NaN or too large. Pass them in seconds.")
    fraction, whole = np.modf(table[:, 0])
    stamps = whole.astype(np.int64) * NANOSECONDS + np.round(fraction * NANOSECONDS).astype(int)
    positions = table[:, 1:4] if table.shape[1] == 8 else np.zeros((len(table), 3))
    return Trajectory(stamps, positions, table[:, -4:])
