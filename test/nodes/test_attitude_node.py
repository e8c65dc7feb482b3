import time
from dataclasses import replace

import numpy as np
import pytest
from attitude.bodies import BIAS, FIELD, GRAVITY, START, joined, record, swaying, turning
from attitude.vehicles import car
from numpy.testing import assert_allclose
from observers import streams
from scipy.spatial.transform import Rotation

from lie_observers.geometry import se3, so3
from lie_observers.messages import decode
from lie_observers.samples import (
    DirectionSample,
    ImuSample,
    MagSample,
    RelativeVectors,
    TransformSample,
    VelocitySample,
)

IMU, MAG = "sensor_msgs/msg/Imu", "sensor_msgs/msg/MagneticField"
VECTOR, CLOUD = "geometry_msgs/msg/Vector3Stamped", "sensor_msgs/msg/PointCloud2"
LEVEL = ImuSample(1, np.zeros(3), GRAVITY, "imu")
STILL = record(turning(0.0), 1, 25, bias=0.0, noise=0.0)


def xyzw(quaternion):
    return np.array([quaternion.x, quaternion.y, quaternion.z, quaternion.w])


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


class Feed:
    """A running node, to which samples go one at a time."""

    def __init__(self, ros, parameters=None, *, reliable=True, mag=True, **options):
        from lie_observers.ros.runtime.message_types import ENCODER

        self.ros, self.encoder = ros, ENCODER
        self.node = ros.start("attitude_node", parameters, **options)
        self.out = ros.collect(IMU, "imu/data")
        self._diagnostics = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
        self._publishers = {"imu": ros.publisher(IMU, "imu/data_raw", reliable=reliable)}
        self.until(LEVEL, lambda: self.out)
        if mag:
            nothing = MagSample(1, np.zeros(3), "imu")
            self.add("mag", MAG, "imu/mag", nothing, reliable)

    def add(self, name, kind, topic, sample, reliable=True):
        """Discovery may lose the first messages, so repeat `sample` until the node counts one."""
        self._publishers[name] = self.ros.publisher(kind, topic, reliable=reliable)
        self.until(sample, lambda: int(self.state().get(f"received /{topic}", 0)))

    def send(self, sample):
        if isinstance(sample, ImuSample):
            name, message = "imu", self.encoder.imu(sample)
        elif isinstance(sample, MagSample):
            name, message = "mag", self.encoder.mag(sample)
        elif isinstance(sample, VelocitySample):
            name, message = "velocity", self._publishers["velocity"].msg_type()
            stamped = self.encoder.velocity(sample)
            message.header = stamped.header
            getattr(message.twist, "twist", message.twist).linear = stamped.twist.linear
        elif isinstance(sample, DirectionSample):
            name = sample.sensor
            message = self.encoder.vector(sample.stamp, sample.direction, sample.frame)
        else:
            name, message = "cloud", self.encoder.relative_vectors(sample)
        self.publish(name, message)

    def publish(self, name, message):
        self._publishers[name].publish(message)

    def until(self, sample, condition):
        self.ros.wait_until(lambda: self.send(sample) or self.ros.spin(0.02) or condition())

    def play(self, samples):
        """The orientation (n, 4) of the answer to each IMU sample."""
        first = len(self.out)

        def answers():
            return [each for each in self.out[first:] if decode.stamp(each) != LEVEL.stamp]

        count = 0
        for sample in samples:
            self.send(sample)
            count += isinstance(sample, ImuSample)
            if count % 5 == 0:
                self.ros.wait_until(lambda sent=count: len(answers()) >= sent, "an answer")
        self.ros.wait_until(lambda: len(answers()) >= count, "the last answer")
        return np.array([xyzw(each.orientation) for each in answers()])

    def reset(self):
        assert self.ros.call("std_srvs/srv/Trigger", "attitude_node/reset").success

    def state(self):
        values = self._diagnostics[-1].status[0].values if self._diagnostics else ()
        return {each.key: each.value for each in values}

    def says(self, key, words):
        """Wait for a diagnostic, which must have been logged too."""
        self.ros.wait_until(lambda: words in self.state().get(key, ""), f"{key}: {words}")
        assert ": " not in key or words in self.node.log


