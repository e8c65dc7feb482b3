import json
import signal
from dataclasses import replace

import numpy as np
import pytest
from evaluation.motions import BODY, as_mocap, distance, motion, noisy, quiet, read_tum, rows_of
from stand_ins.pyzed.scene import Scene

from lie_observers.evaluation.results.tum import write_tum
from lie_observers.evaluation.scoring import score_trajectory
from lie_observers.samples import PoseSample

POSE = "geometry_msgs/msg/PoseStamped"
VECTOR = "geometry_msgs/msg/Vector3Stamped"
DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"
ESTIMATE = noisy(motion(rate=15, duration=10), 0.002, 0.1)
TRUTH = as_mocap(motion(rate=50, duration=10), late=0.075)


class Rig:
    """A comparison_node, and the publishers that feed it."""

    def __init__(self, ros, truth_type=POSE, truth_topic="truth", env=None, **parameters):
        from lie_observers.ros.runtime.message_types import ENCODER

        self.ros, self.out, self.encoder = ros, ros.folder / "out", ENCODER
        self.parameters = {"compare.out": str(self.out), "compare.fit_period": 0.2, **parameters}
        self.node = ros.start("comparison_node", self.parameters, env=env)
        self.flowing = False
        self.diagnostics = ros.collect(DIAGNOSTICS, "/diagnostics")
        # Latched, so that nothing depends on when the two sides discover each other.
        self.estimates = ros.publisher(POSE, "pose", latched=True, wait=False)
        self.truths = ros.publisher(truth_type, truth_topic, latched=True, wait=False)
        for topic in ("pose", truth_topic):
            ros.wait_until(lambda topic=topic: self.is_latched(topic), f"a subscriber on {topic}")

    def is_latched(self, topic):
        found = self.ros.node.get_subscriptions_info_by_topic(topic)
        return any(each.qos_profile.durability.name == "TRANSIENT_LOCAL" for each in found)

    def send(self, estimate, truth, encode=None):
        truths = list(map(encode or self.encoder.pose, samples(truth, "marker")))
        estimates = list(map(self.encoder.pose, samples(estimate, "body")))
        streams = {self.truths: truths, self.estimates: estimates}
        if not self.flowing:
            # The live fit forgets a long segment of one stream alone, which a burst could give it.
            for publisher, messages in streams.items():
                publisher.publish(messages.pop(0))
            self.wait_for(**{publisher.topic_name[1:]: 1 for publisher in streams})
            self.flowing = True
        for publisher, messages in streams.items():
            for message in messages:
                publisher.publish(message)

    def status(self):
        entries = (e for m in self.diagnostics for e in m.status if "comparison" in e.name)
        return {item.key: item.value for entry in entries for item in entry.values}

    def wait_for(self, **counts):
        def arrived():
            return all(self.status().get(f"received /{t}") == str(n) for t, n in counts.items())

        self.ros.wait_until(arrived, f"{counts} messages")

    def metrics(self):
        return json.loads((self.out / "metrics.json").read_text())


def save(ros):
    return ros.call("std_srvs/srv/Trigger", "comparison_node/save").success


def samples(trajectory, child):
    rows = zip(
        trajectory.stamps.tolist(), trajectory.positions, trajectory.quaternions, strict=True
    )
    return [PoseSample(*row, "map", child) for row in rows]


