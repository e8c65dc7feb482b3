"""The options that `batch` and `tune` share."""

import argparse
from pathlib import Path

from lie_observers.cli import options


def add_study(parser: argparse.ArgumentParser) -> None:
    """`INPUT...`, `--out`, `--truth`, `--jobs`, `--cluster` and the settings."""
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="one recording each, or one folder that holds them",
    )
    options.add_out(parser)
    parser.add_argument(
        "--truth",
        type=Path,
        metavar="FILE",
        help="true poses in place of the recordings' own; {name} stands for each one's name",
    )
    parser.add_argument(
        "--jobs", type=int, default=0, metavar="N", help="processes to use (default: one a core)"
    )
    parser.add_argument(
        "--cluster",
        default="",
        metavar="ADDRESS",
        help="a Dask scheduler whose workers see the same paths, such as tcp://host:8786",
    )
    options.add_settings(parser)
