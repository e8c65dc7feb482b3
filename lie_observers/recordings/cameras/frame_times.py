"""The times of a camera's frames, from a list of times or from the images' names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from statistics import median_low

from lie_observers.errors import InputError
from lie_observers.files.textfile import read_lines
from lie_observers.notices import Notices
from lie_observers.recordings.cameras.sequences import (
    IMAGE_SUFFIXES,
    MAX_FILES,
    Key,
    key_of,
    role_of,
)
from lie_observers.recordings.names import words
from lie_observers.recordings.recording import MAX_STAMP
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.parsing import cells, dates

_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}  # in ns
_UNIX = range(10**18, MAX_STAMP)  # ns: from 2001 on
_SLOWEST = 2 * 10**9  # ns between frames. A thousandth of it, 500 Hz, is then the fastest
_NUMBER = re.compile(r"[+-]?(?:[0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})(?:[eE][+-]?[0-9]{1,2})?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[ T][0-9:.]{8,20}Z?")
_LIST_NAMES = ["associations", "associate", "association", "times", "timestamps", "time_stamps"]
_LIST_NAMES += ["timestamp", "time", "stamps", "frames", "frame_times", "images"]
_LONGEST = 1000  # characters of a line that are looked at


@dataclass(frozen=True)
class TimeList:
    """The stamps of a list's rows in order, and by camera those of the images that it names."""

    path: Path
    stamps: list[int]
    named: dict[str, dict[Key, int]]

    def of(self, role: str, keys: Sequence[Key]) -> dict[Key, int]:
        """The stamps of one camera's images. A row without a name stands for a frame in order."""
        if self.named:
            return self.named.get(role) or next(iter(self.named.values()))
        if len(keys) == len(self.stamps):
            return dict(zip(keys, self.stamps, strict=True))
        # Frames that count from 0 keep their rows where some are missing.
        rows = [int(key[-1]) for key in keys]
        if rows[0] == 0 and rows == sorted(set(rows)) and rows[-1] < len(self.stamps):
            return {key: self.stamps[row] for key, row in zip(keys, rows, strict=True)}
        raise InputError(
            f"{self.path} has {len(self.stamps):,} times for {len(keys):,} images. Give one row "
            "for each image, or each image's name beside its time."
        )


@dataclass(frozen=True)
class _Row:
    line: int
    numbers: list[Decimal]
    names: list[str]


def find_time_list(
    files: Sequence[Path], names: Sequence[str], or_usual: bool = True
) -> Path | None:
    """The text file with the first of these names, or else with a usual name of such a list."""
    texts = {tuple(words(f.stem)): f for f in files if f.suffix.lower() in (".txt", ".csv", ".tsv")}
    wanted = (tuple(words(name)) for name in (*names, *(_LIST_NAMES if or_usual else ())))
    return next((texts[name] for name in wanted if name in texts), None)


def read_time_list(path: Path, settings: InputSettings, notices: Notices) -> TimeList:
    """Rows of a time, perhaps after a frame's number, and perhaps with the names of images."""
    rows, header = _rows(path, settings, decimal_comma=False)
    columns = _time_columns(rows)
    if not columns or _first_disorder(rows, columns[0]):
        other, _ = _rows(path, settings, decimal_comma=True)
        if (found := _time_columns(other)) and not _first_disorder(other, found[0]):
            rows, columns = other, found
    most = max((len(row.numbers) for row in rows), default=0)
    if most > 1 and (short := next((row for row in rows if len(row.numbers) == 1), None)):
        raise InputError(f"Line {short.line} of {path} lacks a number. Correct or delete it.")
    if not columns or (most == 1 and _is_count(rows, 0) and "frame" in words(header)):
        raise InputError(f"{path} has no column of times. Give each frame's time on a line.")
    if line := _first_disorder(rows, columns[0]):
        raise InputError(
            f"The time on line {line} of {path} does not advance. Correct or delete it."
        )
    stated = next((unit for unit in _UNITS if unit in words(header.replace("µ", "u"))), "")
    unit = _unit([row.numbers[columns[0]] for row in rows], stated, path, settings, notices)
    named: dict[str, dict[Key, int]] = {}
    for row in rows:
        for at, name in enumerate(row.names):
            own = columns[at] if len(columns) == len(row.names) else columns[0]
            stamp = _stamp(row.numbers[own], unit, path)
            named.setdefault(role_of(name), {})[key_of(name.rpartition("/")[2])] = stamp
    return TimeList(path, [_stamp(row.numbers[columns[0]], unit, path) for row in rows], named)