def test_it_aligns_live_and_saves_the_offline_score_with_its_peers_notices(ros):
    from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

    rig = Rig(ros)
    assert not save(ros)
    errors, aligned = ros.collect(VECTOR, "error/position"), ros.collect(POSE, "truth_aligned")
    rms = ros.collect("std_msgs/msg/Float64", "error/position_rms")
    paths = ros.collect("nav_msgs/msg/Path", "truth_aligned/path")
    peers = ros.publisher(DIAGNOSTICS, "/diagnostics")
    ros.wait_until(lambda: peers.get_subscription_count() == 2)
    ros.meet("comparison_node")
    entries = [
        DiagnosticStatus(
            name=name,
            hardware_id="lie_observers",
            values=[KeyValue(key=f"warning: {key}", value=key)],
        )
        for name, key in (("/pose_node", "lost"), ("/other/pose_node", "foreign"))
    ]
    early = rows_of(ESTIMATE, slice(100))
    rig.send(early, TRUTH)
    ros.wait_until(lambda: int(rig.status().get("pairs", 0)) > 70)
    entries[0].values.append(KeyValue(key="gyro_bias", value="0.01000 0.02000 -0.03000"))
    peers.publish(DiagnosticArray(status=entries))
    rig.send(rows_of(ESTIMATE, slice(100, None)), rows_of(TRUTH, slice(0)))
    last = int(ESTIMATE.stamps[-1]) // 10**9, int(ESTIMATE.stamps[-1]) % 10**9
    ros.wait_until(
        lambda: (
            rms
            and paths
            and all(
                got and (got[-1].header.stamp.sec, got[-1].header.stamp.nanosec) == last
                for got in (errors, aligned)
            )
        )
    )
    position, error = aligned[-1].pose.position, errors[-1].vector
    true_position = motion(rate=15, duration=10).positions[-1]
    np.testing.assert_allclose([position.x, position.y, position.z], true_position, atol=0.004)
    np.testing.assert_allclose(
        np.add([position.x, position.y, position.z], [error.x, error.y, error.z]),
        ESTIMATE.positions[-1],
    )
    ros.wait_until(lambda: rms[-1].data == pytest.approx(0.002 * np.sqrt(3), rel=0.2))
    assert aligned[-1].header.frame_id == paths[-1].header.frame_id == "map"

    rig.wait_for(pose=150, truth=500)

    def has_saved_the_bias():
        peers.publish(DiagnosticArray(status=entries))
        states = rig.out / "states.csv"
        return save(ros) and states.exists() and ",0.01,0.02,-0.03" in states.read_text()

    ros.wait_until(has_saved_the_bias)
    assert "lost" in str(rig.metrics()["notices"])
    saved = rig.metrics()
    assert (
        saved["ate_rmse_m"]
        == score_trajectory(ESTIMATE, TRUTH, None, quiet()).metrics["ate_rmse_m"]
    )
    assert "foreign" not in str(saved["notices"])
    (rig.out / "metrics.json").unlink()
    assert rig.node.stop(signal.SIGTERM) == 0
    assert rig.metrics()["ate_rmse_m"] == saved["ate_rmse_m"]


def test_a_restart_after_a_kill_carries_on_and_a_new_run_keeps_the_last(ros):
    rig = Rig(ros)
    rig.send(rows_of(ESTIMATE, slice(75)), rows_of(TRUTH, slice(250)))
    logs = {rig.out / "log/estimate.tum": 75, rig.out / "log/truth.tum": 250}
    ros.wait_until(
        lambda: all(p.exists() and p.read_text().count("\n") == n for p, n in logs.items())
    )
    assert save(ros)
    rig.node.stop(signal.SIGKILL)
    for publisher in (rig.estimates, rig.truths):
        ros.node.destroy_publisher(publisher)

    rig = Rig(ros)
    assert rig.metrics()["rows"] == 75
    rig.diagnostics.clear()
    ros.wait_until(lambda: rig.status().get("body_rotation") == "fitted", "a fit of the log")
    rig.send(rows_of(ESTIMATE, slice(75, None)), rows_of(TRUTH, slice(250, None)))
    rig.wait_for(pose=75, truth=250)
    assert rig.node.stop() == 0
    assert rig.metrics()["rows"] == 150
    assert rig.metrics()["ate_rmse_m"] < 0.004

    again = ros.start("comparison_node", rig.parameters)
    ros.wait_until(lambda: "is kept in" in again.log)
    assert again.stop() == 0
    assert len(read_tum(rig.out / "earlier/001/trajectory.tum").stamps) == 150


