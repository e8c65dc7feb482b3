"""The state for a failsafe, on the stamps' clock and on a simulated clock of arrival."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from pose.scenes import Scene, seconds

from lie_observers.estimators.pose.estimator import PoseEstimator
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.samples import NANOSECONDS, ImuSample, RelativeVectors, TwistSample
from lie_observers.simulation.motion import twist
from lie_observers.simulation.zed_recording import BODY_FRAME
from lie_observers.stamps.watchdog import Watchdog

PERIOD = 1 / 15  # s, of the scenes' frames


def changes(scene, delay=lambda: 0.0, end=4.0, watched=True, **settings):
    """The states in turn, and when each began. A frame arrives `delay()` after its stamp."""
    clock = [0.0]
    watch_clock = (lambda: round(clock[0] * NANOSECONDS)) if watched else None
    estimator = PoseEstimator(PoseSettings(**settings), watch_clock=watch_clock)
    events = [
        (seconds(each) + (delay() if isinstance(each, RelativeVectors) else 0), each)
        for each in scene.samples()
    ]
    events += [(t, None) for t in np.arange(0, end, 0.01)]
    seen = []
    for clock[0], sample in sorted(events, key=lambda event: event[0]):
        if sample is not None:
            estimator.process(sample)
        elif clock[0] < end:
            status = estimator.status()
            assert status["tracking"] == (status["state"] == "tracking")
            seen.append((status["state"], clock[0]))
    firsts = [next(group) for _, group in groupby(seen, key=lambda each: each[0])]
    return [state for state, _ in firsts], [time for _, time in firsts]


@pytest.mark.parametrize("watched", [True, False])
@pytest.mark.parametrize("latency", [0.0, 0.25])
def test_the_imu_carries_the_pose_for_coast_time_when_the_vectors_stop(watched, latency):
    scene = Scene()
    scene.without(RelativeVectors, 1.5, 3.2)
    states, times = changes(scene, lambda: latency, watched=watched, coast_time=1.0)
    last = max(t for t in map(seconds, scene.frames) if t < 1.5)
    assert states == ["starting", "tracking", "coasting", "lost", "tracking"]
    assert PERIOD < times[2] - latency - last <= 3 * PERIOD
    assert times[3] - last == pytest.approx(1.0, abs=0.03)
    assert times[4] - latency - 3.2 <= 3 * PERIOD


@pytest.mark.parametrize("imu_rate", [0, 100])
def test_it_is_lost_within_three_periods_when_everything_stops(imu_rate):
    scene = Scene(duration=2, imu_rate=imu_rate)
    states, times = changes(scene)
    assert [state for state in states if state != "coasting"] == ["starting", "tracking", "lost"]
    assert times[-1] - 2.0 <= 3 * PERIOD


@pytest.mark.parametrize(
    ("aid", "is_lost"), [("none", True), ("gyro", True), ("IMU", False), ("twist", False)]
)
def test_blank_frames_coast_for_as_long_as_something_carries_the_position(aid, is_lost):
    scene = Scene(blank=(1.5, 3.0), imu_rate=100 if aid in ("gyro", "IMU") else 0)
    if aid == "gyro":
        scene.imu = [replace(each, accel=np.full(3, np.nan)) for each in scene.imu]
    if aid == "twist":
        scene.twists = [
            TwistSample(each.stamp, *twist(scene.motion, seconds(each)).reshape(2, 3), BODY_FRAME)
            for each in scene.frames
        ]
    states, times = changes(scene, lambda: 0.03)
    assert states == ["starting", "tracking", "coasting", *["lost"] * is_lost, "tracking"]
    assert times[2] - 1.5 <= 2 * PERIOD
    assert not is_lost or times[3] - 1.5 == pytest.approx(0.5, abs=2 * PERIOD)


def test_a_driver_that_repeats_its_last_frame_is_not_tracking():
    scene = Scene(duration=2, imu_rate=0)
    delays = iter([0.0] * len(scene.frames) + [k * PERIOD for k in range(1, 31)])
    scene.frames += [scene.frames[-1]] * 30
    assert changes(scene, delays.__next__)[0] == ["starting", "tracking", "lost"]


@pytest.mark.parametrize("imu_rate", [0, 100])
def test_jitter_dropped_frames_and_latency_are_no_reason_to_change(imu_rate):
    scene, random = Scene(duration=6, imu_rate=imu_rate), np.random.default_rng(0)
    scene.frames = [each for k, each in enumerate(scene.frames) if k % 7 not in (2, 5)]
    states, _ = changes(scene, lambda: 0.2 + random.uniform(0, 0.4 * PERIOD), end=6)
    assert states == ["starting", "tracking"]


def test_an_imu_that_stops_under_good_frames_is_no_reason_either():
    scene = Scene()
    scene.without(ImuSample, 2, 9)
    assert changes(scene)[0] == ["starting", "tracking"]


def test_on_a_clock_that_stands_the_frames_are_missed_after_max_delay():
    scene, estimator = Scene(), PoseEstimator(PoseSettings(max_delay=1), watch_clock=lambda: 0)
    scene.without(RelativeVectors, 2, 9)
    states = {}
    for sample in scene.samples():
        estimator.process(sample)
        states[round(seconds(sample), 2)] = estimator.state
    assert (states[2.8], states[3.1]) == ("tracking", "coasting")


def expiries(waits, period=40):
    """Which of the waits in ms between a stream's messages the watchdog took for a stop."""
    watchdog, expired = Watchdog(), []
    for count, now in enumerate(np.cumsum([0, *waits]).tolist()):
        expired.append(watchdog.has_expired(now * 10**6))
        watchdog.feed(count * period * 10**6, now * 10**6)
    return np.flatnonzero(expired[1:]).tolist()


def test_outages_do_not_make_the_watchdog_slow():
    assert expiries([*[40] * 9, 900] * 5 + [40, 119]) == [9, 19, 29, 39, 49, 51]


def test_the_watchdog_learns_bursts_and_a_stream_that_has_slowed():
    assert max(expiries([0, 0, 0, 160] * 30)) < 20
    assert max(expiries([40] * 50 + [400] * 50)) < 62
