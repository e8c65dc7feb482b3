"""The pose nodes on a stand-in for the ZED wrapper, for `benchmarks.graph`."""

import signal
import time

import numpy as np

from benchmarks.devices import private_graph
from benchmarks.tables import header, row
from lie_observers.deployment.launches import plan_launch
from lie_observers.messages import decode
from lie_observers.ros.runtime.message_types import message_class
from lie_observers.ros.startup.domain import local_discovery
from lie_observers.ros.startup.fastdds import profile_setting
from lie_observers.simulation.zed_recording import TOPICS

POSE = "geometry_msgs/msg/PoseStamped"
RESPAWN_DELAY = 1.0  # s, as in the launch files
LONGEST_STALL = 60.0  # s, after which a round is given up
SETTLING = 3.0  # s, in which the nodes find the publisher and begin a map
NODES = {plan.name: plan.parameters for plan in plan_launch("zed_pose", {})}


def our_profile():
    return dict([profile_setting(True, local_discovery())])


def kills(args):
    """Of four rounds, one kills pose_node, two kill feature_node, and one kills both."""
    victims = (("feature_node",), ("pose_node",), ("feature_node",), tuple(NODES))
    waits, rescues = {names: [] for names in victims}, dict.fromkeys(victims, 0)
    random = np.random.default_rng(0)
    with private_graph() as ros:
        ros.start_wrapper(640, 360, 15, our_profile())
        nodes = {name: ros.start(name, parameters) for name, parameters in NODES.items()}
        # It comes only for a tracked frame, and so shows both nodes at work.
        poses = ros.collect(POSE, "pose_unfiltered")
        ros.wait_until(lambda: poses)
        for index in range(args.kills):
            names = victims[index % len(victims)]
            ros.spin(random.uniform(0.5, 1.5))
            killed = time.time_ns()
            for name in names:
                nodes[name].process.send_signal(signal.SIGKILL)
            ros.spin(RESPAWN_DELAY)
            before, started = _rescues(ros), time.time_ns()
            nodes |= {name: ros.start(name, NODES[name]) for name in names}
            while decode.stamp(poses[-1]) < started:
                for name in (name for name in NODES if nodes[name].process.poll() is not None):
                    ros.spin(RESPAWN_DELAY)
                    nodes[name], before = ros.start(name, NODES[name]), -1
                if time.time_ns() - killed > LONGEST_STALL * 1e9:
                    raise SystemExit(f"Round {index} stalled: {[n.log for n in nodes.values()]}")
                ros.spin(0.02)
            waits[names].append((time.time_ns() - killed) / 1e9)
            rescues[names] += _rescues(ros) > before
            del poses[:-1]
    header("Killed", "Rounds", "Median, s", "Worst, s", "Rounds with a DDS stall")
    for names, seconds in waits.items():
        label = " and ".join(f"`{name}`" for name in names)
        row(label, len(seconds), float(np.median(seconds)), max(seconds), rescues[names])
    every = np.concatenate([*waits.values()])
    row("all", len(every), float(np.median(every)), float(every.max()), sum(rescues.values()))


def _rescues(ros):
    return sum(each.log.count("has reconnected") for each in ros.processes)


def frames(args):
    """720p at 30 Hz, from a publisher as it comes and with each remedy of the warning."""
    header("Publisher", "Frames with a pose, %", "Median delay, ms", "Runs that warned")
    cases = {
        "720p, the DDS's defaults": (1280, 720, {}),
        "720p, our profile": (1280, 720, our_profile()),
        "Half size, the DDS's defaults": (640, 360, {}),
        "Half size, our profile, as `wrapper:=` starts it": (640, 360, our_profile()),
    }
    for label, (width, height, profile) in cases.items():
        runs = [poses_for_frames(width, height, profile, args.seconds) for _ in range(args.repeats)]
        shares, delays, warned = zip(*runs, strict=True)
        row(
            label,
            f"{min(shares):.1f} to {max(shares):.1f}",
            f"{min(delays):.0f} to {max(delays):.0f}",
            f"{sum(warned)} of {len(runs)}",
        )


def poses_for_frames(width, height, profile, seconds, rate=30):
    """The percentage of frames with a pose, the median delay in ms, and whether a loss was told."""
    with private_graph() as ros:
        ros.start_wrapper(width, height, rate, profile)
        nodes = {name: ros.start(name, parameters) for name, parameters in NODES.items()}
        infos = ros.collect("sensor_msgs/msg/CameraInfo", TOPICS["camera_info"])
        late = {}

        def on_pose(message):
            late[decode.stamp(message)] = (time.time_ns() - decode.stamp(message)) / 1e6

        ros.node.create_subscription(message_class(POSE), "pose_unfiltered", on_pose, 1000)
        ros.wait_until(lambda: infos)
        ros.spin(SETTLING)
        start = time.time_ns()
        ros.spin(seconds + 1.0)
        found = [delay for stamp, delay in late.items() if 0 <= stamp - start < seconds * 1e9]
        warned = "PROFILES_FILE" in nodes["feature_node"].log
    return 100 * len(found) / round(rate * seconds), np.median(found or [np.nan]), warned
