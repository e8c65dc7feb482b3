"""Time offsets, hand-eye transforms and worlds that the test puts in, and outliers in the truth."""

from dataclasses import replace

import numpy as np
import pytest
from evaluation.motions import (
    BODY,
    EPOCH,
    WORLD,
    as_mocap,
    attitude_only,
    distance,
    motion,
    noisy,
    rows_of,
    sampled,
    scored,
    waves,
)
from scipy.spatial.transform import Rotation

from lie_observers.errors import InputError, SettingError
from lie_observers.evaluation.settings import CompareSettings

ESTIMATE = noisy(motion(rate=15), 0.002, 0.1)
TRUTH = as_mocap(motion())
HALF_TURN = Rotation.from_euler("z", np.pi)


def values(transform):
    return (*transform[0], *transform[1].as_quat())


def occluded(truth, rows, how):
    if how == "missing":
        return rows_of(truth, np.delete(np.arange(len(truth.stamps)), rows))
    positions, rotations = truth.positions.copy(), truth.quaternions.copy()
    positions[rows], rotations[rows] = {
        "zero pose": (0, [0, 0, 0, 1]),
        "zero quaternion": (positions[rows], 0),
        "nan": (np.nan, np.nan),
        "held": (positions[rows[0] - 1], rotations[rows[0] - 1]),
    }[how]
    return replace(truth, positions=positions, quaternions=rotations)


@pytest.mark.parametrize("how", ["zero pose", "zero quaternion", "nan", "held", "missing"])
def test_an_occlusion_is_left_out_counted_and_not_interpolated(how):
    metrics, said = scored(ESTIMATE, occluded(TRUTH, np.arange(501, 700), how))
    counts = (metrics["truth_hidden_rows"], metrics["truth_gaps"])
    assert counts == ((0, 1) if how == "missing" else (199, 0))
    assert metrics["pairs"] == pytest.approx(270, abs=2)
    assert metrics["ate_max_m"] < 0.01
    assert metrics["attitude_max_deg"] < 0.5
    assert "never interpolated" in said["compare.hidden"]


def test_an_occlusion_at_the_start_is_found_and_one_throughout_is_refused():
    metrics, _ = scored(ESTIMATE, occluded(TRUTH, np.arange(300), "zero pose"))
    assert metrics["truth_hidden_rows"] == 300
    with pytest.raises(InputError, match="zero pose"):
        scored(ESTIMATE, occluded(TRUTH, np.arange(2000), "zero pose"))


def test_a_body_that_rests_at_the_origin_is_not_occluded():
    seconds = np.arange(2000) / 100
    ease = np.clip(seconds - 5, 0, 1)[:, None] ** 2
    body = sampled(seconds, ease * waves(seconds, 1), ease * waves(seconds, 2))
    metrics, said = scored(body, body)
    assert (metrics["pairs"], said) == (2000, {})


def test_the_sign_of_a_quaternion_has_no_effect():
    signs = np.where(np.arange(2000) % 2, -1.0, 1.0)[:, None]
    metrics, said = scored(ESTIMATE, replace(TRUTH, quaternions=signs * TRUTH.quaternions))
    clean, _ = scored(ESTIMATE, TRUTH)
    for key in ("ate_rmse_m", "attitude_rmse_deg", "heading_rmse_deg", "time_offset_s"):
        assert metrics[key] == pytest.approx(clean[key], abs=1e-9)
    assert not said


@pytest.mark.parametrize("rows", [[1000], [0], [1999], [*range(400, 430)], [100, 102, 104, 900]])
def test_flipped_samples_are_flagged_and_left_out(rows):
    rotations = TRUTH.quaternions.copy()
    rotations[rows] = (Rotation.from_quat(rotations[rows]) * HALF_TURN).as_quat()
    metrics, said = scored(ESTIMATE, replace(TRUTH, quaternions=rotations))
    assert metrics["truth_flipped_rows"] == len(rows)
    assert metrics["attitude_max_deg"] < 0.5
    assert "move one marker" in said["compare.flipped"]


def test_a_jump_to_another_body_is_left_out_too():
    positions = TRUTH.positions.copy()
    positions[700:720] += [1.5, 0, 0]
    metrics, _ = scored(ESTIMATE, replace(TRUTH, positions=positions))
    assert metrics["truth_flipped_rows"] == 20
    assert metrics["ate_max_m"] < 0.01


@pytest.mark.parametrize("late", [0.075, -0.4, 3.3, -EPOCH / 1e9, 3600.0])
@pytest.mark.parametrize("kind", [attitude_only, lambda pose: pose])
def test_the_time_offset_is_found(late, kind):
    truth = noisy(as_mocap(motion(duration=40, start=-7), late), 0.0003, 0.05)
    metrics, said = scored(kind(ESTIMATE), truth)
    assert metrics["time_offset_s"] == pytest.approx(-late, abs=0.001)
    assert (metrics["alignment"]["clock"], said) == ("fitted", {})


def test_the_time_offset_is_found_with_a_truth_sparser_than_the_estimate():
    metrics, _ = scored(noisy(motion(rate=400), 0.002, 0.1), as_mocap(motion(rate=30), 0.075))
    assert metrics["time_offset_s"] == pytest.approx(-0.075, abs=0.001)


def test_a_steady_spin_leaves_the_time_offset_unobservable():
    seconds = np.arange(2000) / 100
    spin = sampled(seconds, np.zeros((2000, 3)), seconds[:, None] * [0, 0, 1.0])
    metrics, said = scored(
        attitude_only(noisy(spin, 0, 0.2)), noisy(as_mocap(spin, 0.075), 0, 0.1, 1)
    )
    assert (metrics["alignment"]["clock"], metrics["time_offset_s"]) == ("undetermined", 0)
    assert "compare.time_offset" in said["compare.clock_undetermined"]


