"""Blocks of rows through a stamp gate, and the answer to a sample that the gate holds."""

import math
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
    doubtful, calm = np.append(doubtful_rows(t), len(t)), 0
    while row < len(t):
        if calm >= SETTLING and (end := int(doubtful[doubtful.searchsorted(row)])) > row:
            gate.skip(t[row:end])
            row = end
            continue
        passed: Sequence[Any] = gate.push(float(t[row]), row)
        calm = calm + 1 if tuple(passed) == (row,) and gate.newest == t[row] else 0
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


def answers(found: Estimates, gyro: Array, gated: Gated, smooth: bool, count: int) -> Estimates:
    """An estimate for each of the last `count` rows, from one before the block and one a pass.

    Unless `smooth`, a row that waited gets what was known at its time.
    """
    passed = gated.passed
    source = passed.cumsum()
    waiting = [each for each in gated.waiting if not (smooth and passed[each[1]])]
    source[[row for row, _, _ in waiting]] = [source[held] - passed[held] for _, held, _ in waiting]
    quaternion, rate, bias, _ = columns = [each.take(source, axis=0) for each in found]
    for row, held, lead in waiting:
        rates = rate[row].tolist(), (gyro[held] - bias[row]).tolist()
        quaternion[row] = extrapolated(quaternion[row].tolist(), *rates, lead)
    return Estimates._make(each[len(passed) - count :] for each in columns)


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
