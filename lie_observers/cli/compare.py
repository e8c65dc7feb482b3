"""`compare`: align and score one estimate, or several side by side."""

import argparse
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from lie_observers.cli import options, terminal
from lie_observers.errors import InputError
from lie_observers.evaluation.results.run_result import COMPARISON_FILES, RESULT_FILES, RunResult
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.files.config import Config
from lie_observers.files.manifest import own_files
from lie_observers.notices import Notices
from lie_observers.recordings.settings import InputSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    formats = "a trajectory file, result folder or bag; PATH:NAME chooses a topic, TF edge or body"
    parser.add_argument("estimate", type=Path, metavar="ESTIMATE", help=formats)
    rest = "the motion capture, likewise; with --truth, more estimates"
    # With "*", argparse would not take one that follows an option.
    parser.add_argument("truth", type=Path, nargs="+", metavar="TRUTH", help=rest).required = False
    parser.add_argument(
        "--truth",
        type=Path,
        dest="common_truth",
        metavar="FILE",
        help="the motion capture, to put all the other arguments in one table and one plot",
    )
    parser.add_argument(
        "--names", nargs="+", metavar="NAME", help="what to call those estimates, in their order"
    )
    options.add_out(parser)
    options.add_figures(parser)
    options.add_settings(parser)


def execute(args: argparse.Namespace) -> None:
    """Read, score, and write a result folder or a comparison."""
    paths = [args.estimate, *(args.truth or ())]
    if args.common_truth is None and len(paths) != 2:
        raise InputError(
            "It is not evident which is the truth. Give one estimate and then the truth, or "
            "any number of estimates and --truth FILE."
        )
    estimates = paths if args.common_truth else paths[:1]
    truth = args.common_truth or paths[1]
    options.check_count(len(estimates), "estimates")
    names = _names(estimates, args.names)
    config = options.config_from(args)
    files = [*RESULT_FILES, *options.figures(args)]
    if args.common_truth:  # which takes the place of a run's results too
        earlier = (path.name for path in own_files(args.out, RESULT_FILES))
        files = [*COMPARISON_FILES, *earlier, *options.figures(args)]
    options.check_out(args, config, files, trajectories=[*estimates, truth])
    if args.common_truth:
        _several(dict(zip(names, estimates, strict=True)), truth, config, args)
    else:
        _one(names[0] if args.names else _short(estimates[0]), truth, config, args)


def _one(name: str, truth: Path, config: Config, args: argparse.Namespace) -> None:
    from lie_observers.evaluation.report.content import alignment_rows
    from lie_observers.evaluation.results.evaluation import evaluate
    from lie_observers.evaluation.results.folder import write_results
    from lie_observers.offline.stored_results import read_estimate, read_reference

    notices, reading = terminal.printed_notices(), config.in_any_section(InputSettings)
    scoring = config.in_any_section(CompareSettings)
    result = read_estimate(args.estimate, f"{name} against {_short(truth)}", reading, notices)
    poses, rule = read_reference(truth, reading, notices)
    result = replace(result, truth=poses, alignment=rule)
    found = evaluate(result, scoring, notices, strict=True)
    metrics = write_results(args.out, result, None, notices, evaluation=found, figures=args.figures)
    for part, how, value in alignment_rows(metrics):
        terminal.console.print(f"{part}: {how}" + (f", {value}" if value else ""))
    terminal.summarise(args.out, metrics)


def _several(
    estimates: dict[str, Path], truth: Path, config: Config, args: argparse.Namespace
) -> None:
    from lie_observers.evaluation.results.comparison import write_comparison
    from lie_observers.offline.stored_results import read_estimate, read_reference

    notices, reading = terminal.printed_notices(), config.in_any_section(InputSettings)
    scoring, title = config.in_any_section(CompareSettings), f"Estimates against {_short(truth)}"
    poses, rule = read_reference(truth, reading, notices)

    def results() -> Iterator[tuple[RunResult, Notices]]:
        for name, path in estimates.items():
            own = Notices(lambda _: None)
            yield replace(read_estimate(path, name, reading, own), truth=poses, alignment=rule), own

    scores = write_comparison(args.out, title, results(), scoring, notices, args.figures)
    terminal.show_scores(scores)
    terminal.summarise(args.out, {})


def _names(paths: Sequence[Path], given: Sequence[str] | None) -> list[str]:
    """The names that were given, or else as little of each path's end as tells them apart."""
    if given:
        names = [" ".join(name.split()) for name in given]
        if len({*names} - {""}) != len(paths) or len(names) != len(paths):
            raise InputError(
                f"--names has {len(names)} name(s) for {len(paths)} estimate(s). Give each "
                "estimate one of its own."
            )
        return names
    whole = [Path(os.path.abspath(path)) for path in paths]
    if len({*whole}) < len(whole):
        raise InputError(
            "An estimate is given twice. Give each once, or tell them apart by --names."
        )
    parts = [_parts(path) for path in whole]
    for count in range(1, max(map(len, parts)) + 1):
        if len({*(names := ["/".join(each[-count:]) for each in parts])}) == len(paths):
            return names
    return [*map(str, paths)]


def _parts(path: Path) -> tuple[str, ...]:
    """A topic is one part, and a result's file name says little."""
    file, colon, topic = str(path).partition(":")
    if colon and not os.path.lexists(path):
        return (*Path(file).parts, topic.lstrip("/"))
    return path.parent.parts if path.name == "trajectory.tum" else path.parts


def _short(path: Path) -> str:
    """A result's file name says little without its folder's."""
    return str(Path(*path.parts[-2:])) if path.stem == "trajectory" else path.name
