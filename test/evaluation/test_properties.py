"""Whatever two trajectories hold, the result is a finite score or the project's own error."""

import json
import warnings

import numpy as np
from evaluation.motions import as_mocap, motion, quiet, rows_of
from hypothesis import given, settings
from hypothesis import strategies as st

from lie_observers.errors import InputError
from lie_observers.evaluation.history import error_history, history_metrics
from lie_observers.evaluation.report.content import report_page
from lie_observers.evaluation.results.run_result import RunResult
from lie_observers.evaluation.scoring import score_trajectory
from lie_observers.evaluation.settings import CompareSettings

ODD = st.sampled_from([0.0, 1.0, np.nan, np.inf, 1e300, 1e8, 1e-300])
STAMPS = st.sampled_from([0, -(10**9), 4 * 10**18, 1_700_000_001_000_000_000])


@st.composite
def damaged(draw, whole):
    count = draw(st.sampled_from([1, 2, 3, 9, 40, 160]))
    trajectory = rows_of(whole, np.arange(0, count, draw(st.sampled_from([1, 1, 7]))))
    for _ in range(draw(st.integers(0, 3))):
        first = draw(st.integers(0, len(trajectory.stamps) - 1))
        rows = slice(first, first + draw(st.sampled_from([1, 5, 200])))
        name = draw(st.sampled_from(["stamps", "positions", "quaternions"]))
        getattr(trajectory, name)[rows] = draw(STAMPS if name == "stamps" else ODD)
    return trajectory


@settings(max_examples=60)
@given(
    damaged(motion(rate=20)),
    damaged(as_mocap(motion(rate=20), 0.075)),
    st.sampled_from(["full", "full", "world", "none"]),
)
def test_damaged_trajectories(estimate, truth, rule):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            score = score_trajectory(estimate, truth, CompareSettings(), quiet(), rule)
        except InputError:
            score = None
        metrics = score.metrics if score else {}
        about = {"kind": "pose", "rows": 1, "duration_s": 1.0, "status": {}, "settings": {}}
        histories = {"estimate": error_history(score, CompareSettings())} if score else {}
        for history in histories.values():
            metrics |= history_metrics(history, CompareSettings())
        json.dumps(metrics, allow_nan=False)
        page = report_page(RunResult("run", estimate, True), histories, about | metrics, [])
    assert "nan" not in page.verdict
