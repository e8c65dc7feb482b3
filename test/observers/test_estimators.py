"""The tests that the pointing and the direction-sensor estimators share."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from observers import streams
from observers.streams import STAR, estimates_of, imu, merged, observations

from lie_observers.estimators.directions.attitude import OBSERVERS, DirectionAttitude
from lie_observers.estimators.directions.settings import DirectionSettings
from lie_observers.estimators.pointing import PointingEstimator, PointingSettings
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, ImuSample


class Harness:
    def __init__(self, kind, observer):
        self.pointing, self.observer, self.notices = kind == "pointing", observer, Notices()

    def directions(self, duration, **options):
        star = [] if self.pointing else observations(duration, 3, STAR, "star", **options)
        return observations(duration, 7, **options) + star

    def run(self, samples, time_constant=0.4):
        if self.pointing:
            settings = PointingSettings(self.observer, time_constant)
            estimator = PointingEstimator(settings, self.notices)
        else:
            settings = DirectionSettings(
                **streams.TWO_SENSORS, direction_time_constant=time_constant
            )
            estimator = DirectionAttitude(self.observer, settings, self.notices)
        return estimates_of(estimator, samples)

    def value(self, estimate):
        return estimate.direction if self.pointing else estimate.quaternion

    def errors(self, estimates):
        error = streams.pointing_error if self.pointing else streams.attitude_error
        return np.array([error(each.stamp, self.value(each)) for each in estimates])

    def notice_keys(self):
        return {notice.key.split()[0] for notice in self.notices.all()}


@pytest.fixture(
    params=[("pointing", "variational"), ("pointing", "gradient")]
    + [("attitude", name) for name in OBSERVERS],
    ids="-".join,
)
def harness(request):
    return Harness(*request.param)


def test_it_converges_from_a_wrong_start_and_filters_noise(harness, request):
    estimates = harness.run(
        merged(imu(8), harness.directions(8, noise=0.02, wrong_first=True)), 0.7
    )
    errors = harness.errors(estimates)
    assert errors[:5].min() > 45
    # The static solution has all of the noise.
    assert errors[-50:].mean() < np.degrees(0.04 if "static" in request.node.name else 0.02)
    assert_allclose(estimates[-1].angular_velocity, streams.rate_at(estimates[-1].stamp), atol=0.05)
    assert not harness.notice_keys()


@pytest.mark.parametrize("delay", [-1.0, 0.4])
def test_a_direction_counts_at_its_own_stamp(harness, delay):
    estimates = harness.run(merged(imu(1.5), harness.directions(1.5), delay=delay))
    assert harness.errors(estimates[-25:]).max() < 0.02


@pytest.mark.parametrize("delay", [-0.3, 0.0, 0.1])
def test_the_second_pass_of_a_loop_equals_the_first(harness, delay):
    once = merged(imu(3, 25, bias=0.02), harness.directions(3, noise=0.02), delay=delay)
    values = [harness.value(each) for each in harness.run(once + once)]
    assert_allclose(values[: len(values) // 2], values[len(values) // 2 :], atol=1e-12)
    assert harness.notice_keys() == {"time_restart"}


def test_late_repeated_and_dropped_samples_cost_no_accuracy(harness):
    random, gyro = np.random.default_rng(0), imu(2, 100)
    gyro = [each for each in gyro if random.uniform() > 0.1]
    samples = merged(gyro, gyro[::9], harness.directions(2))
    samples.insert(samples.index(gyro[92]) + 1, gyro[90])
    estimates = harness.run(samples)
    assert len(estimates) >= len(gyro) + len(gyro[::9]) - 1
    # The late sample alone is answered with the newest estimate, which is 20 ms ahead of it.
    assert np.sort(harness.errors(estimates[2:]))[-2] < 0.02
    assert not harness.notice_keys()


def test_a_gap_is_not_integrated_and_is_reported(harness):
    samples = merged(imu(9), harness.directions(9))
    gap = streams.stamp_of(1), streams.stamp_of(8)
    estimates = harness.run([each for each in samples if not gap[0] <= each.stamp < gap[1]])
    first = next(index for index, each in enumerate(estimates) if each.stamp >= gap[1])
    if harness.pointing:  # it answers once the next stamp has confirmed the gap
        assert estimates[first].stamp == streams.stamp_of(8.02)
        assert harness.errors([estimates[first]]) < 0.02
    else:
        assert_allclose(harness.value(estimates[first]), harness.value(estimates[first - 1]))
    assert harness.errors(estimates[-25:]).max() < 0.02
    assert harness.notice_keys() == {"time_gap"}


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_bad_values_are_skipped_and_reported(harness, bad):
    gyro, directions = imu(1), harness.directions(1)
    gyro[20] = ImuSample(gyro[20].stamp, np.full(3, bad), np.full(3, bad), "imu")
    directions[2] = replace(directions[2], direction=np.full(3, 0.0 if bad < np.inf else bad))
    assert harness.errors(harness.run(merged(gyro, directions))[2:]).max() < 0.05
    assert harness.notice_keys() == {"bad_gyro", "bad_direction"}


def test_it_coasts_when_the_directions_stop_and_says_so(harness):
    assert harness.errors(harness.run(merged(imu(4), harness.directions(0.5)))[2:]).max() < 0.05
    assert harness.notice_keys() == {
        "pointing_coasts" if harness.pointing else "directions_lacking"
    }


@pytest.mark.parametrize(("offset", "words"), [(100, "ahead of"), (-100, "behind")])
def test_a_sensor_on_another_clock_is_reported(harness, offset, words):
    moved = [replace(s, stamp=s.stamp + offset * NANOSECONDS) for s in harness.directions(0.5)]
    harness.run(imu(0.5) + moved)
    assert any(f"{words} the IMU's" in notice.text for notice in harness.notices.all())


def test_a_time_constant_shorter_than_the_samples_stays_stable(harness):
    estimates = harness.run(merged(imu(10, 10), harness.directions(10, wrong_first=True)), 0.001)
    assert harness.errors(estimates[-10:]).max() < 0.5
