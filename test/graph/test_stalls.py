"""A node that Fast DDS has stalled gets itself out."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from lie_observers.geometry import so3
from lie_observers.messages import decode
from lie_observers.ros.executables import ending
from lie_observers.samples import ImuSample

IMU, MAG = "sensor_msgs/msg/Imu", "sensor_msgs/msg/MagneticField"
DRIVER = """
import time, rclpy
from sensor_msgs.msg import Imu
rclpy.init()
publisher, message = rclpy.create_node("driver").create_publisher(Imu, "imu/data_raw", 10), Imu()
message.header.frame_id, message.header.stamp.sec, message.linear_acceleration.z = "imu", 2, 9.81
while True:
    publisher.publish(message)
    time.sleep(0.02)
"""
# rclpy makes each message inside the take, so this class hangs where Fast DDS does.
HANGS_IN_TAKE = """
import rclpy
from std_msgs.msg import Empty
from lie_observers.ros.base import BaseNode, run_node

def spin(self):
    while True:
        pass

def make():
    node = BaseNode("pointing_node")
    message, publisher = Empty(), node.create_publisher(Empty, "knock", 1)
    node.listen("direction_topic", {"std_msgs/msg/Empty": print}, topic="knock")
    node.every(0.1, lambda: publisher.publish(message))
    Empty.__init__ = spin
    return node

run_node(make)
"""


@pytest.fixture
def fast_dds(ros):
    from rclpy.utilities import get_rmw_implementation_identifier

    if "fastrtps" not in get_rmw_implementation_identifier():
        pytest.skip("the fault is in Fast DDS's shared memory")


def delete_data_port(pid):
    """What a publisher can do to the port of a node that has just taken over a dead one's."""
    locks = [each.path for each in psutil.Process(pid).open_files() if "_port" in each.path]
    # The others, from 7000 on, carry only the names of nodes.
    lock = max(locks, key=lambda path: int(path.partition("_port")[2].partition("_")[0]))
    Path(lock.removesuffix("_el")).unlink()


def turning(index):
    from lie_observers.ros.dialect import ENCODER

    stamp = 10**9 + index * 10**7
    return ENCODER.imu(ImuSample(stamp, np.array([0, 0, 0.5]), np.array([0, 0, 9.81]), "imu"))


def test_a_deaf_node_reconnects_and_keeps_its_state(ros, fast_dds):
    node = ros.start("attitude_node")
    heard, imu = ros.collect(IMU, "imu/data"), ros.publisher(IMU, "imu/data_raw")
    ros.meet("attitude_node")
    for index in range(101):
        imu.publish(turning(index))
    ros.wait_until(lambda: len(heard) == 101)

    # A process keeps the ports that it has open, so the driver that finds none is a new one.
    delete_data_port(node.process.pid)
    driver = subprocess.Popen([sys.executable, "-c", DRIVER])
    try:
        ros.wait_until(lambda: len(heard) > 101, "output after the fault")
    finally:
        driver.kill()
        driver.wait()
    assert node.log.count("reconnected") == 1
    assert so3.log(so3.from_quaternion(decode.pose(heard[-1]).quaternion))[2] == pytest.approx(
        0.5, abs=0.02
    )
    assert node.stop() == 0


def test_a_publisher_that_pauses_is_not_taken_for_a_fault(ros, fast_dds):
    node = ros.start("attitude_node")
    heard, imu = ros.collect(IMU, "imu/data"), ros.publisher(IMU, "imu/data_raw")
    ros.publisher(MAG, "imu/mag")
    ros.meet("attitude_node")
    for burst in range(2):
        ros.wait_until(lambda: imu.get_subscription_count() == 2, "the probe")
        for index in range(50):
            imu.publish(turning(50 * burst + index))
        ros.wait_until(lambda: imu.get_subscription_count() == 1, "the end of the probe")
    ros.wait_until(lambda: len(heard) >= 100)
    assert [decode.stamp(each) for each in heard] == [decode.stamp(turning(i)) for i in range(100)]
    assert "reconnected" not in node.log
    assert node.stop() == 0


def test_a_node_that_hangs_in_taking_a_message_ends_and_its_starter_says_why(ros_domain):
    done = subprocess.run([sys.executable, "-c", HANGS_IN_TAKE], timeout=90)
    assert done.returncode == -signal.SIGVTALRM
    assert "hung" in ending(done.returncode)
