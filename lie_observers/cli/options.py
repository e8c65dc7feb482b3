"""The options that several subcommands share."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from lie_observers.deployment.graph import read_settings
from lie_observers.errors import InputError
from lie_observers.evaluation.results.run_result import FIGURE_FORMATS, figure_files
from lie_observers.files.config import Config
from lie_observers.files.output import check_output
from lie_observers.offline.needed_files import files_needed

_MOST_COMPARED = 50


def add_inputs(parser: argparse.ArgumentParser) -> None:
    """`INPUT...`, as `args.inputs`."""
    parser.add_argument(
        "inputs", nargs="+", type=Path, metavar="INPUT", help="a bag, log, video or folder"
    )


def add_out(parser: argparse.ArgumentParser, required: bool = True) -> None:
    """`--out DIR`, as `args.out`."""
    parser.add_argument(
        "--out", type=Path, required=required, metavar="DIR", help="the folder for the results"
    )


def add_settings(parser: argparse.ArgumentParser) -> None:
    """`--config` and `--set`, which `config_from` reads."""
    parser.add_argument(
        "--config",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a ROS parameter file, or a preset's name; of several, later ones win",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="assignments",
        metavar="KEY=VALUE",
        help="one setting, which beats the files; see docs/parameters.md",
    )


def add_truth(parser: argparse.ArgumentParser) -> None:
    """`--truth FILE`, as `args.truth`."""
    parser.add_argument(
        "--truth",
        type=Path,
        metavar="FILE",
        help="true poses to score against, in place of the recording's own",
    )


def add_observer(parser: argparse.ArgumentParser) -> None:
    """`--observer MODULE:FACTORY`, as `args.observer`."""
    parser.add_argument(
        "--observer",
        default="",
        metavar="MODULE:FACTORY",
        help="an observer of your own, in place of the settings'; see docs/experiments.md",
    )


def add_figures(parser: argparse.ArgumentParser) -> None:
    """`--figures FORMAT`, as `args.figures`, whose files `figures` gives."""
    parser.add_argument(
        "--figures",
        choices=FIGURE_FORMATS,
        default="",
        help="write the error plots as vector figures of a column's width; needs Matplotlib",
    )


def figures(args: argparse.Namespace) -> list[str]:
    """The files of `--figures`. Without Matplotlib that is refused now, and not after the work."""
    if args.figures:
        from lie_observers.evaluation.report.figures import require_matplotlib

        require_matplotlib()
    return figure_files(args.figures)


def check_count(count: int, what: str) -> None:
    """Refuse a list that is too long for one table and one plot."""
    if count > _MOST_COMPARED:
        raise InputError(
            f"There are {count:,} {what}, and one table takes {_MOST_COMPARED}. "
            "Give fewer, or split them over several commands."
        )


def config_from(args: argparse.Namespace) -> Config:
    """The checked settings of `--config` and `--set`."""
    return read_settings(args.config, args.assignments)


def check_out(
    args: argparse.Namespace,
    config: Config,
    names: Iterable[str],
    recordings: Iterable[Path] = (),
    trajectories: Iterable[Path | None] = (),
) -> None:
    """Refuse an `--out` in which files of these `names` would replace an input or a user's file."""
    check_output(args.out, names, files_needed([*recordings, *args.config], trajectories, config))
