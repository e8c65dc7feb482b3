"""pose_node's reset, set pose, start in the room, planar mode and state.

Where time matters the test is the clock, so that a busy machine changes nothing.
"""

import json

import numpy as np
import pytest
from nodes.test_pose_node import CLOUD, IMU, ODOMETRY, POSE, matrix
from pose.scenes import Scene, seconds
from pose.test_placement import ELSEWHERE, MOVING, angles, driving, marked, posed

from lie_observers.cli.main import main
from lie_observers.deployment.launches import plan_launch
from lie_observers.frames import format_transform
from lie_observers.geometry import se3
from lie_observers.messages import decode
from lie_observers.samples import NANOSECONDS, ImuSample, RelativeVectors
from lie_observers.simulation.zed_recording import START

TRIGGER, SET_POSE = "std_srvs/srv/Trigger", "geometry_msgs/msg/PoseWithCovarianceStamped"
PERIOD = 1 / 15  # s, of the scenes' frames


class Robot:
    def __init__(self, ros, scene, parameters=None):
        self.ros, self.scene, self._samples = ros, scene, scene.samples()[len(scene.transforms) :]
        given = {"static_transforms": tuple(map(format_transform, scene.transforms))}
        given |= {"silence_timeout": 80.0, "pose.imu_wait": 30.0 if scene.imu else 0.3}
        self.node = ros.start("pose_node", given | (parameters or {}))
        self.poses, self.odometry = ros.collect(POSE, "pose"), ros.collect(ODOMETRY, "odom")
        self._states = ros.collect("std_msgs/msg/String", "tracking_state", latched=True)
        self._health = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
        self._vectors = ros.publisher(CLOUD, "relative_vectors")
        self._imu = ros.publisher(IMU, "imu/data_raw")
        self._sent = {"/relative_vectors": 0, "/imu/data_raw": 0}
        ros.meet("pose_node")
        self.wait_for("starting")

    @property
    def states(self):
        return [each.data for each in self._states]

    @property
    def health(self):
        own = (each.status[0] for each in self._health[::-1])
        return next((each for each in own if each.name == "/pose_node"), None)

    @property
    def values(self):
        return {each.key: each.value for each in self.health.values} if self.health else {}

    def wait_for(self, state):
        self.ros.wait_until(
            lambda: self.states[-1:] == [state] and self.values.get("state") == state, state
        )

    def play(self, end, wait=True):
        """Send the samples up to a time, and wait until the node has taken them."""
        while self._samples and seconds(self._samples[0]) < end:
            sample = self._samples.pop(0)
            if isinstance(sample, ImuSample):
                self._imu.publish(self.ros.encoder.imu(sample))
            else:
                self._vectors.publish(self.ros.encoder.relative_vectors(sample))
            self._sent[
                "/imu/data_raw" if isinstance(sample, ImuSample) else "/relative_vectors"
            ] += 1
        if wait:
            self.wait_for_counts(self._sent)

    def wait_for_counts(self, counts):
        self.ros.wait_until(
            lambda: all(self.values.get(f"received {k}") == str(n) for k, n in counts.items())
        )

    def play_all(self):
        self.play(np.inf, wait=False)
        end = seconds(self.scene.frames[-1]) - 1.5 * PERIOD
        self.ros.wait_until(
            lambda: all(each and time_of(each[-1]) > end for each in (self.poses, self.odometry))
        )

    def off(self, messages, world):
        assert len(messages) > 5
        truths = [world @ self.scene.motion(time_of(each)) for each in messages]
        return np.abs(np.array([*map(matrix, messages)]) - truths).max()


def time_of(message):
    return seconds(decode.pose(message))


def since(messages, time):
    return [each for each in messages if time_of(each) >= time]


def initial_pose(ros, pose, time, frame="map"):
    message = ros.encoder.stamped(SET_POSE, START + round(time * NANOSECONDS), frame)
    message.pose.pose = ros.encoder.pose(marked(pose, time)).pose
    return message


