"""The tables of docs/benchmarks/graph.md: `python -m benchmarks.graph [PART...]`."""

import argparse
import json
import time

import numpy as np
import psutil

from benchmarks import wrapper
from benchmarks.devices import delays, private_graph  # it puts test/ on the path
from benchmarks.tables import header, row

# isort: split
from graph.robot import ODOMETRY, OUTPUTS, POSE, Robot, steps

from lie_observers.geometry import se3, so3
from lie_observers.messages import decode

CAMERA = {"zed.max_width": 480}
OUTAGE = 5.0  # s
SETTLING = 4.0  # s after a fault, in which `odom` blends in the jump of `pose`


def recovery(args):
    """Each fault in turn, during one run."""
    header("Fault", "Its own output", "Every node's output", "Largest jump", "Lasting offset")
    with private_graph() as ros, Robot(ros, CAMERA) as robot:
        odometry = ros.collect(ODOMETRY, "odom")
        robot.wait_for_output()
        ros.spin(SETTLING)
        faults = [(f"`{name}` killed", name, robot.kill_and_restart, name) for name in OUTPUTS]
        faults += [
            (f"Camera unplugged for {OUTAGE:g} s", "zed_node", robot.unplug_camera, OUTAGE),
            (f"Tracker silent for {OUTAGE:g} s", "vicon_bridge_node", robot.stop_tracker, OUTAGE),
        ]
        for label, node, fault, argument in faults:
            trials = []
            for _ in range(args.repeats):
                del odometry[:-1]
                waits = fault(argument)
                ros.spin(SETTLING)
                step, lost = steps(odometry)[1].max(), offset(odometry, robot.scene)
                trials.append([waits[node], max(waits.values()), 1e3 * step, 1e3 * lost])
            worst = np.max(trials, axis=0)
            row(label, *(f"{s:.1f} s" for s in worst[:2]), *(f"{mm:.0f} mm" for mm in worst[2:]))


def offset(odometry, scene):
    """How far the last pose is from where the first and the true motion since would put it."""
    first, last = decode.pose(odometry[0]), decode.pose(odometry[-1])
    before, after = (scene.motion()((each.stamp - scene.start) / 1e9) for each in (first, last))
    moved = so3.from_quaternion(first.quaternion) @ (se3.inverse(before) @ after)[:3, 3]
    return np.linalg.norm(last.position - first.position - moved)


def soak(args):
    """Delay and memory, minute by minute."""
    with private_graph() as ros, Robot(ros, CAMERA) as robot:
        heard = delays(ros, POSE, "pose"), delays(ros, ODOMETRY, "odom")
        ros.wait_until(lambda: all(heard))
        processes = [psutil.Process(node.process.pid) for node in robot.nodes.values()]
        header("Minute", "Poses", "`pose`, ms", "`odom`, ms", *(f"`{n}`, MB" for n in robot.nodes))
        for minute in range(1, args.minutes + 1):
            for each in heard:
                each.clear()
            ros.spin(60.0)
            late = ("{:.0f} / {:.0f}".format(*1e3 * np.percentile(e, [50, 99])) for e in heard)
            memory = (f"{process.memory_info().rss / 1e6:.0f}" for process in processes)
            row(minute, len(heard[0]), *late, *memory)
        start = time.monotonic()
        statuses = robot.stop()
        seconds = time.monotonic() - start
        ate = json.loads((robot.out / "metrics.json").read_text())["ate_rmse_m"]
    print(f"\nATE {1e3 * ate:.1f} mm. Stopping and scoring: {seconds:.0f} s, statuses {statuses}.")


def main():
    parts = {"recovery": recovery, "kills": wrapper.kills, "frames": wrapper.frames, "soak": soak}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument(
        "--repeats", type=int, default=3, help="of each fault, and each run of frames"
    )
    parser.add_argument("--minutes", type=int, default=10, help="the length of the soak")
    parser.add_argument("--kills", type=int, default=200, help="how many rounds of them")
    parser.add_argument("--seconds", type=float, default=20.0, help="of each run of frames")
    args = parser.parse_args()
    for part in args.parts:
        parts[part](args)
        print()


if __name__ == "__main__":
    main()
