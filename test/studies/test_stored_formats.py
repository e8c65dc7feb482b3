"""Files of each stored version still open, and today's files keep all of their keys."""

import csv
import json
from pathlib import Path

import pytest
from evaluation.motions import as_mocap, motion, quiet
from studies.recordings import write_trial

from lie_observers.cli.main import main
from lie_observers.deployment.graph import read_settings
from lie_observers.evaluation.results.data_files import read_states
from lie_observers.evaluation.results.folder import write_results
from lie_observers.evaluation.results.run_result import RunResult

FORMATS = Path(__file__).resolve().parents[1] / "formats"


def read(path):
    return json.loads(path.read_text())


def test_results_of_version_1(tmp_path):
    old, stored = FORMATS / "results-1", read(FORMATS / "results-1/metrics.json")
    words = [old, old / "truth_aligned.tum", "--out", tmp_path, "--set=compare.alignment=none"]
    assert main(["compare", *map(str, words)]) == 0
    for key in ("ate_rmse_m", "attitude_rmse_deg"):
        assert read(tmp_path / "metrics.json")[key] == pytest.approx(stored[key], rel=1e-3)
    today = write_results(
        tmp_path, RunResult("new", motion(), True, as_mocap(motion())), None, quiet()
    )
    assert stored.keys() <= today.keys()
    assert stored["alignment"].keys() <= today["alignment"].keys()


def test_a_batch_and_a_tuning_of_version_1(tmp_path):
    words = [str(write_trial(tmp_path / "a.mat", seconds=10)), "--out", str(tmp_path), "--jobs=1"]
    assert main(["batch", *words]) == main(["tune", *words]) == 0
    stored, today = (
        next(csv.reader((folder / "table.csv").read_text().splitlines()))
        for folder in (FORMATS / "batch-1", tmp_path)
    )
    assert set(stored) <= set(today)
    tuning = read(FORMATS / "tuning-1/tuning.json")
    assert tuning.keys() <= read(tmp_path / "tuning.json").keys()
    assert read_settings([FORMATS / "tuning-1/tuned.yaml"]).merged() == tuning["fitted_gains"]


def header(path):
    return set(next(csv.reader(path.read_text().splitlines())))


def test_a_comparison_and_a_runs_series_of_version_1(tmp_path, small_run):
    old, stored = FORMATS / "results-1", FORMATS / "comparison-1"
    words = [old, "--truth", old / "truth_aligned.tum", "--out", tmp_path]
    assert main(["compare", *map(str, words)]) == 0
    before, today = (read(folder / "comparison.json") for folder in (stored, tmp_path))
    assert before.keys() <= today.keys()
    assert before["estimates"][0].keys() <= today["estimates"][0].keys()
    for name in ("table.csv", "errors.csv"):
        assert header(stored / name) <= header(tmp_path / name)
    assert header(stored / "states.csv") <= header(small_run / "states.csv")
    stamps, values = read_states(stored / "states.csv")["linear_velocity"]
    assert (len(stamps), stamps[0]) == (len(values), 1_700_000_000 * 10**9)
