"""`batch`: many recordings into one table."""

import argparse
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


def execute(args: argparse.Namespace) -> None:
    """Run what is not done yet, and write the table."""
    from lie_observers.studies.batch import Row, run_batch
    from lie_observers.studies.batch_table import TABLE_FILES, mean_errors, write_table
    from lie_observers.studies.sources import find_sources
    from lie_observers.studies.workers import start_workers

    config, notices = options.config_from(args), terminal.printed_notices()
    sources, done = find_sources(args.inputs, args.truth, args.out), count(1)
    paths, truths = [each.path for each in sources], [each.truth for each in sources]
    inputs = files_needed(paths + args.config, truths, config)
    check_output(args.out, TABLE_FILES, inputs)
    with start_workers(args.jobs, args.cluster) as workers, terminal.progress_bar("Running") as bar:

        def show(row: Row) -> None:
            bar(next(done) / len(sources))
            if row.error:
                notices.warn(row.name, f"{row.name}: {row.error}")

        rows = run_batch(sources, config, args.out, workers, args.smooth, show, inputs)
    failed, reused = sum(bool(row.error) for row in rows), sum(row.reused for row in rows)
    if failed == len(rows):
        raise InputError("No recording gave an estimate. The warnings above say why.")
    write_table(args.out, rows, config)
    terminal.console.print(
        f"{len(rows) - failed} of {len(rows)} recordings are done, {reused} of them from an "
        "earlier run. The table is table.csv, and errors below are means over the recordings."
    )
    terminal.summarise(args.out, mean_errors(rows))
