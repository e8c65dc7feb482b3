"""Misread poses and clocks that step or drift, put in by the test, and sound runs without them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from evaluation.motions import (
    EPOCH,
    WORLD,
    as_mocap,
    attitude_only,
    motion,
    noisy,
    quiet,
    read_tum,
    rows_of,
    sampled,
    scored,
    waves,
)
from evaluation.test_live import poses, start
from scipy.spatial.transform import Rotation

import lie_observers as lo
from lie_observers.evaluation.repairs import timing
from lie_observers.evaluation.results.comparison import write_comparison
from lie_observers.evaluation.results.folder import write_results
from lie_observers.evaluation.results.run_result import RunResult
from lie_observers.evaluation.scoring import score_trajectory
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.samples import Trajectory

KEYS = {f"compare.{key}" for key in ("convention", "clock_step", "clock_drift", "clock_misfit")}
METRES, DEGREES = 0.001, 0.05  # of noise on each axis
ATE, ANGLE = (pytest.approx(np.sqrt(3) * each, rel=0.12) for each in (METRES, DEGREES))
LEVEL = (WORLD[0], Rotation.from_euler("z", 1.0))
ESTIMATE = noisy(motion(20, 30), METRES, DEGREES)
TRUTH = as_mocap(motion(100, 30), 0.03, LEVEL)


def stepped(trajectory, steps):
    """`steps` are seconds by the share of the rows after which each comes."""
    stamps = trajectory.stamps.copy()
    for share, seconds in steps.items():
        stamps[round(share * len(stamps)) :] += round(seconds * 1e9)
    return replace(trajectory, stamps=stamps)


def drifting(trajectory, ppm):
    gained = np.rint((trajectory.stamps - trajectory.stamps[0]) * ppm * 1e-6).astype(np.int64)
    return replace(trajectory, stamps=trajectory.stamps + gained)


def scalar_first(trajectory):
    return replace(trajectory, quaternions=trajectory.quaternions[:, [3, 0, 1, 2]])


def inverse_attitudes(trajectory):
    inverse = Rotation.from_quat(trajectory.quaternions).inv()
    return replace(trajectory, quaternions=inverse.as_quat())


def inverse_poses(trajectory):
    inverse = Rotation.from_quat(trajectory.quaternions).inv()
    return Trajectory(trajectory.stamps, -inverse.apply(trajectory.positions), inverse.as_quat())


def positions_in(matrix):
    return lambda each: replace(each, positions=each.positions @ np.transpose(matrix))


def left_handed(trajectory):
    mirrored = positions_in(np.diag([1, 1, -1]))(trajectory)
    return replace(mirrored, quaternions=trajectory.quaternions * [-1, -1, 1, 1])


NED = positions_in([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def drone():
    """It mostly yaws, and its x is up."""
    body = motion(100, 30, rotations=(0.04, 0.04, 1.2))
    upright = Rotation.from_quat(body.quaternions) * Rotation.from_euler("y", -np.pi / 2)
    return replace(body, quaternions=upright.as_quat())


def car():
    seconds = np.arange(3000) / 100
    yaw, throttle, _ = waves(seconds / 2, 5).T
    velocity = (2 + 0.7 * throttle)[:, None] * np.column_stack([np.cos(yaw), np.sin(yaw), 0 * yaw])
    return sampled(seconds, np.cumsum(velocity, axis=0) / 100, np.outer(yaw, [0, 0, 1]))


@pytest.mark.parametrize(
    ("body", "fault", "sides"),
    [
        (motion, scalar_first, (0,)),
        (motion, scalar_first, (0, 1)),
        (motion, inverse_poses, (1,)),
        (motion, NED, (1,)),
        (motion, positions_in([[1, 0, 0], [0, 0, 1], [0, -1, 0]]), (0,)),
        (motion, positions_in(Rotation.from_euler("z", -0.3).as_matrix()), (0,)),
        (motion, positions_in(np.diag([-1, 1, 1])), (1,)),
        (motion, left_handed, (0,)),
        (drone, scalar_first, (0,)),
        (drone, scalar_first, (1,)),
        (drone, inverse_attitudes, (0,)),
        (car, scalar_first, (1,)),
        (car, inverse_poses, (0,)),
    ],
)
def test_a_misreading_is_named_and_undone(body, fault, sides):
    pair = noisy(rows_of(body(), slice(0, None, 5)), METRES, DEGREES), as_mocap(body(), 0.03, LEVEL)
    notices = quiet()
    misread = (fault(each) if side in sides else each for side, each in enumerate(pair))
    score = score_trajectory(*misread, notices=notices)
    assert {each.key for each in notices.all() if each.warning} == {"compare.convention"}
    assert score.repairs.convention.sides == sides
    assert (score.metrics["ate_rmse_m"], score.metrics["attitude_rmse_deg"]) == (ATE, ANGLE)
    assert score.metrics["relative_rmse_m"] < 0.01


@pytest.mark.parametrize("side", [0, 1])
def test_the_order_is_found_in_four_seconds(side):
    pair = [motion(30, 4), motion(100, 4)]
    pair[side] = replace(pair[side], quaternions=np.roll(pair[side].quaternions, 1, axis=1))
    metrics, said = scored(*pair)
    assert "compare.convention" in said
    assert metrics["attitude_rmse_deg"] < 0.05


def test_two_cars_that_are_misread_alike_are_given_away_by_their_paths():
    metrics, said = scored(scalar_first(noisy(car(), METRES, DEGREES)), scalar_first(car()))
    assert "compare.convention" in said
    assert metrics["heading_rmse_deg"] == pytest.approx(DEGREES, rel=0.1)


@pytest.mark.parametrize("rule", ["full", "world"])
def test_the_order_of_attitudes_alone_is_found(rule):
    metrics, said = scored(
        scalar_first(attitude_only(noisy(drone(), 0, DEGREES))), attitude_only(drone()), rule
    )
    assert "compare.convention" in said
    assert metrics["attitude_rmse_deg"] == ANGLE


def test_a_heading_error_still_counts_where_the_world_is_not_fitted():
    turned = Rotation.from_euler("z", 20, degrees=True) * Rotation.from_quat(motion().quaternions)
    estimate = replace(motion(), quaternions=turned.as_quat())
    metrics, said = scored(estimate, motion(), alignment="none")
    assert "compare.convention" in said
    assert (metrics["heading_rmse_deg"], "convention" in metrics) == (pytest.approx(20), False)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {0.4: 0.03}),
        ({}, {0.93: 0.05}),
        ({0.5: -0.4}, {}),
        ({}, {0.3: -8}),
        ({0.1: 1.7e9}, {}),
        ({0.4: -1.6e9}, {0.4: -1.6e9}),
        ({0.2: -3, 0.8: 100}, {0.3: 0.2, 0.6: 3600}),
    ],
)
def test_steps_of_either_clock_are_taken_out(ours, theirs):
    metrics, said = scored(stepped(ESTIMATE, ours), stepped(TRUTH, theirs))
    assert said.keys() == {"compare.clock_step"}
    for side, steps in (("estimate", ours), ("truth", theirs)):
        found = metrics.get(f"{side}_clock_steps_s", [])
        assert found == pytest.approx([*steps.values()], abs=0.001)
    assert (metrics["ate_rmse_m"], metrics["coverage"]) == (ATE, pytest.approx(1, abs=0.01))
    assert metrics["time_offset_s"] == pytest.approx(-0.03, abs=0.001)


@pytest.mark.parametrize(("share", "seconds"), [(0.1, 0.4), (0.1, 0.08), (0.93, 0.4)])
def test_a_step_near_an_end_is_found_though_the_poses_alone_do_not_show_it(share, seconds):
    """Noise of a centimetre hides whether the body moves across the jump."""
    estimate = noisy(motion(100, 30), 0.01, 0.5)
    metrics, said = scored(stepped(estimate, {share: seconds}), TRUTH)
    assert said.keys() == {"compare.clock_step"}
    assert metrics["estimate_clock_steps_s"] == [pytest.approx(seconds, abs=0.005)]


def test_an_evident_step_is_kept_beside_one_that_only_the_fit_shows():
    """The body holds still while the clock is set from 1970."""
    seconds = np.arange(3000) / 100
    moving = seconds - np.clip(seconds - 21, 0, 1)
    body = sampled(seconds, waves(moving, 1), waves(moving, 2) * [0.5, 0.5, 1])
    estimate = stepped(rows_of(noisy(body, METRES, DEGREES), np.s_[::5]), {0.72: 1.7e9, 0.83: 0.4})
    metrics, _ = scored(estimate, as_mocap(body, 0.03))
    assert metrics["estimate_clock_steps_s"] == pytest.approx([1.7e9, 0.4], abs=0.005)
    assert metrics["ate_rmse_m"] == ATE


@pytest.mark.parametrize("seconds", [50, -9])
def test_a_step_within_an_occlusion_is_measured(seconds):
    metrics, _ = scored(ESTIMATE, rows_of(stepped(TRUTH, {0.5: seconds}), np.r_[:1400, 1600:3000]))
    assert metrics["truth_clock_steps_s"] == [pytest.approx(seconds, abs=0.001)]
    assert metrics["ate_rmse_m"] == ATE


def test_gaps_across_which_one_offset_does_cost_no_search_each(monkeypatch):
    """The live comparison waits for its fit."""
    searches, search = [], timing.search
    monkeypatch.setattr(timing, "search", lambda *given: searches.append(1) or search(*given))
    estimate = rows_of(ESTIMATE, np.r_[:100, 160:330, 390:600])
    truth = rows_of(TRUTH, np.r_[:1000, 1300:2200, 2500:3000])
    metrics, said = scored(estimate, truth)
    assert (metrics["ate_rmse_m"], said.keys() & KEYS) == (ATE, set())
    assert len(searches) <= 1


@pytest.mark.parametrize(("ppm", "kind"), [(200, replace), (-1000, attitude_only), (8000, replace)])
def test_drift_is_fitted(ppm, kind):
    metrics, said = scored(kind(ESTIMATE), drifting(TRUTH, ppm))
    assert said.keys() == {"compare.clock_drift"}
    assert metrics["clock_drift_ppm"] == pytest.approx(ppm, abs=30)
    assert metrics["attitude_rmse_deg"] == ANGLE


@pytest.mark.parametrize("ppm", [-3000, -10_000])
def test_a_lag_that_grows_faster_than_a_clock_drifts_counts(ppm):
    truth = drifting(TRUTH, ppm)
    metrics, said = scored(ESTIMATE, truth)
    assert "compare.clock_drift" in said
    assert metrics["ate_rmse_m"] > 0.02
    # On another epoch there are two clocks, and an IMU's oscillator may be that far off.
    assert scored(ESTIMATE, replace(truth, stamps=truth.stamps + 10**12))[0]["ate_rmse_m"] == ATE


def test_a_given_offset_is_obeyed_and_the_drift_only_named():
    metrics, said = scored(ESTIMATE, drifting(TRUTH, 1000), time_offset=-0.03)
    assert "compare.clock_drift" in said
    assert (metrics["time_offset_s"], "clock_drift_ppm" in metrics) == (-0.03, False)
    assert metrics["ate_rmse_m"] > 0.01


@pytest.mark.parametrize(
    "lag",
    [
        lambda t: 0.03 * np.sin(t / 3),
        lambda t: 0.05 * (t / 30) ** 2,
        lambda t: 0.05 * (t > 15),
        lambda t: 2.0 * (t > 22),
    ],
)
def test_a_lag_that_varies_is_named_and_counts(lag):
    seconds = np.arange(600) / 20
    late = seconds - lag(seconds)
    estimate = sampled(seconds, waves(late, 1) * [1, 1, 0.3], waves(late, 2) * [0.5, 0.5, 1])
    metrics, said = scored(noisy(estimate, METRES, DEGREES), TRUTH)
    assert said.keys() & KEYS == {"compare.clock_misfit"}
    assert metrics["ate_rmse_m"] > 0.02


def test_sound_runs_get_no_warning():
    turn = Rotation.from_rotvec(np.outer(np.linspace(0, 0.5, 600), [0, 0, 1]))
    moves = turn.apply(1.05 * np.diff(ESTIMATE.positions, axis=0, prepend=0))
    rotations = turn * Rotation.from_quat(ESTIMATE.quaternions)
    odometry = Trajectory(ESTIMATE.stamps, np.cumsum(moves, axis=0), rotations.as_quat())
    holes = np.delete(np.arange(3000), np.r_[300, 900:903, 1500:1700])
    for pair in (
        (odometry, rows_of(TRUTH, holes)),
        (attitude_only(odometry), TRUTH),
        *((body(), as_mocap(body(), 0.03)) for body in (motion, drone, car)),
    ):
        assert not scored(*pair)[1].keys() & KEYS


@pytest.mark.parametrize("kind", ["drone_euroc", "hand_tumvi", "pendulum", "car_kitti"])
def test_real_attitudes_get_no_warning(data, kind):
    trial = np.load(min((data / "imu" / kind).glob("*.npz")))
    stamps, zeros = np.rint(trial["t"] * 1e9).astype(np.int64), np.zeros((len(trial["t"]), 3))
    found = lo.estimate_attitude(trial["t"], trial["gyro"], trial["accel"]).quaternion
    _, said = scored(*(Trajectory(stamps, zeros, each) for each in (found, trial["quaternion"])))
    assert not said.keys() & KEYS


def test_the_results_are_on_the_estimates_own_clock_and_its_velocity_is_still_scored(tmp_path):
    steps, seconds = {0.5: -5.0}, np.arange(600) / 20
    ahead, behind = (Rotation.from_rotvec(waves(seconds + h, 2) * [0.5, 0.5, 1]) for h in (1e-4, 0))
    estimate = stepped(ESTIMATE, steps)
    states = {"angular_velocity": (estimate.stamps, (behind.inv() * ahead).as_rotvec() / 1e-4)}
    result = RunResult("run", estimate, True, TRUTH, odometry=estimate, states=states)
    write_results(tmp_path, result, notices=quiet())
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics["odometry_ate_rmse_m"], metrics["duration_s"]) == (ATE, pytest.approx(29.95))
    assert metrics["angular_velocity_rmse_rad_s"] < 0.02
    written = read_tum(tmp_path / "truth_aligned.tum").stamps
    assert np.abs(written[:, None] - estimate.stamps).min(axis=1).max() < 2000
    assert written.max() < EPOCH + 25e9


@pytest.mark.parametrize(
    ("ours", "theirs", "key"),
    [
        (scalar_first, replace, "convention"),
        (replace, lambda each: stepped(each, {0.4: 1e6}), "clock_step"),
        (lambda each: stepped(each, {0.4: -0.5}), replace, "clock_step"),
        (replace, lambda each: drifting(each, 2000), "clock_drift"),
    ],
)
def test_the_live_errors_are_those_after_the_repair(ours, theirs, key):
    live, notices = start()
    estimates, truths = poses(ours(ESTIMATE)), poses(theirs(TRUTH))
    for row, pose in enumerate(estimates):
        live.add("estimate", pose)
        for true in truths[5 * row : 5 * row + 5]:
            live.add("truth", true)
        if row == 450:
            live.adopt(live.fit_job()())
            live.errors()
    errors = np.linalg.norm(live.errors().position, axis=1)
    assert f"live compare.{key}" in notices
    assert len(errors) > 140
    assert errors.max() < 0.008


def test_any_warning_but_one_of_the_output_stands_beside_the_verdict(tmp_path):
    def warned():
        notices = quiet()
        notices.warn("a_key_of_tomorrow", "The gyro is odd.")
        notices.warn("results.no_figures", "No figure is drawn.")
        notices.inform("note", "A choice was made.")
        return notices

    result = RunResult("run", ESTIMATE, True, TRUTH)
    write_results(tmp_path / "one", result, notices=warned())
    write_comparison(tmp_path / "all", "all", [(result, warned())], CompareSettings(), quiet())
    for name in ("one", "all"):
        header, _, rest = (tmp_path / name / "report.html").read_text().partition("</header>")
        texts = ("The gyro is odd.", "No figure is drawn.", "A choice was made.")
        assert [text in header for text in texts] == [True, False, False]
        assert all(text in rest for text in texts)
