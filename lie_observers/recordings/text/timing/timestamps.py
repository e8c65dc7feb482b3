"""The stamps of a table's rows, from its most regular column of times, or a counter and a rate."""

import math
import re
from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array, Mask, Stamps
from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.names import words
from lie_observers.recordings.recording import MAX_STAMP
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.parsing import dates
from lie_observers.recordings.text.parsing.loading import Times
from lie_observers.recordings.text.parsing.table import Table
from lie_observers.recordings.text.parsing.units import SCALES, scale_of
from lie_observers.recordings.text.timing.sample_rate import declared_rate
from lie_observers.recordings.text.timing.time_columns import SHORTEST_STEP, time_columns
from lie_observers.samples import NANOSECONDS

_WRAPS = (1 << 8, 1 << 16, 1 << 24, 1 << 31, 1 << 32)
_UNITS = {1.0: "s", 1e-3: "ms", 1e-4: "0.1 ms", 1e-6: "µs", 1e-9: "ns"}
_DAY_EPOCHS = (25_569, 719_529)  # 1970 in the days that spreadsheets and MATLAB count


@dataclass(frozen=True)
class _Clock:
    """Seconds are (origin + offsets) * tick. `remark` says what was assumed."""

    index: int
    origin: int
    offsets: Array
    tick: float
    score: float
    remark: str = ""


class Timestamps:
    """`slowest` is the longest step in seconds that a time without a unit is believed to have."""

    def __init__(
        self,
        table: Table,
        times: dict[int, Times],
        count: int,
        slowest: float,
        settings: InputSettings,
        notices: Notices,
    ) -> None:
        self._table, self._times, self._slowest = table, times, slowest
        self._settings, self._notices = settings, notices
        self._kinds = time_columns(table)
        self._kinds |= dict.fromkeys(filter(self._is_part_of_a_second, times), "fraction")
        self._rate = settings.rate or declared_rate(table)
        self._clocks = [clock for index in times if (clock := self._clock(index))]
        if self._rate:
            self._clocks.append(_Clock(-1, 0, np.arange(float(count)), 1 / self._rate, 0.6))
        if not self._clocks:
            raise InputError(
                f"{table.path} has no column of times that advance, and states no sample rate. "
                "Give the rate, as in --set input.rate=100, or name the column in input.columns."
            )

    def stamps(self, first_column: int) -> tuple[Stamps, Mask]:
        """The stamps of the vector that begins at this column, and which rows have one."""
        clock = max(self._clocks, key=lambda clock: round(clock.score, 1))
        # Where each sensor has a column of times like that one, its own is the last before it.
        siblings = [other for other in self._clocks if self._shape(other) == self._shape(clock)]
        before = [other for other in siblings if other.index < first_column]
        clock = before[-1] if before else clock
        if clock.remark:
            self._notices.inform(f"clock:{self._table.path}", clock.remark)
        scale = clock.tick * NANOSECONDS
        whole = round(scale)
        origin = clock.origin * whole if math.isclose(scale, whole) else round(clock.origin * scale)
        offsets = clock.offsets * scale
        valid = np.abs(offsets + float(origin)) < MAX_STAMP
        if abs(origin) >= MAX_STAMP or not valid.any():
            raise InputError(
                f"The times in {self._table.path} are beyond the year 2100. Check input.time_unit."
            )
        return np.rint(np.where(valid, offsets, 0)).astype(np.int64) + origin, valid

    def _shape(self, clock: _Clock) -> object:
        name = words(self._table.columns[clock.index].name) if clock.index >= 0 else ["row"]
        return [word for word in name if not re.match(r"gyr|acc|mag|motion|grav|\d|[xyz]$", word)]

    def _clock(self, index: int) -> _Clock | None:
        kind, parser = self._kinds[index], self._times[index].parser
        if self._times[index].origin is None or kind in ("fraction", "minute", "hour"):
            return None
        origin, offsets, tick = self._counts(index)
        known = offsets[np.isfinite(offsets)]
        period = _period(known)
        if period is None:
            return None
        step, regularity = period
        if kind == "counter" and tick is None:
            if not self._rate:
                return None
            origin -= bool(self._table.section)  # Vicon's frame 1 is at time zero
            return _Clock(index, origin, offsets, 1 / self._rate, regularity)
        name, remark = self._table.columns[index].name, ""
        if tick is None and (epoch := _epoch_of_days(origin, step)):
            origin, tick = origin - epoch, float(dates.DAY)
        if tick is None:
            tick, is_sure = self._guessed_tick(name, origin + known[0], step)
            if not is_sure or kind == "rising":
                lack = (
                    f"names no time. Column {index + 1} rises evenly, and"
                    if kind == "rising"
                    else f"gives no unit for {name}, which"
                )
                remark = (
                    f"{self._table.name} {lack} is taken as "
                    f"{_UNITS.get(tick, 'a count of samples')}: {1 / (tick * step):.4g} samples a "
                    "second. If that is wrong, set input.time_unit or input.rate."
                )
        # A time beats a counter, and Unix time, which other files share, beats any other.
        is_unix = _is_unix((origin + known[0]) * tick)
        is_header = "header" in name.lower()
        score = regularity + 0.2 + 0.2 * is_unix + 0.1 * is_header - 0.1 * bool(remark)
        if parser and parser.is_day_guessed:
            remark = (
                f"The first date in {self._table.name} is taken as "
                f"{np.datetime64(origin // dates.DAY, 'D')}. If it is not, put the year first."
            )
        return _Clock(index, origin, offsets, tick, score - 0.3 * (kind == "step"), remark)

    def _counts(self, index: int) -> tuple[int, Array, float | None]:
        """A column's origin and offsets, with any fraction beside it, and its stated unit."""
        times, kind = self._times[index], self._kinds[index]
        origin, offsets = times.origin or 0, times.offsets
        tick = 1.0 if times.parser else self._stated_tick(index)
        if kind == "step":
            origin, offsets = 0, np.nancumsum(offsets + origin)
        fraction = self._times[index + 1] if self._kinds.get(index + 1) == "fraction" else None
        if fraction and fraction.origin is not None:
            part = fraction.offsets + fraction.origin
            if kind == "counter":  # the rate is that of the sub-frames
                parts = int(min(max(np.nanmax(part), 0), 1e6)) + 1
                origin, offsets = origin * parts, offsets * parts + part
            else:
                is_nano = re.search(r"(?i)n_?sec|nano", self._table.columns[index + 1].name)
                unit = 1e-9 if is_nano else self._named_tick(index + 1) or 1e-6
                offsets, tick = offsets + part * unit, 1.0
        if self._kinds.get(index - 1) == "minute":
            return 0, self._of_the_day(index, offsets + origin), 1.0
        return origin, _unwrapped(offsets, origin), tick

    def _of_the_day(self, index: int, seconds: Array) -> Array:
        """Add the columns of minutes and hours that stand before one of seconds."""
        period = 60
        for at, kind, count in ((index - 1, "minute", 60), (index - 2, "hour", 24)):
            if self._kinds.get(at) == kind:
                larger = self._times[at]
                seconds = seconds + period * (larger.offsets + (larger.origin or 0))
                period *= count
        known = np.isfinite(seconds)
        seconds[known] = np.unwrap(seconds[known], period=period)
        return seconds

    def _is_part_of_a_second(self, index: int) -> bool:
        """Whether a column of ms or µs starts again with each of the whole seconds before it."""
        unit = self._named_tick(index)
        if not unit or unit >= 1 or self._kinds.get(index - 1) != "time":
            return False
        own, wholes = self._times[index], self._times[index - 1].offsets
        parts = (own.offsets + (own.origin or 0)) * unit
        return bool(
            (np.diff(parts) < 0).any() and not ((parts >= 1) | (wholes > np.floor(wholes))).any()
        )

    def _stated_tick(self, index: int) -> float | None:
        if self._settings.time_unit != "auto" and self._kinds[index] != "counter":
            return SCALES["time"][self._settings.time_unit]
        return self._named_tick(index)

    def _named_tick(self, index: int) -> float | None:
        column = self._table.columns[index]
        in_cell = self._table.unit_in_cells(index)
        # The unit follows the word for time, perhaps without a break, or is the whole name.
        name = re.sub(r"(?i)^[^(\[]*?(time_?stamp|time|stamp)", "", column.name)
        found = scale_of("time", f"time {name}", *column.below, f"({in_cell})")
        return found[0] if found else None

    def _guessed_tick(self, name: str, first: float, step: float) -> tuple[float, bool]:
        """Seconds in one unit of a time, and whether that is certain."""
        longest = max(self._slowest, 1.0)
        for tick in (1.0, 1e-3, 1e-6, 1e-9):
            if _is_unix(first * tick) and SHORTEST_STEP < (step * tick or 1) <= longest:
                return tick, True
        if self._rate and step:
            for tick in _UNITS:
                if 0.7 < tick * self._rate * step < 1.4:
                    return tick, True
            # A rate above the header may be another sensor's, so it does not overrule seconds.
            if self._settings.rate or step > self._slowest:
                return 1 / (self._rate * step), False
        # Xsens counts its fine sample time in steps of 0.1 ms, or of 1 µs in its wearables.
        middle = 1e-4 if "fine" in words(name) else 1e-3
        limits = ((1.0, self._slowest), (middle, 0.2), (1e-6, 0.2))
        tick = next((tick for tick, limit in limits if step * tick <= limit), 1e-9)
        return tick, tick == 1 or not step


