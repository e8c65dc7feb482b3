"""Finding the table in a text file: its preamble, its header and its rows."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import filterfalse, islice
from pathlib import Path

import numpy as np

from lie_observers.errors import InputError
from lie_observers.files.textfile import read_lines
from lie_observers.recordings.text.parsing import cells, dates, delimiters
from lie_observers.recordings.text.parsing.axes import stem_and_axis
from lie_observers.recordings.text.parsing.delimiters import COMMENT, Splitter
from lie_observers.recordings.text.parsing.json_lines import json_cells, json_names
from lie_observers.recordings.text.parsing.units import is_unit

MAX_HEAD = 2000  # lines within which a table must begin
MAX_COLUMNS = 10_000

_HEAD_CHARACTERS = 1 << 21
_SAMPLE_CELLS = 12_000  # of the first rows, which tell how the cells are written
_HEADER_ROWS = 12
_LONGEST_LABEL = 200
# A Vicon export is several tables, each below one of these words.
_SECTION = re.compile(r'"?(Devices|Joints|Model Outputs|Objects|Segments|Trajectories)[\s",;]*')


@dataclass(frozen=True)
class Column:
    """`above` holds the names that span the column, nearest first, and `below` its unit rows."""

    name: str = ""
    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()
    sign: float = 1.0


@dataclass(frozen=True, eq=False)
class Table:
    """Rows on the `lines` of a file, counted from 0, of which `sample` holds the first, tidied.

    `only` keeps the rows that have some text in some column, where sensors share the file.
    """

    path: Path
    encoding: str
    split: Splitter
    lines: range
    columns: tuple[Column, ...]
    has_header: bool
    preamble: str
    sample: list[list[str]]
    decimal_mark: str
    section: str = ""
    only: tuple[int, str] | None = None

    @property
    def name(self) -> str:
        """For messages."""
        return self.path.name + (f" ({self.only[1]})" if self.only else "")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Line numbers and cells, without comments and blank lines."""
        lines = islice(read_lines(self.path, self.encoding), self.lines.start, self.lines.stop)
        for number, line in enumerate(lines, self.lines.start + 1):
            if line[:1].isdigit() or (line.strip(' \t,;|"`') and not COMMENT.match(line)):
                row = self.split(line)
                if self.only is None or self._has(row, *self.only):
                    yield number, row

    def first_cells(self, index: int, most: int | None = None) -> list[str]:
        """A column's cells in the first rows, without the missing ones."""
        found = (row[index] for row in self.sample if index < len(row))
        return list(islice(filterfalse(cells.is_missing, found), most))

    def unit_in_cells(self, index: int) -> str:
        """What is written after a column's numbers, as in `0.5 g`."""
        return cells.number_and_unit("".join(self.first_cells(index, 1)))[1]

    def where(self, index: int, text: str) -> "Table":
        """The rows with this text in this column."""
        sample = [row for row in self.sample if self._has(row, index, text)]
        return replace(self, sample=sample, only=(index, text))

    @staticmethod
    def _has(row: list[str], index: int, text: str) -> bool:
        return index < len(row) and cells.tidy(row[index]) == text


def read_tables(path: Path, encoding: str = "") -> list[Table]:
    """Find the tables of a file: one, except in a Vicon export."""
    head = _head(path, encoding, range(MAX_HEAD))
    starts, titles = [0], [""]
    if any(_SECTION.fullmatch(line) for line in head[:50]):
        for number, line in enumerate(read_lines(path, encoding)):
            if len(starts) < 100 and (match := _SECTION.fullmatch(line)):
                starts.append(number)
                titles.append(match[1])
    spans = map(range, starts, [*starts[1:], 1 << 62])
    found = (_table(path, encoding, span, title) for span, title in zip(spans, titles, strict=True))
    if tables := [table for table in found if table]:
        return tables
    if not any(map(str.strip, head)):
        raise InputError(f"{path} is empty. Export or copy it again.")
    if all(map(cells.is_empty_row, [line for line in head if line.strip()][-_HEADER_ROWS:])):
        raise InputError(
            f"The first {len(head):,} lines of {path} have at most a time in each row, as when the "
            "body is hidden. Export a take in which it is tracked, with one sample on each line."
        )
    if "---" in head and "header:" in map(str.strip, head):
        raise InputError(
            f"{path} holds messages as `topic echo` prints them. Record a bag, or save them with "
            "`ros2 topic echo --csv` or `rostopic echo -p`."
        )
    raise InputError(
        f"{path} has no rows of numbers in its first {MAX_HEAD} lines. Give a table with one "
        "sample on each line, a bag, or a data set's folder."
    )


