"""Finding the columns that may hold times, by their names, units, cells or even rise."""

import re

import numpy as np

from lie_observers.recordings.names import words
from lie_observers.recordings.text.parsing import cells, dates
from lie_observers.recordings.text.parsing.axes import stem_and_axis
from lie_observers.recordings.text.parsing.table import Table
from lie_observers.recordings.text.parsing.units import split_brackets, unit_key

SHORTEST_STEP = 2e-5  # s

_KINDS = {
    "hour": r"^(hours?|hr|hh)$",
    "minute": r"^(min(ute)?s?|mm)$",
    "fraction": r"\b(n ?secs?|nano ?sec(ond)?s?|u ?secs?|micro ?seconds|sub ?frame)$",
    "step": r"^dt\b|^delta ?t|^(sample |time )?(period|interval)\b|^time ?(delta|step|diff)",
    "time": r"time|stamp|^ts?\b|epoch|elapsed|\b(millis|micros|nanos|(milli|m)?sec(ond)?s?)$"
    r"|\b(utc|unix|tow|sow)$|^[muns]?s$|\bticks?\b|clock|zeit|temps\b|tiempo|tempo\b|tijd|czas"
    r"|время|时间|時間|時刻|시간",
    "counter": r"count(er)?$|^frame\b(?! id)|\bsamples?\b|index|\bseq|packet|^(n|nr|no|idx)$",
}
_MOST_CLOCKS = 48
_FEWEST_RISING = 10


def time_columns(table: Table) -> dict[int, str]:
    """By index, the kind of each: one of `_KINDS`, or `rising` for one that no name tells."""
    found: dict[int, str] = {}
    for index, column in enumerate(table.columns):
        bare, units = split_brackets(column.name)
        name = " ".join(words(bare))
        kind = next((kind for kind, pattern in _KINDS.items() if re.search(pattern, name)), "")
        is_seconds = any(
            unit_key(unit) == "s" and "/" not in unit for unit in (*units, *column.below)
        )
        if kind == "fraction" and not (
            index - 1 in found
            and re.search(r"(?i)frame|sec|unix|utc", table.columns[index - 1].name)
        ):
            kind = "time"
        if stem_and_axis(column.name) in [(("t",), axis) for axis in "xyz"]:  # a translation
            continue
        if kind or is_seconds or any(map(dates.is_time_of_day, table.first_cells(index, 2))):
            found[index] = kind or "time"
    if {"time", "step"}.isdisjoint(found.values()):
        # A logger puts its time among the first columns, or last.
        width = len(table.columns)
        candidates = (at for at in (*range(min(width, 4)), width - 1) if at not in found)
        if (rising := next((at for at in candidates if _rises(table, at)), None)) is not None:
            found[rising] = "rising"
    return dict(list(found.items())[:_MOST_CLOCKS])


def _rises(table: Table, index: int) -> bool:
    """By even steps, and not by ones as a count of rows does."""
    stem, axis = stem_and_axis(table.columns[index].name)
    values, _ = cells.numbers(table.first_cells(index), table.decimal_mark)
    if (stem and axis) or len(values) < _FEWEST_RISING or not (np.abs(values) < 1e20).all():
        return False
    steps = np.diff(values)
    step = np.median(steps)
    return bool(step > SHORTEST_STEP and step != 1 and np.mean(abs(steps - step) < step / 4) > 0.9)
