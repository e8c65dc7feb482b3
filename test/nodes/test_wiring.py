"""Topics that cannot work are refused, and a remapping is applied once."""

import numpy as np
import pytest

from lie_observers.samples import ImuSample, TransformSample

IMU = "sensor_msgs/msg/Imu"
LEVEL = ImuSample(1, np.zeros(3), np.array([0, 0, 9.81]), "imu")


@pytest.mark.parametrize(
    ("name", "parameters", "remapping", "blamed"),
    [
        ("attitude_node", {"imu_topic": "imu/data"}, "", "imu_topic or filtered_imu_topic"),
        ("attitude_node", {"imu_topic": "/robot/imu/data"}, "", "imu_topic"),
        ("attitude_node", {}, "imu/data_raw:=imu/data", "imu_topic"),
        ("attitude_node", {}, "gyro_bias:=imu/mag", "mag_topic or gyro_bias_topic"),
        ("attitude_node", {"mag_topic": "imu/data_raw"}, "", "mag_topic"),
        ("attitude_node", {"imu_topic": "/diagnostics"}, "", "imu_topic"),
        ("pose_node", {"measured_twist_topic": "odom"}, "", "measured_twist_topic"),
        ("pose_node", {"measured_twist_topic": "twist"}, "", "measured_twist_topic"),
        ("pose_node", {"odom_topic": "pose"}, "", "pose_topic"),
        ("pointing_node", {"direction_topic": "pointing"}, "", "direction_topic"),
        ("feature_node", {"cloud_topic": "landmarks"}, "", "cloud_topic"),
        ("comparison_node", {"truth_topic": "truth_aligned"}, "", "truth_topic"),
    ],
)
def test_a_clash_of_topics_names_the_parameter(ros, name, parameters, remapping, blamed):
    parameters = {"compare.out": str(ros.folder / "out"), **parameters}
    arguments = ["-r", remapping] if remapping else []
    node = ros.start(name, parameters, namespace="robot", arguments=arguments)
    assert node.process.wait(90) == 2
    assert blamed in node.log.splitlines()[-1].partition("Change")[2]


@pytest.mark.parametrize("reliable", [True, False])
def test_an_input_can_take_the_name_that_an_output_gives_up(ros, reliable):
    from lie_observers.ros.runtime.message_types import ENCODER

    remappings = ["-r", "imu/data_raw:=imu/data", "-r", "imu/data:=imu/filtered"]
    ros.start("attitude_node", arguments=remappings)
    heard, imu = ros.collect(IMU, "imu/filtered"), ros.publisher(IMU, "imu/data", reliable=reliable)
    ros.wait_until(lambda: imu.publish(ENCODER.imu(LEVEL)) or heard, "an answer")
    assert ros.node.count_subscribers("imu/filtered") == 1


def test_the_mountings_topic_is_remapped_once(ros, tf):
    from lie_observers.ros.runtime.message_types import ENCODER

    remappings = ["-r", "/tf_static:=/first", "-r", "/first:=/second"]
    node = ros.start("attitude_node", arguments=remappings)
    broken = ENCODER.tf([TransformSample(1, "base", "imu", np.eye(4))])
    broken.transforms[0].transform.rotation.w = 0.0
    ros.publisher(tf, "/first", latched=True).publish(broken)
    ros.wait_until(lambda: "from base to imu" in node.log)
    assert ros.node.count_subscribers("/second") == 0


def test_the_truths_frame_is_read_from_tf_topic(ros, tf):
    parameters = {"compare.truth_frame": "marker", "tf_topic": "tf", "compare.out": str(ros.folder)}
    ros.start("comparison_node", parameters, namespace="robot")
    ros.publisher(tf, "/robot/tf")
    ros.meet("robot/comparison_node")
    assert ros.node.count_subscribers("/tf") == 0
