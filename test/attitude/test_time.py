"""Stamps as drivers and bags really give them, through the array API and the stream."""

import time
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from attitude.bodies import estimate, joined, quiet, record, rms, swaying
from numpy.testing import assert_allclose, assert_array_equal

import lie_observers as lo
from lie_observers.estimators.attitude.stream import AttitudeStream, estimate_recording

TRIAL = record(swaying(), 20, shake=1.0)


def error(trial, start=4.0, **options):
    result, said = estimate(trial, **options)
    return rms(trial.errors(result.quaternion)[trial.during(start)]), said


@pytest.mark.parametrize("rate", [10, 25, 400, 2000])
def test_it_works_from_10_hz_to_2_khz_with_uneven_stamps(rate):
    steps = np.random.default_rng(rate).uniform(0.5, 1.5, 12 * rate) / rate
    found, said = error(record(swaying(), rate=rate, t=np.cumsum(steps)))
    assert found < (2.0 if rate == 10 else 1.0)
    assert not said


def test_zero_stamps_use_constant_dt_and_say_so():
    unstamped = TRIAL.but(t=0 * TRIAL.t)
    result, said = estimate(unstamped, constant_dt=0.01)
    assert_allclose(result.quaternion, estimate(TRIAL)[0].quaternion, atol=1e-6)
    assert "constant_dt" in said["zero_stamps"]
    with pytest.raises(lo.InputError, match="constant_dt"):
        estimate(unstamped)
    with pytest.raises(lo.InputError, match="constant_dt"):
        estimate_recording(unstamped.samples(start=0), notices=quiet())


def test_zero_stamps_use_the_time_of_arrival_and_say_so(monkeypatch):
    monkeypatch.setattr(time, "time_ns", count(10**18, 10**7).__next__)
    notices = quiet()
    stream = AttitudeStream(notices=notices)
    estimates = filter(None, (stream.process(replace(s, stamp=0)) for s in TRIAL.samples()))
    assert rms(TRIAL.errors([each.quaternion for each in estimates])) < 1.0
    assert "time of arrival" in notices.all()[0].text


@pytest.mark.parametrize("smooth", [False, True])
def test_the_second_pass_of_a_loop_equals_the_first(smooth):
    once = TRIAL[:1000]
    result, said = estimate(joined(once, once), smooth)
    # Until the next stamp bears the loop out, its first sample gets the last estimate.
    assert_array_equal(result.quaternion[1000], result.quaternion[0 if smooth else 999])
    assert_array_equal(result.quaternion[1:1000], result.quaternion[1001:])
    assert "looping bag" in said["time_restart"]
    settings = lo.AttitudeSettings()
    track = estimate_recording(joined(once, once).samples(), settings, quiet(), smooth)
    assert_array_equal(track.quaternion[1000], track.quaternion[0 if smooth else 999])
    assert_array_equal(track.quaternion[1:1000], track.quaternion[1001:])


def one_late(trial):
    order = np.arange(len(trial.t))
    order[900:903] = 901, 902, 900
    return trial[order]


def sent_twice(trial):
    return trial[np.repeat(np.arange(len(trial.t)), 2)]


def a_tenth_dropped(trial):
    return trial[np.random.default_rng(7).random(len(trial.t)) > 0.1]


@pytest.mark.parametrize("damage", [one_late, sent_twice, a_tenth_dropped])
def test_late_repeated_and_dropped_samples_cost_no_reset_and_no_accuracy(damage):
    found, said = error(damage(TRIAL))
    assert found < error(TRIAL)[0] + 0.2
    assert not said


@pytest.mark.parametrize("behind", [[0] * 9 + [1], [0] * 50 + [1], [0, 1, 2]])
def test_repeated_stamps_cost_no_reset_and_no_accuracy(behind):
    rows = np.arange(len(TRIAL.t))
    found, said = error(TRIAL.but(t=TRIAL.t[rows - np.resize(behind, len(rows))]))
    assert found < error(TRIAL)[0] + 0.2
    assert not said


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("is_gap", [True, False])
def test_a_gap_or_a_clock_step_is_not_integrated(is_gap, smooth):
    trial = record(swaying(), 24)
    if is_gap:
        trial = trial[~trial.during(8, 12)]
    result, said = estimate(trial.but(t=trial.t + 3600.0 * (not is_gap) * (trial.t >= 12)), smooth)
    assert trial.errors(result.quaternion)[trial.during(15)].max() < 1.5
    assert "not integrated" in said["time_gap"]


def test_times_since_1970_lose_nothing():
    late = estimate(TRIAL.but(t=TRIAL.t + 1.7e9))[0]
    assert TRIAL.but(truth=estimate(TRIAL)[0].quaternion).errors(late.quaternion).max() < 0.01


def test_times_in_milliseconds_are_named():
    assert "seconds" in estimate(TRIAL.but(t=1000 * TRIAL.t))[1]["too_slow"]


def test_a_slow_magnetometer_with_stamps_of_its_own():
    trial = record(swaying(), 15, 200)
    samples = list(trial.samples())
    kept = [s for i, s in enumerate(samples) if i % 4 == 1 or i % 40 == 2]
    track = estimate_recording(kept, notices=quiet())
    assert rms(trial[::2].errors(track.quaternion)[400:]) < 1.0
