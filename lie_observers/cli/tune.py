"""`tune`: gains fitted to the user's own truth."""

import argparse

from lie_observers.cli import options, terminal
from lie_observers.cli.study_options import add_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_study(parser)
    parser.add_argument(
        "--gain",
        action="append",
        default=[],
        dest="gains",
        metavar="KEY",
        help="a setting to fit; may be repeated (default: the estimator's main gains)",
    )


def execute(args: argparse.Namespace) -> None:
    """Search, validate on the held-out data, and write."""
    from lie_observers.studies.sources import find_sources
    from lie_observers.studies.tuning import tune_gains
    from lie_observers.studies.tuning_report import TUNING_FILES, verdict, write_tuning
    from lie_observers.studies.workers import start_workers

    config, notices = options.config_from(args), terminal.printed_notices()
    sources = find_sources(args.inputs, args.truth, args.out)
    paths, truths = [each.path for each in sources], [each.truth for each in sources]
    options.check_out(args, config, TUNING_FILES, paths, truths)
    with start_workers(args.jobs, args.cluster) as workers, terminal.progress_bar("Tuning") as bar:
        tuning = tune_gains(sources, config, args.gains, workers, notices, bar)
    write_tuning(args.out, tuning, config, notices.all())
    for name, value in tuning.start.items():
        terminal.console.print(f"{name}: {value:g} at the start, {tuning.fitted[name]:g} fitted")
    terminal.console.print(verdict(tuning), style="bold")
    terminal.console.print(f"Use it with --config {args.out / 'tuned.yaml'}")
    terminal.summarise(args.out, {})
