import time
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from observers import streams
from observers.streams import estimates_of, imu, merged, observations, pointing_error

from lie_observers.estimators.pointing import PointingEstimator, PointingSettings
from lie_observers.geometry import se3, so3
from lie_observers.notices import Notices
from lie_observers.samples import DirectionSample, ImuSample, TransformSample

EXTRINSICS = so3.exp(np.array([0.0, 0.0, np.pi / 2]))
LAST = imu(3)[-1].stamp


def pointing(values, samples):
    notices = Notices()
    estimator = PointingEstimator(PointingSettings.from_values(values), notices)
    return estimates_of(estimator, samples)[-1], notices


def unstamped():
    return [replace(s, stamp=0) for s in merged(imu(3), observations(3, 50), delay=0.003)]


def test_zero_stamps_use_constant_dt():
    last, notices = pointing({"constant_dt": 0.02}, unstamped())
    assert pointing_error(LAST, last.direction) < 1.2  # the rotation in one sample
    assert "constant_dt" in next(n.text for n in notices.all() if n.key == "zero_stamps")
    assert "zero_direction_stamps" in notices


def test_zero_stamps_use_the_time_of_arrival(monkeypatch):
    arrivals = iter(sample.stamp for sample in imu(3))
    monkeypatch.setattr(time, "time_ns", lambda: next(arrivals))
    last, notices = pointing({}, unstamped())
    assert pointing_error(LAST, last.direction) < 1.2
    assert "zero_stamps" in notices


@pytest.mark.parametrize("source", ["tf", "setting", "nowhere"])
def test_a_sensors_extrinsics_are_applied_or_their_lack_reported(source):
    rotated = [
        replace(s, direction=s.direction @ EXTRINSICS, frame="eye") for s in observations(1, 7)
    ]
    tf = [TransformSample(0, "imu", "eye", se3.from_parts(EXTRINSICS, np.ones(3)))]
    values = {"static_transforms": [f"imu eye 0 0 0 0 0 {np.pi / 2}"]}
    last, notices = pointing(
        values if source == "setting" else {},
        (tf if source == "tf" else []) + merged(imu(1), rotated, delay=-0.5),
    )
    assert ("mounting eye" in notices) == (source == "nowhere")
    assert (pointing_error(last.stamp, last.direction) < 0.02) == (source != "nowhere")


def test_a_gyro_in_degrees_is_converted():
    gyro = [replace(sample, gyro=np.degrees(sample.gyro)) for sample in imu(1)]
    last, _ = pointing({"gyro_unit": "deg/s"}, merged(gyro, observations(1, 7)))
    assert pointing_error(last.stamp, last.direction) < 0.02


def test_the_estimate_is_given_in_the_body_frame():
    values = {"body_frame": "base", "static_transforms": [f"base imu 0 0 0 0 0 {np.pi / 2}"]}
    last, _ = pointing(values, merged(imu(1), observations(1, 7)))
    assert last.frame == "base"
    assert pointing_error(last.stamp, last.direction @ EXTRINSICS) < 0.02
    assert_allclose(last.angular_velocity @ EXTRINSICS, streams.rate_at(last.stamp), atol=1e-3)


def test_a_late_first_direction_is_used_at_once_even_if_the_next_stamp_is_a_repeat():
    gyro = imu(0.1)
    last, _ = pointing({}, [*gyro, *observations(0.1, 7), gyro[-1]])
    assert pointing_error(gyro[-1].stamp, last.direction) < 0.02


def test_a_repeated_imu_sample_repeats_the_angular_velocity():
    """The time constant is too short for this rate, so the gain in use is not the one set."""
    settings = PointingSettings(observer="gradient", time_constant=0.01)
    estimator = PointingEstimator(settings, Notices(lambda _: None))
    for step in range(1, 20):
        estimator.process(DirectionSample(step * 10**7, np.array([0.1 * (step % 2), 0, 1])))
        sample = ImuSample(step * 10**7, np.array([0.1, 0.2, 0]), np.zeros(3))
        first = estimator.process(sample)
    assert_allclose(estimator.process(sample).angular_velocity, first.angular_velocity, atol=1e-12)
