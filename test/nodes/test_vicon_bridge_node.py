import itertools
import signal
from contextlib import closing

import numpy as np
import pytest
from devices.tracker_bytes import datagram, free_port, loopback_socket
from scipy.spatial.transform import Rotation

from lie_observers.devices.vicon.simulator import TrackerSimulator
from lie_observers.messages import decode

POSE = "geometry_msgs/msg/PoseStamped"
ANGLES = (0.3, -0.7, 2.1)


def start(ros, **parameters):
    port = free_port()
    parameters = {"bind_address": "127.0.0.1", "port": port, **parameters}
    return ros.start("vicon_bridge_node", parameters), port


def send_until(ros, port, objects, condition, numbers):
    with closing(loopback_socket()) as sender:

        def step():
            sender.sendto(datagram(next(numbers), objects), ("127.0.0.1", port))
            ros.spin(0.01)
            return condition()

        ros.wait_until(step)


def diagnostics(ros):
    messages = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
    return lambda: {v.key: v.value for m in messages[-1:] for v in m.status[0].values}


def test_documented_bytes_become_metres_and_a_quaternion(ros):
    node, port = start(ros)
    poses = ros.collect(POSE, "/vicon/my_drone_2/pose", wait=False)
    status = diagnostics(ros)
    objects = [("wand", (0, 0, 0), (0, 0, 0)), ("my drone-2", (1500, -250, 800), ANGLES)]
    with closing(loopback_socket()) as sender:
        sender.sendto(b"hello", ("127.0.0.1", port))
    send_until(ros, port, objects, lambda: len(poses) > 5, itertools.count(1000))

    pose = decode.pose(poses[-1])
    assert pose.frame == "vicon"
    assert pose.position == pytest.approx([1.5, -0.25, 0.8], abs=1e-12)
    error = Rotation.from_quat(pose.quaternion).inv() * Rotation.from_euler("XYZ", ANGLES)
    assert error.magnitude() < 1e-12
    assert (np.diff([decode.stamp(each) for each in poses]) > 0).all()
    assert ros.node.count_publishers("/vicon/wand/pose") == 0
    ros.wait_until(lambda: int(status().get("hidden poses", 0)) > 5)
    assert status()["malformed"] == "1"
    assert node.stop(signal.SIGTERM) == 0


def test_lockstep_takes_receive_times_from_the_replay(ros):
    from std_msgs.msg import Header, String

    _, port = start(ros, lockstep=True, use_sim_time=True)
    times = ros.publisher("std_msgs/msg/Header", "/replay/datagram_time", latched=True)
    order = ros.publisher("std_msgs/msg/String", "/replay/order", latched=True)
    stamps = [1_700_000_000 * 10**9 + 10**7 * n for n in range(200)]
    with closing(TrackerSimulator(port)) as tracker:
        for number, stamp in enumerate(stamps):
            tracker.send(number, {"zed": ((1.0, 2.0, number), (0, 0, 0, 1))})
            header = Header()
            header.stamp.sec, header.stamp.nanosec = divmod(stamp, 10**9)
            times.publish(header)
    order.publish(String(data='{"topics": [], "sent": [], "finish": ""}'))
    poses = ros.collect(POSE, "/vicon/zed/pose", latched=True)
    ros.wait_until(lambda: len(poses) == len(stamps))
    assert [decode.stamp(each) for each in poses] == stamps
    assert [each.pose.position.z for each in poses] == pytest.approx(range(200))
