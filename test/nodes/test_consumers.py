"""What pose_node gives to TF, mavros, Nav2 and robot_localization."""

import numpy as np
import pytest
from pose.scenes import Scene

from lie_observers.deployment.launches import plan_launch
from lie_observers.geometry import se3, so3
from lie_observers.messages import decode
from lie_observers.samples import ImuSample, TransformSample

CLOUD, IMU = "sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/Imu"
ODOMETRY = "nav_msgs/msg/Odometry"
MOUNTING = se3.exp(np.array([0.1, -0.2, 0.3, 0.4, 0.1, 0.2]))
ON_BASE = TransformSample(1, "base_link", "zed_camera_link", MOUNTING)
UNDER_CAMERA = TransformSample(1, "zed_camera_link", "base_link", MOUNTING)
FOOTPRINT = TransformSample(
    1, "base_footprint", "base_link", se3.exp(np.array([0, 0, 1, 0, 0, 0.1]))
)


def matrix(message):
    pose = decode.pose(message)
    return se3.from_parts(so3.from_quaternion(pose.quaternion), pose.position)


class Robot:
    """pose_node as zed_pose.launch.py starts it, on a robot with these fixed edges."""

    def __init__(self, ros, tf, edges, imu_rate=200, **arguments):
        from lie_observers.ros.runtime.message_types import ENCODER

        self.ros, self.encoder = ros, ENCODER
        self.scene = Scene(duration=3, imu_rate=imu_rate, run_up=0, seed=1)
        parameters = plan_launch("zed_pose", arguments)[-1].parameters
        self.node = ros.start("pose_node", {**parameters, "pose.imu_wait": 30.0})
        self.mountings = ros.publisher(tf, "/tf_static", latched=True)
        self.fix(*self.scene.transforms, *edges)
        self.odometry = ros.collect(ODOMETRY, parameters.get("odom_topic", "odom"))
        self._tf = ros.collect(tf, "/tf", wait=False)
        self._vectors = ros.publisher(CLOUD, "relative_vectors")
        self._imu = ros.publisher(IMU, parameters["imu_topic"])
        ros.meet("pose_node")

    def fix(self, *edges):
        """Returns once the node has them, which it shows by refusing the last, a broken one."""
        name = f"broken{len(self.node.log)}"
        message = self.encoder.tf([*edges, TransformSample(1, "any", name, np.eye(4))])
        message.transforms[-1].transform.rotation.w = 0.0
        self.mountings.publish(message)
        self.ros.wait_until(lambda: name in self.node.log, "the mountings")

    def play(self, start=0.0, end=3.0):
        first = self.scene.imu[0].stamp
        for sample in self.scene.samples()[len(self.scene.transforms) :]:
            if start <= (sample.stamp - first) / 1e9 < end:
                if isinstance(sample, ImuSample):
                    self._imu.publish(self.encoder.imu(sample))
                else:
                    self._vectors.publish(self.encoder.relative_vectors(sample))
        last = first + (end - 0.04) * 1e9
        self.ros.wait_until(lambda: self.odometry and decode.stamp(self.odometry[-1]) > last)
        self.ros.meet("pose_node")
        self.ros.spin(0.3)
        return self

    def edges(self, since=0):
        sent = (each for message in self._tf[since:] for each in message.transforms)
        return {(each.header.frame_id, each.child_frame_id): each for each in sent}

    def rate(self):
        stamps = np.array([decode.stamp(message) for message in self.odometry]) / 1e9
        stamps = stamps[stamps > stamps[0] + 1]
        return (len(stamps) - 1) / np.ptp(stamps)

    def check_odometry(self):
        for message in self.odometry:
            assert (message.header.frame_id, message.child_frame_id) == ("odom", "base_link")
            for covariance in (message.pose.covariance, message.twist.covariance):
                assert 1e-9 < np.linalg.eigvalsh(np.reshape(covariance, (6, 6))).min() < 1
        assert "No fixed transform" not in self.node.log
        assert "Another node" not in self.node.log


@pytest.mark.parametrize(
    ("edges", "root", "root_from_body"),
    [
        ([ON_BASE], "base_link", np.eye(4)),
        ([UNDER_CAMERA], "zed_camera_link", MOUNTING),
        ([ON_BASE, FOOTPRINT], "base_footprint", FOOTPRINT.parent_from_child),
    ],
    ids=["no parent", "Stereolabs' robot", "Nav2's robot"],
)
def test_tf_goes_to_the_root_of_the_fixed_tree(ros, tf, edges, root, root_from_body):
    robot = Robot(ros, tf, edges, body_frame="base_link").play()
    robot.check_odometry()
    assert set(robot.edges()) == {("map", "odom"), ("odom", root)}
    edge = robot.edges()["odom", root]
    [odometry, *_] = (
        each for each in robot.odometry[::-1] if each.header.stamp == edge.header.stamp
    )
    assert matrix(edge) @ root_from_body == pytest.approx(matrix(odometry))


