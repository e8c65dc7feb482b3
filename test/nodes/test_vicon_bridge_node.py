import itertools
import os
import signal
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from devices.tracker_bytes import datagram, free_port, loopback_socket
from scipy.spatial.transform import Rotation
from stand_ins.pyzed.scene import Scene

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
    send_until(ros, port, objects, lambda: len(poses) > 5, itertools.count(1000))
    with closing(loopback_socket()) as sender:
        sender.sendto(b"hello", ("127.0.0.1", port))

    pose = decode.pose(poses[-1])
    assert pose.frame == "vicon"
    assert pose.position == pytest.approx([1.5, -0.25, 0.8], abs=1e-12)
    error = Rotation.from_quat(pose.quaternion).inv() * Rotation.from_euler("XYZ", ANGLES)
    assert error.magnitude() < 1e-12
    assert (np.diff([decode.stamp(each) for each in poses]) > 0).all()
    assert ros.node.count_publishers("/vicon/wand/pose") == 0
    ros.wait_until(lambda: status().get("malformed") == "1")
    assert int(status()["hidden poses"]) > 5
    assert node.stop(signal.SIGTERM) == 0


def test_a_bridge_that_is_held_up_stamps_no_frame_before_it_was_sent(ros, tmp_path):
    """As on a busy machine, where the system takes the processor away between any two lines."""
    held_up = tmp_path / "held_up.py"
    held_up.write_text(
        "import itertools, sys, time\n"
        "from lie_observers.ros.nodes import vicon_bridge_node as node\n"
        "calls, now = itertools.count(), node.ViconBridgeNode.now\n"
        "pause = lambda: time.sleep(0.05 * (next(calls) % 20 == 10))\n"
        "node.ViconBridgeNode.now = lambda self: (now(self), pause())[0]\n"
        "del sys.argv[:4]\n"
        "node.main()\n"
    )
    port = free_port()
    parameters = {"bind_address": "127.0.0.1", "port": port, "vicon.rate": 100.0}
    ros.start("vicon_bridge_node", parameters, prefix=(sys.executable, str(held_up)))
    poses, start = ros.collect(POSE, "/vicon/zed/pose", wait=False), time.time_ns()
    with closing(TrackerSimulator(port)) as tracker:

        def send():
            number = (time.time_ns() - start) // 10**7
            tracker.send(number, {"zed": ((1.0, 2.0, number), (0, 0, 0, 1))})
            return len(poses) > 60

        ros.wait_until(send)
    assert all(decode.stamp(p) >= start + round(p.pose.position.z) * 10**7 for p in poses)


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


def test_silence_is_reported_and_so_is_a_second_parent_on_tf(ros, tf):
    node, port = start(ros, silence_timeout=0.3)
    ros.wait_until(lambda: f"No datagram on 127.0.0.1:{port}" in node.log)
    assert "enable the UDP object stream" in node.log
    edges, numbers = ros.collect(tf, "/tf"), itertools.count()
    objects = [("zed", (1000, 2000, 3000), ANGLES)]
    send_until(ros, port, objects, lambda: edges, numbers)
    edge = decode.transform(edges[0].transforms[0])
    assert (edge.parent, edge.child) == ("vicon", "vicon/zed")
    assert edge.parent_from_child[:3, 3] == pytest.approx([1, 2, 3])

    edges[0].transforms[0].header.frame_id = "world"
    ros.publisher(tf, "/tf_static", latched=True).publish(edges[0])
    send_until(ros, port, objects, lambda: "vicon.publish_tf" in node.log, numbers)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_datastream_waits_reconnects_and_leaves_no_process_behind(ros, tmp_path):
    server = tmp_path / "server"
    parameters = {"vicon.hostname": str(server), "silence_timeout": 0.5}
    node = ros.start("vicon_bridge_node", parameters, env=Scene().environment())
    poses = ros.collect(POSE, "/vicon/cf_1/pose", wait=False)
    ros.wait_until(lambda: "No frame from DataStream" in node.log)

    def newest_child():
        return int(server.with_suffix(".pids").read_text().split()[-1])

    server.touch()
    ros.wait_until(lambda: poses)
    pose = decode.pose(poses[0])
    assert [*pose.position, *pose.quaternion] == [1.5, -0.25, 0.75, 0.0, 0.6, 0.0, 0.8]
    assert 0 < time.time_ns() - pose.stamp < 100 * 10**9
    assert ros.node.count_publishers("/vicon/marker/pose") == 0

    first = newest_child()
    os.kill(first, signal.SIGKILL)
    killed = time.time_ns()
    ros.wait_until(lambda: newest_child() != first and decode.stamp(poses[-1]) > killed)

    server.unlink()  # the child now blocks inside the library
    node.stop(signal.SIGKILL)
    ros.wait_until(lambda: not is_running(newest_child()), "the orphan's end")
