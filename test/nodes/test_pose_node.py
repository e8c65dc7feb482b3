import numpy as np
import pytest
from pose.scenes import Scene, seconds

from lie_observers.frames import FrameSettings, format_transform
from lie_observers.messages import decode
from lie_observers.ros.dialect import ENCODER
from lie_observers.samples import ImuSample
from lie_observers.simulation.motion import twist

CLOUD, IMU = "sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/Imu"
POSE, ODOMETRY = "geometry_msgs/msg/PoseStamped", "nav_msgs/msg/Odometry"


def test_case_20_the_node_gives_the_offline_poses_and_odometry_fit_for_a_filter(ros):
    scene = Scene(duration=1.5, run_up=0, seed=1)
    mountings = tuple(map(format_transform, scene.transforms))
    scene.transforms = []
    offline = scene.run(frames=FrameSettings(static_transforms=mountings))
    ros.start("pose_node", {"static_transforms": mountings, "pose.imu_wait": 10.0})
    poses, odometry = ros.collect(POSE, "pose"), ros.collect(ODOMETRY, "odom")
    paths = ros.collect("nav_msgs/msg/Path", "path")
    vectors, imu = ros.publisher(CLOUD, "relative_vectors"), ros.publisher(IMU, "imu/data_raw")
    for sample in scene.samples():
        if isinstance(sample, ImuSample):
            imu.publish(ENCODER.imu(sample))
        else:
            vectors.publish(ENCODER.relative_vectors(sample))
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
