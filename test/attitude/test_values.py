"""Missing, wrong and oddly mounted sensors."""

import numpy as np
import pytest
from attitude.bodies import (
    FIELD,
    GRAVITY,
    Trial,
    estimate,
    quiet,
    record,
    rms,
    swaying,
    turning,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import lie_observers as lo
from lie_observers.deployment.graph import read_settings
from lie_observers.estimators.attitude.stream import estimate_recording
from lie_observers.geometry import se3
from lie_observers.samples import TransformSample

TRIAL = record(swaying(), 15, shake=1.0)
HALF = np.sqrt(0.5)


def test_without_a_magnetometer_it_estimates_at_once_and_says_heading_is_free():
    result, said = estimate(TRIAL, with_mag=False)
    assert TRIAL.tilt_errors(result.quaternion).max() < 1.0
    assert result.heading_free.all()
    assert "heading is free" in said["heading_free"]
    assert not estimate(TRIAL, use_mag=False)[1]


def test_a_misspelt_setting_is_refused_and_a_whole_number_accepted(tmp_path):
    with pytest.raises(lo.SettingError, match="Did you mean use_mag"):
        read_settings(assignments=["use_magg=false"])
    (tmp_path / "imu.yaml").write_text("imu_filter:\n  ros__parameters:\n    gain: 1\n")
    assert read_settings([tmp_path / "imu.yaml"]).values("attitude_node")["gain"] == 1.0


@pytest.mark.parametrize("missing", [np.s_[:500], np.s_[::2], np.s_[::2, 1]])
def test_a_nan_field_alone_is_skipped(missing):
    trial = TRIAL[:]
    trial.mag[missing] = np.nan
    result, said = estimate(trial)
    assert trial.tilt_errors(result.quaternion).max() < 1.0
    assert rms(trial.errors(result.quaternion)[trial.during(7)]) < 1.0
    assert "skipped" in said["bad_mag"]


@pytest.mark.parametrize(("seconds", "is_said"), [(0.4, False), (4.0, True)])
def test_in_free_fall_it_coasts_and_says_so_if_that_lasts(seconds, is_said):
    trial = TRIAL[:]
    trial.accel[trial.during(7, 7 + seconds)] *= 0.003
    result, said = estimate(trial)
    assert trial.errors(result.quaternion)[100:].max() < 1.5
    assert list(said) == ["no_gravity"] * is_said


def test_with_gravity_removed_by_the_driver_it_follows_the_gyro():
    trial = record(turning(0.5), 8, bias=0.0)
    result, said = estimate(trial.but(accel=trial.accel - GRAVITY), with_mag=False)
    assert trial.errors(result.quaternion).max() < 0.5
    assert "leave gravity in" in said["no_gravity"]


@pytest.mark.parametrize("axis", [(0, 0, 1), (1, 0, 0), (0.8, 0.5, 0.33)])
@pytest.mark.parametrize("given_range", [0.0, 8.7])
def test_it_is_right_again_3_s_after_the_gyro_saturated(axis, given_range):
    def spin(t):
        return Rotation.from_rotvec(np.outer(2.5 * (1 + np.tanh((t - 6) / 0.11)), axis))

    trial = record(spin, 12, 200)
    clipped = trial.but(gyro=np.clip(trial.gyro, -8.7, 8.7))
    assert 0.17 < np.any(clipped.gyro != trial.gyro, axis=1).sum() / 200 < 0.25
    result, said = estimate(clipped, gyro_range=given_range)
    assert trial.errors(result.quaternion)[trial.during(9.3)].max() < 1.0
    assert "saturated" in said["gyro_saturated"]
    assert not estimate(trial)[1]


@pytest.mark.parametrize(
    ("key", "unit", "changes"),
    [
        ("gyro_unit", "deg/s", {"gyro": np.degrees(TRIAL.gyro)}),
        ("accel_unit", "g", {"accel": TRIAL.accel / 9.80665}),
    ],
)
def test_a_wrong_unit_is_named_and_a_setting_converts(key, unit, changes):
    assert f"{key} to {unit}" in estimate(TRIAL.but(**changes))[1][key]
    result, said = estimate(TRIAL.but(**changes), **{key: unit})
    assert_allclose(result.quaternion, estimate(TRIAL)[0].quaternion, atol=1e-9)
    assert not said


@pytest.mark.parametrize("scale", [1e-6, 1e-2, 1e3, 1 / np.linalg.norm(FIELD)])
def test_the_unit_of_the_field_does_not_matter(scale):
    result, _ = estimate(TRIAL.but(mag=scale * TRIAL.mag))
    assert_allclose(result.quaternion, estimate(TRIAL)[0].quaternion, atol=1e-9)


def test_a_field_that_the_driver_normalises_gives_the_same_attitude():
    result, _ = estimate(TRIAL.but(mag=TRIAL.mag / np.linalg.norm(TRIAL.mag, axis=1)[:, None]))
    assert TRIAL.but(truth=estimate(TRIAL)[0].quaternion).errors(result.quaternion).max() < 0.2


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({}, (0, 0, 0, 1)),
        ({"world_frame": "nwu"}, (0, 0, -HALF, HALF)),
        ({"world_frame": "ned"}, (HALF, HALF, 0, 0)),
        ({"yaw_offset": 0.5, "declination": 0.1}, (0, 0, np.sin(0.2), np.cos(0.2))),
    ],
)
def test_level_and_facing_east_has_the_known_attitude_in_each_world_frame(values, expected, smooth):
    result, _ = estimate(record(turning(0.0), 2, bias=0.0, noise=0.0), smooth, **values)
    assert_allclose(result.quaternion - expected, 0.0, atol=1e-9)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("source", ["tf", "static_transforms", "mounting"])
