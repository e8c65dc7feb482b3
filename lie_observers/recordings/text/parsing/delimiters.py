"""Splitting a line into cells. The delimiter is the one that gives the most numbers."""

import csv
import re
from collections.abc import Callable, Sequence
from functools import partial

from lie_observers.recordings.text.parsing import cells, dates
from lie_observers.recordings.text.parsing.units import is_unit

Splitter = Callable[[str], list[str]]

COMMENT = re.compile(r"\s*\"?(#(?![A-Z/]+[!?0]|N/A)|//|%|;;? (?=[^\d-]))+\s*")

_DELIMITERS = "\t;,|"
_JUDGED = 30  # lines that decide
# What a serial monitor puts before each line.
_ARROW = re.compile(r"^(\s*[\d:.]+) -> ")
_CHECKSUM = re.compile(r"\*[0-9A-F]{2,4}\s*$")  # of a sentence in NMEA's style
_PAIR = re.compile(r"\"?([^\W\d][\w./°² ()\[\]]{0,40}?)\"? ?[:=] *\"?([+-]?[\d.][\d.eE+-]*|nan)")
_AXIS = re.compile(r"[xyzw]\b", re.IGNORECASE)
_TOKEN = re.compile(r"\"[^\"]*\"|(?:\[[^\[\]]*\]|\([^()]*\)|\S)+")


def is_value(cell: str) -> bool:
    """Whether a tidy cell is a number, a date or a time."""
    number, unit = cells.number_and_unit(cell)
    return (
        bool(number and (not unit or is_unit(unit)))
        or dates.is_time_of_day(cell)
        or dates.is_date(cell)
    )


def choose_splitter(lines: Sequence[str]) -> Splitter:
    """The splitter for a file that begins with these lines."""
    judged = [line for line in lines if any(map(str.isdigit, line[:200]))]
    judged = [line[:2000] for line in judged[:: max(len(judged) // _JUDGED, 1)]]

    def score(split: Splitter) -> int:
        rows = (split(line) for line in judged if not COMMENT.match(line))
        return sum(is_value(cells.tidy(cell)) for row in rows if len(row) > 1 for cell in row)

    delimited = max((partial(split_at, delimiter) for delimiter in _DELIMITERS), key=score)
    delimited_score, spaced_score = score(delimited), score(split_at_spaces)
    has_pairs = sum(len(_PAIR.findall(line)) >= 3 for line in judged) > len(judged) / 2
    if has_pairs and 0.6 * score(values_of_pairs) > delimited_score:
        return values_of_pairs
    return delimited if delimited_score >= 0.7 * spaced_score else split_at_spaces


def split_at(delimiter: str, line: str) -> list[str]:
    """Cells between delimiters, which may be quoted."""
    if " -> " in line:
        line = _ARROW.sub(rf"\1{delimiter}", line)
    if line.startswith("$"):
        line = _CHECKSUM.sub("", line)
    if '"' not in line:
        return line.split(delimiter)
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)
    # A spreadsheet that did not know the delimiter saves each line as one quoted cell.
    return row[0].split(delimiter) if len(row) == 1 else row


def split_at_spaces(line: str) -> list[str]:
    """Cells between runs of spaces. A date and its time stay together."""
    row = line.replace(" -> ", " ").split()
    if ":" in line:
        for at in range(len(row) - 1, 0, -1):
            if ":" in row[at] and dates.is_date(row[at - 1].lstrip('"')):
                row[at - 1 : at + 1] = [f"{row[at - 1]} {row[at]}"]
    return row


def split_spaced_header(line: str, width: int) -> list[str]:
    """The names above columns that spaces separate, or none if they are not as many."""
    tokens = _TOKEN.findall(line)
    with_units = _joined(tokens, lambda _, token: token[0] in "([")
    with_axes = _joined(with_units, lambda name, token: len(name) > 2 and bool(_AXIS.match(token)))
    others = (re.split(pattern, line.strip()) for pattern in (r"\s*[,;]\s*", r"\s*\t\s*|\s{2,}"))
    return next((row for row in (tokens, with_units, with_axes, *others) if len(row) == width), [])


def _joined(tokens: list[str], belongs: Callable[[str, str], bool]) -> list[str]:
    names = tokens[:1]
    for token in tokens[1:]:
        if belongs(names[-1], token):
            names[-1] += " " + token
        else:
            names.append(token)
    return names


def values_of_pairs(line: str) -> list[str]:
    """The values of a line of `name: value` pairs, as sketches print them."""
    monitor = _ARROW.match(line)
    return [*(monitor.groups() if monitor else ()), *(value for _, value in _PAIR.findall(line))]


def names_of_pairs(line: str) -> list[str]:
    """The names of those values. In `gyro x: 1 y: 2` the second is just y."""
    return [*(["time"] if _ARROW.match(line) else ()), *(name for name, _ in _PAIR.findall(line))]
