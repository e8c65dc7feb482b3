import numpy as np
import pytest
from devices.tracker_bytes import datagram

from lie_observers.devices.vicon.settings import ViconSettings
from lie_observers.devices.vicon.tracker import TrackerStream
from lie_observers.notices import Notices

START = 1_700_000_000 * 10**9
MS = 10**6


class Bridge:
    """Each pose carries its true time as x, so that a stamp's error can be read from it."""

    def __init__(self, **settings):
        self.notices = Notices(lambda _: None)
        self.stream = TrackerStream(ViconSettings(**settings), self.notices)
        self.samples = []

    def send(self, number, taken, delay=0.0, names=("a",), sender="127.0.0.1", occluded=()):
        objects = [(name, (1000 * taken, 1, 1), (0, 0, 0)) for name in names]
        objects += [(name, (0, 0, 0), (0, 0, 0)) for name in occluded]
        received = START + round((taken + delay) * 1e9)
        self.samples += self.stream.process(datagram(number, objects), received, sender)

    def steady(self, first, count, start, rate=100.0, **arguments):
        for index in range(count):
            self.send(first + index, start + index / rate, **arguments)

    def errors(self, since=-np.inf):
        """Stamp less true time, in s."""
        late = [each for each in self.samples if each.position[0] >= since]
        return np.array([(each.stamp - START) / 1e9 - each.position[0] for each in late])

    def warned(self):
        return {notice.key: notice for notice in self.notices.all() if notice.warning}


@pytest.mark.parametrize("rate", [30.0, 119.88, 330.0])
def test_jitter_and_loss_are_not_taken_for_motion(rate):
    random, bridge = np.random.default_rng(1), Bridge()
    numbers = np.flatnonzero(random.random(int(50 * rate)) > 0.1).tolist()
    delays = 0.002 + random.exponential(0.003, len(numbers))
    times = np.array(numbers) / rate
    arrivals = np.maximum.accumulate(times + delays)
    for number, taken, arrival in zip(numbers, times, arrivals, strict=True):
        bridge.send(number + 5000, taken, arrival - taken)
    assert len(bridge.samples) == len(numbers)
    assert np.abs(bridge.errors(since=10) - 0.002).max() < 0.1 * delays.std()
    assert (np.diff([each.stamp for each in bridge.samples]) > 0).all()
    assert (bridge.errors() <= arrivals - times + 1e-5).all()
    assert bridge.stream.status()["rate"] == pytest.approx(rate, rel=1e-4)
    assert not bridge.warned()


@pytest.mark.parametrize("rate", [0.0, 100.0])
def test_stamps_follow_a_drifting_clock(rate):
    bridge = Bridge(rate=rate)
    for number in range(0, 60_000, 20):
        bridge.send(number, number / 100 * (1 + 50e-6))  # 30 ms in all
    assert np.abs(bridge.errors()).max() < (0.0021 if rate else 1e-6)


def test_a_network_that_stalls_for_a_second_changes_no_stamp():
    bridge = Bridge()
    for number in range(600):
        taken = number / 100
        bridge.send(number, taken, 4 + number * 1e-5 - taken if 3 <= taken < 4 else 0.0)
    assert len(bridge.samples) == 600
    assert np.abs(bridge.errors()).max() < 1e-6
    assert not bridge.warned()


@pytest.mark.parametrize(
    ("first", "start", "rate", "warning"),
    [
        pytest.param(800, 8.0, 100.0, None, id="outage"),
        pytest.param(300, 8.0, 100.0, "vicon time", id="pause"),
        pytest.param(300, 3603.0, 100.0, "vicon time", id="clock set forward"),
        pytest.param(300, -60.0, 100.0, "vicon time", id="clock set back"),
        pytest.param(90_000, 3.0, 100.0, "vicon time", id="numbers leap"),
        pytest.param(0, 3.0, 250.0, "vicon restart", id="restart at another rate"),
        pytest.param(290, 8.0, 100.0, "vicon restart", id="short step back after a silence"),
    ],
)
def test_after_a_break_every_frame_is_stamped_right(first, start, rate, warning):
    bridge = Bridge()
    bridge.steady(0, 300, 0.0)
    bridge.steady(first, 300, start, rate)
    assert len(bridge.samples) == 600
    assert np.abs(bridge.errors()).max() < 1e-6
    assert list(bridge.warned()) == ([warning] if warning else [])