def test_a_set_pose_moves_map_alone_and_a_reset_starts_both_again(ros, tf):
    robot = Robot(ros, Scene(**{**MOVING, "duration": 4.5}))
    motion, edges = robot.scene.motion, ros.collect(tf, "/tf")
    paths, setter = ros.collect("nav_msgs/msg/Path", "path"), ros.publisher(SET_POSE, "initialpose")
    robot.play(1.5)
    zero, infinite = (initial_pose(ros, np.eye(4), 1.0) for _ in range(2))
    zero.pose.pose.orientation.w, infinite.pose.pose.position.x = 0.0, float("nan")
    for count, bad in enumerate([zero, initial_pose(ros, np.eye(4), 1.0, "utm"), infinite]):
        setter.publish(bad)
        ros.wait_until(lambda count=count: robot.node.log.count("refused") > count)
    ros.wait_until(lambda: "warning: pose.set_refused" in robot.values)
    assert "note: pose.set" not in robot.values

    there = ELSEWHERE @ motion(1.2)
    setter.publish(initial_pose(ros, posed(*there[:3, 3], yaw=angles(there)[0]), 1.2))
    ros.wait_until(lambda: "note: pose.set" in robot.values)
    robot.play(3.0)
    ros.wait_until(lambda: all(time_of(m[-1]) > 2.9 for m in (robot.poses, robot.odometry)))
    assert robot.off(since(robot.poses, 1.5), ELSEWHERE) < 0.04
    positions = np.array([matrix(each)[:3, 3] for each in robot.odometry])
    assert np.linalg.norm(np.diff(positions, axis=0), axis=1).max() < 0.02
    ros.wait_until(lambda: decode.stamp(edges[-1].transforms[0]) > START + 2.9 * NANOSECONDS)
    lower, upper = edges[-1].transforms
    assert matrix(upper) @ matrix(lower) == pytest.approx(
        ELSEWHERE @ motion(time_of(lower)), abs=0.04
    )

    assert ros.call(TRIGGER, "pose_node/reset").success
    robot.wait_for("starting")
    robot.play_all()
    start = motion(time_of(since(robot.poses, 3.0)[0]))
    world = se3.inverse(posed(*start[:3, 3], yaw=angles(start)[0]))
    assert robot.off(since(robot.poses, 3.0), world) < 0.04
    assert robot.off(since(robot.odometry, 3.0), world) < 0.04
    ros.wait_until(lambda: paths[-1].poses and time_of(paths[-1].poses[-1]) > 4)
    assert time_of(paths[-1].poses[0]) >= 3.0
    assert not ros.call(TRIGGER, "pose_node/take_room_frame").success


def test_planar_mode_holds_a_pitched_body(ros):
    robot = Robot(ros, Scene(driving(pitch=0.4), **MOVING), {"pose.planar": True})
    robot.play_all()
    for messages in (robot.poses, robot.odometry):
        assert np.ptp([matrix(each)[2] for each in messages], axis=0).max() < 1e-9
        assert robot.off(messages, posed(1, 0, -1)) < 0.04
    velocities = [matrix(each)[:3, :3] @ decode.twist(each).linear for each in robot.odometry]
    assert np.abs(velocities)[:, 2].max() < 1e-9 < 0.5 < np.linalg.norm(velocities[-1])


def send_room(ros, publisher, kind, scene, start, end):
    """The body's poses at 50 Hz. Gives their number."""
    times = np.arange(start, end, 0.02)
    for t in times:
        sample = marked(ELSEWHERE @ scene.motion(t), t, "zed")
        if kind == ODOMETRY:
            publisher.publish(ros.encoder.odometry(sample, np.zeros(6), np.ones(6), np.ones(6)))
        elif kind == POSE:
            publisher.publish(ros.encoder.pose(sample))
        else:
            publisher.publish(ros.encoder.tf([marked(np.eye(4), t, "wand"), sample]))
    return len(times)


@pytest.mark.parametrize("kind", [POSE, ODOMETRY, "TF"])
def test_the_node_waits_for_the_room_and_then_lets_go_of_it(ros, kind, request):
    topic = "/tf" if kind == "TF" else "/mocap"
    kind = request.getfixturevalue("tf") if kind == "TF" else kind
    parameters = {"room_pose_topic": topic, "pose.room_marker_frame": "zed"}
    robot = Robot(ros, Scene(**{**MOVING, "duration": 4.5}), parameters)
    robot.play(3.0)
    ros.wait_until(lambda: "warning: pose.room_wait" in robot.values)
    assert (robot.poses, robot.odometry, robot.states) == ([], [], ["starting"])
    assert robot.values["tracking"] == "False"

    room = ros.publisher(kind, topic)
    ros.meet("pose_node")
    robot.wait_for_counts({topic: send_room(ros, room, kind, robot.scene, 2.0, 3.5)})
    robot.play_all()
    assert robot.off(robot.poses, ELSEWHERE) < 0.02
    assert robot.off(robot.odometry, ELSEWHERE) < 0.04
    ros.wait_until(lambda: f"received {topic}" not in robot.values, "the end of listening")
    assert "note: pose.room_start" in robot.values