def test_a_fixed_edge_that_came_after_ours_is_put_back(ros, tf):
    robot = Robot(ros, tf, [ON_BASE], body_frame="base_link").play(end=1.5)
    assert ("odom", "base_link") in robot.edges()
    robot.fix(FOOTPRINT)
    fixed = ros.collect(tf, "/tf_static", latched=True)
    ros.wait_until(lambda: any(len(message.transforms) == 1 for message in fixed))
    [edge] = min((message.transforms for message in fixed), key=len)
    assert (edge.header.frame_id, edge.child_frame_id) == ("base_footprint", "base_link")
    assert matrix(edge) == pytest.approx(FOOTPRINT.parent_from_child)
    before = len(robot._tf)
    assert set(robot.play(start=1.5).edges(before)) == {("map", "odom"), ("odom", "base_footprint")}


def test_an_edge_that_is_fixed_already_is_left_alone_and_named(ros, tf):
    robot = Robot(ros, tf, [TransformSample(1, "map", "odom", np.eye(4))]).play()
    assert set(robot.edges()) == {("odom", "zed_camera_link")}
    assert "map -> odom" in robot.node.log


def test_attitude_goes_to_the_root_too(ros, tf):
    from lie_observers.ros.runtime.message_types import ENCODER

    ros.start("attitude_node", {"publish_tf": True})
    mounting = TransformSample(1, "base_link", "imu", MOUNTING)
    ros.publisher(tf, "/tf_static", latched=True).publish(ENCODER.tf([mounting]))
    sent, imu = ros.collect(tf, "/tf"), ros.publisher(IMU, "imu/data_raw")
    level = ENCODER.imu(ImuSample(1, np.zeros(3), np.array([0, 0, 9.81]), "imu"))
    ros.wait_until(
        lambda: imu.publish(level) or (sent and sent[-1].transforms[0].child_frame_id != "imu")
    )
    [edge] = sent[-1].transforms
    assert (edge.header.frame_id, edge.child_frame_id) == ("odom", "base_link")
    assert matrix(edge) @ MOUNTING == pytest.approx(np.eye(4), abs=1e-6)


@pytest.mark.parametrize("imu_rate", [100, 400])
def test_mavros_gets_frames_that_it_can_look_up_at_the_rate_that_px4_wants(ros, tf, imu_rate):
    turned = (("odom", "odom_ned"), ("map", "map_ned"), ("base_link", "base_link_frd"))
    of_mavros = [TransformSample(1, *names, MOUNTING) for names in turned]
    robot = Robot(ros, tf, [ON_BASE, *of_mavros], imu_rate, consumer="mavros").play()
    assert ros.node.count_publishers("/mavros/odometry/out") == 1
    robot.check_odometry()
    assert 30 < robot.rate() < 50
    assert set(robot.edges()) == {("map", "odom"), ("odom", "base_link")}


def test_nav2_keeps_its_map_and_the_wheels_keep_their_topic(ros, tf):
    robot = Robot(ros, tf, [ON_BASE, FOOTPRINT], consumer="nav2")
    poses = ros.collect("geometry_msgs/msg/PoseStamped", "visual/pose")
    robot.play().check_odometry()
    assert set(robot.edges()) == {("odom", "base_footprint")}
    assert [ros.node.count_publishers(topic) for topic in ("/odom", "/pose")] == [0, 0]
    assert ros.node.count_subscribers("/odom") == 1
    assert poses[0].header.frame_id != "map"


def test_robot_localization_gets_the_robots_own_pose_and_all_of_tf(ros, tf):
    robot = Robot(ros, tf, [ON_BASE], consumer="robot_localization").play()
    robot.check_odometry()
    assert robot.edges() == {}
    assert ros.node.count_publishers("/odom") == 0
    assert robot.rate() == pytest.approx(50, abs=1)
    scene, last = robot.scene, robot.odometry[-1]
    first, now = (
        scene.motion((t - scene.imu[0].stamp) / 1e9)
        for t in (scene.imu[0].stamp, decode.stamp(last))
    )
    moved = MOUNTING @ se3.inverse(first) @ now @ se3.inverse(MOUNTING)
    assert np.linalg.norm(matrix(last)[:3, 3]) == pytest.approx(
        np.linalg.norm(moved[:3, 3]), abs=0.02
    )