def test_a_best_effort_publisher_that_starts_late_is_heard(ros):
    feed = Feed(ros, reliable=False)
    assert_allclose(xyzw(feed.out[0].orientation), [0, 0, 0, 1], atol=1e-9)
    assert feed.node.stop() == 0
    assert "incompatible" not in feed.node.log


def test_without_a_magnetometer_it_shows_its_state_and_can_be_reset(ros):
    feed = Feed(ros, mag=False)
    biases = ros.collect(VECTOR, "gyro_bias")
    attitudes = ros.collect("geometry_msgs/msg/QuaternionStamped", "attitude")
    feed.until(LEVEL, lambda: biases and attitudes)
    feed.reset()
    trial = record(swaying(rest=9), 4, 50)
    found = feed.play(each for each in trial.samples() if isinstance(each, ImuSample))
    assert trial.tilt_errors(found).max() < 1.0
    feed.says("note: heading_free", "heading is free")
    for key, value in (("heading_free", "True"), ("at_rest", "True"), ("field_disturbed", "False")):
        feed.says(key, value)
    last = decode.stamp(feed.out[-1])
    ros.wait_until(lambda: decode.stamp(biases[-1]) == decode.stamp(attitudes[-1]) == last)
    assert_allclose(xyz(biases[-1].vector), BIAS, atol=1e-3)
    assert_allclose(xyzw(attitudes[-1].quaternion), found[-1])

    feed.reset()
    assert_allclose(feed.play([replace(LEVEL, stamp=last + 10**7)])[0], [0, 0, 0, 1], atol=1e-9)
    with open(f"/proc/{feed.node.process.pid}/maps") as libraries:
        assert "llvmlite" not in libraries.read()


def test_silence_and_a_wrong_type_name_the_likely_topics(ros):
    ros.publisher("std_msgs/msg/String", "imu/mag", wait=False)
    node = ros.start("attitude_node", {"silence_timeout": 0.5})
    ros.wait_until(lambda: "No message on /imu/data_raw" in node.log and "String" in node.log)
    assert "one of" not in node.log

    # As with a driver that starts late, or slow discovery.
    ros.publisher(IMU, "camera/imu", wait=False)
    ros.publisher("sensor_msgs/msg/MagneticField", "camera/mag", wait=False)
    silent = "for 0.5 s. Set imu_topic, or remap it, to one of: /camera/imu"
    ros.wait_until(lambda: silent in node.log, "the advice on silence")
    ros.wait_until(
        lambda: any("String" in line and "/camera/mag" in line for line in node.log.splitlines()),
        "the advice on the type",
    )
    ros.spin(2.0)
    assert node.log.count(silent) == 1


def test_a_driver_that_starts_late_has_the_whole_timeout_before_it_is_blamed(ros):
    node = ros.start("attitude_node", {"silence_timeout": 2.0})
    ros.wait_until(lambda: "No message on /imu/data_raw" in node.log)
    started = time.monotonic()
    ros.publisher(IMU, "imu/data_raw", wait=False)
    ros.wait_until(lambda: "It has a publisher" in node.log)
    assert time.monotonic() - started > 1.5  # the timeout, less a period between two checks


def test_a_misspelt_parameter_is_refused(ros):
    node = ros.start("attitude_node", {"use_magg": False})
    assert node.process.wait(90) == 2
    assert "use_mag?" in node.log


@pytest.mark.parametrize("constant_dt", [0.0, 0.02])
def test_zero_stamps_are_replaced_and_reported(ros, constant_dt):
    feed = Feed(ros, {"constant_dt": constant_dt, "use_mag": False}, mag=False)
    feed.reset()
    found = feed.play([ImuSample(0, np.array([0, 0, 0.5]), GRAVITY, "imu")] * 101)
    feed.says("warning: zero_stamps", "0.02 s" if constant_dt else "time of arrival")
    yaw = Rotation.from_quat(found[-1]).magnitude()
    assert yaw == pytest.approx(1.0, abs=0.03) if constant_dt else yaw > 1e-4


