"""Several estimates against one truth: a table, overlaid errors and their data, in one folder."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from lie_observers import __version__
from lie_observers.errors import InputError
from lie_observers.evaluation.report.content import alignment_rows, caveats, settings_table
from lie_observers.evaluation.report.figures import write_figures
from lie_observers.evaluation.report.page import (
    Block,
    Heading,
    NoticeList,
    Page,
    Plot,
    Table,
    write_page,
)
from lie_observers.evaluation.report.plots import error_curves, error_plots
from lie_observers.evaluation.report.tables import COLUMNS, Metrics, score_table, write_tables
from lie_observers.evaluation.results import data_files
from lie_observers.evaluation.results.evaluation import ESTIMATE, evaluate, notice_records
from lie_observers.evaluation.results.folder import names_to_replace, write_json
from lie_observers.evaluation.results.run_result import COMPARISON_FILES, RunResult
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.files.output import staged_folder
from lie_observers.notices import Notice, Notices
from lie_observers.samples import NANOSECONDS

COMPARISON_VERSION = 1

_SAME_START = 0.5  # s: first stamps that are further apart give windows that differ noticeably


def write_comparison(
    folder: Path,
    title: str,
    results: Iterable[tuple[RunResult, Notices]],
    settings: CompareSettings,
    notices: Notices,
    figures: str = "",
) -> dict[str, dict[str, Any]]:
    """Score each as it would be alone, write the folder, and return the metrics by name.

    Each result comes with its own notices. One at a time is in memory.
    """
    scores, curves, starts = {}, [], list[int]()
    said: dict[tuple[str, str, bool], list[str]] = {}
    columns, names = data_files.ERROR_COLUMNS, COMPARISON_FILES
    with staged_folder(folder, names_to_replace(folder, names, notices, figures)) as staged:
        with data_files.open_errors(staged / "errors.csv", columns) as file:
            for result, own in results:
                try:
                    found = evaluate(replace(result, unfiltered=None), settings, own, strict=True)
                except InputError as error:
                    raise InputError(f"{result.name}: {error}") from None
                history, scores[result.name] = found.histories[ESTIMATE], found.metrics
                # Times count from the first estimate's first stamp, by way of the truth's clock.
                offset = history.score.alignment.hand_eye.offset
                starts.append(history.score.origin - offset)
                curves.append(error_curves(result.name, history, starts[0] + offset))
                values = data_files.error_columns(history)
                values["t"] = history.t + (starts[-1] - starts[0]) / NANOSECONDS
                data_files.append_errors(file, columns, result.name, values)
                for each in own.all():
                    said.setdefault((each.key, each.text, each.warning), []).append(result.name)
                del result, found, history, values
        for (key, text, is_warning), of in said.items():  # once, if it is of the truth
            label = ", ".join(of) if len(of) < len(scores) or len(of) == 1 else "all estimates"
            notices.adopt(Notice(f"{key} of {label}", f"{label}: {text}", is_warning))
        _check_starts((max(starts) - min(starts)) / NANOSECONDS, settings, notices)
        plots = error_plots(curves, all(each["kind"] == "pointing" for each in scores.values()))
        if figures:
            write_figures(staged, plots, figures)
        write_tables(staged, "Estimate", list(scores.items()))
        about = {"format_version": COMPARISON_VERSION, "lie_observers_version": __version__}
        record = {"name": title, "estimates": list(scores.values())}
        write_json(
            staged / "comparison.json", {**about, **record, "notices": notice_records(notices)}
        )
        write_page(staged / "report.html", _page(title, scores, plots, settings, notices))
    return scores


def _check_starts(apart: float, settings: CompareSettings, notices: Notices) -> None:
    if apart > _SAME_START:
        (notices.warn if settings.start or settings.end else notices.inform)(
            "compare.starts",
            f"The estimates begin up to {apart:.1f} s apart. Each is scored over its own time, and "
            "compare.start, compare.end and its settling time count from its own first stamp. "
            "Cut them to one beginning to have the same motion scored.",
        )


def _page(
    title: str,
    scores: Mapping[str, Metrics],
    plots: Mapping[str, Plot],
    settings: CompareSettings,
    notices: Notices,
) -> Page:
    verdict = [f"{len(scores)} estimate(s) are scored against one truth, each aligned by itself."]
    for key, what in (("ate_rmse_m", "position"), ("attitude_rmse_deg", "attitude")):
        values = {name: each[key] for name, each in scores.items() if key in each}
        if len(values) > 1:
            best, column = min(values, key=values.__getitem__), COLUMNS[key]
            figure = f"{column.text(values[best])} {column.unit}".replace(" °", "°")
            verdict.append(f"The least {what} error is that of {best}, with {figure} RMS.")
    parts = {name: alignment_rows(each) for name, each in scores.items()}
    aligned = [[name, *(f"{how}\n{v}" for _, how, v in rows)] for name, rows in parts.items()]
    header = ["Estimate", *(part for part, _, _ in next(iter(parts.values())))]
    blocks: list[Block] = [
        score_table("RMS errors", "Estimate", list(scores.items())),
        Heading("Errors", "Over the whole run, in seconds from the first estimate's first stamp."),
        *plots.values(),
        Table("Alignment", header, aligned, folded=True),
        Heading("Warnings and notes", "" if notices.all() else "None."),
        NoticeList(notices.all()),
        settings_table(settings.as_values(), f"Settings of lie_observers {__version__}"),
    ]
    return Page(title, " ".join(verdict), blocks, caveats=caveats(notice_records(notices)))