def test_the_saved_truth_is_that_of_truth_inputs_and_their_loss_loses_no_estimate(ros):
    svo, file = ros.folder / "walk.svo2", ros.folder / "mocap.tum"
    svo.write_text(Scene(simulation={"duration": 1.0, "width": 160, "height": 90}).text())
    write_tum(file, as_mocap(motion(rate=50, duration=10), late=0.2))
    rig = Rig(ros, env=Scene().environment(), **{"compare.truth_inputs": [str(svo), str(file)]})
    rig.send(ESTIMATE, TRUTH)
    rig.wait_for(pose=150, truth=500)
    assert save(ros)
    assert rig.metrics()["time_offset_s"] == pytest.approx(-0.2, abs=0.002)
    svo.unlink()
    assert rig.node.stop() == 0
    assert rig.metrics()["time_offset_s"] == pytest.approx(-0.075, abs=0.002)
    assert "walk.svo2 does not exist" in str(rig.metrics()["notices"])


@pytest.mark.parametrize("kind", ["transform", "odometry", "tf"])
def test_occlusions_and_flips_are_rejected_in_each_type_of_truth(ros, request, kind):
    types = {"transform": "geometry_msgs/msg/TransformStamped", "odometry": "nav_msgs/msg/Odometry"}
    if kind == "tf":
        rig = Rig(ros, request.getfixturevalue("tf"), "tf", **{"compare.truth_frame": "marker"})
    else:
        rig = Rig(ros, types[kind])

    def encode(pose):
        if kind == "tf":
            return rig.encoder.tf([replace(pose, child="decoy", position=np.ones(3)), pose])
        if kind == "transform":
            return rig.encoder.transform(pose)
        message = rig.encoder.stamped(types[kind], pose.stamp, pose.frame)
        message.pose.pose = rig.encoder.pose(pose).pose
        return message

    positions, quaternions = TRUTH.positions.copy(), TRUTH.quaternions.copy()
    positions[100:140], quaternions[100:140], quaternions[200:205] = 0, [0, 0, 0, 1], np.nan
    quaternions[::2] *= -1
    quaternions[300] = quaternions[300, [1, 0, 3, 2]] * [1, -1, 1, -1]
    rig.send(ESTIMATE, replace(TRUTH, positions=positions, quaternions=quaternions), encode)
    rig.wait_for(**{"pose": 150, "tf" if kind == "tf" else "truth": 500})
    ros.wait_until(lambda: "flips" in rig.node.log and "occluded row" in rig.node.log)
    assert rig.node.stop() == 0
    metrics = rig.metrics()
    assert (metrics["truth_hidden_rows"], metrics["truth_flipped_rows"]) == (45, 1)
    assert metrics["ate_rmse_m"] < 0.004
    assert distance(metrics["alignment"]["body_transform"], BODY)[1] < 0.1


def test_best_effort_unstamped_poses_are_logged_and_a_truth_on_another_topic_is_named(ros):
    from lie_observers.ros.runtime.message_types import ENCODER

    out = ros.folder / "out"
    node = ros.start("comparison_node", {"compare.out": str(out), "silence_timeout": 0.5})
    diagnostics = ros.collect(DIAGNOSTICS, "/diagnostics")
    estimates = ros.publisher(POSE, "pose", reliable=False)
    ros.publisher(POSE, "vicon/drone/pose", wait=False)
    message = ENCODER.pose(replace(samples(ESTIMATE, "body")[0], stamp=0))

    def said(words):
        estimates.publish(message)
        return words in node.log

    ros.wait_until(lambda: said("time of arrival"))
    ros.wait_until(lambda: "/vicon/drone/pose" in str(diagnostics[-1:]))
    assert node.stop() == 0
    stamps = np.loadtxt(out / "trajectory.tum", ndmin=2)[:, 0]
    assert stamps.min() > 1e9
    assert "attitude_rmse_deg" not in json.loads((out / "metrics.json").read_text())
