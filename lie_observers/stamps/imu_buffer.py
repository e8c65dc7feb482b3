"""The IMU buffer: recent samples, kept for frames that come late. A measured twist has one too."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from lie_observers.arrays import Array
from lie_observers.samples import NANOSECONDS
from lie_observers.stamps import clock

LONGEST_STEP = round(clock.LONGEST_STEP * NANOSECONDS)  # ns, that is still integrated across
_HEAD_START = NANOSECONDS // 10  # ns that the first sample stands in for, if a frame came first


class Span(NamedTuple):
    """Steps (n,) in s that tile a time, and the mean reading (n, 6) in each. NaN means none."""

    steps: Array
    values: Array


class ImuBuffer:
    """One sensor's rows, angular (3,) and then any linear (3,), in the order of their stamps."""

    def __init__(self) -> None:
        self.stamps: list[int] = []
        self._rows: list[Array] = []

    def add(self, stamp: int, row: Array) -> None:
        """Put a row in its place. Of two with one stamp, the first counts."""
        index = bisect_left(self.stamps, stamp)
        if self.stamps[index : index + 1] != [stamp]:
            self.stamps.insert(index, stamp)
            self._rows.insert(index, row)

    def clear(self) -> None:
        """Drop all."""
        del self.stamps[:], self._rows[:]

    def forget(self, before: int) -> None:
        """Drop what no span from `before` on can need."""
        count = max(bisect_right(self.stamps, before) - 1, 0)
        del self.stamps[:count], self._rows[:count]

    def after(self, start: int, end: int | None = None) -> list[tuple[int, Array]]:
        """The stamps and rows later than `start`, up to and with `end`."""
        last = None if end is None else bisect_right(self.stamps, end)
        chosen = slice(bisect_right(self.stamps, start), last)
        return list(zip(self.stamps[chosen], self._rows[chosen], strict=True))

    def span(self, start: int, end: int) -> Span | None:
        """The readings from `start` to `end`, or None unless they cover all of that time.

        Where at least half are whole, their mean stands in for a missing value.
        """
        first, last = bisect_right(self.stamps, start) - 1, bisect_left(self.stamps, end)
        if last == len(self.stamps) or end <= start or self.stamps[0] - start > _HEAD_START:
            return None
        chosen = slice(max(first, 0), last + 1)
        stamps, kept = self.stamps[chosen], self._rows[chosen]
        if first < 0:
            stamps, kept = [start, *stamps], [kept[0], *kept]
        times = np.array([stamp - start for stamp in stamps], np.float64)
        gaps = np.diff(times)
        if gaps.max() > LONGEST_STEP:
            return None
        edges = np.clip(times, 0.0, end - start)
        steps = np.diff(edges)
        shares = (edges[:-1] + steps / 2 - times[:-1]) / gaps
        rows = np.array(kept)
        values = rows[:-1] + shares[:, None] * np.diff(rows, axis=0)
        missing = np.isnan(values)
        if missing.any() and (whole := ~missing.any(axis=1)).mean() >= 0.5:
            values = np.where(missing, values[whole].mean(axis=0), values)
        return Span(steps / NANOSECONDS, values)
