"""A batch's table, as `table.csv` and as `report.html`."""

import csv
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from urllib.parse import quote

from lie_observers.evaluation.report.content import length_text, settings_table
from lie_observers.evaluation.report.page import Block, Figure, Link, Page, Table, write_page
from lie_observers.files.config import Config
from lie_observers.files.output import staged_folder
from lie_observers.studies.batch import Row
from lie_observers.studies.sources import RUNS

TABLE_VERSION = 1
TABLE_FILES = ("table.csv", "report.html")

# Each column's key in `metrics.json`, and its title, factor and decimals on the page.
_COLUMNS = {
    "duration_s": ("Duration (s)", 1, 1),
    "ate_rmse_m": ("ATE (mm)", 1000, 1),
    "drift_percent": ("Drift (%)", 1, 2),
    "attitude_rmse_deg": ("Attitude (°)", 1, 2),
    "heading_rmse_deg": ("Heading (°)", 1, 2),
    "inclination_rmse_deg": ("Inclination (°)", 1, 2),
    "time_offset_s": ("Time offset (s)", 1, 4),
    "coverage": ("Scored (%)", 100, 0),
}
_FORMULA_STARTS = ("=", "+", "-", "@")


def mean_errors(rows: Sequence[Row]) -> dict[str, float]:
    """The mean of each RMS error over the recordings that have it."""
    found = {key: _values(rows, key) for key in _COLUMNS if "_rmse_" in key}
    return {key: fmean(values) for key, values in found.items() if values}


def write_table(folder: Path, rows: Sequence[Row], config: Config) -> None:
    """Replace both files."""
    with staged_folder(folder, TABLE_FILES) as staged:
        with (staged / "table.csv").open("w", encoding="utf-8", errors="replace", newline="") as f:
            table = csv.writer(f)
            table.writerow(["name", "kind", *_COLUMNS, "warnings", "error", "format_version"])
            for row in rows:
                figures = [row.metrics.get(key) for key in _COLUMNS]
                cells = ["" if value is None else round(value, 6) for value in figures]
                first = [_as_text(row.name), row.metrics.get("kind", "")]
                last = [_warnings(row), _as_text(row.error), TABLE_VERSION]
                table.writerow([*first, *cells, *last])
        write_page(staged / "report.html", _page(rows, config))


def _values(rows: Sequence[Row], key: str) -> list[float]:
    return [row.metrics[key] for row in rows if row.metrics.get(key) is not None]


def _warnings(row: Row) -> int:
    return sum(notice["warning"] for notice in row.metrics.get("notices", ()))


def _as_text(text: str) -> str:
    """On one line, with an apostrophe where a spreadsheet would see a formula."""
    text = " ".join(text.split())
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def _page(rows: Sequence[Row], config: Config) -> Page:
    done, failed = [row for row in rows if not row.error], [row for row in rows if row.error]
    shown = {key: column for key, column in _COLUMNS.items() if any(_values(done, key))}
    cells = [
        [
            Link(row.name, f"{RUNS}/{quote(row.name)}/report.html"),
            *(
                None if row.metrics.get(key) is None else f"{row.metrics[key] * factor:.{digits}f}"
                for key, (_, factor, digits) in shown.items()
            ),
            _warnings(row),
        ]
        for row in done
    ]
    header = ["Recording", *(title for title, _, _ in shown.values()), "Warnings"]
    blocks: list[Block] = [Table("RMS errors", header, cells)] if done else []
    if failed:
        blocks.append(Table("Failed", ("Recording", "Why"), [(r.name, r.error) for r in failed]))
    blocks.append(settings_table(config.merged(), "Settings that were given"))
    figures = [
        Figure(
            f"Mean {_COLUMNS[key][0].partition(' (')[0].replace('ATE', 'position').lower()} error",
            length_text(mean) if key.endswith("_m") else f"{mean:.2f}°",
            f"RMS, over {len(_values(rows, key))} recording(s)",
        )
        for key, mean in mean_errors(rows).items()
    ]
    verdict = (
        f"{len(done)} of {len(rows)} recordings gave an estimate, and "
        f"{len(_values(rows, 'pairs'))} had a truth to be scored against."
    )
    return Page("Batch", verdict, blocks, figures, warning=bool(failed))