def filled_width(rows: list[list[str]]) -> int:
    """The number of columns up to the last in which any of these rows has text."""
    return max((at + 1 for row in rows for at, cell in enumerate(row) if cell), default=0)


def _head(path: Path, encoding: str, span: range) -> list[str]:
    """The first lines. Rows with no value do not count, since a body may be hidden for long."""
    head, size, count = [], 0, 0
    for line in islice(read_lines(path, encoding), span.start, span.stop):
        head.append(line)
        size += len(line)
        count += not cells.is_empty_row(line)
        if size > _HEAD_CHARACTERS or count == MAX_HEAD:
            break
    return head


def _table(path: Path, encoding: str, span: range, section: str) -> Table | None:
    head = _head(path, encoding, span)
    keys, filled = json_names(head), list(filterfalse(cells.is_empty_row, head))
    split = partial(json_cells, keys) if keys else delimiters.choose_splitter(filled)
    rows = _value_rows(path, head, split)
    start = _first_row(head, rows, split)
    if start is None:
        return None
    sample = [row for number, row in rows.items() if number >= start]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    header_end = start
    while header_end and cells.is_empty_row(head[header_end - 1]):
        header_end -= 1
        if header_end == start - 1 and len(split(head[header_end])) == width:
            start -= 1
    if keys:
        columns, top = [Column(key[:_LONGEST_LABEL]) for key in keys], start
    elif split is delimiters.values_of_pairs:
        line = next(head[number] for number, row in rows.items() if len(row) == width)
        columns, top = [Column(name) for name in delimiters.names_of_pairs(line)], start
    else:
        columns, top = _header(head[:header_end], split, width)
    used = filled_width(sample[-5:])
    if columns and used > len(columns) + 1 and not any("." in cell for cell in sample[-1]):
        raise InputError(
            f"{path} has {len(columns)} names in its header and {used} cells in a row, as when "
            "commas are both separators and decimal marks. Export it with semicolons or points."
        )
    has_header, mark = bool(columns), cells.decimal_mark(cell for row in sample for cell in row)
    if len(columns) == used - 1 and _has_row_numbers(columns, sample, mark):
        columns.insert(0, Column())
    columns += [Column()] * (width - len(columns))
    return Table(
        path,
        encoding,
        split,
        range(span.start + start, span.stop),
        tuple(columns),
        has_header,
        "\n".join(line[:2000] for line in head[:top]),
        sample,
        mark,
        section,
    )


def _has_row_numbers(columns: list[Column], sample: list[list[str]], mark: str) -> bool:
    """Whether rows begin with a number that the header has no cell for, as R writes them.

    The name of an axis then stands above those numbers, or above the times that follow them.
    """
    first, second = (cells.numbers([row[at] for row in sample], mark)[0] for at in (0, 1))
    has_axis = [stem_and_axis(column.name)[1].isalpha() for column in columns[:2]]
    if len(sample) < 3 or not any(has_axis) or (first[1:] != first[:-1] + 1).any():
        return False
    is_time = np.all(second[1:] > second[:-1]) or dates.is_time_of_day(sample[0][1])
    return bool(has_axis[0] or is_time)


