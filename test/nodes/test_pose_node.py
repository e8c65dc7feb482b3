from dataclasses import replace

import numpy as np
import pytest
from pose.scenes import LIVELY, Scene, seconds

from lie_observers.frames import FrameSettings, format_transform
from lie_observers.geometry import se3, so3
from lie_observers.messages import decode
from lie_observers.samples import ImuSample, TransformSample
from lie_observers.simulation.motion import twist

CLOUD, IMU = "sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/Imu"
POSE, ODOMETRY = "geometry_msgs/msg/PoseStamped", "nav_msgs/msg/Odometry"


def test_the_node_gives_the_offline_poses_and_odometry_fit_for_a_filter(ros):
    scene = Scene(duration=1.5, run_up=0, seed=1)
    mountings = tuple(map(format_transform, scene.transforms))
    scene.transforms = []
    offline = scene.run(frames=FrameSettings(static_transforms=mountings))
    ros.start("pose_node", {"static_transforms": mountings, "pose.imu_wait": 10.0})
    poses, odometry = ros.collect(POSE, "pose"), ros.collect(ODOMETRY, "odom")
    paths = ros.collect("nav_msgs/msg/Path", "path")
    vectors, imu = ros.publisher(CLOUD, "relative_vectors"), ros.publisher(IMU, "imu/data_raw")
    ros.meet("pose_node")
    for sample in scene.samples():
        if isinstance(sample, ImuSample):
            imu.publish(ros.encoder.imu(sample))
        else:
            vectors.publish(ros.encoder.relative_vectors(sample))
    last = scene.imu[-1].stamp
    ros.wait_until(lambda: odometry and decode.stamp(odometry[-1]) == last, "all odometry")
    ros.wait_until(lambda: paths and len(paths[-1].poses) == len(poses) == len(scene.frames))

    found = np.array([decode.pose(message).position for message in poses])
    assert found == pytest.approx(
        np.array([e.world_from_body[:3, 3] for e in offline.frames]), abs=1e-4
    )
    assert len(odometry) >= len(scene.imu) - 2
    message = odometry[-1]
    assert (poses[0].header.frame_id, message.header.frame_id) == ("map", "odom")
    assert message.child_frame_id == "zed_camera_link"
    for covariance in (message.pose.covariance, message.twist.covariance):
        assert 0 < np.linalg.eigvalsh(np.reshape(covariance, (6, 6))).min() < 1
    measured, truth = decode.twist(message), twist(scene.motion, seconds(scene.imu[-1]))
    assert np.linalg.norm(truth[3:]) > 0.1
    assert [*measured.angular, *measured.linear] == pytest.approx(truth, abs=0.03)


def play(ros, scene):
    vectors = ros.publisher(CLOUD, "relative_vectors")
    ros.meet("pose_node")
    for frame in scene.frames:
        vectors.publish(ros.encoder.relative_vectors(frame))


def test_frames_wait_for_a_late_imu_as_long_as_imu_wait_says(ros):
    scene = Scene(duration=1.5, run_up=0, seed=1)
    mountings = tuple(map(format_transform, scene.transforms))
    ros.start("pose_node", {"static_transforms": mountings, "pose.imu_wait": 30.0})
    poses, odometry = ros.collect(POSE, "pose"), ros.collect(ODOMETRY, "odom")
    imu = ros.publisher(IMU, "imu/data_raw")
    play(ros, scene)
    ros.spin(3.0)
    assert not poses
    for sample in scene.imu:
        imu.publish(ros.encoder.imu(sample))
    last = scene.imu[-1].stamp
    ros.wait_until(lambda: odometry and decode.stamp(odometry[-1]) == last, "all odometry")
    assert len(odometry) >= len(scene.imu) - 2


def matrix(message):
    pose = decode.pose(message)
    return se3.from_parts(so3.from_quaternion(pose.quaternion), pose.position)


def test_tf_follows_rep_105_and_a_second_parent_is_reported(ros, tf):
    scene = Scene(duration=2, imu_rate=0, blank=(1, 1.9), **LIVELY)
    node = ros.start("pose_node", {"body_frame": "base_link", "pose.odom_frame": "odom_combined"})
    poses, odometry = ros.collect(POSE, "pose"), ros.collect(ODOMETRY, "odom")
    sent = ros.collect(tf, "/tf")
    play(ros, scene)
    ros.wait_until(lambda: len(poses) == len(odometry) == len(sent) == len(scene.frames))

    lower, upper = sent[-1].transforms
    assert (lower.header.frame_id, lower.child_frame_id) == ("odom_combined", "base_link")
    assert (upper.header.frame_id, upper.child_frame_id) == ("map", "odom_combined")
    assert matrix(lower) == pytest.approx(matrix(odometry[-1]))
    assert matrix(upper) @ matrix(lower) == pytest.approx(matrix(poses[-1]))
    assert np.abs(matrix(upper) - np.eye(4)).max() > 0.05  # it has just been found again
    assert "Another node" not in node.log
    usual, lost, found = (odometry[k].twist.covariance[0] for k in (0, -2, -1))
    assert lost > 10 * usual == 10 * found

    rival = ros.publisher(tf, "/tf", wait=False)
    edge = ros.encoder.tf([TransformSample(1, "odom_combined", "base_link", np.eye(4))])
    ros.wait_until(lambda: rival.publish(edge) or "pose.publish_tf" in node.log, "the warning")


def test_zero_stamps_get_the_time_of_arrival_and_a_gain_changes_live(ros):
    scene = Scene(duration=1, imu_rate=0, speed=0, turn_rate=0)
    scene.frames = [replace(frame, stamp=0) for frame in scene.frames]
    node = ros.start("pose_node")
    poses = ros.collect(POSE, "pose")
    play(ros, scene)
    ros.wait_until(lambda: len(poses) == len(scene.frames), "a pose for each frame")
    assert decode.stamp(poses[-1]) > 0
    assert matrix(poses[-1]) == pytest.approx(np.eye(4), abs=0.01)
    assert "time of arrival" in node.log
    assert ros.set_parameter("pose_node", "pose.time_constant", 1).successful
    assert not ros.set_parameter("pose_node", "pose.time_constant", -1.0).successful
    assert node.stop() == 0


def test_a_pause_after_a_real_gap_is_no_wild_stamp_and_a_lone_jump_is_one(ros):
    scene = Scene(duration=3, imu_rate=0)
    frames = [each for each in scene.frames if not 1 <= seconds(each) < 2]
    resumed = next(index for index, each in enumerate(frames) if seconds(each) >= 2)
    wild = replace(frames[-3], stamp=frames[-3].stamp + 10**9)
    node = ros.start("pose_node")
    poses, vectors = ros.collect(POSE, "pose"), ros.publisher(CLOUD, "relative_vectors")
    ros.meet("pose_node")
    for part in (frames[: resumed + 1], frames[resumed + 1 : -3]):
        for frame in part:
            vectors.publish(ros.encoder.relative_vectors(frame))
        ros.spin(2.5)
    ros.wait_until(lambda: len(poses) == len(frames) - 3)
    assert "lone stamp" not in node.log
    for frame in (wild, *frames[-2:]):
        vectors.publish(ros.encoder.relative_vectors(frame))
    ros.wait_until(lambda: len(poses) == len(frames) - 1 and "lone stamp" in node.log)
    assert wild.stamp not in map(decode.stamp, poses)
