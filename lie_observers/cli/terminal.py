"""What the subcommands show: notices, a progress bar and the closing summary."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

from lie_observers.evaluation.results.run_result import TRIALS
from lie_observers.notices import Notice, Notices

# Without markup, since names from users' files must stay text.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
_side = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

_FIGURES = (
    ("ate_rmse_m", "Position error (ATE)", 1000, "mm"),
    ("attitude_rmse_deg", "Attitude error", 1, "deg"),
    ("odometry_ate_rmse_m", "Position error of the odometry", 1000, "mm"),
)


def printed_notices() -> Notices:
    """Notices that are printed as they come."""

    def show(notice: Notice) -> None:
        label, style = ("warning", "yellow") if notice.warning else ("note", "dim")
        _side.print(f"{label}: {notice.text}", style=style)

    return Notices(show)


def show_log(node: str, line: str) -> None:
    """Print one line of a node's output."""
    _side.print(f"[{node}] {line}", style="yellow" if line.startswith("WARN") else "dim")


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Give a function that takes the fraction done. Input that is refused first shows no bar."""
    progress = Progress(console=_side)
    task = progress.add_task(description, total=1.0)

    def advance(fraction: float) -> None:
        progress.update(task, completed=fraction)
        progress.start()

    try:
        yield advance
        advance(1.0)
    finally:
        if progress.live.is_started:
            progress.stop()


def summarise(folder: Path, metrics: Mapping[str, Any]) -> None:
    """Print the headline figures, and where the results are."""
    for key, label, scale, unit in _FIGURES:
        if metrics.get(key) is not None:
            label = "Pointing error" if metrics.get("kind") == "pointing" else label
            text = f"{label}: {metrics[key] * scale:.2f} {unit} RMS"
            if "transient_s" in metrics and (steady := metrics.get(f"steady_{key}")) is not None:
                text += f", and {steady * scale:.2f} {unit} over the last quarter"
            console.print(text, style="bold")
    console.print(f"Results are in {folder}. Open {folder / 'report.html'}")


def show_scores(scores: Mapping[str, Mapping[str, Any]]) -> None:
    """Print a line of headline figures for each name."""
    names = ["".join(c if c.isprintable() else "?" for c in name) for name in scores]
    for name, metrics in zip(names, scores.values(), strict=True):
        known = (each for each in _FIGURES[:2] if metrics.get(each[0]) is not None)
        figures = (f"{metrics[key] * scale:9.2f} {unit}" for key, _, scale, unit in known)
        console.print(f"{name:{max(map(len, names))}} {''.join(figures)}", style="bold")


def summarise_folder(folder: Path, is_replay: bool = False) -> None:
    """The same, for results that comparison_node wrote."""
    metrics = folder / "metrics.json"
    if (folder / TRIALS / "table.csv").is_file() and not is_replay:
        summarise(folder / TRIALS, {})
    elif metrics.is_file():
        summarise(folder, json.loads(metrics.read_text(encoding="utf-8")))
    else:
        console.print(f"No estimate arrived, so {folder} has no results.")
