import signal
from dataclasses import replace

import pytest
from numpy.testing import assert_allclose
from observers import streams
from observers.streams import imu, merged, observations, pointing_error

from lie_observers.messages import decode
from lie_observers.samples import ImuSample

IMU, VECTOR = "sensor_msgs/msg/Imu", "geometry_msgs/msg/Vector3Stamped"


class Feed:
    """Publishes samples in step with the node, as sensors would, and gathers its answers."""

    def __init__(self, ros, reliable=True):
        self.ros = ros
        self.pointing = ros.collect(VECTOR, "pointing")
        self.rates = ros.collect(VECTOR, "angular_velocity")
        self._imu = ros.publisher(IMU, "imu/data_raw", reliable=reliable)
        self._direction = ros.publisher(VECTOR, "direction", reliable=reliable)
        ros.meet("pointing_node")

    def send(self, samples):
        from lie_observers.ros.runtime.message_types import ENCODER

        for sample in samples:
            if isinstance(sample, ImuSample):
                self._imu.publish(ENCODER.imu(sample))
            else:
                self._direction.publish(ENCODER.vector(sample.stamp, sample.direction, "imu"))
            self.ros.spin(0.001)

    def until(self, answered, samples):
        """Repeat `samples`, as discovery and best effort may lose some, until `answered` holds."""
        self.ros.wait_until(lambda: self.send(samples) or answered(), "an answer")

    def connect(self):
        self.until(lambda: self.pointing and self.rates, merged(imu(0.1), observations(0.1, 50)))

    def play(self, samples):
        """Send, and return the last direction and rate."""
        last = [each for each in samples if isinstance(each, ImuSample)][-1]
        self.pointing.clear()
        self.rates.clear()
        self.send(samples)
        ends = self.pointing, self.rates
        self.until(lambda: all(e and decode.stamp(e[-1]) == last.stamp for e in ends), [last])
        return [decode.direction(each[-1]) for each in ends]


def after(seconds, samples):
    return [each for each in samples if each.stamp >= streams.stamp_of(seconds)]


@pytest.mark.parametrize(("observer", "reliable"), [("variational", True), ("gradient", False)])
def test_it_converges_over_dds_at_either_reliability(ros, observer, reliable):
    node = ros.start("pointing_node", {"pointing.observer": observer})
    feed = Feed(ros, reliable)
    feed.until(lambda: feed.pointing, merged(imu(0.1), observations(0.1, 7, wrong_first=True)))
    first = decode.direction(feed.pointing[0])
    assert pointing_error(first.stamp, first.direction) > 45

    direction, rate = feed.play(after(0.1, merged(imu(6), observations(6, 7))))
    assert pointing_error(direction.stamp, direction.direction) < 0.1
    assert_allclose(rate.direction, streams.rate_at(rate.stamp), atol=0.01)
    assert direction.frame == "imu"
    assert node.stop(signal.SIGTERM) == 0


def test_a_silent_topic_is_named_with_the_likely_ones(ros):
    ros.publisher(VECTOR, "sun_sensor", wait=False)
    node = ros.start("pointing_node", {"silence_timeout": 0.5})
    reports = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
    ros.wait_until(lambda: any("/sun_sensor" in each.status[0].message for each in reports))
    assert "No message on /direction" in node.log
    assert "/sun_sensor" in node.log


def test_a_misspelt_setting_is_refused_and_a_whole_number_taken(ros):
    wrong = ros.start("pointing_node", {"pointing.time_constnat": 1.0})
    assert wrong.process.wait(90) == 2
    assert "pointing.time_constant" in wrong.log
    ros.start("pointing_node", {"pointing.time_constant": 1})
    assert ros.set_parameter("pointing_node", "pointing.time_constant", 0.2).successful
    assert not ros.set_parameter("pointing_node", "pointing.time_constant", -1.0).successful


def test_zero_stamps_use_constant_dt(ros):
    node = ros.start("pointing_node", {"constant_dt": 0.02, "pointing.time_constant": 0.1})
    feed, seen = Feed(ros), observations(0.1, 7)[0]
    still = [replace(seen, stamp=0), ImuSample(0, 0 * seen.direction, 0 * seen.direction, "imu")]
    feed.until(lambda: feed.pointing, [replace(still[0], direction=streams.STAR), still[1]])

    def converged():
        return pointing_error(seen.stamp, decode.direction(feed.pointing[-1]).direction) < 0.1

    feed.until(converged, still)
    assert "constant_dt" in node.log


def test_it_stays_accurate_through_reordering_a_gap_and_a_loop(ros):
    node = ros.start("pointing_node")
    feed, samples = Feed(ros), merged(imu(9), observations(9, 7))
    feed.connect()
    start = [each for index, each in enumerate(samples[:120]) if index % 10 != 3]
    shuffled = after(0.1, start[:60] + start[57:])
    for part, words in ((shuffled, ""), (after(7, samples), "jump forward"), (start, "jump back")):
        direction, _ = feed.play(part)
        assert pointing_error(direction.stamp, direction.direction) < 0.1
        assert words in node.log if words else "jump" not in node.log
