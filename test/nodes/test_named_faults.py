"""A live node names a gross fault within 10 s of its samples' stamps, and ends in one line."""

import json
import subprocess
import sys
import time

from attitude.bodies import FIELD, record, swaying
from nodes.test_attitude_node import LEVEL, Feed
from stamps.drivers import MISFILLED, S
from stamps.test_bag_receipts import written

from lie_observers.deployment.plans import plan_replay
from lie_observers.files.config import Config
from lie_observers.messages import decode
from lie_observers.samples import MagSample


def test_a_negated_gyro_is_named(ros):
    feed, trial = Feed(ros), record(swaying(rest=1), seconds=11, rate=50)
    feed.reset()
    feed.play(trial.but(gyro=-trial.gyro).samples())
    ros.wait_until(lambda: "warning: check.gyro" in feed.state(), "the warning")


def test_misfilled_stamps_and_another_clock_are_named_and_mended(ros):
    feed = Feed(ros)
    wanted = {"warning: misfilled_stamps:/imu/data_raw", "warning: other_clock:/imu/mag"}
    start = now = time.time_ns()
    while now < start + 9 * S and not wanted <= feed.state().keys():
        now = time.time_ns()
        sec, nanosec = MISFILLED["wrapped"](now)
        message = ros.encoder.imu(LEVEL)
        message.header.stamp.sec, message.header.stamp.nanosec = sec, nanosec
        feed.publish("imu", message)
        feed.send(MagSample(now - 3600 * S, FIELD, "imu"))
        ros.spin(0.02)
    ros.wait_until(lambda: wanted <= feed.state().keys(), "both warnings")
    assert abs(float(feed.state()["warning: other_clock:/imu/mag"].split()[5]) - 3600) < 0.1
    ros.wait_until(lambda: decode.stamp(feed.out[-1]) == now, "the mended stamp")


def test_misfilled_stamps_are_mended_by_simulated_time(ros):
    from rosgraph_msgs.msg import Clock

    feed = Feed(ros, {"use_sim_time": True}, mag=False)
    clock, tick = ros.publisher("rosgraph_msgs/msg/Clock", "/clock"), Clock()
    for now in range(100 * S, 110 * S, S // 25):  # faster than on the wall
        tick.clock.sec, tick.clock.nanosec = divmod(now, S)
        clock.publish(tick)
        ros.spin(0.01)
        message = ros.encoder.imu(LEVEL)
        message.header.stamp.sec, message.header.stamp.nanosec = MISFILLED["no seconds"](now)
        feed.publish("imu", message)
    ros.wait_until(lambda: "warning: misfilled_stamps:/imu/data_raw" in feed.state(), "the warning")
    ros.wait_until(lambda: abs(decode.stamp(feed.out[-1]) - now) < S // 2, "the mended stamp")


def test_a_replays_report_has_the_readers_warnings_though_no_diagnostics_came(ros, tmp_path):
    bag = written(tmp_path, imu=MISFILLED["microseconds"])
    unheard = {"comparison_node": ["-r", "/diagnostics:=/unheard"]}
    plans = plan_replay(Config(overrides={"replay.rate": 0.0}), [bag], None, tmp_path / "out")
    player, *_ = (ros.start(p.name, p.parameters, arguments=unheard.get(p.name, ())) for p in plans)
    assert player.process.wait(120) == 0
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert "misfilled_stamps:/imu" in [notice["key"] for notice in metrics["notices"]]


def test_a_node_that_runs_out_of_memory_says_so_in_one_line(ros_domain):
    script = (
        "from lie_observers.ros.nodes import attitude_node as node\n"
        "node.AttitudeNode.status = lambda self: bytes(1 << 60)\n"
        "node.main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=90
    )
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    assert "memory" in done.stderr.splitlines()[-1]