def _is_unix(seconds: float) -> bool:
    return bool(9e8 < seconds < 4.2e9)  # the years 1998 to 2103


def _epoch_of_days(first: int, step: float) -> int:
    """Where 1970 is in a count of days, and 0 for a time that is no such count."""
    is_days = step < SHORTEST_STEP < step * dates.DAY
    fitting = (day for day in _DAY_EPOCHS if _is_unix((first - day) * dates.DAY))
    return next(fitting, 0) if is_days else 0


def _period(times: Array) -> tuple[float, float] | None:
    """The median step and the share of steps near it, or None for what is no clock."""
    steps = np.diff(times)
    if not len(steps):
        return (0.0, 1.0) if len(times) else None
    if (steps < 0).sum() > (steps > 0).sum():  # the newest row comes first
        steps = -steps
    if not (steps > 0).any() or (steps < 0).mean() > 0.3:
        return None
    step = float(np.median(steps[steps > 0]))
    regularity = float(np.mean(np.abs(steps - step) < step / 2))
    return step * min(1.0, 2 * float(np.mean(steps > 0))), regularity


def _unwrapped(offsets: Array, origin: int) -> Array:
    """A counter of 8 to 32 bits goes on where it overflows."""
    known = np.flatnonzero(np.isfinite(offsets))
    values = offsets[known]
    if len(values) < 3 or (values % 1).any():
        return offsets
    steps = np.diff(values)
    period = next((period for period in _WRAPS if values.max() + origin < period), 0)
    wraps = (steps < 0) & (steps + period <= min(50 * max(np.median(steps), 1), period / 8))
    if not period or not wraps.any():
        return offsets
    unwrapped = offsets.copy()
    unwrapped[known[1:]] += period * np.cumsum(wraps)
    return unwrapped
