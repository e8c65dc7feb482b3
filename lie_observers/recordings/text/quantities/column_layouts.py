"""Column layouts: the known ones without a header, `input.columns`, and interleaved sensors."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.imu_units import STANDARD_GRAVITY
from lie_observers.recordings.names import words
from lie_observers.recordings.text.parsing import cells
from lie_observers.recordings.text.parsing.delimiters import is_value
from lie_observers.recordings.text.parsing.table import Column, Table
from lie_observers.recordings.text.quantities.vectors import SENSORS, quantity_named

_TUM = ["time", "tx(m)", "ty(m)", "tz(m)", "qx", "qy", "qz", "qw"]

_EUROC = [*_TUM[:4], "qw", "qx", "qy", "qz"]
_EUROC_WIDTH = 17
_KITTI = [
    name
    for row in "123"
    for name in (*(f"matrix{row}{at}" for at in "123"), f"t{'xyz'[int(row) - 1]}(m)")
]
# What `ros2 topic echo --csv` writes after the stamp and the frame, by the width of the row.
_ECHOED = {
    40: [*"_" * 13, "gx(rad/s)", "gy", "gz", *"_" * 9, "ax(m/s2)", "ay", "az"],  # Imu
    15: ["mx", "my", "mz"],  # MagneticField
    10: _TUM[1:],  # PoseStamped
    46: _TUM[1:],  # PoseWithCovarianceStamped
    11: ["_", *_TUM[1:]],  # TransformStamped
    89: ["_", *_TUM[1:]],  # Odometry
}
_SOURCE_COLUMN = re.compile(
    r"(sensor|device|imu|body|object|child frame) ?(id|name|type|index)?|address|i|id|name"
)
_MOST_SOURCES = 32


def with_names(table: Table, entries: tuple[str, ...]) -> Table:
    """Apply `input.columns`: a name for each column in turn, or `old=new` for some."""
    columns = list(table.columns)
    renames = dict(entry.lower().split("=", 1) for entry in entries if "=" in entry)
    if renames:
        new = {old.strip(): name.strip() for old, name in renames.items()}
        columns = [_named(new[c.name.lower()]) if c.name.lower() in new else c for c in columns]
    elif len(entries) > len(columns):
        raise InputError(
            f"input.columns has {len(entries)} names, and {table.path} has {len(columns)} columns. "
            "Give one name for each, and _ for one that is not used."
        )
    else:
        columns = [*map(_named, entries), *[Column()] * (len(columns) - len(entries))]
    return replace(table, columns=tuple(columns), has_header=True)


def with_known_layout(table: Table) -> Table:
    """Name the columns of a table without a header, where its shape is that of a known layout."""
    width = _width(table)
    texts = [at for at in range(width) if not all(map(is_value, table.first_cells(at)))]
    names: list[str] = []
    # EuRoC's form, also without its last columns, has commas and Unix time in nanoseconds.
    in_nanoseconds = re.fullmatch(r"\d{19}", "".join(table.first_cells(0, 1)))
    is_euroc = width == _EUROC_WIDTH or (width >= 8 and in_nanoseconds and table.split("1,2")[1:])
    if width in _ECHOED and _begins_with_a_ros_header(table):
        names = ["sec", "nanosec", "_", *_ECHOED[width]]
    elif (width == 8 or is_euroc) and _has_unit_norm(table, range(4, 8)):
        names = _EUROC if is_euroc else _TUM
    elif width == 12 and all(_has_unit_norm(table, range(at, at + 3)) for at in (0, 4, 8)):
        names = _KITTI
    elif width == 4 and quantity_named(table.path.stem) in SENSORS:
        names = ["time", "x", "y", "z"]
    elif width >= 5 and texts in ([0], [1]):
        names = [*("sensor" if at in texts else "time" for at in (0, 1)), "x", "y", "z"]
        names = names if _named_sensors(table, texts[0]) else []
    return replace(with_names(table, tuple(names)), has_header=False) if names else table


def suggestion(table: Table) -> str:
    """A likely `input.columns` for a table without a header, for the user to check."""
    width = _width(table)
    start = width % 3
    triples = [range(at, at + 3) for at in range(start, min(width, start + 9), 3)]
    if len(triples) < 2:
        return "time,gx,gy,gz,ax,ay,az"

    def unlike_gravity(indices: range) -> float:
        sizes = np.linalg.norm(_first_values(table, indices), axis=1)
        return min(
            abs(np.log(np.median(sizes) / g + 1e-9)) for g in (1, STANDARD_GRAVITY, 1000, 16384)
        )

    sensors = ["g", "m"]
    sensors.insert(min((0, 1), key=lambda at: unlike_gravity(triples[at])), "a")
    names = [sensor + axis for sensor in sensors[: len(triples)] for axis in "xyz"]
    return ",".join(["time", "_"][:start] + names)


def by_source(table: Table) -> list[Table]:
    """One table for each sensor or body, where a column tells whose each row is."""
    for index, column in enumerate(table.columns[:50]):
        found = table.first_cells(index)
        sources = list(dict.fromkeys(found))
        if not 1 < len(sources) <= _MOST_SOURCES or 2 * len(sources) > len(found):
            continue
        alternate = sum(a != b for a, b in pairwise(found)) > 2 * len(sources)
        name = " ".join(words(column.name)).removeprefix("field ")
        if _named_sensors(table, index) > 1 or (alternate and _SOURCE_COLUMN.fullmatch(name)):
            return [table.where(index, source) for source in sources]
    return [table]


def _named(entry: str) -> Column:
    return Column(entry.lstrip("-_"), sign=-1.0 if entry.startswith("-") else 1.0)


def _begins_with_a_ros_header(table: Table) -> bool:
    stamps = [*table.first_cells(0), *table.first_cells(1)]
    frames = set(table.first_cells(2))
    return all(map(str.isdecimal, stamps)) and len(frames) < 2 and not any(map(is_value, frames))


def _named_sensors(table: Table, index: int) -> int:
    texts = list(dict.fromkeys(table.first_cells(index)))[:_MOST_SOURCES]
    return len({quantity_named(text[:80]) for text in texts} & set(SENSORS))


def _width(table: Table) -> int:
    return max((at + 1 for at in range(len(table.columns)) if table.first_cells(at, 1)), default=0)


def _first_values(table: Table, indices: range) -> Array:
    rows = [row for row in table.sample if len(row) >= indices.stop]
    values = [cells.numbers([row[at] for row in rows], table.decimal_mark)[0] for at in indices]
    return np.clip(np.nan_to_num(np.column_stack(values)), -1e100, 1e100)


def _has_unit_norm(table: Table, indices: range) -> bool:
    """In most rows where the body is not occluded."""
    lengths = np.linalg.norm(_first_values(table, indices), axis=1)
    lengths = lengths[lengths > 0]
    return not len(lengths) or bool(np.mean(np.abs(lengths - 1) < 0.02) > 0.7)
