"""Dates and times of day as seconds. A date without a zone is taken as UTC."""

import re
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import lru_cache

DAY = 86_400  # s

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = r"(\d{1,4}|[a-z]{3,9})[-/. ](\d{1,2}|[a-z]{3,9})[-/., ]{1,2}(\d{1,4})"
_TIME = re.compile(
    rf"(?:(?:{_DATE}|(\d{{4}})(\d\d)(\d\d))(?:t|_|,? +)|\d+ days?,? )?"
    r"(?:(\d{1,3})[-:.])?(\d{1,2})[-:.](\d{1,2})(?:([.,:_ ])(\d{1,12}))?"
    r" ?([ap]m)? ?(?:z|utc|gmt)?(?:([+-]\d\d):?(\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_DATE_ALONE = re.compile(_DATE, re.IGNORECASE | re.ASCII)
_EPOCH = date(1970, 1, 1).toordinal()


def is_date(cell: str) -> bool:
    """Whether a cell is a date without a time."""
    return _DATE_ALONE.fullmatch(cell) is not None


def is_time_of_day(cell: str) -> bool:
    """Whether a cell is a time of day, with or without a date."""
    return _match(cell) is not None


class TimeParser:
    """Reads a column in order, so that midnight passes whichever way round 01/02 is meant.

    `is_day_guessed` tells that the first date could have its day and month either way round.
    """

    def __init__(self) -> None:
        self.is_day_guessed = False
        self._last: int | None = None
        self._first: list[int] = []

    def seconds(self, cell: str) -> Decimal | None:
        """None if the cell is no time."""
        match = _match(cell)
        if match is None:
            return None
        *parts, hours, minutes, seconds, mark, fraction, half, zone, zone_minutes = match.groups()
        hour = int(hours or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hours or 0)
        whole = 3600 * hour + 60 * int(minutes) + int(seconds)
        if zone:
            whole -= 3600 * int(zone) + 60 * int(zone[0] + (zone_minutes or "0"))
        if parts := [part for part in parts if part]:
            days = _days(*parts, "/" in cell)
            if not any(days):
                return None
            if not self._first:
                self._first, self.is_day_guessed = days, len(set(filter(None, days))) > 1
            steps = [
                now - first for now, first in zip(days, self._first, strict=True) if now and first
            ]
            start = next(filter(None, self._first if steps else days))
            whole += DAY * (start + min(steps, key=abs, default=0) - _EPOCH)
        elif self._last is not None:
            # A spreadsheet shows minutes and seconds alone, which start again each hour.
            period = DAY if hours else 3600
            whole += period * round((self._last - whole) / period)
        self._last = whole
        # After a colon, loggers write whole milliseconds, some without their leading zeros.
        digits = (fraction or "0").rjust(3 if mark == ":" else 0, "0")
        return whole + Decimal(f"0.{digits}")


def _match(cell: str) -> re.Match[str] | None:
    match = _TIME.fullmatch(cell) if len(cell) < 64 else None
    has_date = match is not None and (match[1] or match[4])
    return match if ":" in cell or (has_date and match and match[7]) else None


@lru_cache(maxsize=64)
def _days(first: str, second: str, third: str, has_slashes: bool) -> list[int]:
    """The date's ordinal in the likelier order of day and month, then in the other: 0 if none."""
    if len(first) == 4 and first.isdigit():
        orders = [(first, second, third)] * 2
    else:
        orders = [(third, second, first), (third, first, second)][:: -1 if has_slashes else 1]
    found = [0, 0]
    for at, (year, month, day) in enumerate(orders):
        with suppress(ValueError):
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
            found[at] = date(int(year) + 2000 * (len(year) <= 2), number, int(day)).toordinal()
    return found