def test_extrinsics_undo_an_upside_down_imu_and_a_magnetometer_at_90_degrees(source, smooth):
    imu, mag = Rotation.from_euler("x", np.pi), Rotation.from_euler("z", np.pi / 2)
    short = TRIAL[:800]
    inertial = (imu.inv().apply(each) for each in (short.gyro, short.accel))
    trial = Trial(short.t, *inertial, (imu * mag).inv().apply(short.mag), short.truth)
    edges = [("base", "imu", imu), ("imu", "compass", mag)]
    values = {
        "tf": {},
        "static_transforms": {
            source: [f"{a} {b} 0 0 0 {' '.join(map(str, r.as_quat()))}" for a, b, r in edges]
        },
        "mounting": {"imu_mounting": (np.pi, 0, 0), "mag_mounting": (0, 0, np.pi / 2)},
    }[source]
    tf = [TransformSample(0, a, b, se3.from_parts(r.as_matrix(), np.ones(3))) for a, b, r in edges]
    samples = [*(tf if source == "tf" else ()), *trial.samples(mag_frame="compass")]
    chosen, notices = lo.AttitudeSettings.from_values({"body_frame": "base", **values}), quiet()
    track = estimate_recording(samples, chosen, notices, smooth)
    assert rms(trial.errors(track.quaternion)) < 1.0
    assert track.frame == "base"
    assert not notices.all()


def test_a_mounting_that_nothing_gives_is_named():
    notices = quiet()
    estimate_recording(TRIAL[:50].samples(mag_frame="compass"), notices=notices)
    assert "mag_mounting" in notices.all()[0].text


BAD = st.sampled_from([np.nan, np.inf, -np.inf, 0.0, 1e308, -1e200, 1e-320, 3e3, -400.0, 1e9])
DAMAGE = st.tuples(st.integers(0, 3), st.integers(0, 299), st.sampled_from([1, 2, 40, 300]), BAD)


@settings(max_examples=60)
@given(st.lists(DAMAGE, min_size=1, max_size=5), st.booleans())
def test_no_bad_sample_gives_nan(damages, smooth):
    trial = TRIAL[::5]
    for column, first, count, value in damages:
        trial.arrays[column][first : first + (count if column else min(count, 40))] = value
    result, _ = estimate(trial, smooth)
    assert_allclose(np.linalg.norm(result.quaternion, axis=1), 1.0, atol=1e-9)
    assert np.isfinite(result.angular_velocity).all()
    assert np.isfinite(result.gyro_bias).all()


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize("column", range(4))
def test_one_bad_sample_costs_no_accuracy(column, value):
    trial = TRIAL[:]
    trial.arrays[column][700] = value
    assert TRIAL.errors(estimate(trial)[0].quaternion)[TRIAL.during(10)].max() < 1.5
