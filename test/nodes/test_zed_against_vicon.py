"""The robot's whole graph on the two stand-ins.

The test moves the world's clock on as the nodes keep up, so that a busy machine changes nothing.
`benchmarks.devices` runs the same graph by the wall clock.
"""

import json
from contextlib import closing

import numpy as np
from graph.robot import POSE, SMALL_CAMERA, Robot
from stand_ins import vicon

from lie_observers.devices.vicon.simulator import TrackerSimulator
from lie_observers.messages import decode

FRAMES, FRAME_RATE = 100, SMALL_CAMERA["zed.frame_rate"]
LATENCY = 0.012  # s, the least from Vicon's shutter to the bridge


def test_the_zed_sdk_preset_follows_vicon_to_30_mm(ros, tmp_path):
    from std_msgs.msg import Header, String

    robot = Robot(ros, simulation={"imu_rate": 100.0}, clock=str(tmp_path / "clock"))
    scene, out = robot.scene, robot.out
    scene.set_time(0.0)
    robot.plans["vicon_bridge_node"]["lockstep"] = True
    robot.start(*robot.plans)
    times = ros.publisher("std_msgs/msg/Header", "/replay/datagram_time", latched=True)
    order = ros.publisher("std_msgs/msg/String", "/replay/order", latched=True)
    order.publish(String(data='{"topics": [], "sent": [], "finish": ""}'))
    vectors = ros.collect("sensor_msgs/msg/PointCloud2", "/relative_vectors")
    poses = ros.collect(POSE, "/pose")
    ros.wait_until(lambda: "Hz." in robot.nodes["zed_node"].log, "the camera")
    ros.wait_until(lambda: ros.node.count_subscribers("/pose") > 1, "comparison_node")

    def reached(messages, seconds):
        newest = (decode.stamp(messages[-1]) - scene.start) / 1e9 if messages else 0.0
        return newest > seconds - 1e-3

    motion, random, step = scene.motion(), np.random.default_rng(0), vicon.RATE // FRAME_RATE
    with closing(TrackerSimulator(robot.port)) as tracker:
        frame = 0
        while len(poses) < FRAMES:
            assert frame < 3 * FRAMES, "The nodes give too few poses."
            for number in range(frame * step, (frame + 1) * step):
                tracker.send(number, {"zed": vicon.markers(motion, number)})
                arrival = number / vicon.RATE + LATENCY + random.uniform(0, 0.008)
                header = Header()
                stamp = divmod(scene.start + round(arrival * 1e9), 10**9)
                header.stamp.sec, header.stamp.nanosec = stamp
                times.publish(header)
            frame += 1
            now = frame / FRAME_RATE
            scene.set_time(now + 0.02)
            if not vectors:
                ros.spin(1.0)  # the first frames are lost until the nodes have found each other
            else:
                ros.wait_until(lambda now=now: reached(vectors, now), f"frame {frame}")
            if poses:
                ros.wait_until(lambda now=now: reached(poses, now - 0.2), f"pose {frame}")
    robot.unplugged.touch()
    assert robot.stop() == [0] * 5

    metrics = json.loads((out / "metrics.json").read_text())
    print({key: metrics[key] for key in ("ate_rmse_m", "attitude_rmse_deg", "time_offset_s")})
    positions = np.loadtxt(out / "trajectory.tum")[:, 1:4]
    assert np.linalg.norm(positions.std(axis=0)) > 0.3  # what standing still would score
    assert metrics["ate_rmse_m"] < 0.030
    assert metrics["attitude_rmse_deg"] < 2.0
    assert abs(metrics["time_offset_s"] + LATENCY) < 0.01
