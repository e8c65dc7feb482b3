"""What an experiment needs of a score: a window, convergence, velocities, odometry, pointing."""

import csv
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from evaluation.motions import (
    BODY,
    EPOCH,
    as_mocap,
    attitude_only,
    motion,
    noisy,
    quiet,
    rows_of,
    sampled,
)
from scipy.spatial.transform import Rotation

from lie_observers.errors import InputError, SettingError
from lie_observers.evaluation.results.evaluation import evaluate
from lie_observers.evaluation.results.folder import write_results
from lie_observers.evaluation.results.pointing_lift import PointingLift
from lie_observers.evaluation.results.run_result import RunResult
from lie_observers.evaluation.results.tum import write_tum
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.samples import Trajectory


def measured(estimate, truth, rule="full", parts=None, **settings):
    result = RunResult("run", estimate, estimate.positions.any(), truth, rule, **(parts or {}))
    return evaluate(result, CompareSettings(**settings), quiet(), strict=True).metrics


def keys(metrics):
    return {notice["key"] for notice in metrics["notices"]}


def seconds(poses):
    return (poses.stamps - EPOCH) / 1e9


def with_error(poses, rotation_vectors, offsets):
    rotations = Rotation.from_rotvec(rotation_vectors) * Rotation.from_quat(poses.quaternions)
    return Trajectory(poses.stamps, poses.positions + offsets, rotations.as_quat())


def converging(poses, degrees=45.0, metres=3.1, time_constant=1.0):
    decay = np.exp(-seconds(poses) / time_constant)[:, None]
    axis = np.array([3, 6, 2]) / 7
    return with_error(poses, decay * np.radians(degrees) * axis, decay * metres * axis[::-1])


@pytest.mark.parametrize(
    ("rule", "late"), [("full", 0), ("full", 500.0), ("world", 0), ("none", 0)]
)
def test_a_windowed_score_equals_that_of_the_files_cut_to_the_window(rule, late):
    body = noisy(motion(rate=25, duration=30), 0.01, 0.5)
    outside = (seconds(body) < 8) | (seconds(body) > 22)
    estimate = with_error(body, np.outer(outside, [0, 0.3, 0]), np.outer(outside, [0.5, 0, 0]))
    truth = motion(duration=30)
    inside = (seconds(truth) >= 8) & (seconds(truth) <= 22)
    truth = as_mocap(truth, late) if rule == "full" else truth
    windowed = measured(estimate, truth, rule, start=8, end=22)
    cut = measured(rows_of(estimate, ~outside), rows_of(truth, inside), rule)
    # Velocities at the window's ends, and settling, draw on what lies beyond it.
    beyond = ("velocity", "settling", "duration", "rows")
    same = [k for k, v in cut.items() if isinstance(v, float) and not any(w in k for w in beyond)]
    assert len(same) > 15
    assert [windowed[key] for key in same] == pytest.approx(
        [cut[key] for key in same], rel=0.01 if late else 1e-9, abs=1e-4 if late else 1e-12
    )
    assert measured(estimate, truth, rule)["ate_rmse_m"] > 5 * windowed["ate_rmse_m"]