def test_a_motion_that_repeats_takes_the_nearest_offset_or_says_so():
    seconds = np.arange(3000) / 100
    lap = np.sin(seconds[:, None] * np.pi * [0.5, 1.0, 1.5] + [0, 1, 2])
    body = sampled(seconds, lap, 0.5 * lap[:, ::-1])
    estimate = noisy(rows_of(body, slice(0, 2000, 5)), 0.002, 0.1)
    metrics, said = scored(estimate, as_mocap(body, 0.075))
    assert (metrics["time_offset_s"], said) == (pytest.approx(-0.075, abs=0.001), {})
    metrics, said = scored(estimate, as_mocap(body, 1000))
    assert metrics["time_offset_s"] == pytest.approx(-1000, abs=0.001)
    assert "repeats" in said["compare.clock_ambiguous"]


def test_two_different_runs_are_not_forced_together():
    seconds = np.arange(2000) / 100
    other = sampled(seconds + 500, waves(seconds, 7), waves(seconds, 8))
    with pytest.raises(InputError, match="motions do not match"):
        scored(ESTIMATE, other)


@pytest.mark.parametrize("rotation", [BODY[1], HALF_TURN, Rotation.from_euler("x", np.pi)])
def test_the_hand_eye_transform_and_the_world_are_found(rotation):
    mounting = (BODY[0], rotation)
    metrics, said = scored(ESTIMATE, as_mocap(motion(), 0.075, mounting=mounting))
    for name, true in (("body", mounting), ("world", WORLD)):
        metres, degrees = distance(metrics["alignment"][f"{name}_transform"], true)
        assert metres < 0.002
        assert degrees < 0.05
    assert not said


def test_a_ground_robot_leaves_the_lever_arms_height_unobservable():
    flat = {"rotations": (0, 0, 1), "translations": (1, 1, 0)}
    truth = noisy(as_mocap(motion(**flat), 0.075), 0.0003, 0.1, 1)
    metrics, said = scored(noisy(motion(15, **flat), 0.002, 0.1), truth)
    found, up = metrics["alignment"], BODY[1].apply([0, 0, 1])
    assert (found["body_rotation"], found["body_translation"]) == ("fitted", "partly fitted")
    assert abs(found["undetermined_translation_axes"][0] @ up) == pytest.approx(1, abs=1e-3)
    assert distance(found["body_transform"], (BODY[0] - up * (up @ BODY[0]), BODY[1]))[0] < 0.002
    assert metrics["ate_rmse_m"] < 0.004
    assert "along the marker body's axis" in said["compare.body_translation_undetermined"]


def test_a_turntable_leaves_the_rotation_about_its_axis_unobservable():
    truth = noisy(as_mocap(motion(rotations=(0, 0, 1))), 0, 0.1, 1)
    metrics, said = scored(attitude_only(noisy(motion(rotations=(0, 0, 1)), 0, 0.1)), truth)
    (axis,) = metrics["alignment"]["undetermined_rotation_axes"]
    assert abs(axis @ BODY[1].apply([0, 0, 1])) == pytest.approx(1, abs=1e-3)
    assert metrics["attitude_rmse_deg"] < 0.26
    assert "compare.body_rotation_undetermined" in said


def test_noise_at_rest_is_not_taken_for_motion():
    still = motion(rotations=(0, 0, 0), translations=(0, 0, 0))
    metrics, _ = scored(noisy(still, 0.005, 0.5), noisy(as_mocap(still), 0.001, 0.5, 1))
    found = metrics["alignment"]
    assert {found[key] for key in ("clock", "body_rotation", "body_translation")} == {
        "undetermined"
    }
    assert found["body_transform"] == [0, 0, 0, 0, 0, 0, 1]


def test_drift_and_a_jump_do_not_pass_for_a_hand_eye_transform():
    body = motion(rate=15, duration=60)
    drift = Rotation.from_rotvec(np.linspace(0, 0.3, 900)[:, None] * [0, 0, 1])
    steps = drift[1:].apply(np.diff(body.positions, axis=0))
    steps[450] += 2.0
    estimate = replace(
        body,
        positions=np.vstack([np.zeros(3), np.cumsum(steps, axis=0)]),
        quaternions=(drift * Rotation.from_quat(body.quaternions)).as_quat(),
    )
    metrics, _ = scored(estimate, as_mocap(motion(duration=60), 0.075))
    metres, degrees = distance(metrics["alignment"]["body_transform"], BODY)
    assert metrics["time_offset_s"] == pytest.approx(-0.075, abs=0.001)
    assert metres < 0.005
    assert degrees < 0.2


def test_each_offset_can_be_given_or_switched_off():
    truth = as_mocap(motion(), 0.075)
    given = {
        "time_offset": -0.075,
        "body_transform": values(BODY),
        "world_transform": values(WORLD),
    }
    metrics, _ = scored(ESTIMATE, truth, **given)
    assert {metrics["alignment"][key] for key in ("clock", "world", "body_rotation")} == {"given"}
    assert metrics["ate_rmse_m"] == pytest.approx(0.002 * np.sqrt(3), rel=0.05)
    for switch, part in (("clock", "clock"), ("world", "world"), ("body", "body_rotation")):
        metrics, _ = scored(ESTIMATE, truth, **{f"fit_{switch}": False})
        assert metrics["alignment"][part] == "off"
        assert metrics["attitude_rmse_deg"] > 2


def test_a_transform_that_is_no_pose_is_refused():
    with pytest.raises(SettingError, match="unit quaternion"):
        CompareSettings(body_transform=(0, 0, 0, 0, 0, 0, 0))
