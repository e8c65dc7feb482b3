"""What the estimator learns of its sensors and of the field, against simulated truth."""

import numpy as np
import pytest
from attitude.bodies import BIAS, FIELD, estimate, quiet, record, rms, swaying, tumbling, turning
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from lie_observers.estimators.attitude.stream import estimate_recording


def in_field(trial, rows, field):
    trial.mag[rows] += Rotation.from_quat(trial.truth[rows]).inv().apply(field - FIELD)
    return trial


def errors_after(start, trial, **options):
    return trial.errors(estimate(trial, **options)[0].quaternion)[trial.during(start)]


def test_rest_is_seen_and_gives_the_bias():
    trial = record(swaying(rest=5), 8)
    result, _ = estimate(trial)
    assert result.at_rest[trial.during(2.5, 5)].all()
    assert not result.at_rest[trial.during(6)].any()
    assert_allclose(result.gyro_bias[490], BIAS, atol=4e-4)
    assert_allclose(result.angular_velocity[300:490].mean(axis=0), 0.0, atol=5e-4)


@pytest.mark.parametrize("with_mag", [True, False])
def test_a_bias_of_several_degrees_a_second_is_found_at_rest(with_mag):
    trial = record(turning(0.0), 30, 50, bias=np.array([0.06, -0.08, 0.07]))
    result, _ = estimate(trial, with_mag=with_mag)
    assert_allclose(result.gyro_bias[-1], [0.06, -0.08, 0.07], atol=2e-3)
    assert trial.tilt_errors(result.quaternion)[-1] < 0.5


def test_the_bias_is_learnt_without_rest():
    result, _ = estimate(record(swaying(rest=-5), 60, 50, shake=1.0))
    assert_allclose(result.gyro_bias[-1], BIAS, atol=1e-3)


@pytest.mark.parametrize("rest", [-5.0, 10.0])
@pytest.mark.parametrize("degrees_a_second", [0.3, 1.0, 1.9])
def test_a_slow_steady_rotation_is_not_taken_for_bias(degrees_a_second, rest):
    trial = record(turning(np.radians(degrees_a_second), rest), 60, 50)
    result, _ = estimate(trial)
    assert abs(result.gyro_bias[-1, 2] - BIAS[2]) < np.radians(0.05)
    assert trial.errors(result.quaternion)[trial.during(40)].max() < 1.0


def test_a_passing_disturbance_is_rejected_and_flagged():
    trial = record(swaying(), 35, 50)
    in_field(trial, trial.during(20, 28), FIELD + np.array([20.0, 5, 15]))
    result, said = estimate(trial)
    assert trial.errors(result.quaternion)[trial.during(3)].max() < 1.5
    assert result.field_disturbed[trial.during(21, 28)].all()
    assert not result.field_disturbed[~trial.during(20, 32)].any()
    assert "field_disturbed" in said


def test_a_start_beside_a_magnet_is_forgotten():
    trial = record(swaying(), 40, 50)
    in_field(trial, trial.during(0, 8), FIELD + np.array([40.0, 0, -30]))
    result, said = estimate(trial)
    assert trial.errors(result.quaternion)[200] > 45
    assert trial.errors(result.quaternion)[trial.during(25)].max() < 2.0
    assert "new_field" in said
    assert errors_after(0, trial, smooth=True).max() < 3.0


def test_the_candidate_field_of_another_room_is_accepted():
    trial = record(swaying(), 70, 50)
    result, _ = estimate(in_field(trial, trial.during(30), FIELD * [1, 1.4, 0.7]))
    assert result.field_disturbed[trial.during(32, 40)].all()
    assert not result.field_disturbed[trial.during(60)].any()
    assert trial.errors(result.quaternion)[trial.during(3)].max() < 1.5


@pytest.mark.parametrize("attached_at", [0.0, 25.0])
def test_a_magnet_on_the_body_is_learnt(attached_at):
    trial = record(tumbling(), 60, 50)
    trial.mag[trial.during(attached_at)] += [25.0, -30.0, 15.0]
    assert rms(errors_after(40, trial)) < 1.5
    assert "mag_offset" in estimate(trial)[1]


def test_the_magnetometers_delay_is_learnt():
    def brisk(t):
        return swaying(rest=6)(2 * t)

    trial = record(brisk, 40)
    late = trial.but(mag=record(brisk, t=trial.t - 0.03).mag)
    for each, delay in ((trial, 0.0), (late, 0.03)):
        status = estimate_recording(each.samples(), notices=quiet()).status
        assert status["mag_delay_s"] == pytest.approx(delay, abs=0.003)


def test_the_gyros_scale_is_learnt():
    trial = record(tumbling(), 90, 50)
    trial = trial.but(gyro=trial.gyro * [1.015, 0.99, 1.01])
    assert rms(errors_after(60, trial)) < 0.3 * rms(errors_after(60, trial, learn_scale=False))


@pytest.mark.parametrize("with_mag", [True, False])
def test_smoothing_is_right_from_the_first_sample_of_a_start_in_motion(with_mag):
    trial = record(swaying(), t=np.arange(6, 36, 0.02), rate=50, shake=2.0)
    live, smooth = (
        trial.tilt_errors(estimate(trial, each, with_mag)[0].quaternion) for each in (False, True)
    )
    assert smooth.max() < 1.5 < live.max()
    assert rms(smooth) < 0.5 * rms(live)
