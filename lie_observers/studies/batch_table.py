"""A batch's table and report, and a sweep's summary of setting by recording."""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean, stdev
from urllib.parse import quote

from lie_observers.evaluation.report.content import caveats_by_name, length_text, settings_table
from lie_observers.evaluation.report.page import Block, Figure, Link, Page, Table, write_page
from lie_observers.evaluation.report.tables import (
    COLUMNS,
    score_table,
    write_csv,
    write_latex,
    write_scores,
)
from lie_observers.files.config import Config
from lie_observers.files.manifest import own_files
from lie_observers.files.output import staged_folder
from lie_observers.studies.batch import Row

TABLE_FILES = ("table.csv", "report.html")
SWEEP_FILES = ("summary.csv", "table.tex")

_HEADLINES = ("ate_rmse_m", "attitude_rmse_deg")
_AVERAGED = (*_HEADLINES, "heading_rmse_deg", "inclination_rmse_deg")

Grid = dict[str, list[float | None]]  # by setting: each recording's figure, their mean and spread


def mean_errors(rows: Sequence[Row]) -> dict[str, float]:
    """The mean of each RMS error over the recordings that have it."""
    found = {key: _values(rows, key) for key in _AVERAGED}
    return {key: fmean(values) for key, values in found.items() if values}


def grid(rows: Sequence[Row], key: str) -> Grid:
    """A figure by setting and recording, then its mean and sample standard deviation.

    A setting that lacks a recording which another has gets neither, since a failure would flatter.
    """
    scored = {row.name for row in rows if row.metrics.get(key) is not None}
    found: Grid = {}
    for row in rows:
        found.setdefault(row.variant.name, []).append(row.metrics.get(key))
    for cells in found.values():
        values = [value for value in cells if value is not None]
        count = len(values) if len(values) == len(scored) else 0
        cells += [fmean(values) if count else None, stdev(values) if count > 1 else None]
    return found if scored else {}


def write_table(folder: Path, rows: Sequence[Row], config: Config) -> None:
    """Replace the table and its report, and a sweep's summary."""
    settings = [row.variant.name for row in rows if row.variant.name]
    extra = SWEEP_FILES if settings else [path.name for path in own_files(folder, SWEEP_FILES)]
    with staged_folder(folder, (*extra, *TABLE_FILES)) as staged:
        write_scores(staged / "table.csv", ((r.name, r.metrics, r.error) for r in rows), settings)
        if settings:
            _write_summary(staged, rows)
        write_page(staged / "report.html", _page(rows, config))


def _write_summary(folder: Path, rows: Sequence[Row]) -> None:
    names, keys = _recordings(rows), [key for key in COLUMNS if "_rmse_" in key or "settl" in key]
    lines = [
        [setting, key, *(None if value is None else round(value, 6) for value in cells)]
        for key in keys
        for setting, cells in grid(rows, key).items()
    ]
    write_csv(folder / "summary.csv", ["setting", "figure", *names, "mean", "std"], lines)
    blocks: list[list[list[str | None]]] = [[["Setting", *names, "Mean", "Std"]]]
    for key in _HEADLINES:
        if cells := _cells(rows, key):
            blocks.append([[COLUMNS[key].heading, *[""] * (len(names) + 2)], *cells])
    write_latex(folder / "table.tex", blocks)


def _recordings(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(row.name for row in rows))


def _cells(rows: Sequence[Row], key: str) -> list[list[str | None]]:
    return [[name, *map(COLUMNS[key].text, cells)] for name, cells in grid(rows, key).items()]


def _values(rows: Sequence[Row], key: str) -> list[float]:
    return [row.metrics[key] for row in rows if row.metrics.get(key) is not None]


def _label(row: Row) -> str:
    return f"{row.name}, {row.variant.name}" if row.variant.name else row.name


def _page(rows: Sequence[Row], config: Config) -> Page:
    done, failed = [row for row in rows if not row.error], [row for row in rows if row.error]
    is_sweep, header = bool(rows[0].variant.name), ["Setting", *_recordings(rows), "Mean", "Std"]
    blocks: list[Block] = [
        Table(f"{COLUMNS[key].heading}, RMS", header, cells)
        for key in _HEADLINES
        if is_sweep and (cells := _cells(rows, key))
    ]
    links = [(Link(_label(r), quote(f"{r.folder}/report.html", errors="replace")), r) for r in done]
    if done:
        blocks.append(score_table("RMS errors", "Recording", [(a, r.metrics) for a, r in links]))
    if failed:
        blocks.append(Table("Failed", ("Recording", "Why"), [(_label(r), r.error) for r in failed]))
    blocks.append(settings_table(config.merged(), "Settings that were given"))
    figures = [
        Figure(
            f"Mean {COLUMNS[key].title.replace('ATE', 'position').lower()} error",
            length_text(mean) if key.endswith("_m") else f"{mean:.2f}°",
            f"RMS, over {len(_values(rows, key))} recording(s)",
        )
        for key, mean in ({} if is_sweep else mean_errors(rows)).items()
    ]
    verdict = (
        f"{len(done)} of {len(rows)} {'runs' if is_sweep else 'recordings'} gave an estimate, and "
        f"{len(_values(rows, 'pairs'))} had a truth to be scored against."
    )
    shown = caveats_by_name((_label(row), row.metrics) for row in done)
    return Page("Batch", verdict, blocks, figures, bool(failed), shown)
