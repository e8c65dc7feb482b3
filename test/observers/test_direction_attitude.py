from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from observers import streams
from observers.streams import (
    STAR,
    TWO_SENSORS,
    attitude_at,
    estimates_of,
    imu,
    merged,
    observations,
)

from lie_observers import SettingError
from lie_observers.estimators.directions.attitude import OBSERVERS, DirectionAttitude
from lie_observers.estimators.directions.settings import DirectionSettings
from lie_observers.geometry import so3, sphere, wahba
from lie_observers.notices import Notices
from lie_observers.samples import MagSample, RelativeVectors

every_observer = pytest.mark.parametrize("observer", OBSERVERS)


def last_error(estimator, samples):
    last = estimates_of(estimator, samples)[-1]
    return streams.attitude_error(last.stamp, last.quaternion)


def test_the_variational_observer_learns_the_bias():
    bias = np.array([0.02, -0.03, 0.01])
    settings = DirectionSettings(
        **TWO_SENSORS, direction_time_constant=0.5, direction_bias_time_constant=2.0
    )
    samples = merged(imu(20, 25, bias), observations(20, 7), observations(20, 3, STAR, "star"))
    last = estimates_of(DirectionAttitude("variational", settings), samples)[-1]
    assert_allclose(last.gyro_bias, bias, atol=1e-3)
    assert streams.attitude_error(last.stamp, last.quaternion) < 0.05


def test_the_acceleration_of_a_swing_is_not_taken_for_bias():
    swung = [replace(s, accel=s.accel + np.array([12.0, 0, 0])) for s in imu(6, 25, gravity=9.81)]
    estimator = DirectionAttitude("variational", DirectionSettings(direction_time_constant=0.5))
    assert np.abs(estimates_of(estimator, swung)[-1].gyro_bias).max() < 0.01


@every_observer
def test_a_cloud_whose_set_changes_is_followed(observer):
    random, clouds, notices = np.random.default_rng(0), [], Notices()
    for stamp in map(streams.stamp_of, np.arange(0, 4, 0.2)):
        world = random.normal(size=(random.integers(2, 9), 3))
        seen = world @ (attitude_at(stamp) if clouds else np.eye(3))
        w = np.zeros(len(world))
        if len(world) > 4:
            seen[0], w[1], seen[1] = np.nan, 1, 50.0
        clouds.append(RelativeVectors(stamp, seen, world, w, np.ones(len(world))))
    settings = DirectionSettings(direction_time_constant=0.2, direction_bias_time_constant=0)
    assert last_error(DirectionAttitude(observer, settings, notices), merged(imu(4), clouds)) < 0.05
    assert "direction_positions" in notices


@every_observer
@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_accelerometer_and_magnetometer_give_enu_in_any_unit(observer, unit):
    gyro = imu(1, gravity=9.81)
    field = [MagSample(s.stamp, unit * np.array([0, 20, -45]) @ attitude_at(s.stamp)) for s in gyro]
    assert last_error(DirectionAttitude(observer), merged(gyro, field[3::5])) < 0.05


@every_observer
def test_one_direction_fixes_itself_and_the_rest_is_said_to_be_free(observer):
    notices = Notices()
    estimator = DirectionAttitude(observer, notices=notices)
    last = estimates_of(estimator, imu(1.5, gravity=9.81))[-1]
    assert sphere.angle(so3.from_quaternion(last.quaternion)[2], attitude_at(last.stamp)[2]) < 1e-3
    assert estimator.status()["heading_free"]
    assert "collinear" in notices.all()[0].text


def test_sensors_that_disagree_converge_to_the_weighted_solution():
    skewed = sphere.exp(STAR, 0.2 * sphere.log(STAR, streams.SUN))
    settings = DirectionSettings(
        **TWO_SENSORS, direction_weights=(1.0, 4.0), direction_time_constant=0.2
    )
    samples = merged(
        imu(8), observations(8, 7, wrong_first=True), observations(8, 3, skewed, "star")
    )
    last = estimates_of(DirectionAttitude("gradient", settings), samples)[-1]
    best = wahba.solve_svd([streams.SUN, STAR], [streams.SUN, skewed], [1, 4])
    assert_allclose(so3.from_quaternion(last.quaternion), best @ attitude_at(last.stamp), atol=5e-3)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"direction_references": (1, 0, 0)}, "Give it 6"),
        ({"direction_references": (1, 0, 0, 0, 0, 0)}, "zero vector"),
        ({"direction_weights": (1,)}, "one for each"),
        ({"direction_topics": ("sun", "sun")}, "repeated"),
    ],
)
def test_settings_that_do_not_match_are_refused(values, words):
    with pytest.raises(SettingError, match=words):
        DirectionSettings(**TWO_SENSORS | values)
