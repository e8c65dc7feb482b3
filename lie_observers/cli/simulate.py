"""`simulate`: a ROS 2 bag of a ZED that is carried through a rendered room."""

import argparse
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from lie_observers.cli import options, terminal
from lie_observers.errors import InputError
from lie_observers.recordings.bag_writer import bag_names, write_bag
from lie_observers.recordings.bags.storage.files import bag_files
from lie_observers.samples import NANOSECONDS, Sample
from lie_observers.simulation.settings import SimulationSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_out(parser)
    parser.add_argument("--seed", type=int, help="short for --set simulation.seed=SEED")
    parser.add_argument(
        "--duration", type=float, metavar="S", help="short for --set simulation.duration=S"
    )
    options.add_settings(parser)


def execute(args: argparse.Namespace) -> None:
    flags = {"simulation.seed": args.seed, "simulation.duration": args.duration}
    given = {key: value for key, value in flags.items() if value is not None}
    config = options.config_from(args).with_overrides(given)
    settings = config.settings(SimulationSettings)
    options.check_out(args, config, bag_names(Path(os.path.realpath(args.out))))
    visible = [path for path in args.out.glob("*") if not path.name.startswith(".")]
    if visible and not bag_files(args.out):  # which from then on would be read as a bag
        raise InputError(
            f"{args.out} holds {visible[0].name} and is not a bag. Choose another name for the bag."
        )
    with terminal.progress_bar("Simulating") as progress:
        write_simulation(settings, args.out, progress)
    terminal.console.print(
        f"The bag is {args.out}. Try: lie-observers run {args.out} --out {args.out}-results"
    )


def write_simulation(
    settings: SimulationSettings, folder: Path, progress: Callable[[float], None] | None = None
) -> None:
    """Write the bag `folder`. `progress` is told the fraction done."""
    from lie_observers.simulation.zed_recording import START, zed_samples

    def reported() -> Iterator[tuple[str, Sample]]:
        for topic, sample in zed_samples(settings):
            if progress:
                progress((sample.stamp - START) / NANOSECONDS / settings.duration)
            yield topic, sample

    write_bag(folder, reported(), bgra=True)