def times_in_names(
    folder: Path, keys: Sequence[Key], settings: InputSettings, notices: Notices
) -> dict[Key, int] | None:
    """None unless the names are Unix times or have decimals, or `input.time_unit` says so."""
    if any(len(key) != 1 for key in keys):
        return None
    times = [key[0] for key in keys]
    is_unix = any(int(times[0] * unit) in _UNIX for unit in _UNITS.values())
    is_stated = settings.time_unit != "auto" and not settings.rate
    if not (is_unix or is_stated or any(time % 1 for time in times if time < MAX_STAMP)):
        return None
    unit = _unit(times, "", folder, settings, notices)
    return {key: _stamp(key[0], unit, folder) for key in keys}


def times_at_rate(folder: Path, keys: Sequence[Key], rate: float) -> dict[Key, int]:
    """From zero. Where the files are numbered, a missing number leaves a gap."""
    counts: Sequence[Decimal] = [Decimal(count) for count in range(len(keys))]
    if len({key[:-1] for key in keys}) == 1 and len(keys) > 1:
        step = median_low(after[-1] - before[-1] for before, after in pairwise(keys))
        counts = [(key[-1] - keys[0][-1]) / step for key in keys]
    times = (count / Decimal(repr(rate)) for count in counts)
    return {key: _stamp(time, _UNITS["s"], folder) for key, time in zip(keys, times, strict=True)}


def _rows(path: Path, settings: InputSettings, decimal_comma: bool) -> tuple[list[_Row], str]:
    """The lines that begin with a number or an image's name, and the last line above them."""
    rows, header, parser = list[_Row](), "", dates.TimeParser()
    for number, line in enumerate(read_lines(path, settings.encoding), 1):
        line = cells.tidy(line[:_LONGEST]).replace("\\", "/")
        line = _DATE.sub(lambda date: str(parser.seconds(date[0])), line)
        if decimal_comma or ("." not in line.rpartition(",")[0] and re.search(r"[;\t]", line)):
            line = re.sub(r"(?<=[0-9]),(?=[0-9])", ".", line)
        found = re.findall(r"[^\s,;|\"']+", line)
        names = [cell for cell in found if cell.lower().endswith(IMAGE_SUFFIXES)]
        numbers = [Decimal(cell) for cell in found if _NUMBER.fullmatch(cell)]
        is_row = numbers and (found[0] in names or _NUMBER.fullmatch(found[0]))
        if is_row and (rows or 2 * (len(numbers) + len(names)) > len(found)):
            rows.append(_Row(number, numbers, names))
        elif found and not rows:
            header = line
        if len(rows) > MAX_FILES:
            raise InputError(
                f"{path} has more than {MAX_FILES:,} rows, the most that is read. Check that it "
                "lists the times of the frames."
            )
    return rows, header


def _time_columns(rows: Sequence[_Row]) -> list[int]:
    """Those that all rows have, but for counts of the frames."""
    width = min((len(row.numbers) for row in rows), default=0)
    is_alone = width == 1 and not rows[0].names  # whole seconds look like a count
    return [at for at in range(width) if is_alone or not _is_count(rows, at)]


def _is_count(rows: Sequence[_Row], at: int) -> bool:
    values = [row.numbers[at] for row in rows]
    steps = [after - before for before, after in pairwise(values)]
    return all(value == value.to_integral() for value in values) and median_low(steps or [1]) == 1


def _first_disorder(rows: Sequence[_Row], at: int) -> int:
    return next((b.line for a, b in pairwise(rows) if b.numbers[at] <= a.numbers[at]), 0)


def _unit(
    times: Sequence[Decimal], stated: str, source: Path, settings: InputSettings, notices: Notices
) -> int:
    """In ns: as set or stated, or else the one that gives Unix time, or else a camera's rate."""
    if name := stated if settings.time_unit == "auto" else settings.time_unit:
        return _UNITS[name]
    for unit in _UNITS.values():
        if int(times[0] * unit) in _UNIX:
            return unit
    step = median_low([after - before for before, after in pairwise(times)] or [Decimal(1)])
    name = next((name for name, unit in _UNITS.items() if step * unit <= _SLOWEST), "ns")
    if name != "s" or step >= 1:
        notices.inform(
            f"clock:{source}",
            f"The times of {source.name} have no unit, and are taken as {name}: "
            f"{_UNITS['s'] / (step * _UNITS[name]):.4g} frames a second. If that is wrong, set "
            "input.time_unit.",
        )
    return _UNITS[name]


def _stamp(time: Decimal, unit: int, source: Path) -> int:
    if not abs(time * unit) < MAX_STAMP:
        raise InputError(
            f"The times of {source} are beyond the year 2100. Check input.time_unit and input.rate."
        )
    return round(time * unit)
