"""The entry point: picks a subcommand, and turns bad input into one message and status 2."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib import import_module

from lie_observers import __version__
from lie_observers.errors import InputError
from lie_observers.libraries import import_errors_explained
from lie_observers.offline.memory import memory_errors_explained

# Each name is a module of this package with `add_arguments(parser)` and `execute(args)`.
# The values are a summary and an example.
COMMANDS: dict[str, tuple[str, str]] = {
    "demo": (
        "Simulate a ZED, an IMU and Vicon, and run them through the ROS graph.",
        "--out results/demo",
    ),
    "run": (
        "Estimate pose from a recording that has images, and else attitude. Needs no ROS.",
        "flight.bag --out results/flight --truth vicon.csv",
    ),
    "live": (
        "Start the nodes without `ros2 launch`, on a robot or on a replayed recording.",
        "--replay flight.bag --out results/flight",
    ),
    "compare": (
        "Align a trajectory to motion capture in time, world and body, and score it.",
        "estimate.tum vicon.csv --out scored",
    ),
    "inspect": (
        "Show a recording's streams, rates, gaps, units and frames, and how to run it.",
        "flight.bag",
    ),
    "calibrate": (
        "Fit a magnetometer's hard and soft iron and a gyro's bias, as a parameter file.",
        "tumble.bag --out calibration",
    ),
    "batch": (
        "Run many recordings into one table. It goes on past a bad one, and resumes.",
        "flights/ --out results/flights --truth 'mocap/{name}.csv'",
    ),
    "tune": (
        "Fit gains to your own motion capture, and judge them on data held out of the fit.",
        "flight1.bag flight2.bag flight3.bag --out results/tuning",
    ),
    "simulate": (
        "Write a ROS 2 bag of a simulated ZED, with its IMU and motion capture.",
        "--out zed_bag --duration 20 --set simulation.turn_rate=2",
    ),
    "scenario": (
        "Run one of the papers' experiments, or list them.",
        "multirate-varying --out results/multirate",
    ),
}

BAD_INPUT = 2
INTERRUPTED = 130


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser. Only the chosen subcommand's module is imported, so that help comes at once."""
    parser = argparse.ArgumentParser(
        prog="lie-observers",
        description="Estimate attitude and pose, and score them against motion capture.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subcommands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (summary, example) in COMMANDS.items():
        subcommand = subcommands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=f"example:\n  lie-observers {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        if name == chosen:
            module = import_module(f"lie_observers.cli.{name}")
            module.add_arguments(subcommand)
            subcommand.set_defaults(execute=module.execute)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a robot's locale may be plain ASCII
    # colcon's script asks for pip's packages, which apt's are not. Numba 0.55 would check them.
    vars(sys.modules["__main__"]).pop("__requires__", None)
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with import_errors_explained(), memory_errors_explained():
            args = build_parser(words[0] if words else None).parse_args(words or ["--help"])
            args.execute(args)
    except InputError as error:
        print(f"lie-observers: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("lie-observers: interrupted.", file=sys.stderr)
        return INTERRUPTED
    return 0