def test_the_errors_are_given_beyond_the_window_and_a_data_sets_scored_rows(tmp_path):
    body = motion(rate=10)
    truth = replace(body, scored=seconds(body) < 15)
    estimate = replace(body, positions=body.positions + np.outer(seconds(body) < 5, [0, 0.5, 0]))
    result = RunResult("run", estimate, True, truth, "world")
    metrics = write_results(tmp_path, result, CompareSettings(start=5), quiet())
    with (tmp_path / "errors.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert metrics["ate_max_m"] < 1e-9
    assert [row["scored"] for row in rows] == ["0"] * 50 + ["1"] * 100 + ["0"] * 50
    assert [float(row["t"]) for row in rows] == pytest.approx(seconds(body))
    assert float(rows[0]["position_error_y_m"]) == pytest.approx(-0.5)  # truth minus estimate


def test_a_window_with_nothing_in_it_is_refused():
    with pytest.raises(SettingError, match="after the start"):
        CompareSettings(start=5, end=5)
    with pytest.raises(InputError, match=r"lasts 20\.0 s"):
        measured(motion(), motion(), start=60)


@pytest.mark.parametrize("far", [False, True])
def test_the_attitude_error_under_the_positions_alignment_is_evos(tmp_path, far):
    pytest.importorskip("evo")
    body = noisy(motion(rate=20), 0.01, 0.3)
    estimate = with_error(converging(body) if far else body, [0.0, 0.02, 0.0], 0.0)
    truth = as_mocap(motion(), mounting=(np.zeros(3), Rotation.identity()))
    for name, poses in (("estimate", estimate), ("truth", truth)):
        write_tum(tmp_path / f"{name}.tum", poses)
    words = ["tum", "truth.tum", "estimate.tum", "-a", "-r", "angle_deg"]
    program, home = Path(sys.executable).with_name("evo_ape"), {"HOME": str(tmp_path)}
    shown = subprocess.run(
        [program, *words], cwd=tmp_path, env=home, capture_output=True, text=True, check=True
    )
    metrics = measured(estimate, truth, "world")
    evos = float(shown.stdout.split("rmse")[1].split()[0])
    assert metrics["evo_attitude_rmse_deg"] == pytest.approx(evos, abs=1e-6)
    assert abs(metrics["attitude_rmse_deg"] - evos) > 0.5


def test_velocity_errors_agree_with_the_closed_form_of_a_helix():
    """The sensor sits on a lever arm of a body that turns at a constant rate as it climbs."""
    t, rate, radius = np.arange(2000) / 100, 0.8, 2.0
    centre = np.column_stack([radius * np.cos(rate * t), radius * np.sin(rate * t), 0.1 * t])
    body = sampled(t, centre, np.outer(rate * t, [0, 0, 1]))
    twist = {"angular_velocity": [0, 0, rate], "linear_velocity": [0, rate * radius, 0.1]}
    wrong = {"angular_velocity": [0.03, 0, -0.04], "linear_velocity": [0.3, 0.4, 0]}
    states = {n: (body.stamps, np.tile(np.add(twist[n], wrong[n]), (2000, 1))) for n in twist}
    given = {"body_transform": (*BODY[0], *BODY[1].as_quat()), "time_offset": -0.075}
    truth = as_mocap(body, 0.075)
    metrics = measured(body, truth, parts={"states": states}, velocity_span=0.02, **given)
    assert metrics["angular_velocity_rmse_rad_s"] == pytest.approx(0.05, rel=1e-6)
    assert metrics["linear_velocity_rmse_m_s"] == pytest.approx(0.5, rel=1e-4)
    # With no velocity of its own, an estimate has that of its poses.
    faster = replace(body, positions=centre + np.outer(t, [0, 0, 0.25]))
    metrics = measured(faster, truth, **given)
    assert metrics["linear_velocity_rmse_m_s"] == pytest.approx(0.25, rel=1e-3)
    assert metrics["angular_velocity_rmse_rad_s"] < 1e-6


def test_settling_time_and_steady_error_agree_with_an_exponentials():
    body = motion()
    metrics = measured(converging(body, time_constant=2.0), body, "none", start=10)
    assert metrics["attitude_settling_time_s"] == pytest.approx(2 * np.log(45 / 5), abs=0.01)
    assert metrics["position_settling_time_s"] == pytest.approx(2 * np.log(31), abs=0.01)
    mean_square = (np.exp(-17.5) - np.exp(-20)) / 2.5  # of exp(-t/2) over the window's last quarter
    assert metrics["steady_ate_rmse_m"] == pytest.approx(3.1 * mean_square**0.5, rel=0.01)
    # A later disturbance is no part of it, and a brief passage through the bound no settling.
    late = np.outer((seconds(body) > 12) & (seconds(body) < 13), [0.2, 0, 0])
    knocked = measured(with_error(converging(body), late, 0.0), body, "none")
    assert knocked["attitude_settling_time_s"] == pytest.approx(np.log(45 / 5), abs=0.01)
    swinging = np.outer(np.cos(seconds(body)), [0.5, 0, 0])
    assert "attitude_settling_time_s" not in measured(with_error(body, swinging, 0.0), body, "none")
    never = measured(converging(body, time_constant=50.0), body, "none")
    assert "attitude_settling_time_s" not in never


@pytest.mark.parametrize(("rule", "late"), [("world", 0.0), ("full", 0.075), ("full", 1000.0)])
@pytest.mark.parametrize(("degrees", "metres"), [(45, 3.1), (170, 0.0), (0, 10.0)])
def test_a_start_from_far_off_spoils_no_fit_and_gets_no_warning(rule, late, degrees, metres):
    small = {"translations": (0.3, 0.3, 0.1), "duration": 30}
    body, truth = noisy(motion(rate=20, **small), 0.002, 0.1), motion(**small)
    truth = as_mocap(truth, late) if rule == "full" else truth
    estimate = converging(body, degrees, metres)
    metrics = measured(estimate, truth, rule)
    assert metrics["steady_ate_rmse_m"] < 0.005
    assert metrics["steady_attitude_rmse_deg"] < 0.25
    assert metrics["time_offset_s"] == pytest.approx(-late, abs=0.003)
    assert metrics["attitude_max_deg"] == pytest.approx(degrees, rel=0.06, abs=0.5)
    assert keys(metrics) == {"compare.transient"}
    plain = measured(estimate, truth, rule, skip_transient=False)
    assert plain["steady_ate_rmse_m"] > 0.1 or plain["steady_attitude_rmse_deg"] > 1


def test_a_wrong_unit_is_still_told_after_a_start_from_far_off():
    body = motion()
    in_mm = replace(body, positions=1000 * body.positions)
    assert "compare.scale" in keys(measured(converging(body), in_mm, "world"))


@pytest.mark.parametrize("shape", ["steady", "stops half way", "with the path"])
def test_drift_is_not_taken_for_a_convergence(shape):
    t = np.arange(3000) / 50
    moving = np.minimum(t, {"steady": 60, "stops half way": 30, "with the path": 8}[shape])
    path = np.column_stack([5 * moving, np.sin(moving), np.zeros(3000)])
    body = sampled(t, path, np.outer(np.sin(moving), [0.1, 0.2, 0.3]))
    heading = np.outer(moving, [0, 0, 0.0 if shape == "with the path" else 0.02])
    estimate = noisy(with_error(body, heading, 0.05 * path), 0.001, 0.05)
    assert "transient_s" not in measured(estimate, body, "world")


def test_odometry_is_scored_in_its_own_world_where_the_poses_have_a_gap():
    body = motion(rate=100)
    blind = (seconds(body) > 8) & (seconds(body) < 11)
    drifted = with_error(body, np.zeros(3), np.outer(blind * (seconds(body) - 8), [0.028, 0, 0]))
    odometry = as_mocap(drifted, mounting=(np.zeros(3), Rotation.identity()))
    frames = rows_of(body, np.flatnonzero(~blind)[::5])
    metrics = measured(frames, body, "none", {"odometry": odometry})
    assert metrics["ate_max_m"] < 1e-9
    assert metrics["odometry_ate_max_m"] == pytest.approx(0.084, rel=0.15)


@pytest.mark.parametrize("given", [False, True])
def test_pointing_is_scored_by_the_angle_to_the_true_direction_whatever_the_heading_does(given):
    body, reference = motion(rate=50), np.array([2.0, -1.0, 2.0]) / 3
    rotations = Rotation.from_quat(body.quaternions)
    # The estimate circles the true direction at 2°, and its gyro has a bias about it.
    across = Rotation.from_rotvec(np.outer(seconds(body) * np.pi, reference)).apply([1, 2, 0])
    off = Rotation.from_rotvec(np.radians(2) * across / 5**0.5).apply(reference)
    rates = (rotations[:-1].inv() * rotations[1:]).as_rotvec() * 50
    rates = np.vstack([rates[:1], (rates[1:] + rates[:-1]) / 2, rates[-1:]])
    rates += 0.02 * rotations.inv().apply(reference)
    lift, rows = PointingLift(), zip(body.stamps, rotations.inv().apply(off), rates, strict=True)
    lifted = replace(attitude_only(body), quaternions=np.array([lift.quaternion(*r) for r in rows]))
    parts = {"is_pointing": True, "states": {"angular_velocity": (body.stamps, rates)}}
    if given:
        metrics = measured(lifted, body, "none", parts, pointing_reference=tuple(reference))
    else:
        metrics = measured(lifted, as_mocap(body, 0.075), "full", parts)
    assert metrics["kind"] == "pointing"
    assert metrics["attitude_rmse_deg"] == pytest.approx(2.0, abs=1e-6 if given else 0.2)
    assert metrics["angular_velocity_rmse_rad_s"] == pytest.approx(
        0.02, abs=0.005 if given else 0.03
    )
    assert metrics["time_offset_s"] == pytest.approx(0 if given else -0.075, abs=0.01)
    assert "heading_rmse_deg" not in metrics
