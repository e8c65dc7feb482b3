"""A node that Fast DDS has stalled gets itself out."""

import itertools
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from lie_observers.geometry import so3
from lie_observers.messages import decode
from lie_observers.ros.startup.executables import ending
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
from lie_observers.ros.runtime.base import BaseNode, run_node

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


def locks(pid):
    files = (Path(each.path) for each in psutil.Process(pid).open_files())
    return [each for each in files if each.name.endswith("_el")]


def data_port(locks):
    """The node's own. Those from 7000 on carry only the names of nodes, and a spare's is higher."""
    ports = [
        each.with_name(each.name.removesuffix("_el")) for each in locks if "_port" in each.name
    ]
    numbered = {int(each.name.partition("_port")[2]): each for each in ports}
    return numbered[min(number for number in numbered if number > 7400)]


def yawing(index):
    from lie_observers.ros.runtime.message_types import ENCODER

    stamp = 10**9 + index * 10**7
    return ENCODER.imu(ImuSample(stamp, np.array([0, 0, 0.5]), np.array([0, 0, 9.81]), "imu"))


def test_a_deaf_node_reconnects_and_keeps_its_state(ros, fast_dds):
    node = ros.start("attitude_node")
    heard, imu = ros.collect(IMU, "imu/data"), ros.publisher(IMU, "imu/data_raw")
    ros.meet("attitude_node")
    for index in range(101):
        imu.publish(yawing(index))
    ros.wait_until(lambda: len(heard) == 101)

    # A process keeps the ports that it has open, so the driver that finds none is a new one.
    data_port(locks(node.process.pid)).unlink()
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
            imu.publish(yawing(50 * burst + index))
        ros.wait_until(lambda: imu.get_subscription_count() == 1, "the end of the probe")
    ros.wait_until(lambda: len(heard) >= 100)
    assert [decode.stamp(each) for each in heard] == [decode.stamp(yawing(i)) for i in range(100)]
    assert "reconnected" not in node.log
    assert node.stop() == 0


def test_a_node_that_hangs_in_taking_a_message_ends_and_its_starter_says_why(ros_domain):
    done = subprocess.run([sys.executable, "-c", HANGS_IN_TAKE], timeout=90)
    assert done.returncode == -signal.SIGVTALRM
    assert "hung" in ending(done.returncode)


@pytest.fixture
def working(ros, fast_dds):
    """Starts an attitude_node, or takes one, and returns it once it answers."""
    imu = ros.publisher(IMU, "imu/data_raw", wait=False)
    heard = ros.collect(IMU, "imu/data", wait=False)
    indices = itertools.count()

    def answering(node=None):
        node, sample = node or ros.start("attitude_node"), yawing(next(indices))
        ros.wait_until(
            lambda: (
                imu.publish(sample)
                or ros.spin(0.02)
                or (heard and decode.stamp(heard[-1]) == decode.stamp(sample))
            ),
            "an answer",
        )
        return node

    return answering


def cleaner_of(node):
    [cleaner] = psutil.Process(node.process.pid).children()
    return cleaner


def is_closed(port):
    return port.with_name(f"sem.{port.name}_mutex").is_dir() and not port.exists()


def test_a_killed_nodes_port_is_closed_to_its_successor_and_then_freed(ros, working):
    killed = working()
    cleaner, its_locks = cleaner_of(killed), locks(killed.process.pid)
    port = data_port(its_locks)
    killed.stop(signal.SIGKILL)
    own = [each for each in its_locks if "_port7" not in each.name]  # other tests share those
    memory = [each.with_name(each.name.removesuffix("_el")) for each in own]
    ros.wait_until(lambda: is_closed(port) and not any(each.exists() for each in memory))
    successor = working()
    second_cleaner, new_port = cleaner_of(successor), data_port(locks(successor.process.pid))
    assert new_port != port

    assert successor.stop() == 0
    assert not second_cleaner.is_running()
    assert not is_closed(new_port)
    cleaner.terminate()  # as a service manager does, and else it waits for the lease
    ros.wait_until(lambda: not is_closed(port) and not any(each.exists() for each in own))


def test_a_successor_that_is_quicker_than_the_cleaner_cannot_take_the_dead_port(ros, working):
    killed = working()
    cleaner, port = cleaner_of(killed), data_port(locks(killed.process.pid))
    cleaner.suspend()
    try:
        killed.stop(signal.SIGKILL)
        successor = working()
    finally:
        cleaner.resume()
    new_port = data_port(locks(successor.process.pid))
    assert new_port != port
    ros.wait_until(lambda: is_closed(port))
    assert new_port.exists()
    assert "reconnected" not in working(successor).log
    cleaner.terminate()


def test_a_port_that_was_renewed_after_a_stall_is_closed_too(ros, working):
    node = working()
    process, port = psutil.Process(node.process.pid), data_port(locks(node.process.pid))
    lock = port.with_name(f"{port.name}_el")
    first = lock.stat().st_ino

    def is_renewed_by_a_stall():
        process.suspend()
        ros.spin(3)
        process.resume()
        working(node)
        return lock.stat().st_ino != first

    ros.wait_until(is_renewed_by_a_stall, "a new port")
    diagnostics = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
    ros.wait_until(lambda: working(node) and len(diagnostics) >= 3, "two seconds of the node's")
    cleaners = process.children()
    node.stop(signal.SIGKILL)
    ros.wait_until(lambda: is_closed(port))
    for each in cleaners:
        each.terminate()
