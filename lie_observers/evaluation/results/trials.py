"""The live trials of one folder: each a result folder under `trials/`, with a row in one table."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from lie_observers.evaluation.report.content import caveats_by_name
from lie_observers.evaluation.report.page import Link, Page, write_page
from lie_observers.evaluation.report.tables import score_table, write_tables
from lie_observers.evaluation.results.run_result import TABLE_FILES
from lie_observers.files.output import staged_folder


def write_trial_table(folder: Path) -> None:
    """Write the table and its report anew, from the numbered result folders in `folder`."""
    rows: list[tuple[str, dict[str, Any]]] = []
    trials = (path for path in folder.iterdir() if path.name.isdecimal())
    for trial in sorted(trials, key=lambda path: int(path.name)):
        with suppress(OSError, ValueError):  # a kill may have left only its log
            rows.append((trial.name, json.loads((trial / "metrics.json").read_bytes())))
    links = [(Link(name, f"{name}/report.html"), metrics) for name, metrics in rows]
    scored = sum("pairs" in metrics for _, metrics in rows)
    verdict = f"{scored} of {len(rows)} trial(s) had a truth to be scored against."
    blocks = [score_table("RMS errors", "Trial", links)]
    page = Page("Trials", verdict, blocks, caveats=caveats_by_name(rows))
    with staged_folder(folder, (*TABLE_FILES, "report.html")) as staged:
        write_tables(staged, "Trial", rows)
        write_page(staged / "report.html", page)
