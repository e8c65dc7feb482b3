import csv
import json
import os
import socket
from pathlib import Path

import pytest
from studies.recordings import write_trial, write_trials

from benchmarks.cluster import run_and_kill_a_worker
from lie_observers.cli.main import main
from lie_observers.errors import InputError
from lie_observers.studies.sources import find_sources
from lie_observers.studies.workers import start_workers


def batch(out, *words):
    assert main(["batch", *map(str, words), "--out", str(out)]) == 0
    with (out / "table.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def written(out):
    return {path.parent.name: path.stat().st_ino for path in out.glob("runs/*/metrics.json")}


def test_one_core_two_cores_and_a_cluster_that_loses_a_worker_give_one_table(tmp_path):
    pytest.importorskip("distributed")
    folder, out = tmp_path / "in", tmp_path / "cluster"
    write_trials(folder, 8)
    table = batch(tmp_path / "one", folder, "--jobs", 1)
    assert [row["name"] for row in table if row["attitude_rmse_deg"]] == [
        f"trial{i}" for i in range(8)
    ]
    assert batch(tmp_path / "two", folder, "--jobs", 2) == table
    done = run_and_kill_a_worker(lambda address: batch(out, folder, "--cluster", address), out)
    assert 0 < done < 8
    assert (out / "table.csv").read_bytes() == (tmp_path / "one/table.csv").read_bytes()


def test_it_goes_on_past_a_bad_recording_and_redoes_only_what_changed(tmp_path):
    folder, out = tmp_path / "in", tmp_path / "in/out"
    paths = write_trials(folder, 3)
    paths[1].write_bytes(paths[1].read_bytes()[:300])
    (folder / "README.md").write_text("Three trials.")
    table, first = batch(out, folder, "--jobs", 1), written(out)
    assert [bool(row["error"]) for row in table] == [False, True, False]
    assert main(["run", str(paths[0]), "--out", str(tmp_path / "alone")]) == 0
    alone = json.loads((tmp_path / "alone/metrics.json").read_text())["attitude_rmse_deg"]
    assert float(table[0]["attitude_rmse_deg"]) == pytest.approx(alone, abs=1e-6)

    assert batch(out, folder, "--jobs", 1) == table
    assert written(out) == first
    write_trial(paths[1], 1)
    write_trial(paths[2], 9, seconds=20)
    assert not any(row["error"] for row in batch(out, folder, "--jobs", 1))
    assert [name for name in first if written(out)[name] == first[name]] == ["trial0"]
    other = batch(out, folder, "--jobs", 1, "--set", "tilt_time_constant=0.3")
    assert other[0]["attitude_rmse_deg"] != table[0]["attitude_rmse_deg"]


def test_a_folder_that_another_command_has_rewritten_is_redone(tmp_path):
    trial, out = write_trial(tmp_path / "a.mat", seconds=10), tmp_path / "out"
    table = batch(out, trial, "--jobs", 1)
    assert main(["run", str(trial), "--out", str(out / "runs/a"), "--set=use_mag=false"]) == 0
    assert batch(out, trial, "--jobs", 1) == table


def test_names_stay_text(tmp_path):
    paths = [write_trial(tmp_path / f"{name}.mat") for name in ("=1+1", '<script>,"#é')]
    table = batch(tmp_path / "out", *paths, "--jobs", 1)
    assert [row["name"] for row in table] == ["'=1+1", '<script>,"#é']
    page = (tmp_path / "out/report.html").read_text()
    assert "<script" not in page
    assert 'href="./runs/%3Cscript%3E%2C%22%23%C3%A9/report.html"' in page


def test_nothing_usable_is_bad_input(tmp_path, capsys):
    assert (
        main(["batch", str(tmp_path / "none.bag"), "--out", str(tmp_path / "o"), "--jobs=1"]) == 2
    )
    assert "does not exist" in capsys.readouterr().err


def test_a_task_that_kills_its_worker_fails_alone():
    def halve(number):
        return os._exit(1) if number == 1 else number / 2

    with start_workers(2) as workers:
        assert dict(workers.map(halve, range(3))) == {0: 0.0, 1: None, 2: 1.0}


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("lie_observers.studies.workers._CONNECT_TIMEOUT", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(InputError, match="dask scheduler"), start_workers(cluster=address):
            pass


def test_recordings_get_distinct_names_and_their_own_truths(tmp_path):
    paths = [Path(each) for each in ("a/imu.csv", "b/imu.csv", "x/b/imu.csv", "c/run.bag")]
    names = [source.name for source in find_sources(paths, None, tmp_path)]
    assert names == ["a_imu.csv", "b_imu.csv", "b_imu.csv_2", "run"]
    for name in ("one.csv", "one_vicon.csv"):
        (tmp_path / name).touch()
    (source,) = find_sources([tmp_path], tmp_path / "{name}_vicon.csv", tmp_path / "out")
    assert (source.path.name, source.truth.name) == ("one.csv", "one_vicon.csv")
    with pytest.raises(InputError, match="one file for 4 recordings"):
        find_sources(paths, Path("vicon.csv"), tmp_path)
