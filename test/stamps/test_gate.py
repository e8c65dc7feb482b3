"""What the gate must leave alone, and what stands in for no stamps."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from attitude.bodies import quiet, record, swaying
from numpy.testing import assert_allclose
from pose.scenes import Scene
from vision.scenes import of_kind, scene

import lie_observers as lo
from lie_observers.stamps.gate import StampGate
from lie_observers.stamps.streams import IMU

RANDOM = np.random.default_rng(0)
ORDINARY = {
    "1 kHz, stamped by a busy host": 0.001 + 0.02 * (RANDOM.random(500) < 0.02),
    "1 Hz": np.ones(500),
    "uneven": RANDOM.uniform(0.06, 0.14, 500),
    "every ninth dropped": np.resize([0.05] * 7 + [0.1], 500),
    "in bursts with one stamp": np.resize([0.0] * 9 + [0.1], 500),
    "neighbours swapped": np.resize([0.05] * 5 + [0.1, -0.05, 0.1], 500),
}


def pushed(t):
    gate = StampGate(quiet(), IMU, unit=1.0)
    return [list(gate.push(stamp, row)) for row, stamp in enumerate(t)], gate


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_sample_is_never_held(name):
    passed, _ = pushed(100 + np.cumsum(ORDINARY[name]))
    assert passed == [[row] for row in range(500)]


@pytest.mark.parametrize("jump", [0.1, 1.0, 1e9, -0.1, -1.0, -1e9])
def test_a_real_jump_holds_one_sample_for_one_step_and_loses_none(jump):
    passed, gate = pushed(2e9 + np.arange(100) / 100 + jump * (np.arange(100) >= 50))
    assert passed[49:53] == [[49], [], [50, 51], [52]]
    assert gate.wild == 0


@pytest.mark.parametrize(
    "steps", [np.full(200, 5.0), np.repeat([0.01, 1.0], 100), RANDOM.exponential(1.0, 200) + 0.3]
)
def test_a_very_slow_slowing_or_random_stream_loses_nothing(steps):
    passed, gate = pushed(np.cumsum(steps))
    assert [row for rows in passed for row in rows] == list(range(200))
    assert gate.wild == 0
    assert sum(not rows for rows in passed) <= 16


@pytest.mark.parametrize("rate", [8, 20, 200])
def test_arrays_and_single_samples_agree_however_the_stamps_are_damaged(rate):
    random, trial = np.random.default_rng(rate), record(swaying(), 900 / rate, rate)
    t = (
        1000
        + trial.t
        + np.cumsum(random.choice([0, 3 / rate, 0.2, 5, -5], 900, p=[0.98] + [0.005] * 4))
    )
    t += random.choice([0, np.nan, np.inf, 1, -3 / rate, 4 / rate], 900, p=[0.97] + [0.006] * 5)
    rows, singly = (t, *trial.arrays[1:]), lo.AttitudeEstimator(notices=quiet())
    found = [singly.update(*row) for row in zip(*rows, strict=True)]
    assert_allclose(found, lo.estimate_attitude(*rows, notices=quiet()).quaternion, 0, 1e-9)


def test_the_sample_after_a_dropout_is_answered_for_its_own_time():
    trial = record(swaying(), 8)
    trial = trial[~trial.during(6, 6.15)]
    errors = trial.errors(lo.estimate_attitude(*trial.arrays, notices=quiet()).quaternion)
    assert errors[600] < errors[599] + 0.2  # of a rotation of 5°


def test_a_frame_after_a_dropout_does_not_wait_if_the_imu_confirms_it():
    room, estimator = Scene(duration=2), lo.PoseEstimator(notices=quiet())
    room.without(lo.RelativeVectors, 1.0, 1.5)
    after = next(i for i, each in enumerate(room.frames) if each.stamp > room.imu[140].stamp)
    samples = room.samples(0.02)
    for sample in samples[: samples.index(room.frames[after])]:
        estimator.process(sample)
    found = estimator.process(room.frames[after])
    assert [each.stamp for each in found if each.at_frame] == [room.frames[after].stamp]


def test_unstamped_images_of_one_frame_share_their_time_of_arrival():
    room, notices, period = scene(), quiet(), 66_666_667
    front_end = lo.FrontEnd(None, notices, now=count(10**18, period).__next__)
    samples = [replace(s, stamp=0) for s in room.samples if not isinstance(s, lo.ImuSample)]
    stamps = [each.stamp for sample in samples for each in front_end.process(sample)]
    frames = len(of_kind(samples, lo.DepthSample))
    assert stamps == [0, *(10**18 + period * index for index in range(frames - 1))]
    assert "vision.zero_stamps" in notices


def test_unstamped_vectors_get_their_time_of_arrival():
    frames, notices = Scene(duration=1, imu_rate=0).frames, quiet()
    estimator = lo.PoseEstimator(None, notices, now=(f.stamp for f in frames[1:]).__next__)
    found = [e for f in frames for e in estimator.process(replace(f, stamp=0))] + estimator.finish()
    assert [each.stamp for each in found] == [0, *(each.stamp for each in frames[1:])]
    assert "zero_stamps relative_vectors_topic" in notices
