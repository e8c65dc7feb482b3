"""`batch --vary`: a table of setting by recording."""

import csv
import hashlib
import json
import statistics
import sys

import pytest
from observers.manual import install
from scipy.io import loadmat, savemat
from studies.recordings import write_trial

import lie_observers as lo
from lie_observers.cli.main import main
from lie_observers.studies.sources import Source
from lie_observers.studies.variants import value_lists, variants_of
from lie_observers.vision.front_end import FrontEnd


def batch(out, *words):
    return main(["batch", *map(str, words), "--out", str(out), "--jobs=1"])


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_summary_has_each_runs_own_score_with_mean_and_spread_and_resumes(tmp_path, capsys):
    paths = [write_trial(tmp_path / f"{name}.mat", seed, 8) for seed, name in enumerate("abc")]
    out = tmp_path / "out"
    assert batch(out, *paths, "--vary", "observer=inertial,mekf") == 0
    rows = [row for row in table(out / "summary.csv") if row["figure"] == "attitude_rmse_deg"]
    for row, name in zip(rows, ("inertial", "mekf"), strict=True):
        own = [lo.run(p, settings={"observer": name}).metrics["attitude_rmse_deg"] for p in paths]
        wanted = [*own, statistics.mean(own), statistics.stdev(own)]
        assert row["setting"] == f"observer={name}"
        assert [float(row[key]) for key in (*"abc", "mean", "std")] == pytest.approx(
            wanted, abs=1e-6
        )
        assert f"observer={name} & {own[0]:.2f} & " in (out / "table.tex").read_text()
    assert batch(out, *paths, "--vary", "observer=game,inertial,mekf") == 0
    assert "9 of 9 runs are done, 6 of them" in capsys.readouterr().out
    assert batch(out, *paths) == 0
    assert not (out / "summary.csv").exists()


def test_a_setting_that_fails_on_one_recording_gets_no_mean(tmp_path):
    paths = [write_trial(tmp_path / "a.mat", seconds=8), write_trial(tmp_path / "b.mat", 1, 8)]
    slow = {key: value for key, value in loadmat(paths[1]).items() if key[0] != "_"}
    savemat(paths[1], {**slow, "sampling_rate": 10.0})
    assert batch(tmp_path / "out", *paths, "--set=observer=gradient", "--vary=gains.gain=1,20") == 0
    stable, unstable = table(tmp_path / "out/summary.csv")[:2]
    assert (bool(stable["mean"]), bool(unstable["a"]), unstable["b"], unstable["mean"]) == (
        1,
        1,
        "",
        "",
    )
    assert "hkκ < 2" in table(tmp_path / "out/table.csv")[-1]["error"]


def test_images_are_processed_once_for_each_setting_of_vision(
    small_bag, small_run, tmp_path, monkeypatch
):
    made, begin = [], FrontEnd.__init__
    monkeypatch.setattr(FrontEnd, "__init__", lambda *a: made.append(begin(*a)))
    varied = ["--vary=pose.observer=inertial,variational", "--vary=vision.max_tracked=250,100"]
    assert batch(tmp_path, small_bag, *varied, "--vary=compare.start=0,1") == 0
    rows = table(tmp_path / "table.csv")
    assert (len(made), len({row["ate_rmse_m"] for row in rows})) == (2, 8)
    folder = tmp_path / "runs/pose.observer=inertial_vision.max_tracked=250_compare.start=0/bag"
    found, alone = (json.loads((each / "metrics.json").read_text()) for each in (folder, small_run))
    for key in ("ate_rmse_m", "odometry_ate_rmse_m", "status", "notices"):
        assert found[key] == alone[key]


def test_a_change_to_the_users_observer_redoes_its_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.chdir(install(tmp_path))
    words = [write_trial(tmp_path / "a.mat", seconds=8), "--observer", "my_observer:Complementary"]
    for edit, reused in (("", 0), ("", 1), ("\nComplementary.k_p = 3\n", 0)):
        with (tmp_path / "my_observer.py").open("a") as file:
            file.write(edit)
        assert batch(tmp_path / "out", *words) == 0
        assert f"done, {reused} of them" in capsys.readouterr().out
        del sys.modules["my_observer"]


def test_a_released_batchs_run_is_not_redone(tmp_path):
    """That release's digest, and a result folder without a manifest or the newer files."""
    path, out = write_trial(tmp_path / "a.mat", seconds=8), tmp_path / "out"
    assert batch(out, path) == 0
    made_from = ["0.1.0", Source("a", path, None).fingerprint(), False]
    made_from.append({"overrides": {}, "sections": {}})
    (out / "runs/a/.done").write_text(hashlib.sha256(json.dumps(made_from).encode()).hexdigest())
    for name in (".lie_observers.json", "errors.csv", "states.csv"):
        (out / "runs/a" / name).unlink()
    assert batch(out, path) == 0
    assert not (out / "runs/a/errors.csv").exists()


def test_values_that_are_lists_stand_in_brackets():
    texts = ["gains.damping=[1, 2, 3], 4", "observer=[mekf,game]", "imu_topic=a/b,a_b"]
    variants = variants_of(value_lists(texts))
    assert variants[0].values == {
        "gains.damping": (1, 2, 3),
        "observer": "mekf",
        "imu_topic": "a/b",
    }
    assert variants[-1].values["gains.damping"] == (4,)
    assert len({each.folder for each in variants if "/" not in each.folder}) == 8


@pytest.mark.parametrize(
    ("texts", "said"),
    [
        (["latency=" + ",".join(map(str, range(51)))], "51 settings"),
        (["latency=1,2,3,4,5,6,7,8", "yaw_offset=0,1,2,3,4,5,6"], "56 settings"),
        (["latency"], "no list of values"),
        (["gains.damping=[1,2"], "no list of values"),
        (["latency=0,,0.1"], "no list of values"),
        (["latency=0.1,0.10"], "twice"),
        (["latency=0", "latency=0.1"], "twice"),
        (["latenzy=0,0.1"], "Did you mean latency"),
        (["observer=mekf,ukf"], "one of inertial"),
    ],
)
def test_a_bad_list_is_refused_before_any_run(tmp_path, capsys, texts, said):
    assert batch(tmp_path / "out", "absent.bag", *(f"--vary={each}" for each in texts)) == 2
    assert said in capsys.readouterr().err
