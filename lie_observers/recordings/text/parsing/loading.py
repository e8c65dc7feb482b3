"""Reading the wanted columns of a table into arrays, a block of rows at a time."""

import math
from array import array
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal, InvalidOperation
from itertools import islice

import numpy as np

from lie_observers.arrays import Array
from lie_observers.notices import Notices
from lie_observers.recordings.text.parsing import cells, dates
from lie_observers.recordings.text.parsing.delimiters import is_value
from lie_observers.recordings.text.parsing.table import Table, filled_width

_BLOCK_CELLS = 100_000


class Times:
    """A column of times as a whole `origin` and `offsets` from it, which keeps every digit."""

    def __init__(self, table: Table, index: int) -> None:
        first = table.first_cells(index, 50)
        is_dated = 2 * sum(map(dates.is_time_of_day, first)) > len(first)
        self.parser = dates.TimeParser() if is_dated else None
        self.origin: int | None = None
        self._mark = table.decimal_mark
        self._offsets = array("d")

    @property
    def offsets(self) -> Array:
        """NaN for a cell that holds no time."""
        return np.frombuffer(self._offsets) if self._offsets else np.zeros(0)

    def extend(self, column: Sequence[str]) -> None:
        """Add the next cells."""
        for value in map(self._value, column):
            if value is None or not value.is_finite() or value.adjusted() > 20:
                self._offsets.append(math.nan)
                continue
            if self.origin is None:
                self.origin = int(value)
            self._offsets.append(float(value - self.origin))

    def _value(self, cell: str) -> Decimal | None:
        if self.parser:
            return self.parser.seconds(cells.tidy(cell))
        if self._mark == ".":
            try:
                return Decimal(cell)
            except InvalidOperation:
                pass
        try:
            return Decimal(cells.number_and_unit(cells.tidy(cell), self._mark)[0])
        except InvalidOperation:  # no number, or an exponent of 19 digits or more
            return None


def load(
    table: Table, numbers: Collection[int], times: Collection[int], notices: Notices
) -> tuple[dict[int, Array], dict[int, Times]]:
    """Columns of numbers and of times by index, all of one length."""
    values = {index: array("d") for index in numbers}
    clocks = {index: Times(table, index) for index in times}
    rows = _complete_rows(table, notices)
    while block := list(islice(rows, _BLOCK_CELLS // len(table.columns) + 1)):
        for index, clock in clocks.items():
            clock.extend([row[index] for _, row in block])
        for index, column in values.items():
            found, invalid = cells.numbers([row[index] for _, row in block], table.decimal_mark)
            found[~(np.abs(found) < 1e100)] = np.nan
            column.frombytes((found * table.columns[index].sign).tobytes())
            if invalid and f"not_a_number:{table.path}" not in notices:
                line, row = block[invalid[0]]
                notices.warn(
                    f"not_a_number:{table.path}",
                    f"Line {line} of {table.path} has {row[index]!r:.40} where a number belongs. "
                    "That reading and any like it are left out. Correct them to have them.",
                )
    return {index: np.array(column) for index, column in values.items()}, clocks


def _complete_rows(table: Table, notices: Notices) -> Iterator[tuple[int, list[str]]]:
    """Rows padded to the table's width, without text and without those whose cells have shifted."""
    width = len(table.columns)
    usual, count = Counter(map(len, table.sample)).most_common(1)[0]
    filled = filled_width(table.sample)
    # Some exports end a row where its values end, as Vicon's do for a hidden body.
    least = 0 if table.section or count < 0.9 * len(table.sample) else min(usual, filled, width)
    for line, row in table.rows():
        if not row or not (
            row[0][-1:].isdigit()
            or row[0].startswith("{")  # JSON that is broken
            or any(is_value(cells.tidy(cell)) for cell in row)
        ):
            continue
        if len(row) < least or (
            len(row) > max(width, usual) and any(map(str.strip, row[max(width, usual) :]))
        ):
            if f"broken_row:{table.path}" not in notices:
                notices.warn(
                    f"broken_row:{table.path}",
                    f"Line {line} of {table.path} has {len(row)} cells where others have {usual}. "
                    "It and any like it are left out.",
                )
        else:
            yield line, row if len(row) >= width else row + [""] * (width - len(row))