def test_one_node_survives_and_names_faults_of_time_values_and_units(ros):
    feed = Feed(ros)

    def errors(trial, start):
        feed.reset()
        return trial.errors(feed.play(trial.samples()))[trial.during(start)].max()

    once = record(swaying(rest=0.5), 2, 50)
    feed.reset()
    found = feed.play(s for s in joined(once, once).samples() if isinstance(s, ImuSample))
    assert_allclose(found[1:100], found[101:], atol=1e-12)
    feed.says("warning: time_restart", "looping bag")

    trial = record(swaying(rest=2), 9, 50)
    order = np.flatnonzero(np.arange(250) % 10 != 3)
    order[150:152], order[170] = order[151:149:-1].copy(), order[169]
    assert errors(trial[order], 2) < 2.5
    assert "time_gap" not in "".join(feed.state())

    broken = trial[~trial.during(2, 4)]
    broken.mag[::2] = np.nan
    assert errors(broken.but(mag=1e-6 * broken.mag), 7) < 2.5
    feed.says("warning: time_gap", "not integrated")
    feed.says("note: bad_mag", "skipped")

    broken = trial[:]
    broken.accel[trial.during(2, 4)], broken.gyro[trial.during(5, 5.2), 0] = 0.0, 8.7
    assert errors(broken, 8.2) < 2.5
    feed.says("warning: no_gravity", "no gravity")
    feed.says("warning: gyro_saturated", "saturated")

    errors(trial.but(gyro=np.degrees(trial.gyro), accel=trial.accel / 9.81), 0)
    feed.says("warning: gyro_unit", "deg/s")
    feed.says("warning: accel_unit", "accel_unit to g")


def test_a_madgwick_file_works_as_it_is(ros, tf):
    parameters = {
        **dict.fromkeys(("use_mag", "publish_tf", "reverse_tf", "remove_gravity_vector"), True),
        "gain": 1,
        "zeta": 0.0,
        "stateless": False,
        "publish_debug_topics": True,
        "world_frame": "nwu",
        "fixed_frame": "world",
        "constant_dt": 0.0,
        "yaw_offset": 0.3,
        "declination": 0.1,
        "orientation_stddev": 0.5,
        "mag_bias_x": 30.0,
        "mag_bias_y": -10.0,
        "mag_bias_z": 5.0,
    }
    feed = Feed(ros, parameters, arguments=["-r", "__node:=imu_filter"])
    edges = ros.collect(tf, "/tf")
    angles = [ros.collect(VECTOR, f"imu/rpy/{name}") for name in ("filtered", "raw")]
    feed.until(LEVEL, lambda: edges and all(angles))
    found = feed.play(STILL.but(mag=STILL.mag + np.array([30, -10, 5])).samples())
    expected = Rotation.from_euler("z", 0.2 - np.pi / 2)
    assert (Rotation.from_quat(found[-1]) * expected.inv()).magnitude() < 1e-6
    last = feed.out[-1]
    assert last.header.frame_id == "imu"
    assert_allclose(last.orientation_covariance, 0.25 * np.eye(3).ravel())
    assert_allclose(xyz(last.linear_acceleration), 0.0, atol=0.01)
    ros.wait_until(lambda: edges[-1].transforms[0].header.stamp == last.header.stamp)
    edge = edges[-1].transforms[0]
    assert (edge.header.frame_id, edge.child_frame_id) == ("imu", "world")
    assert (Rotation.from_quat(xyzw(edge.transform.rotation)) * expected).magnitude() < 1e-6
    for topic in angles:
        ros.wait_until(lambda seen=topic: abs(seen[-1].vector.z - (0.2 - np.pi / 2)) < 1e-6)
    assert ros.set_parameter("imu_filter", "gain", 0.3).successful
    assert feed.node.log.count("Without effect here: gain, zeta") == 1


