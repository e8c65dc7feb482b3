"""The report's plots as vector figures, at the width of a paper's column. It needs Matplotlib."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from lie_observers import __version__
from lie_observers.errors import UnavailableError
from lie_observers.evaluation.report.decimation import peak_rows
from lie_observers.evaluation.report.page import COLOURS, Line, PathPlot, Plot

_WIDTH, _HEIGHT = 3.5, 1.9  # inches: an IEEE column, and a plot without its legend
_LEGEND_ROW = 0.15  # inches
_LEGEND_CHARACTERS = 60  # that fit across
_HANDLE_CHARACTERS = 7  # the room that a legend's line and margins take
_DASHES = ("-", "--", "-.", (0, (6, 2)), (0, (6, 2, 1, 2)))
_STYLE = {
    "font.size": 8,
    "legend.fontsize": 7,
    "axes.linewidth": 0.5,
    "lines.linewidth": 0.7,
    "grid.linewidth": 0.3,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",
    "svg.hashsalt": "lie_observers",
    "text.usetex": False,  # which would read a name as commands
    "savefig.bbox": "standard",
}


def require_matplotlib() -> Any:
    """The module, or the error that says how to get it."""
    try:
        import_module("matplotlib.figure")
        return import_module("matplotlib")
    except ImportError:
        raise UnavailableError(
            "Figures need Matplotlib. Run `pip install 'lie_observers[figures]'` or "
            "`apt install python3-matplotlib`, or leave out --figures."
        ) from None


def write_figures(folder: Path, plots: Mapping[str, Plot | PathPlot], form: str) -> None:
    """Write each plot as `<name>.<form>`."""
    matplotlib = require_matplotlib()
    about = {"Creator": f"lie_observers {__version__}"}
    undated = {"CreationDate" if form == "pdf" else "Date": None}
    with matplotlib.rc_context(_STYLE):
        for name, plot in plots.items():
            _figure(matplotlib, plot).savefig(folder / f"{name}.{form}", metadata=about | undated)


def _figure(matplotlib: Any, plot: Plot | PathPlot) -> Any:
    figure = matplotlib.figure.Figure()
    axes = figure.add_subplot()
    if isinstance(plot, Plot):
        lines, height = plot.lines, _HEIGHT
        axes.set(xlabel="Time (s)", ylabel=plot.y_label, yscale="log" if plot.log_y else "linear")
        axes.margins(x=0)
    else:
        lines, height = _projected(plot, axes), 1.4 * _HEIGHT
    entries = {}
    for index, line in enumerate(lines):
        rank = index if line.colour is None else line.colour
        turn, colour = divmod(rank, len(COLOURS))
        style = ":" if line.dashed else _DASHES[turn % len(_DASHES)]
        (handle,) = axes.plot(line.x, line.y, color=COLOURS[colour], ls=style)
        entries[rank] = handle, _literal(line.label)
    if isinstance(plot, Plot) and not plot.log_y:
        axes.set_ylim(bottom=0)
    axes.grid(color="#dddddd")
    legend = 0.0
    if len(lines) > 1:
        handles, labels = zip(*(entries[rank] for rank in sorted(entries)), strict=True)
        room = _LEGEND_CHARACTERS // (max(map(len, labels)) + _HANDLE_CHARACTERS)
        columns = min(max(room, 1), len(lines))
        legend = _LEGEND_ROW * -(-len(lines) // columns)
        options = {"frameon": False, "borderaxespad": 0.1, "borderpad": 0.1, "columnspacing": 1.0}
        figure.legend(handles, labels, loc="upper center", ncol=columns, **options)
    figure.set_size_inches(_WIDTH, height + legend)
    figure.tight_layout(pad=0.3, rect=(0, 0, 1, height / (height + legend)))
    return figure


def _projected(plot: PathPlot, axes: Any) -> list[Line]:
    """The paths to scale, along the two axes in which they reach furthest."""
    points = np.vstack(list(plot.paths.values()))
    across, up = sorted(np.argsort(np.nanmax(points, axis=0) - np.nanmin(points, axis=0))[1:])
    axes.set(xlabel=f"{'xyz'[across]} ({plot.unit})", ylabel=f"{'xyz'[up]} ({plot.unit})")
    axes.set_aspect("equal", adjustable="datalim")
    return [Line(name, *path[peak_rows(path)].T[[across, up]]) for name, path in plot.paths.items()]


def _literal(name: str) -> str:
    """Matplotlib reads mathematics between dollars, and hides a label that begins with `_`."""
    name = "".join(each if each.isprintable() else "?" for each in name)
    if len(name) > (most := _LEGEND_CHARACTERS - _HANDLE_CHARACTERS):
        name = f"{name[: most // 2]}…{name[-most // 2 + 1 :]}"
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")
