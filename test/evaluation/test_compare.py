import json
from dataclasses import replace

import numpy as np
import pytest
from evaluation.motions import as_mocap, motion, read_tum, rows_of

from lie_observers.cli.main import main
from lie_observers.evaluation.results.tum import write_tum


def compare(folder, *words):
    status = main(["compare", *map(str, words), "--out", str(folder / "out")])
    return json.loads((folder / "out/metrics.json").read_text()) if status == 0 else status


@pytest.mark.parametrize("folder", ["rgbd_dataset_freiburg1_xyz", "euroc_MH_01_clip"])
def test_a_real_trajectory_against_its_late_remounted_and_occluded_copy(data, tmp_path, folder):
    original = data / folder / "groundtruth.txt"
    copy = as_mocap(read_tum(original), late=0.075)
    copy.quaternions[::2] *= -1
    copy.positions[1000:1200], copy.quaternions[1000:1200] = 0, [0, 0, 0, 1]
    write_tum(tmp_path / "copy.tum", copy)
    metrics = compare(tmp_path, original, tmp_path / "copy.tum")
    assert metrics["ate_rmse_m"] < 0.002
    assert metrics["attitude_rmse_deg"] < 0.2
    assert metrics["time_offset_s"] == pytest.approx(-0.075, abs=0.002)
    assert (metrics["truth_hidden_rows"], metrics["truth_flipped_rows"]) == (200, 0)


def test_a_data_set_as_the_truth_keeps_its_published_scoring(data, tmp_path):
    folder = data / "rgbd_dataset_freiburg1_xyz"
    write_tum(tmp_path / "e.tum", rows_of(read_tum(folder / "groundtruth.txt"), slice(0, None, 9)))
    found = compare(tmp_path, tmp_path / "e.tum", folder)["alignment"]
    assert (found["clock"], found["body_rotation"], found["world"]) == ("off", "off", "fitted")


def test_bad_input_leaves_the_earlier_results(tmp_path, capsys):
    body, truth = motion(), tmp_path / "truth.tum"
    write_tum(truth, body)
    write_tum(tmp_path / "later.tum", replace(body, stamps=body.stamps + np.int64(10**12)))
    first = compare(tmp_path, truth, truth)
    assert compare(tmp_path, tmp_path / "later.tum", truth, "--set", "compare.fit_clock=false") == 2
    assert "no instant in common" in capsys.readouterr().err
    assert compare(tmp_path, tmp_path / "out/trajectory.tum", truth) == 2
    assert "would replace" in capsys.readouterr().err
    assert compare(tmp_path, tmp_path / "out", truth) == 2
    assert json.loads((tmp_path / "out/metrics.json").read_text()) == first


@pytest.mark.parametrize(
    ("name", "bound"), [("bags/map1_final.bag", 5.0), ("logs/repoimu_tstick_02_1.csv", 1.5)]
)
def test_files_with_their_own_motion_capture_are_scored_with_no_flags(data, tmp_path, name, bound):
    assert main(["run", str(data / name), "--out", str(tmp_path)]) == 0
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert metrics["attitude_rmse_deg"] < bound
    assert metrics["coverage"] > 0.95
    assert metrics["alignment"]["clock"] == "fitted"
    assert abs(metrics["time_offset_s"]) < 0.03  # both are stamped by one clock
