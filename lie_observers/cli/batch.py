"""`batch`: many recordings into one table."""

import argparse
import math
from itertools import count

from lie_observers.cli import options, terminal
from lie_observers.cli.study_options import add_study
from lie_observers.errors import InputError
from lie_observers.files.output import check_output
from lie_observers.offline.needed_files import files_needed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_study(parser)
    parser.add_argument(
        "--smooth", action="store_true", help="use the whole recording for each attitude"
    )
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=A,B,C",
        help="run with each of these values, and of several keys with each combination",
    )
    options.add_observer(parser)


def execute(args: argparse.Namespace) -> None:
    """Run what is not done yet, and write the table."""
    from lie_observers.studies.batch import Row, run_batch
    from lie_observers.studies.batch_table import (
        SWEEP_FILES,
        TABLE_FILES,
        grid,
        mean_errors,
        write_table,
    )
    from lie_observers.studies.sources import find_sources
    from lie_observers.studies.variants import value_lists, variants_of
    from lie_observers.studies.workers import start_workers

    lists = value_lists(args.vary)
    options.check_count(math.prod(map(len, lists.values())), "settings to try")
    if args.observer and any(key.endswith("observer") for key in lists):
        raise InputError(
            "--observer would run in place of every observer that --vary names. Register yours by "
            "an entry point, and name it in that list."
        )
    variants = variants_of(lists)
    config, notices = options.config_from(args), terminal.printed_notices()
    sources, done = find_sources(args.inputs, args.truth, args.out), count(1)
    paths, truths = [each.path for each in sources], [each.truth for each in sources]
    inputs = files_needed(paths + args.config, truths, config)
    check_output(args.out, [*TABLE_FILES, *(SWEEP_FILES if lists else ())], inputs)
    with start_workers(args.jobs, args.cluster) as workers, terminal.progress_bar("Running") as bar:

        def show(row: Row) -> None:
            bar(next(done) / len(sources) / len(variants))
            if row.error:
                label = f"{row.name} {row.variant.name}".rstrip()
                notices.warn(label, f"{label}: {row.error}")

        rows = run_batch(
            sources, config, args.out, workers, args.smooth, show, inputs, variants, args.observer
        )
    failed, reused = sum(bool(row.error) for row in rows), sum(row.reused for row in rows)
    if failed == len(rows):
        raise InputError("No recording gave an estimate. The warnings above say why.")
    write_table(args.out, rows, config)
    terminal.console.print(
        f"{len(rows) - failed} of {len(rows)} {'runs' if lists else 'recordings'} are done, "
        f"{reused} of them from an earlier run. The table is "
        f"{'summary' if lists else 'table'}.csv, and errors below are means over the recordings."
    )
    if lists:
        means: dict[str, dict[str, float | None]] = {each.name: {} for each in variants}
        for key in mean_errors(rows):
            for name, cells in grid(rows, key).items():
                means[name][key] = cells[-2]
        terminal.show_scores(means)
    terminal.summarise(args.out, {} if lists else mean_errors(rows))
