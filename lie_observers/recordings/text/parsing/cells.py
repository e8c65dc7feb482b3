"""The number in a cell, however a logger or a spreadsheet wrote it."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from lie_observers.arrays import Array

_MISSING = re.compile(
    r"|-+|[+-]?(nan|inf|infinity)(\(\w*\))?|n/?a|null|none|nil|#[\w/]+[!?]?", re.I
)
_LEADING_TIME = re.compile(r'[ "]*\d[\d.:eE+TZ/-]{0,40}(?:,\d{1,20}(?=[;\t ]))?')
_SEPARATORS = re.compile(r'[\s,;|"]+')
_DIGITS = r"(?:\d[\d.,' ]{0,40}|[.,]\d{1,40})(?:[eE][+-]?\d{1,4})?"
# A sign before or after, or an accountant's brackets, and then perhaps a unit.
_NUMBER = re.compile(rf"([+-]?)({_DIGITS})(-?) ?((?:[^\W\d]|°)[\w°/^*·-]{{0,9}})?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_PLAIN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_FRACTION = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")


def tidy(cell: str) -> str:
    """Without outer spaces and quotes, and with ordinary digits, signs and brackets."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
    return cell.strip().strip("\"'").strip()


def is_missing(cell: str) -> bool:
    """Whether a tidy cell is empty, or says that it has no value."""
    return not cell[-1:].isdigit() and _MISSING.fullmatch(cell) is not None


def is_empty_row(line: str) -> bool:
    """Whether a line is a row with no value but its time, as that of a hidden body is."""
    time = _LEADING_TIME.match(line)
    rest = line[time.end() :] if time else line
    has_cells = bool(time) or line[:3].lower() == "nan"
    return has_cells and all(map(is_missing, _SEPARATORS.split(rest[:1000])))


def number_and_unit(cell: str, decimal_mark: str = ".") -> tuple[str, str]:
    """A tidy cell's number as Python writes it, empty if it has none, and the text after that."""
    if decimal_mark == "." and _PLAIN.fullmatch(cell, cell[:1] == "-"):
        return cell, ""
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    match = _NUMBER.fullmatch(cell)
    if not match:
        return "", ""
    digits = match[2].strip()
    if (grouped := _GROUPED.fullmatch(digits)) and (
        grouped[1] != decimal_mark or digits.count(decimal_mark) > 1
    ):
        digits = digits.replace(grouped[1], "")
    digits = digits.replace(",", ".")
    if not _PLAIN.fullmatch(digits):
        return "", ""
    return ("-" if "-" in (match[1], match[3]) else "") + digits, match[4] or ""


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that most of these use. One such as 1,234 counts only where nothing else tells."""
    votes = {".": 0.0, ",": 0.0}
    for cell in cells:
        if match := _FRACTION.fullmatch(cell):
            votes[match[1]] += 1e-6 if _GROUPED.fullmatch(cell.lstrip("+-")) else 1
    return max(votes, key=votes.__getitem__)


def numbers(cells: Sequence[str], mark: str) -> tuple[Array, list[int]]:
    """The values of a column's cells, NaN for none, and which cells hold something else."""
    try:
        if mark == ".":
            return np.array([cell or "nan" for cell in cells], dtype=np.float64), []
        if not any("." in cell for cell in cells):
            return np.array([cell.replace(",", ".") or "nan" for cell in cells], np.float64), []
    except ValueError:
        pass
    values, invalid = np.full(len(cells), math.nan), []
    for index, cell in enumerate(map(tidy, cells)):
        if text := number_and_unit(cell, mark)[0]:
            values[index] = float(text)
        elif not is_missing(cell):
            invalid.append(index)
    return values, invalid
