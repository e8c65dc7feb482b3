"""`run`: a recording in, a trajectory, its score and a report out."""

import argparse
from pathlib import Path

from lie_observers.cli import options, terminal
from lie_observers.estimators.schemes.registry import OwnObserver, imported
from lie_observers.evaluation.results.run_result import ESTIMATES_BAG, RESULT_FILES
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.files.config import Config
from lie_observers.recordings.bag_writer import bag_names, write_bag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_inputs(parser)
    options.add_out(parser)
    options.add_truth(parser)
    parser.add_argument(
        "--smooth", action="store_true", help="use the whole recording for each attitude"
    )
    parser.add_argument(
        "--bag",
        action="store_true",
        help="write the estimates, truth and errors as a ROS 2 bag, for PlotJuggler or RViz",
    )
    options.add_figures(parser)
    options.add_observer(parser)
    options.add_settings(parser)


def execute(args: argparse.Namespace) -> None:
    """Estimate, score and write."""
    config = options.config_from(args)
    in_bag = bag_names(args.out / ESTIMATES_BAG) if args.bag else []
    names = [*RESULT_FILES, *options.figures(args), *(f"{ESTIMATES_BAG}/{name}" for name in in_bag)]
    options.check_out(args, config, names, args.inputs, [args.truth])
    own = imported(args.observer) if args.observer else None
    run(args.inputs, args.out, config, args.truth, args.smooth, args.bag, args.figures, own)


def run(
    inputs: list[Path],
    out: Path,
    config: Config,
    truth: Path | None = None,
    smooth: bool = False,
    bag: bool = False,
    figures: str = "",
    own: OwnObserver = None,
) -> None:
    """The command, for a caller that has the settings and has checked `out`."""
    from lie_observers.evaluation.results.evaluation import ESTIMATE, evaluate
    from lie_observers.evaluation.results.folder import write_results
    from lie_observers.offline.estimates_bag import bag_messages
    from lie_observers.offline.pipeline import run_recording

    notices = terminal.printed_notices()
    comparing = config.settings(CompareSettings, "comparison_node")
    with terminal.progress_bar("Estimating") as advance:
        result = run_recording(
            inputs, config, notices, truth=truth, smooth=smooth, progress=advance, own=own
        )
    found = evaluate(result, comparing, notices)
    metrics = write_results(
        out, result, None, notices, evaluation=found, figures=figures, renews_bag=bag
    )
    if bag:
        write_bag(out / ESTIMATES_BAG, bag_messages(result, found.histories.get(ESTIMATE)))
    terminal.summarise(out, metrics)
