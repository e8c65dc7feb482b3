"""The stamp gate for a block of rows, and the prediction that answers a sample which it holds."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from lie_observers.estimators.attitude.rows import Estimates, Row, Rows
from lie_observers.geometry.scalar import Quaternion, exponential, product
from lie_observers.stamps.gate import WARM_UP, FalseStart, StampGate, irregular_rows


class GatedBlock:
    """Does to `gate` what pushing each row would. A row that it already holds is put in front."""

    def __init__(self, gate: StampGate[Any], rows: Rows) -> None:
        self._first = row = int(gate.held is not None)
        if gate.held is not None:
            rows, gate.held = _prepended(gate.held, rows), 0
        self._rows, t = rows, rows.t
        self._passed = np.ones(len(t), bool)
        self._passed[:row] = False
        self._starts = [0]  # and each row that follows a false start
        self._waiting: list[tuple[int, int, float]] = []  # a row, the row then held, and its lead
        irregular, regular = [*irregular_rows(t).tolist(), len(t)], 0
        while row < len(t):
            can_skip = regular >= WARM_UP and gate.held is None
            if can_skip and (end := irregular[bisect_left(irregular, row)]) > row:
                gate.skip(t[row:end])
                row = end
            else:
                regular = regular + 1 if self._push(gate, row) else 0
                row += 1
        if (held := gate.held) is not None:
            given = {n: each[held].tolist() for n, each in rows._asdict().items() if len(each)}
            gate.held = Row(**{n: tuple(v) if np.ndim(v) else v for n, v in given.items()})  # type: ignore[arg-type]

    def segments(self) -> Iterator[Rows]:
        """The rows that passed, split at each false start."""
        for first, end in pairwise([*self._starts, len(self._passed)]):
            part, kept = Rows._make(each[first:end] for each in self._rows), self._passed[first:end]
            if not kept.all():
                part = Rows._make(each.compress(kept[: len(each)], axis=0) for each in part)
            yield part

    def fill(self, before: Estimates, segments: list[Estimates], smooth: bool) -> Estimates:
        """An estimate for every row, from the one `before` the block and those of its segments.

        Unless `smooth`, a row that waited gets what was known at its time.
        """
        passed, found = self._passed, segments[0]
        if len(segments) > 1 or not passed.all():
            source, columns = passed.cumsum(), zip(before, *segments, strict=True)
            found = Estimates._make(np.concatenate(each).take(source, axis=0) for each in columns)
        for row, held, lead in reversed(self._waiting):
            if not (smooth and passed[held]):
                known: list[Any] = [each[held - 1] for each in (found if held else before)]
                attitude, rate, bias = (each.tolist() for each in known[:3])
                known[0] = predicted(attitude, rate, (self._rows.gyro[held] - bias).tolist(), lead)
                found[0][row], found[1][row], found[2][row], found[3][row] = known
        return Estimates._make(each[self._first :] for each in found)

    def _push(self, gate: StampGate[Any], row: int) -> bool:
        """Push one row, and say whether the gate took it and found no outlier."""
        wild, stamp = gate.wild, float(self._rows.t[row])
        passed: Sequence[Any] = gate.push(stamp, row)
        self._passed[row] = False
        for index, each in enumerate(passed):
            if isinstance(each, FalseStart):
                self._starts.append(passed[index + 1])
            else:
                self._passed[each] = True
        if gate.held is not None:
            self._waiting.append((row, gate.held, gate.lead))
        return gate.wild == wild and (gate.newest == stamp or gate.held == row)


def predicted(
    quaternion: Quaternion, rate: Sequence[float], next_rate: Sequence[float], seconds: float
) -> Quaternion:
    """The attitude `seconds` later by the trapezoid, or as it is if `next_rate` is no number."""
    x, y, z = (seconds * (a + b) / 2 for a, b in zip(rate, next_rate, strict=True))
    if not 0 < x * x + y * y + z * z < math.inf:
        return quaternion
    return product(quaternion, exponential(x, y, z))


def _prepended(row: Row, rows: Rows) -> Rows:
    columns = []
    for name, first, rest in zip(Row._fields, row, rows, strict=True):
        if len(rest) < len(rows.t):
            rest = np.full((len(rows.t), *rest.shape[1:]), Row._field_defaults[name])
        columns.append(np.concatenate([[first], rest]))
    return Rows._make(columns)
