"""`demo`: a simulated ZED, IMU and Vicon through the ROS graph."""

import argparse
import socket
import tempfile
from functools import partial
from pathlib import Path

from lie_observers.cli import options, run, terminal
from lie_observers.deployment.plans import plan_replay
from lie_observers.evaluation.results.run_result import RESULT_FILES
from lie_observers.simulation.settings import SimulationSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_out(parser)
    parser.add_argument("--offline", action="store_true", help="run the same recording without ROS")
    options.add_settings(parser)


def execute(args: argparse.Namespace) -> None:
    """Simulate a recording, and play it."""
    from lie_observers.cli.simulate import write_simulation

    if not args.offline:
        from lie_observers.cli import live
        from lie_observers.ros.startup import domain, processes

        processes.require_ros("Or add --offline.")
    config = options.config_from(args)
    options.check_out(args, config, RESULT_FILES)
    with tempfile.TemporaryDirectory(prefix="lie-observers-") as scratch:
        bag = Path(scratch, "simulated_zed")
        with terminal.progress_bar("Simulating") as advance:
            write_simulation(config.in_any_section(SimulationSettings), bag, advance)
        if args.offline:
            terminal.console.print("Running the recording offline, without the ROS nodes.")
            run.run([bag], args.out, config)
            return
        config = config.with_defaults({"replay.tracker_port": _free_port()})
        with domain.private_domain() as environment:
            live.play(partial(plan_replay, config, [bag], None), args.out, environment)


def _free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
