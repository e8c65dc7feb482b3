"""Stamps against the times of receipt and each other, message by message as in a node."""

import numpy as np
import pytest
from stamps.drivers import LOST, MISFILLED, RECOVERABLE, START, S, keys, late, live, sound, times

DELIVERIES = {
    "prompt": late,
    "in bursts": lambda t: t - t % (S // 3) + S // 3,
    "once a second": lambda t: t - t % S + S,
    "every two seconds": lambda t: t - t % (2 * S) + 2 * S,
    "twice as fast": lambda t: late(START + (t - t[0]) // 2),
    "fifty times as fast": lambda t: late(START + (t - t[0]) // 50),
    "at half speed": lambda t: late(START + (t - t[0]) * 2),
    "by a simulation's clock": lambda t: t - t % (S // 10),
    "at a tenth": lambda t: late(START + (t - t[0]) * 10),
    "paused": lambda t: late(t + 7 * S * (t > t[0] + 3 * S)),
    "a year later": lambda t: late(t + 31_000_000 * S),
    "converted": lambda t: START + np.arange(len(t)) * 50_000,
    "at one instant": lambda t: 0 * t + START,
}


def shifted(seconds):
    return lambda t: sound(t + round(seconds * S))


@pytest.mark.parametrize("rate", [5, 30, 200])
@pytest.mark.parametrize("kind", MISFILLED)
def test_misfilled_stamps_are_named_and_mended_within_five_seconds(kind, rate):
    t = times(rate)
    receipts = late(t)
    stamps, notices = live(imu=(MISFILLED[kind], t, receipts))
    assert keys(notices) == {"misfilled_stamps:/imu"}
    settled = t > START + 5 * S
    expected = t if kind in RECOVERABLE else receipts
    assert np.abs(stamps["imu"] - expected)[settled].max() < 10**6


@pytest.mark.parametrize("factor", [10**3, 10**6])
def test_stamps_that_run_too_fast_are_scaled(factor):
    t = times(100, start=20 * S)
    stamps, notices = live(imu=(lambda own: sound(own * factor), t, late(t + START)))
    assert keys(notices) == {"misfilled_stamps:/imu"}
    assert np.array_equal(stamps["imu"][300:], t[300:])


@pytest.mark.parametrize("delivery", ["twice as fast", "in bursts", "paused", "a year later"])
@pytest.mark.parametrize("kind", ["wrapped", "microseconds", "whole seconds", "no seconds"])
def test_misfilled_fields_are_named_however_they_are_delivered(kind, delivery):
    t = times(50)
    _, notices = live(imu=(MISFILLED[kind], t, DELIVERIES[delivery](t)))
    assert keys(notices) == {"misfilled_stamps:/imu"}


@pytest.mark.parametrize("kind", ["wrapped", "microseconds", "no seconds", "all in microseconds"])
def test_a_mended_driver_gets_its_stamps_back(kind):
    t = times(50, 20)

    def fill(own):
        return MISFILLED[kind](own) if own < START + 8 * S else sound(own)

    stamps, notices = live(imu=(fill, t, late(t)))
    assert [notice.active for notice in notices.all()] == [False]
    assert np.array_equal(stamps["imu"][-100:], t[-100:])


def test_stamps_that_never_change_give_way_to_the_receipts():
    t = times(50)
    stamps, notices = live(imu=(lambda _: sound(START), t, t + 5))
    assert keys(notices) == {"unstamped:/imu"}
    assert np.array_equal(stamps["imu"][250:], t[250:] + 5)


@pytest.mark.parametrize("kind", [*LOST, "wrapped"])
@pytest.mark.parametrize("depth_latency", [0.01, 0.04, 0.1])
def test_the_messages_of_a_frame_keep_one_stamp(kind, depth_latency):
    t = times(15)
    kept = np.arange(len(t)) != 110
    stamps, _ = live(
        image=(MISFILLED[kind], t, late(t, 1, 0.02)),
        depth=(MISFILLED[kind], t[kept], late(t[kept], 2, depth_latency)),
        camera_info=(MISFILLED[kind], t, late(t, 3)),
    )
    assert np.array_equal(stamps["image"][kept][90:], stamps["depth"][90:])
    assert np.abs(stamps["image"] - t)[90:].max() < S // 100


@pytest.mark.parametrize("delivery", DELIVERIES)
@pytest.mark.parametrize("start", [0, START // S * S, START])
def test_sound_stamps_pass_as_they_are(delivery, start):
    rates = {"imu": 100, "mag": 10, "image": 2, "direction": 1}
    t = {role: times(rate, 15, start) for role, rate in rates.items()}
    stamps, notices = live(**{r: (sound, t[r], DELIVERIES[delivery](t[r])) for r in rates})
    assert not notices.all()
    assert all(np.array_equal(stamps[role], t[role]) for role in rates)


@pytest.mark.parametrize("delivery", DELIVERIES)
def test_gaps_loops_outliers_and_shared_stamps_are_not_taken_for_misfilled(delivery):
    t, rng = times(50, 20), np.random.default_rng(0)
    drivers = [
        (sound, t[t % S < 0.4 * S]),
        (sound, np.sort(rng.choice(t, 60, replace=False))),
        (lambda own: sound(own - own % (S // 10)), t),
        (lambda own: sound(START + (own - START) % (3 * S)), t),
        (lambda own: sound(own + S * ((own - START) % S == 0)), t),
        (lambda own: sound(own + 3600 * S * (own > START + 7 * S)), t),
    ]
    for fill, own in drivers:
        assert not live(imu=(fill, own, DELIVERIES[delivery](own)))[1].all()


@pytest.mark.parametrize("role", ["mag", "velocity", "direction", "image", "relative_vectors"])
@pytest.mark.parametrize("seconds", [-START / S + 50, -7200, -12, 2, 37, 86400])
def test_another_clock_is_measured_and_taken_off(role, seconds):
    imu, t = times(100), times(10)
    stamps, notices = live(imu=(sound, imu, late(imu)), **{role: (shifted(seconds), t, late(t))})
    assert keys(notices) == {f"other_clock:/{role}"}
    said = float(notices.all()[0].text.split(" are ")[1].split()[0])
    assert said == pytest.approx(abs(seconds), abs=0.005)
    assert np.abs(stamps[role] - t)[50:].max() < 5e6


@pytest.mark.parametrize(("role", "is_moved"), [("mag", True), ("image", False)])
def test_two_seconds_behind_may_be_a_cameras_latency(role, is_moved):
    imu, t = times(100), times(10)
    stamps, notices = live(imu=(sound, imu, imu), **{role: (shifted(-2), t, t)})
    assert keys(notices) == {f"other_clock:/{role}"}
    assert stamps[role][-1] == t[-1] - (0 if is_moved else 2 * S)


@pytest.mark.parametrize("delivery", ["in bursts", "twice as fast", "at a tenth", "paused"])
def test_another_clock_is_found_in_a_replay(delivery):
    imu, t, deliver = times(100), times(50), DELIVERIES[delivery]
    stamps, notices = live(imu=(sound, imu, deliver(imu)), mag=(shifted(-12), t, deliver(t)))
    assert keys(notices) == {"other_clock:/mag"}
    assert abs(stamps["mag"][-1] - t[-1]) < S // 5


def test_a_camera_on_another_clock_is_moved_as_one():
    imu, t = times(100), times(15)
    stamps, _ = live(
        imu=(sound, imu, late(imu)),
        depth=(shifted(500), t, late(t, 1, 0.09)),
        image=(shifted(500), t, late(t, 2, 0.03)),
    )
    assert np.array_equal(stamps["image"][50:], stamps["depth"][50:])
    assert np.abs(stamps["image"] - t)[50:].max() < 0.04 * S


def test_the_offset_ends_at_once_when_the_clock_is_set():
    t = times(50, 16)
    stamps, notices = live(
        imu=(sound, t, t), mag=(lambda own: sound(own - 900 * S * (own < START + 8 * S)), t, t)
    )
    assert np.array_equal(stamps["mag"][150:], t[150:])
    assert [notice.active for notice in notices.all()] == [False]


def test_a_drifting_clock_is_followed_and_named_once():
    t = times(20, 200)
    fast = shifted(50)
    stamps, notices = live(imu=(sound, t, t), mag=(lambda u: fast(u + (u - START) // 300), t, t))
    assert np.abs(stamps["mag"] - t)[50:].max() < 0.13 * S
    assert [notice.count for notice in notices.all()] == [1]


def test_an_offset_outlasts_a_silence_of_the_imu():
    t = times(50, 16)
    heard = t[(t < START + 6 * S) | (t > START + 10 * S)]
    stamps, _ = live(imu=(sound, heard, heard), mag=(shifted(-2), t, t))
    assert np.array_equal(stamps["mag"][150:], t[150:])


@pytest.mark.parametrize(("rate", "seconds"), [(100, 0.503), (50, 3.0), (10, 4.07)])
def test_a_recorders_clock_that_was_set_back_interleaves_the_stamps(rate, seconds):
    t = times(rate, 24)
    t = np.sort(t - round(seconds * S) * (t > START + 14 * S))
    assert keys(live(imu=(sound, t, late(t)))[1]) == {"interleaved_stamps:/imu"}


@pytest.mark.parametrize("kind", ["doubled", "jitter", "in pairs"])
def test_a_rate_that_changes_is_not_taken_for_two_series(kind):
    t = times(100, 20)
    later = {"doubled": t, "jitter": late(t), "in pairs": t[::2] - t[::2] % (S // 25)}[kind]
    t = np.append(t[:1000:2], later[len(later) // 2 :])
    assert not live(imu=(sound, t, late(t)))[1].all()


def test_the_truth_keeps_its_own_clock():
    t = times(50)
    stamps, notices = live(imu=(sound, t, t), room_pose=(shifted(60), t, t))
    assert not notices.all()
    assert np.array_equal(stamps["room_pose"], t + 60 * S)
