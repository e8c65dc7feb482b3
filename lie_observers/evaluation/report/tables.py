"""Scores side by side: `table.csv`, `table.tex` and the report's table. Names stay text in each."""

import csv
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lie_observers import __version__
from lie_observers.evaluation.report.page import Table

TABLE_VERSION = 1

Metrics = Mapping[str, Any]


class Column(NamedTuple):
    """How a figure of `metrics.json` is shown: times `factor`, to so many decimals."""

    title: str
    unit: str
    factor: float
    digits: int

    @property
    def heading(self) -> str:
        """The title with the unit."""
        return f"{self.title} ({self.unit})"

    def text(self, value: float | None) -> str | None:
        """A figure in that unit."""
        return None if value is None else f"{value * self.factor:.{self.digits}f}"


COLUMNS = {
    "duration_s": Column("Duration", "s", 1, 1),
    "ate_rmse_m": Column("ATE", "mm", 1000, 1),
    "drift_percent": Column("Drift", "%", 1, 2),
    "attitude_rmse_deg": Column("Attitude", "°", 1, 2),
    "heading_rmse_deg": Column("Heading", "°", 1, 2),
    "inclination_rmse_deg": Column("Inclination", "°", 1, 2),
    "time_offset_s": Column("Time offset", "s", 1, 4),
    "coverage": Column("Scored", "%", 100, 0),
    "evo_attitude_rmse_deg": Column("Attitude as in evo", "°", 1, 2),
    "odometry_ate_rmse_m": Column("Odometry ATE", "mm", 1000, 1),
    "linear_velocity_rmse_m_s": Column("Linear velocity", "m/s", 1, 3),
    "angular_velocity_rmse_rad_s": Column("Angular velocity", "rad/s", 1, 3),
    "steady_ate_rmse_m": Column("Steady ATE", "mm", 1000, 1),
    "steady_attitude_rmse_deg": Column("Steady attitude", "°", 1, 2),
    "position_settling_time_s": Column("Position settles", "s", 1, 1),
    "attitude_settling_time_s": Column("Attitude settles", "s", 1, 1),
}
# As many as a page's width holds.
_POSE_PRINTED = (
    "ate_rmse_m",
    "attitude_rmse_deg",
    "steady_ate_rmse_m",
    "steady_attitude_rmse_deg",
    "linear_velocity_rmse_m_s",
    "angular_velocity_rmse_rad_s",
)
_ATTITUDE_PRINTED = (
    "attitude_rmse_deg",
    "heading_rmse_deg",
    "inclination_rmse_deg",
    "steady_attitude_rmse_deg",
    "attitude_settling_time_s",
    "angular_velocity_rmse_rad_s",
)
_FORMULA_STARTS = ("=", "+", "-", "@")
_LATEX = {
    **{each: "\\" + each for each in "#$%&_{}"},
    **{each: "{" + each + "}" for each in "[]*-'`"},  # after `\\`, or beside another, these act
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "°": r"$^\circ$",
    "±": r"$\pm$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def score_table(title: str, first: str, rows: Sequence[tuple[object, Metrics]]) -> Table:
    """The report's table of the figures that any row has, after a column titled `first`."""
    shown = {key: COLUMNS[key] for key in _held(COLUMNS, (metrics for _, metrics in rows))}
    cells = [
        [name, *(column.text(metrics.get(key)) for key, column in shown.items()), warnings(metrics)]
        for name, metrics in rows
    ]
    return Table(title, [first, *(column.heading for column in shown.values()), "Warnings"], cells)


def write_scores(
    path: Path, rows: Iterable[tuple[str, Metrics, str]], settings: Sequence[str] = ()
) -> None:
    """Write `table.csv` from names, metrics and errors. `settings` say what each row ran with."""
    lines: list[list[object]] = []
    for at, (name, metrics, error) in enumerate(rows):
        figures = [None if (value := metrics.get(k)) is None else round(value, 6) for k in COLUMNS]
        first = [name, metrics.get("kind", ""), *figures, *settings[at : at + 1]]
        lines.append([*first, warnings(metrics), error])
    varied = ["setting"] if settings else []
    write_csv(path, ["name", "kind", *COLUMNS, *varied, "warnings", "error"], lines)


def write_tables(folder: Path, first: str, rows: Sequence[tuple[str, Metrics]]) -> None:
    """Write `table.csv` and `table.tex` with a row for each name."""
    write_scores(folder / "table.csv", ((name, metrics, "") for name, metrics in rows))
    every = [metrics for _, metrics in rows]
    keys = _held(_POSE_PRINTED if _held(["ate_rmse_m"], every) else _ATTITUDE_PRINTED, every)
    split = [COLUMNS[key].title.rpartition(" ") for key in keys]
    header = [
        ["", *(each[0] for each in split)],
        [first, *(each[2] for each in split)],
        ["", *(f"({COLUMNS[key].unit})" for key in keys)],
    ]
    body = [[name, *(COLUMNS[k].text(metrics.get(k)) for k in keys)] for name, metrics in rows]
    write_latex(folder / "table.tex", [header, body])


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table with its version. None is an empty cell."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        table = csv.writer(file)
        table.writerow([*map(as_text, header), "format_version"])
        for row in rows:
            table.writerow([*(as_text(c) if isinstance(c, str) else c for c in row), TABLE_VERSION])


def write_latex(path: Path, blocks: Sequence[Sequence[Sequence[str | None]]]) -> None:
    """Write a `tabular` that needs no package, with a rule after each block of rows."""
    lines = [
        f"% Made by lie_observers {__version__}. Errors are RMS. Use it with \\input.",
        rf"\begin{{tabular}}{{l{'r' * (len(blocks[0][0]) - 1)}}}",
        r"\hline",
    ]
    for block in blocks:
        cells = (("--" if c is None else _latex(c) for c in row) for row in block if any(row))
        lines += [*(" & ".join(row) + r" \\" for row in cells), r"\hline"]
    path.write_text("\n".join([*lines, r"\end{tabular}", ""]), encoding="ascii")


def as_text(text: str) -> str:
    """On one line, with an apostrophe where a spreadsheet would see a formula."""
    text = " ".join(text.split())
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def warnings(metrics: Metrics) -> int:
    """How many warnings a run had."""
    return sum(notice["warning"] for notice in metrics.get("notices", ()))


def _held(keys: Iterable[str], rows: Iterable[Metrics]) -> list[str]:
    held = {key for metrics in rows for key, value in metrics.items() if value is not None}
    return [key for key in keys if key in held]


def _latex(text: str) -> str:
    return "".join(map(_latex_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def _latex_character(character: str) -> str:
    """ASCII that plain LaTeX sets as this character, or else as its code."""
    if character in _LATEX or " " <= character <= "~":
        return _LATEX.get(character, character)
    base, accent = (parts := unicodedata.normalize("NFD", character))[0], parts[1:]
    if base.isascii() and base.isalpha() and accent in _ACCENTS:
        return f"\\{_ACCENTS[accent]}{{{base}}}"
    if "α" <= character <= "ω" and character not in "ος":
        return f"$\\{unicodedata.name(character).split()[-1].lower().replace('lamda', 'lambda')}$"
    return f"{{[}}U+{ord(character):04X}{{]}}"
