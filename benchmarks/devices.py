"""The tables of docs/benchmarks/devices.md: `python -m benchmarks.devices [PART...]`."""

import argparse
import json
import os
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

from benchmarks.tables import header, row
from lie_observers.devices.vicon.frame_clock import FrameClock
from lie_observers.messages import decode
from lie_observers.ros.runtime.message_types import message_class
from lie_observers.ros.startup.domain import private_domain
from lie_observers.ros.startup.fastdds import select_profile

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
from graph.robot import Robot
from nodes.harness import Graph
from stand_ins.pyzed.scene import Scene

_IMAGE = "sensor_msgs/msg/Image"
_WATCHED = ((_IMAGE, "/image"), (_IMAGE, "/depth"), ("sensor_msgs/msg/Imu", "/imu/data_raw"))
RATE = 119.88  # Hz
NETWORKS = {  # the mean of the delay's random part, and a stall's length every 5 s, both in s
    "cable": (0.0002, 0.0),
    "wireless": (0.003, 0.0),
    "wireless, 150 ms stall every 5 s": (0.003, 0.15),
}


def stamps(_):
    """Receive time is what other bridges stamp with."""
    header("Network", "Receive time", "Stamps, first second", "Stamps, after 5 s", "Ratio")
    for name, (jitter, stall) in NETWORKS.items():
        runs = [stamp_errors(np.random.default_rng(seed), jitter, stall) for seed in range(10)]
        received, first, settled = np.sqrt(np.mean(np.square(runs), axis=0))
        cells = (f"{1e3 * value:.2g} ms" for value in (received, first, settled))
        row(name, *cells, f"{received / settled:.0f}")


def stamp_errors(random, jitter, stall):
    taken = np.arange(int(120 * RATE)) / RATE
    sent = np.where(taken % 5 > 5 - stall, np.ceil(taken / 5) * 5, taken)
    arrivals = np.maximum.accumulate(sent + random.exponential(jitter, len(taken)))
    clock, found = FrameClock(), []
    for number, arrival in enumerate(arrivals.tolist()):
        clock.observe(number, round(1e9 * arrival))
        found.append(clock.stamp(number) / 1e9)
    error = np.array(found) - taken
    return (arrivals - taken).std(), error[taken < 1].std(), error[taken > 5].std()


@contextmanager
def private_graph():
    with private_domain() as environment, tempfile.TemporaryDirectory() as scratch:
        os.environ.update(environment, ROS_LOG_DIR=scratch)
        select_profile(False, own := {})  # for the listener alone: each node selects its own
        with mock.patch.dict(os.environ, own):
            ros = Graph(Path(scratch))
        with closing(ros):
            yield ros


def transport(seconds):
    """What a subscriber gets from zed_node, with Fast DDS as it comes and with our profile."""
    header("Shared memory", "Images for each depth image", "Image delay, p99", "IMU delay, p99")
    for name, own in (("512 kB", {"FASTDDS_BUILTIN_TRANSPORTS": "DEFAULT"}), ("16 MB", {})):
        with private_graph() as ros:
            ros.start("zed_node", {"zed.max_width": 640}, env={**Scene().environment(), **own})
            heard = [delays(ros, *each) for each in _WATCHED]
            ros.wait_until(lambda heard=heard: all(heard))
            ros.spin(2.0)
            for each in heard:
                each.clear()
            ros.spin(seconds)
        images, depths, imu = heard
        late = (f"{1e3 * np.percentile(each, 99):.0f} ms" for each in (images, imu))
        row(name, f"{len(images) / len(depths):.2f}", *late)


def delays(ros, kind, topic):
    found = []

    def note(message):
        found.append((time.time_ns() - decode.stamp(message)) / 1e9)

    ros.node.create_subscription(message_class(kind), topic, note, 2000)
    return found


def graph(seconds):
    """The five nodes by the wall clock, with nothing in lockstep."""
    with private_graph() as ros:
        robot = Robot(ros, {"zed.max_width": 640})
        nodes, out = robot.nodes, robot.out
        robot.unplugged.touch()
        with robot:
            ros.wait_until(lambda: ros.node.count_publishers("/diagnostics") == len(nodes))
            robot.unplugged.unlink()
            before = cpu_seconds(nodes)
            time.sleep(seconds)
            shares = (cpu_seconds(nodes) - before) / seconds
            robot.stop()
        metrics = json.loads((out / "metrics.json").read_text())
        poses = np.loadtxt(out / "trajectory.tum")[:, 0]
    header("Figure", "Value")
    row("ATE", f"{1e3 * metrics['ate_rmse_m']:.1f} mm")
    row("Attitude error", f"{metrics['attitude_rmse_deg']:.2f}°")
    row("Time offset found", f"{1e3 * metrics['time_offset_s']:.1f} ms")
    row("Poses a second, of 15", f"{(len(poses) - 1) / np.ptp(poses):.1f}")
    for name, share in zip(nodes, shares, strict=True):
        row(f"CPU of `{name}`", f"{100 * share:.0f}% of a core")


def cpu_seconds(nodes):
    return np.array([sum(psutil.Process(n.process.pid).cpu_times()[:2]) for n in nodes.values()])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["stamps", "transport", "graph"])
    parser.add_argument("--seconds", type=float, default=60.0, help="the length of each live run")
    args = parser.parse_args()
    for part in args.parts:
        {"stamps": stamps, "transport": transport, "graph": graph}[part](args.seconds)
        print()


if __name__ == "__main__":
    main()