def _value_rows(path: Path, head: list[str], split: Splitter) -> dict[int, list[str]]:
    """The first lines that are mostly numbers, by index."""
    rows, total = {}, 0
    for number, line in enumerate(head):
        row = [] if COMMENT.match(line) else split(line)
        if len(row) > MAX_COLUMNS:
            raise InputError(
                f"{path} has a row of {len(row):,} cells, and at most {MAX_COLUMNS:,} are read. "
                "Give a table with one sample on each line."
            )
        row = [cells.tidy(cell) for cell in row]
        filled = [cell for cell in row if not cells.is_missing(cell)]
        if len(filled) > 1 and sum(map(delimiters.is_value, filled)) >= max(0.45 * len(filled), 2):
            rows[number] = row
            total += len(row)
            if total > _SAMPLE_CELLS and len(rows) > 40:
                break
    return rows


def _first_row(head: list[str], rows: dict[int, list[str]], split: Splitter) -> int | None:
    """Numbers above the header, such as a calibration or the ids of bodies, are no rows."""
    if not rows:
        return None
    usual = Counter(map(len, list(rows.values())[-200:])).most_common(1)[0][0]
    first = next(number for number, row in rows.items() if len(row) == usual)
    # Past a header that follows them closely, unless it merely repeats the one before.
    for number in range(first + 1, min(first + _HEADER_ROWS, max(rows))):
        names = [] if number in rows or head[number] in head[:first] else split(head[number])
        if abs(len(names) - usual) < 2 and _axis_count(names) >= 3:
            first = next(later for later in rows if later > number)
    while first - 1 in rows:
        first -= 1
    return first


def _axis_count(row: list[str]) -> int:
    return sum(bool(stem_and_axis(cells.tidy(cell[:_LONGEST_LABEL]))[1]) for cell in row[:400])


def _header(lines: list[str], split: Splitter, width: int) -> tuple[list[Column], int]:
    """The columns, none if no line names them, and the number of lines above the header."""
    rows: dict[int, list[str]] = {}
    for number in [number for number, line in enumerate(lines) if line.strip()][-_HEADER_ROWS:]:
        comment = COMMENT.match(lines[number])
        # A semicolon may also end an empty first cell.
        fits = 2 < len(split(lines[number].rstrip("; "))) <= width and lines[number].count(";") > 2
        is_comment = comment and not (comment[0].strip() == ";" and fits)
        line = lines[number][comment.end() :] if comment and is_comment else lines[number]
        row = split(line)
        if split is delimiters.split_at_spaces or len(row) == 1:
            row = delimiters.split_spaced_header(line, width)
        elif len(row) > width == len(filled := [cell for cell in row if cell.strip()]):
            row = filled  # lined up with several tabs
        row = [cells.tidy(cell[:_LONGEST_LABEL]) for cell in row]
        if any(row[2:]) or (len(row) >= width and not row[0] and row[1]):  # as Motive's Parent
            rows[number] = row

    def rank(number: int) -> tuple[int, bool, int]:
        row = rows[number]
        filled = filterfalse(cells.is_missing, row)
        is_text = sum(not (is_unit(cell) or delimiters.is_value(cell)) for cell in filled)
        letters = sum(stem_and_axis(cell)[1].isalpha() for cell in row[:400])
        return letters, is_text > len(row) / 3, number

    named = [
        number
        for number, row in rows.items()
        if (2 * len(row) > width and any(rank(number)[:2])) or rank(number)[0] >= 6
    ]
    if not named:
        return [], len(lines)
    top = own = max(named, key=rank)
    while top - 1 in rows and (not rows[top - 1][0] or len(rows[top - 1]) >= len(rows[own]) - 3):
        top -= 1
    names = rows[own]
    upper = [rows[number] + [""] * len(names) for number in range(own - 1, top - 1, -1)]
    lower = [row + [""] * len(names) for number, row in rows.items() if number > own]
    columns, spans = [], [""] * len(upper)
    for index, name in enumerate(names):
        spans = [row[index] or span for row, span in zip(upper, spans, strict=True)]
        name = name or next((row[index] for row in upper if row[index]), "")
        columns.append(Column(name, tuple(spans), tuple(row[index] for row in lower if row[index])))
    return columns, top
