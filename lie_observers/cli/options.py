"""The options that several subcommands share."""

import argparse
from pathlib import Path

from lie_observers.config import Config, load_config, preset_files
from lie_observers.errors import InputError
from lie_observers.ros.graph import known_keys


def add_inputs(parser: argparse.ArgumentParser) -> None:
    """`INPUT...`, as `args.inputs`."""
    parser.add_argument(
        "inputs", nargs="+", type=Path, metavar="INPUT", help="a bag, log or data set folder"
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


def config_from(args: argparse.Namespace) -> Config:
    """The checked settings of `--config` and `--set`."""
    return load_config(known_keys(), map(_file_or_preset, args.config), args.assignments)


def _file_or_preset(path: Path) -> Path:
    if path.exists():
        return path
    presets = preset_files()
    if str(path) in presets:
        return presets[str(path)]
    raise InputError(
        f"{path} does not exist. Give a parameter file, or one of the presets: "
        f"{', '.join(presets)}."
    )