@pytest.mark.parametrize("rate", [50.0, 200.0])
def test_a_new_rate_without_a_restart_is_learnt(rate):
    bridge = Bridge()
    bridge.steady(0, 3000, 0.0)
    bridge.steady(3000, int(5 * rate), 30.0, rate)
    assert np.abs(bridge.errors(since=32)).max() < 1e-6


def test_a_wrong_fixed_rate_is_reported():
    bridge = Bridge(rate=200.0)
    bridge.steady(0, 300, 0.0)
    assert "vicon.rate, 200 Hz" in bridge.warned()["vicon time"].text


def test_a_lone_late_frame_is_released_by_time():
    bridge = Bridge()
    bridge.steady(0, 300, 0.0)
    bridge.send(300, 9.0)
    assert bridge.stream.flush(START + 9_100 * MS) == []
    assert [each.stamp for each in bridge.stream.flush(START + 9_300 * MS)] == [START + 9_000 * MS]


def test_the_frame_number_may_wrap():
    bridge = Bridge()
    for index in range(200):
        bridge.send((2**32 - 100 + index) % 2**32, index / 100)
    assert bridge.errors() == pytest.approx(np.zeros(200), abs=1e-6)


def test_repeats_and_reordering_are_judged_for_each_object():
    bridge = Bridge()
    bridge.steady(0, 10, 0.0, names="ab")
    bridge.samples.clear()
    for number, name in [(10, "a"), (10, "a"), (11, "a"), (10, "b"), (11, "b"), (9, "a")]:
        bridge.send(number, number / 100, 0.0 if name == "a" else 0.015, names=name)
    found = [(each.child, (each.stamp - START) // MS) for each in bridge.samples]
    assert found == [("vicon/a", 100), ("vicon/a", 110), ("vicon/b", 100), ("vicon/b", 110)]
    status = bridge.stream.status()
    assert (status["repeated"], status["out of order"], status["restarts"]) == (1, 1, 0)


def test_an_occluded_body_is_left_out_counted_and_named():
    bridge = Bridge()
    bridge.steady(0, 100, 0.0, names="ab")
    bridge.steady(100, 150, 1.0, occluded="b")
    assert "does not see 'b'," in bridge.warned()["vicon hidden"].text
    bridge.steady(250, 50, 2.5, names="ab")
    assert not bridge.warned()["vicon hidden"].active
    assert sum(each.child == "vicon/b" for each in bridge.samples) == 150
    not_a_number = [("a", (np.nan, 1, 1), (0, 0, 0)), ("b", (1, 1, 1), (0, np.nan, 0))]
    assert bridge.stream.process(datagram(300, not_a_number), START + 3000 * MS) == []
    assert bridge.stream.status()["hidden poses"] == 152


def test_frames_without_any_visible_object_are_not_met_with_silence():
    bridge = Bridge()
    bridge.steady(0, 150, 0.0, names=())
    assert "does not see any object" in bridge.warned()["vicon hidden"].text


def test_a_frame_number_that_stands_still_is_reported():
    bridge = Bridge()
    bridge.steady(0, 100, 0.0)
    for index in range(200):
        bridge.send(99, 1.0 + index / 100)
    assert len(bridge.samples) == 100
    assert "stays at 99" in bridge.warned()["vicon paused"].text
    bridge.steady(100, 100, 3.0)
    assert not bridge.warned()["vicon paused"].active


def test_the_number_of_objects_is_capped_and_the_first_go_on():
    bridge = Bridge(max_objects=3)
    for number in range(100):
        bridge.send(number, number / 100, names=("a", f"n{number}"))
    assert {each.child for each in bridge.samples} == {"vicon/a", "vicon/n0", "vicon/n1"}
    assert len(bridge.samples) == 102
    assert "vicon.max_objects" in bridge.warned()["vicon objects"].text
    assert len(bridge.notices.all()) == 4


def test_names_that_give_one_topic_do_not_mix():
    bridge = Bridge()
    bridge.send(0, 0.0, names=("a b", "a-b", "a_b"))
    assert [each.child for each in bridge.samples] == ["vicon/a_b", "vicon/a_b_2", "vicon/a_b_3"]
    assert len(bridge.warned()) == 2


def test_only_the_fixed_sender_is_heard():
    bridge = Bridge(sender="127.0.0.2")
    bridge.send(900, 0.0, names="x")
    bridge.send(1, 0.01, sender="127.0.0.2")
    assert [each.child for each in bridge.samples] == ["vicon/a"]
    assert bridge.stream.status()["from other senders"] == 1
    assert list(bridge.warned()) == ["vicon sender"]