def test_mountings_come_from_tf_and_units_from_settings(ros, tf):
    feed = Feed(ros, {"body_frame": "base", "accel_unit": "g"})
    imu, mag = so3.exp(np.array([np.pi, 0, 0])), so3.exp(np.array([0, 0, np.pi / 2]))
    mountings = [
        TransformSample(0, parent, child, se3.from_parts(rotation, np.zeros(3)))
        for parent, child, rotation in (("base", "imu", imu), ("imu", "compass", mag))
    ]
    ros.publisher(tf, "/tf_static", latched=True).publish(feed.encoder.tf(mountings))
    body = ros.collect("geometry_msgs/msg/QuaternionStamped", "attitude")
    feed.until(replace(LEVEL, accel=-GRAVITY / 9.81), lambda: body and body[-1].quaternion.w > 0.99)
    trial = STILL.but(accel=STILL.accel @ imu / 9.80665, mag=STILL.mag @ imu @ mag)
    feed.until(MagSample(1, FIELD @ imu @ mag, "compass"), lambda: True)
    found = feed.play(trial.samples(mag_frame="compass"))
    ros.wait_until(lambda: body[-1].header.stamp == feed.out[-1].header.stamp)
    assert abs(body[-1].quaternion.w) > 0.9999
    assert_allclose(so3.from_quaternion(found[-1]), imu, atol=0.01)
    assert_allclose(xyz(feed.out[-1].linear_acceleration), -GRAVITY, atol=1e-6)


@pytest.mark.parametrize("observer", ["inertial", "variational", "multirate", "gradient"])
def test_two_direction_sensors_at_different_rates_converge(ros, observer):
    settings = {"observer": observer, "direction_time_constant": 0.5, **streams.TWO_SENSORS}
    feed = Feed(ros, settings, mag=False)
    for name in ("sun", "star"):
        feed.add(name, VECTOR, name, DirectionSample(1, np.zeros(3), name, "imu"))
    feed.reset()
    sun = streams.observations(8, 7, wrong_first=True)
    star = streams.observations(8, 3, streams.STAR, "star", wrong_first=True)
    imu = streams.imu(8, gravity=9.81 * (observer == "inertial"))
    found = feed.play(streams.merged(imu, sun, star))
    truth = Rotation.from_matrix([streams.attitude_at(each.stamp) for each in imu])
    errors = np.degrees((Rotation.from_quat(found) * truth.inv()).magnitude())
    assert errors[:25].max() > 20
    assert errors[-25:].max() < 1.5


def test_the_directions_cloud_gives_the_attitude(ros):
    feed = Feed(ros, {"observer": "variational"}, mag=False)
    world = np.array([streams.SUN, streams.STAR])

    def cloud(stamp):
        seen = world @ streams.attitude_at(stamp)
        return RelativeVectors(stamp, seen, world, np.zeros(2), np.ones(2), 0, "imu")

    feed.add("cloud", CLOUD, "directions", cloud(START))
    feed.reset()
    imu = streams.imu(3)
    found = feed.play(streams.merged([cloud(each.stamp) for each in imu[::10]], imu))
    assert_allclose(so3.from_quaternion(found[-1]), streams.attitude_at(imu[-1].stamp), atol=0.02)


def test_an_outlier_stamp_costs_no_yaw_is_counted_and_does_not_reach_tf(ros, tf):
    feed = Feed(ros, {"publish_tf": True}, mag=False)
    edges = ros.collect(tf, "/tf")
    feed.until(LEVEL, lambda: edges)
    feed.reset()
    stamps = [START + index * 10**7 for index in range(101)]
    wild = stamps[60] = stamps[60] + 10**9
    found = feed.play(ImuSample(each, np.array([0, 0, 0.5]), GRAVITY, "imu") for each in stamps)
    assert Rotation.from_quat(found[-1]).magnitude() == pytest.approx(0.5, abs=0.005)
    feed.says("wild_stamps", "1")
    ros.wait_until(lambda: decode.stamp(edges[-1].transforms[0]) == stamps[-1])
    assert wild not in [decode.stamp(each.transforms[0]) for each in edges]


@pytest.mark.parametrize("kind", decode.TWIST_TYPES)
def test_a_velocity_of_each_type_aids_it(ros, kind):
    feed = Feed(ros, {"velocity_topic": "wheels", "use_mag": False}, mag=False)
    feed.add("velocity", kind, "wheels", VelocitySample(1, np.zeros(3), "imu"))
    feed.reset()
    trial, velocity = car(8)
    samples = []
    for row, imu in enumerate(list(trial.samples())[1::2]):
        samples += [VelocitySample(imu.stamp, velocity[row], "imu")] * (row % 2) + [imu]
    assert trial.tilt_errors(feed.play(samples))[-1] < 1.0
    feed.says("velocity_used", "True")
