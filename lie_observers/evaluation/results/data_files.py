"""A result's series as CSV: `errors.csv` and `states.csv`. An unknown value is an empty cell."""

import csv
import io
import re
from array import array
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.errors import InputError
from lie_observers.evaluation.history import STATES, History, States, values_at
from lie_observers.evaluation.report.tables import as_text
from lie_observers.evaluation.results.tum import stamp_text

_BLOCK = 8192  # rows
_STAMP = re.compile(r"-?\d+\.\d{9}")


def _axes(stem: str, unit: str) -> list[str]:
    return [f"{stem}_{axis}_{unit}".rstrip("_") for axis in "xyz"]


_STATE_COLUMNS = {name: _axes(name, suffix) for name, (_, _, suffix) in STATES.items()}
_VELOCITY_COLUMNS = {
    name: _axes(f"{name}_error", STATES[name][2])
    for name in ("angular_velocity", "linear_velocity")
}
# Those of a scenario in its order, then our own.
ERROR_COLUMNS = (
    "t",
    "attitude_error_deg",
    *_VELOCITY_COLUMNS["angular_velocity"],
    "position_error_m",
    *_axes("position_error", "m"),
    *_VELOCITY_COLUMNS["linear_velocity"],
    "heading_error_deg",
    "inclination_error_deg",
    "scored",
)


def error_columns(history: History) -> dict[str, Array]:
    """A run's columns (n,) by name. Components are the truth's less the estimate's."""
    errors, sizes = history.errors, history.sizes()
    columns = {"t": history.t, "scored": history.scored.astype(np.float64)}
    if history.has_attitude:
        columns["attitude_error_deg"] = errors.attitude
    if history.has_attitude and not history.score.alignment.pointing:
        columns |= {"heading_error_deg": -errors.heading}
        columns |= {"inclination_error_deg": errors.inclination}
    if "position" in sizes:
        columns["position_error_m"] = sizes["position"]
        columns |= zip(_axes("position_error", "m"), -errors.position.T, strict=True)
    for names, parts in (
        (_VELOCITY_COLUMNS, history.velocity_errors),
        (_STATE_COLUMNS, history.states),
    ):
        for name, values in parts.items():
            columns |= zip(names[name], values.T, strict=True)
    return columns


def write_errors(path: Path, histories: Mapping[str, History]) -> None:
    """Write the runs one after another, with the columns that any of them has."""
    runs = {name: error_columns(history) for name, history in histories.items()}
    held = {"attitude_error_deg", *(name for columns in runs.values() for name in columns)}
    every = (*ERROR_COLUMNS, *(name for names in _STATE_COLUMNS.values() for name in names))
    header = [name for name in every if name in held]
    with open_errors(path, header) as file:
        for name, columns in runs.items():
            append_errors(file, header, name, columns)


def open_errors(path: Path, header: Sequence[str]) -> TextIO:
    """A new `errors.csv` with these columns after `run`."""
    file = path.open("w", encoding="utf-8", errors="replace", newline="")
    file.write(",".join(["run", *header]) + "\n")
    return file


def append_errors(
    file: TextIO, header: Sequence[str], run: str, columns: Mapping[str, Array]
) -> None:
    """Write one run's rows."""
    cell = io.StringIO()
    csv.writer(cell, lineterminator="").writerow([as_text(run)])
    forms = {"t": "%.6f", "scored": "%d"}
    form = "".join("," + (forms.get(n, "%.7g") if n in columns else "") for n in header) + "\n"
    values = [columns[name] for name in header if name in columns]
    for start in range(0, len(values[0]), _BLOCK):
        lines = _lines(form, (each[start : start + _BLOCK] for each in values))
        file.write(cell.getvalue().join(["", *lines]))


def write_states(path: Path, stamps: Stamps, states: States) -> None:
    """Write the states at `stamps`, which are those of `trajectory.tum`."""
    names = [name for name in STATES if name in states]
    parts = [values_at(*states[name], stamps) for name in names]
    header = [column for name in names for column in _STATE_COLUMNS[name]]
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(",".join(["stamp", *header]) + "\n")
        for start in range(0, len(stamps), _BLOCK):
            rows = slice(start, start + _BLOCK)
            lines = _lines(",%.9g" * len(header) + "\n", np.hstack([p[rows] for p in parts]).T)
            times = map(stamp_text, stamps[rows].tolist())
            file.writelines(map(str.__add__, times, lines))


def read_states(path: Path) -> States:
    """The inverse of `write_states`."""
    stamps, values = array("q"), array("d")
    try:
        with path.open(encoding="ascii") as file:
            header = file.readline().rstrip().split(",")[1:]
            if not header or not {*header} <= {c for each in _STATE_COLUMNS.values() for c in each}:
                raise ValueError("its header has changed")
            for line in filter(str.strip, file):
                stamp, *cells = line.rstrip().split(",")
                if not _STAMP.fullmatch(stamp) or len(cells) != len(header):
                    raise ValueError(f"row {len(stamps) + 1} has changed")
                stamps.append(int(stamp.replace(".", "")))
                values.extend([float(cell or "nan") for cell in cells])
        table = np.array(values).reshape(len(stamps), len(header))
        return {
            name: (np.array(stamps), table[:, [header.index(column) for column in columns]])
            for name, columns in _STATE_COLUMNS.items()
            if columns[0] in header
        }
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is not as a run wrote it: {error}.") from None


def _lines(form: str, columns: Iterable[Array]) -> list[str]:
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return "".join([form % row for row in rows]).replace("nan", "").splitlines(keepends=True)
