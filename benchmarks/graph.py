"""The tables of docs/benchmarks/graph.md: `python -m benchmarks.graph [PART...]`."""

import argparse
import json
import time

import numpy as np
import psutil

from benchmarks.devices import delays, private_graph, row  # it puts test/ on the path

# isort: split
from graph.robot import ODOMETRY, OUTPUTS, POSE, Robot, steps

CAMERA = {"zed.max_width": 480}
OUTAGE = 5.0  # s
SETTLING = 4.0  # s after a fault, in which `odom` takes up the step of `pose`


def recovery(args):
    """Each fault in turn, during one run."""
    row("Fault", "Its own output", "Every node's output", "Longest step of `odom`")
    row(*["---"] * 4)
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
            del odometry[:-1]
            waits = []
            for _ in range(args.repeats):
                waits.append(fault(argument))
                ros.spin(SETTLING)
            own, every = max(each[node] for each in waits), max(max(e.values()) for e in waits)
            row(label, f"{own:.1f} s", f"{every:.1f} s", f"{1e3 * steps(odometry)[1].max():.0f} mm")


def soak(args):
    """Delay and memory, minute by minute."""
    with private_graph() as ros, Robot(ros, CAMERA) as robot:
        heard = delays(ros, POSE, "pose"), delays(ros, ODOMETRY, "odom")
        ros.wait_until(lambda: all(heard))
        processes = [psutil.Process(node.process.pid) for node in robot.nodes.values()]
        row("Minute", "Poses", "`pose`, ms", "`odom`, ms", *(f"`{n}`, MB" for n in robot.nodes))
        row(*["---"] * (4 + len(processes)))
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
    parts = {"recovery": recovery, "soak": soak}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--repeats", type=int, default=3, help="of each fault; the worst counts")
    parser.add_argument("--minutes", type=int, default=10, help="the length of the soak")
    args = parser.parse_args()
    for part in args.parts:
        parts[part](args)
        print()


if __name__ == "__main__":
    main()
