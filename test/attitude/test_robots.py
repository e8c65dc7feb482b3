"""What holds on bodies that accelerate for seconds, start under way, or get a knock."""

import numpy as np
import pytest
from attitude.bodies import BIAS, FIELD, estimate, record, rms, swaying, turning
from attitude.test_learning import in_field
from attitude.vehicles import car, heading_errors, multirotor
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("vehicle", [car, multirotor])
def test_the_bodys_acceleration_is_not_learnt_as_bias_about_the_vertical(vehicle, seed, smooth):
    trial, _ = vehicle(seed=seed)
    result, _ = estimate(trial, smooth, with_mag=False)
    assert abs(np.degrees(result.gyro_bias[-1, 2])) < 0.1
    assert np.ptp(heading_errors(trial, result.quaternion)[trial.during(10)]) < 5.0


@pytest.mark.parametrize("bias", [[0.07, 0.0, 0.0], [-0.03, 0.06, 0.02]])
def test_a_large_bias_is_still_found_on_a_car(bias):
    trial, _ = car(90, bias=np.array(bias))
    assert_allclose(estimate(trial, with_mag=False)[0].gyro_bias[-1, :2], bias[:2], atol=0.006)


def test_a_steady_turn_does_not_read_as_tilt():
    """Its centripetal acceleration is 0.2 g. The turns alternate, which tells it from a bias."""
    trial = record(lambda t: Rotation.from_euler("z", 2.5 * np.sin(0.1 * t)[:, None]), 120, 25)
    trial.accel[:, 1] += 8.0 * (trial.gyro[:, 2] - BIAS[2])
    errors = trial.tilt_errors(estimate(trial, with_mag=False)[0].quaternion)
    assert errors[trial.during(60)].max() < 1.0


@pytest.mark.parametrize("drag", [0.25, 0.6])
def test_rotor_drag_is_found(drag):
    trial, _ = multirotor(drag=drag)
    errors = trial.tilt_errors(estimate(trial, with_mag=False)[0].quaternion)
    leaning = trial.tilt_errors(np.tile([0.0, 0, 0, 1], (len(errors), 1)))
    assert rms(errors[trial.during(15)]) < 0.15 * rms(leaning)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(("rate", "degrees"), [(0.5, 20), (-1.5, 20), (2.0, 60)])
def test_a_tilt_error_falls_to_a_tenth_within_6_s(rate, degrees, axis):
    trial = record(turning(0.0), 45)
    trial.gyro[trial.during(30 - np.radians(degrees) / abs(rate), 30), axis] += rate
    errors = trial.tilt_errors(estimate(trial, with_mag=False)[0].quaternion)
    assert errors.max() > degrees / 2
    assert errors[trial.during(36)].max() < degrees / 10


@pytest.mark.parametrize(("east", "seconds"), [(9.0, 20), (-9.0, 60), (25.0, 60)])
def test_a_field_that_rotates_at_rest_is_a_disturbance(east, seconds):
    trial = record(turning(0.0), 30 + seconds, 50)
    bent = trial.during(20, 20 + seconds)
    result, said = estimate(in_field(trial, bent, FIELD + np.array([east, 0, 0])))
    assert trial.errors(result.quaternion)[trial.during(3)].max() < 2.0
    assert result.field_disturbed[trial.during(21, 20 + seconds)].all()
    assert not result.field_disturbed[-1]
    assert "new_field" not in said


def test_a_new_field_is_taken_up_at_a_bounded_rate():
    trial = record(swaying(), 40, 50)
    result, said = estimate(in_field(trial, trial.during(0, 8), np.array([40.0, -20, -70])))
    heading = heading_errors(trial, result.quaternion)[trial.during(3)]
    assert "new_field" in said
    assert np.ptp(heading) > 100
    assert np.abs(heading[25:] - heading[:-25]).max() < 12  # in half a second


def swinging(t):
    return Rotation.from_rotvec(np.outer(np.sin(7 * t) * np.exp(-((t - 8) ** 2)), [1.8, 0, 0]))


@pytest.mark.parametrize("rate", [100, 400])
@pytest.mark.parametrize("limit", [4.36, 8.73])
def test_saturation_is_noticed_through_a_drivers_filter_and_calibration(limit, rate):
    trial = record(swinging, 20, rate, bias=0.0)
    pole, mixing = np.exp(-300 / rate), np.eye(3) + 0.005
    clipped = lfilter([1 - pole], [1, -pole], np.clip(trial.gyro, -limit, limit), axis=0) @ mixing
    result, said = estimate(trial.but(gyro=clipped))
    assert "gyro_saturated" in said
    assert trial.tilt_errors(result.quaternion)[trial.during(16)].max() < 2.0
    assert "gyro_saturated" not in estimate(trial)[1]


def test_a_steady_fast_spin_is_no_saturation():
    def spin(t):
        ramps = np.logaddexp(0, 20 * (t - 3)) - np.logaddexp(0, 20 * (t - 5))
        return Rotation.from_rotvec(np.outer(ramps / 20, [0, 0, 6.0]))

    assert "gyro_saturated" not in estimate(record(spin, 8))[1]
