"""By the wall clock, but untimed: `benchmarks.graph` times the same faults."""

import json

import numpy as np
from graph.robot import ODOMETRY, Robot, steps

SPEED = 3.0  # m/s: more than the camera's 0.8 and pose.glide_speed together
OUTAGE = 5.0  # s


def jumps(odometry):
    """The seconds and metres of each step that no motion explains.

    A busy machine leaves short gaps, across which the camera really moves. Across an outage it
    moves about a metre, which odometry has to take up gradually.
    """
    seconds, metres = steps(odometry)
    allowed = np.where(seconds < OUTAGE / 2, 0.02 + SPEED * seconds, 0.3)
    return np.column_stack([seconds, metres])[metres > allowed].tolist()


def test_each_node_and_each_stream_can_die_and_come_back(ros):
    odometry = ros.collect(ODOMETRY, "odom", wait=False)
    with Robot(ros, simulation={"imu_rate": 100.0}) as robot:
        robot.wait_for_output()
        assert ros.call("std_srvs/srv/Trigger", "comparison_node/save").success
        metrics, log = robot.out / "metrics.json", robot.out / "log/estimate.tum"
        saved, logged = metrics.read_text(), log.read_text()

        for name in ("zed_node", "vicon_bridge_node", "feature_node", "comparison_node"):
            robot.kill_and_restart(name)
        robot.unplug_camera(OUTAGE)
        robot.stop_tracker(OUTAGE)
        assert steps(odometry)[0].max() > OUTAGE / 2
        assert jumps(odometry) == []
        robot.kill_and_restart("pose_node")

        assert metrics.read_text() == saved
        assert robot.stop() == [0] * 5
    assert log.read_text().startswith(logged)
    assert json.loads(metrics.read_text())["rows"] > json.loads(saved)["rows"]
