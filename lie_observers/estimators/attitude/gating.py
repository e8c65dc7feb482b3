"""Blocks of rows through a stamp gate, and the answer to a sample that the gate holds."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.estimators.attitude.inertial import Estimates, Row, Rows
from lie_observers.estimators.attitude.kernel.scalars import Quaternion, exponential, product
from lie_observers.stamps.gate import SETTLING, FalseStart, StampGate, doubtful_rows


class Gated(NamedTuple):
    """`passed` (n,) marks the rows that pass, and `starts` are those that follow a false start.

    `waiting` has each row that did not pass at once, the row then held, and that one's lead in s.
    """

    passed: Mask
    starts: list[int]
    waiting: list[tuple[int, int, float]]


def gate_rows(gate: StampGate[Any], rows: Rows) -> tuple[Rows, Gated]:
    """What pushing each row would do. A row that `gate` already holds is put in front."""
    row = 0
    if gate.held is not None:
        rows, gate.held, row = _prepended(gate.held, rows), 0, 1
    t, gated = rows.t, Gated(np.ones(len(rows.t), bool), [], [])
    gated.passed[:row] = False
    doubtful, calm = [*doubtful_rows(t).tolist(), len(t)], 0
    while row < len(t):
        is_settled = calm >= SETTLING and gate.held is None
        if is_settled and (end := doubtful[bisect_left(doubtful, row)]) > row:
            gate.skip(t[row:end])
            row = end
            continue
        wild, stamp = gate.wild, float(t[row])
        passed: Sequence[Any] = gate.push(stamp, row)
        calm = calm + 1 if gate.wild == wild and (gate.newest == stamp or gate.held == row) else 0
        gated.passed[row] = False
        for index, each in enumerate(passed):
            if isinstance(each, FalseStart):
                gated.starts.append(passed[index + 1])
            else:
                gated.passed[each] = True
        if gate.held is not None:
            gated.waiting.append((row, gate.held, gate.lead))
        row += 1
    if (held := gate.held) is not None:
        mag = rows.mag[held] if len(rows.mag) else np.zeros(3)
        vectors: Any = (tuple(each.tolist()) for each in (rows.gyro[held], rows.accel[held], mag))
        gate.held = Row(float(t[held]), *vectors)
    return rows, gated


def answers(
    before: Estimates, parts: list[Estimates], gyro: Array, gated: Gated, smooth: bool
) -> Estimates:
    """An estimate for every row, from the one `before` the block and those of the rows that passed.

    Unless `smooth`, a row that waited gets what was known at its time.
    """
    passed, found = gated.passed, parts[0]
    if len(parts) > 1 or not passed.all():
        source = passed.cumsum()
        columns = map(np.concatenate, zip(before, *parts, strict=True))
        found = Estimates._make(each.take(source, axis=0) for each in columns)
    for row, held, lead in reversed(gated.waiting):
        if not (smooth and passed[held]):
            known: list[Any] = [each[held - 1] for each in (found if held else before)]
            attitude, rate, bias = (each.tolist() for each in known[:3])
            known[0] = extrapolated(attitude, rate, (gyro[held] - bias).tolist(), lead)
            found[0][row], found[1][row], found[2][row], found[3][row] = known
    return found


def extrapolated(
    quaternion: Quaternion, rate: Sequence[float], next_rate: Sequence[float], seconds: float
) -> Quaternion:
    """The attitude `seconds` later by the trapezoid, or as it is if `next_rate` is no number."""
    x, y, z = (seconds * (a + b) / 2 for a, b in zip(rate, next_rate, strict=True))
    if not 0 < x * x + y * y + z * z < math.inf:
        return quaternion
    return product(quaternion, exponential(x, y, z))


def _prepended(row: Row, rows: Rows) -> Rows:
    mag = rows.mag if len(rows.mag) else np.zeros_like(rows.gyro)
    columns = zip(row, (rows.t, rows.gyro, rows.accel, mag), strict=False)
    t, gyro, accel, mag = (np.concatenate([[first], rest]) for first, rest in columns)
    return Rows(t, gyro, accel, mag, rows.mag_age)
