import csv
import json
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from lie_observers.cli.main import main

# By name: the least initial error in degrees, which is the paper's or else 45, and the duration.
PAPERS = {
    "pointing": (42.8, 60),
    "homogeneous": (45, 30),
    "attitude-bias": (26.9, 40),
    "comparison-high-noise": (59.9, 20),
    "comparison-low-noise": (59.9, 20),
    "multirate-integer": (68.9, 60),
    "multirate-varying": (68.9, 60),
    "multirate-fractional": (68.9, 60),
    "multirate-initial-errors": (68.9, 60),
    "multirate-gains": (170, 60),
    "pose-simulation": (44.9, 150),
    "pose-zed": (44.9, 43),
}
BASELINES = {"GAME", "MEKF", "constant gain", "unfiltered"}
SAMPLE = Path(__file__).parents[1] / "formats" / "scenario-1"


def read(folder):
    with (folder / "errors.csv").open(encoding="utf-8") as file:
        rows = csv.DictReader(file)
        assert rows.fieldnames[:3] == ["run", "t", "attitude_error_deg"]
        runs = {name: list(each) for name, each in groupby(rows, lambda row: row["run"])}
    return runs, json.loads((folder / "scenario.json").read_text())


@pytest.mark.parametrize("name", PAPERS)
def test_every_run_of_the_papers_observer_converges(name, tmp_path, capsys):
    assert main(["scenario", name, "--out", str(tmp_path)]) == 0
    runs, record = read(tmp_path)
    first_error, duration = PAPERS[name]
    assert list(runs)[-1] not in BASELINES
    for run in runs.keys() - BASELINES:
        rows = runs[run]
        tail = rows[-len(rows) // 10 :]
        assert float(rows[0]["attitude_error_deg"]) >= first_error
        assert float(rows[-1]["t"]) == pytest.approx(duration)
        angle = np.mean([float(row["attitude_error_deg"]) for row in tail])
        assert 0.01 < angle < (1.5 if name == "pointing" else 3)
        if name.startswith("pose"):
            assert np.mean([float(row["position_error_m"]) for row in tail]) < 0.05
    if name.startswith("comparison"):
        assert list(runs) == ["GAME", "MEKF", "constant gain", "variational"]
        assert all(run["converged"] and run["cpu_seconds"] > 0 for run in record["runs"])
    printed = capsys.readouterr().out
    assert record["chosen"]
    assert all(value in printed for value in record["chosen"].values())
    assert "observer converges" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_without_a_name_they_are_listed(capsys):
    assert main(["scenario"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(PAPERS)


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["pose-zedd"], "The nearest is pose-zed"),
        (["pointing"], "--out"),
        (["pointing", "--out", "results", "--seed", "-1"], "0 or more"),
    ],
)
def test_bad_input_gets_one_message(words, remedy, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["scenario", *words]) == 2
    assert remedy in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_first_formats_columns_and_keys_are_still_written(tmp_path):
    old_runs, old = read(SAMPLE)
    main(["scenario", old["scenario"], "--out", str(tmp_path)])
    runs, new = read(tmp_path)
    assert new["format_version"] == old["format_version"] == 1
    assert old.keys() <= new.keys()
    assert old["runs"][-1].keys() <= new["runs"][-1].keys()
    assert all(rows[0].keys() <= runs[name][0].keys() for name, rows in old_runs.items())
