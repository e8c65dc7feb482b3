"""The figures against evo, BROAD's published formulas and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from evaluation.motions import (
    as_mocap,
    attitude_only,
    motion,
    noisy,
    read_tum,
    rows_of,
    sampled,
    scored,
    waves,
)
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

import lie_observers as lo
from lie_observers.errors import InputError
from lie_observers.evaluation.results.tum import write_tum
from lie_observers.samples import Trajectory

NO_BODY = (np.zeros(3), Rotation.identity())


def by_evo(estimate_path, truth_path):
    pytest.importorskip("evo")
    from evo.core import sync
    from evo.tools.file_interface import read_tum_trajectory_file

    files = map(read_tum_trajectory_file, (truth_path, estimate_path))
    truth, estimate = sync.associate_trajectories(*files)
    estimate.align(truth)
    return truth, estimate


@pytest.mark.parametrize("folder", ["rgbd_dataset_freiburg1_xyz", "euroc_MH_01_clip"])
@pytest.mark.parametrize("how", [{"rule": "world"}, {"alignment": "world"}])
def test_ate_agrees_with_evo(data, tmp_path, folder, how):
    path = data / folder / "groundtruth.txt"
    truth = read_tum(path)
    estimate = noisy(as_mocap(rows_of(truth, slice(0, None, 7)), 0.0137, mounting=NO_BODY), 0.01, 1)
    write_tum(tmp_path / "estimate.tum", estimate)
    pair = by_evo(tmp_path / "estimate.tum", path)
    from evo.core import metrics as theirs

    ape = theirs.APE(theirs.PoseRelation.translation_part)
    ape.process_data(pair)
    metrics, _ = scored(estimate, truth, **how)
    assert metrics["pairs"] == pair[0].num_poses
    for name in ("rmse", "mean", "median", "max"):
        assert metrics[f"ate_{name}_m"] == pytest.approx(ape.get_all_statistics()[name], abs=2e-6)


def test_rpe_agrees_with_evo(tmp_path):
    truth = motion(rate=20)
    estimate = noisy(as_mocap(truth, mounting=NO_BODY), 0.01, 1)
    write_tum(tmp_path / "estimate.tum", estimate)
    write_tum(tmp_path / "truth.tum", truth)
    pair = by_evo(tmp_path / "estimate.tum", tmp_path / "truth.tum")
    from evo.core import metrics as theirs

    metrics, _ = scored(estimate, truth, alignment="world")
    for key, relation in (("m", "translation_part"), ("deg", "rotation_angle_deg")):
        rpe = theirs.RPE(theirs.PoseRelation[relation], 20, theirs.Unit.frames, all_pairs=True)
        rpe.process_data(pair)
        expected = rpe.get_statistic(theirs.StatisticsType.rmse)
        assert metrics[f"relative_rmse_{key}"] == pytest.approx(expected, rel=1e-4)


def test_broad_is_scored_by_its_published_formulas(data):
    trial = loadmat(data / "broad" / "07_undisturbed_fast_rotation_B.mat")
    true, moving = trial["opt_quat"][:, [1, 2, 3, 0]].astype(float), trial["movement"].ravel() > 0
    seen = np.isfinite(true).all(axis=1)
    seconds = np.arange(len(true)) / float(trial["sampling_rate"].item())
    error = Rotation.from_rotvec(0.05 * waves(seconds, 3) + [0, 0, 0.1])
    rotations = error * Rotation.from_quat(np.where(seen[:, None], true, [0, 0, 0, 1]))
    estimate = sampled(seconds, np.zeros((len(true), 3)), rotations.as_rotvec())
    metrics, _ = scored(
        estimate, Trajectory(estimate.stamps, trial["opt_pos"], true, moving), "none"
    )

    _, _, z, w = error.as_quat()[seen & moving].T
    for name, angle in (
        ("attitude", 2 * np.arccos(np.abs(w))),
        ("heading", 2 * np.arctan(np.abs(z / w))),
        ("inclination", 2 * np.arccos(np.sqrt(w**2 + z**2))),
    ):
        assert metrics[f"{name}_rmse_deg"] == pytest.approx(np.degrees(np.sqrt(np.mean(angle**2))))
    assert metrics["time_offset_s"] == 0
    assert "ate_rmse_m" not in metrics


def test_heading_drift_is_all_heading_in_a_truth_whose_world_is_tilted():
    body = motion(duration=60)
    drift = Rotation.from_rotvec(np.radians(6.0) * np.linspace(0, 1, 6000)[:, None] * [0, 0, 1])
    rotations = (drift * Rotation.from_quat(body.quaternions)).as_quat()
    metrics, _ = scored(attitude_only(replace(body, quaternions=rotations)), as_mocap(body))
    assert metrics["heading_drift_deg_per_min"] == pytest.approx(6.0, rel=0.01)
    assert metrics["heading_rmse_deg"] == pytest.approx(6.0 / np.sqrt(12), rel=0.01)
    assert metrics["inclination_rmse_deg"] < 0.05


def test_the_truths_vertical_splits_a_poses_error():
    truth = motion()
    rotations = Rotation.from_euler("y", 2, degrees=True) * Rotation.from_quat(truth.quaternions)
    estimate = replace(truth, quaternions=rotations.as_quat())
    for axis, wanted, other in (("y", "heading", "inclination"), ("z", "inclination", "heading")):
        metrics, _ = scored(estimate, truth, alignment="none", up_axis=axis)
        assert metrics[f"{wanted}_rmse_deg"] == pytest.approx(2)
        assert metrics[f"{other}_rmse_deg"] == pytest.approx(0, abs=1e-9)


def test_a_truth_with_y_up_is_pointed_out():
    y_up = (np.zeros(3), Rotation.from_euler("x", -90, degrees=True))
    assert "compare.up_axis" in scored(motion(), as_mocap(motion(), world=y_up))[1]
    assert not scored(motion(), as_mocap(motion(), world=y_up), up_axis="y")[1]


def test_arrays_in_seconds_are_scored_and_checked():
    estimate, truth = (
        np.column_stack([each.stamps / 1e9, each.positions, each.quaternions])
        for each in (motion(rate=15), as_mocap(motion(), 0.075))
    )
    assert lo.compare_trajectories(estimate, truth)["ate_rmse_m"] < 0.001
    attitude = lo.compare_trajectories(estimate[:, [0, 4, 5, 6, 7]], truth)
    assert attitude["time_offset_s"] == pytest.approx(-0.075, abs=1e-4)
    assert "ate_rmse_m" not in attitude
    for rows, words in (
        (truth[:, :7], "7 columns"),
        (truth * 1e9, "seconds"),
        (truth[:0], "no rows"),
    ):
        with pytest.raises(InputError, match=words):
            lo.compare_trajectories(estimate, rows)


def test_a_straight_path_two_percent_too_long_drifts_two_percent():
    seconds = np.arange(1001) / 50
    truth = sampled(seconds, seconds[:, None] * [0.5, 0, 0], np.zeros((1001, 3)))
    metrics, _ = scored(replace(truth, positions=1.02 * truth.positions), truth, "world")
    assert metrics["drift_percent"] == pytest.approx(2)
    assert metrics["path_length_m"] == pytest.approx(10)
    assert metrics["relative_rmse_m"] == pytest.approx(0.01)


def test_rates_that_never_coincide_are_interpolated():
    metrics, _ = scored(motion(rate=20), motion(rate=20, start=0.025), "world")
    assert metrics["alignment"]["pairing"] == "interpolate"
    assert metrics["pairs"] == 399
    assert metrics["ate_rmse_m"] < 0.003


def test_a_truth_in_millimetres_is_pointed_out():
    truth = motion()
    _, said = scored(truth, replace(truth, positions=1000 * truth.positions))
    assert "0.001 times" in said["compare.scale"]


def test_a_truth_of_positions_alone_scores_no_attitude():
    body = motion()
    truth = as_mocap(body, 0.075, mounting=NO_BODY)
    metrics, said = scored(body, replace(truth, quaternions=np.tile([0.0, 0, 0, 1], (2000, 1))))
    assert metrics["ate_rmse_m"] < 1e-3
    assert "attitude_rmse_deg" not in metrics
    assert "compare.no_attitude" in said


def test_rows_out_of_order_change_nothing_and_a_second_pass_is_named():
    estimate, truth = noisy(motion(rate=15), 0.01, 1), motion()
    clean, _ = scored(estimate, truth)
    order = np.arange(2000).reshape(-1, 2)[:, ::-1].ravel()
    assert scored(estimate, rows_of(truth, np.repeat(order, 2)))[0] == clean
    looped, said = scored(rows_of(estimate, np.r_[0:300, 0:100]), truth)
    assert looped == clean
    assert "starts again 1 time" in said["compare.estimate_restarts"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"quaternions": np.zeros((2000, 4)), "positions": np.zeros((2000, 3))}, "no visible pose"),
        ({"positions": np.zeros((5, 3))}, "shape"),
        ({"stamps": np.arange(2000.0)}, "integer nanoseconds"),
        ({"stamps": np.arange(2000) * 10**7}, "no instant in common"),
    ],
)
def test_a_truth_that_cannot_be_used_is_refused_with_the_cause(change, words):
    with pytest.raises(InputError, match=words):
        scored(motion(), replace(motion(), **change), "world")