def test_the_room_is_taken_on_request_and_a_request_lapses(ros):
    parameters = {"room_pose_topic": "mocap", "pose.room_at_start": False}
    scene = Scene(imu_rate=0, **MOVING)
    robot = Robot(ros, scene, parameters)
    ros.start("pose_node", {**parameters, "silence_timeout": 0.2}, namespace="other")
    assert not ros.call(TRIGGER, "other/pose_node/take_room_frame").success

    robot.play(1.0)
    ros.wait_until(lambda: robot.poses and "received /mocap" not in robot.values)
    from std_srvs.srv import Trigger

    client = ros.node.create_client(Trigger, "pose_node/take_room_frame")
    ros.wait_until(client.service_is_ready)
    ros.meet("pose_node")
    answer = client.call_async(Trigger.Request())
    room = ros.publisher(POSE, "mocap")
    ros.meet("pose_node")
    robot.wait_for_counts({"/mocap": send_room(ros, room, POSE, scene, 0.5, 2.0)})
    robot.play_all()
    ros.wait_until(answer.done)
    assert answer.result().success
    assert robot.off(since(robot.poses, 1.5), ELSEWHERE) < 0.02
    assert robot.off(robot.odometry, se3.inverse(scene.motion(0))) < 0.02


def test_the_state_follows_simulated_time_and_shows_in_the_diagnostics(ros):
    from rosgraph_msgs.msg import Clock

    scene = Scene()
    scene.without(RelativeVectors, 1.5, 3.0)
    last = max(t for t in map(seconds, scene.frames) if t < 1.5)
    robot = Robot(ros, scene, {"use_sim_time": True, "pose.coast_time": 1.0})
    clock = ros.publisher("rosgraph_msgs/msg/Clock", "/clock")

    def go_to(time):
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(START + round(time * 1e9), NANOSECONDS)
        ros.wait_until(
            lambda: clock.publish(message) or robot._health[-1].header.stamp == message.clock
        )
        robot.play(time + 1e-6)

    def level():
        return robot.health.level, robot.values["tracking"]

    go_to(last)
    robot.wait_for("tracking")
    go_to(last + 2 * PERIOD)
    assert robot.states == ["starting", "tracking"]  # though seconds have gone by on the wall
    assert level() == (robot.health.OK, "True")
    go_to(last + 2.9 * PERIOD)
    robot.wait_for("coasting")
    assert level() == (robot.health.WARN, "False")
    go_to(2.8)
    robot.wait_for("lost")
    assert level() == (robot.health.ERROR, "False")
    go_to(3.5)
    robot.wait_for("tracking")
    late = ros.collect("std_msgs/msg/String", "tracking_state", latched=True)
    ros.wait_until(lambda: late)
    assert late[0].data == "tracking"
    assert robot.node.stop() == 0
    ros.wait_until(lambda: late[-1].data == "lost", "the node's last word")


def test_by_the_wall_clock_the_state_is_lost_when_everything_stops(ros):
    robot = Robot(ros, Scene(duration=1.5))
    robot.play_all()
    robot.wait_for("lost")


def test_the_launch_argument_wires_the_room_with_what_is_known_of_the_truth(tmp_path):
    def pose_node(**arguments):
        plans = plan_launch("zed_vicon", {"object": "zed", "params_file": str(file), **arguments})
        return next(plan.parameters for plan in plans if plan.name == "pose_node")

    file = tmp_path / "robot.yaml"
    file.write_text("compare.body_transform: [0.1, 0, 0, 0, 0, 0, 1]\n")
    assert not any("room" in key for key in pose_node())
    for when in ("true", "on_request"):
        parameters = pose_node(start_in_room=when)
        assert parameters["room_pose_topic"] == "vicon/zed/pose"
        assert parameters["pose.room_at_start"] == (when == "true")
        assert parameters["pose.room_body_transform"] == (0.1, 0, 0, 0, 0, 0, 1)


def test_a_replay_starts_in_the_room_keeps_tracking_and_its_report_says_so(ros, small_bag):
    states = ros.collect("std_msgs/msg/String", "tracking_state", latched=True, wait=False)
    out = ros.folder / "out"
    file = ros.folder / "room.yaml"
    file.write_text("room_pose_topic: truth\ncompare.alignment: none\n")
    plans = plan_launch(
        "replay", {"bag": str(small_bag), "out": str(out), "params_file": str(file)}
    )
    replay, *_ = [ros.start(plan.name, plan.parameters) for plan in plans]
    ros.wait_until(lambda: replay.process.poll() is not None, "the replay's end", deadline=400)
    metrics = json.loads((out / "metrics.json").read_text())
    assert metrics["ate_rmse_m"] < 0.03  # with nothing fitted
    assert "pose.room_start" in [each["key"] for each in metrics["notices"]]
    verdict = (out / "report.html").read_text().partition('class="verdict')[2].partition("</p>")[0]
    assert "began in the room" in verdict
    assert [each.data for each in states] in (
        ["starting", "tracking"],
        ["tracking"],
    )


def test_run_holds_the_plane_too(small_bag, small_run, tmp_path):
    assert main(["run", str(small_bag), "--out", str(tmp_path), "--set", "pose.planar=true"]) == 0
    for name in ("trajectory.tum", "odometry.tum"):
        assert np.ptp(np.loadtxt(tmp_path / name)[:, 3]) == 0
        assert np.ptp(np.loadtxt(small_run / name)[:, 3]) > 0.02
