"""Misfilled stamps: tells from a few seconds of one topic how its driver fills `sec` and `nanosec`.

Sound stamps rise along a line against the times of receipt, and leave it only where the receipts
are irregular, as in a burst or a pause. A wrong unit changes the line's slope by a power of 1000. A
field that is misfilled makes a sawtooth: the stamps leap once a second, and the receipts do not.
"""

import math
from typing import NamedTuple

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.samples import NANOSECONDS

_WRAP = 1 << 31  # ns, where a signed field overflows. An unsigned one does at twice that.
_LEAP = 0.4  # s: most of a second, less the period of a sensor at 2 Hz
_JITTER = 0.25  # s, by which bursts of delivery put a receipt off
_SLOPE_TOLERANCE = 0.05  # decades, or 12%: a replay's or a converter's speed is seldom so near
_CRAWL = 0.15  # s a second: a `nanosec` in a coarser unit than ns runs a tenth at most
_FEWEST = 8  # messages that give a slope
_SLOWEST_PERIOD = 0.9  # s: shorter steps are a sensor's own, however fast they were received


class Fault(NamedTuple):
    """What is wrong with the stamps, and how to read them if the fields still hold the time.

    If they do not, `by_receipt` says whether the times of receipt can stand in.
    """

    cause: str = ""
    by_receipt: bool = False
    wraps: bool = False
    nanosec_unit: int = 1  # ns
    power: int = 0  # of 1000, by which the stamps run too fast

    def __deepcopy__(self, memo: object) -> "Fault":
        return self  # so that `is` still knows a named one

    @property
    def is_exact(self) -> bool:
        """Whether `read` recovers the time."""
        return self.wraps or self.nanosec_unit > 1 or bool(self.power)

    def read(self, sec: int, nanosec: int) -> int:
        """The time in ns that the fields stand for."""
        whole = sec * NANOSECONDS
        part = (nanosec - whole) % _WRAP if self.wraps else nanosec * self.nanosec_unit
        stamp = whole + (part if part < NANOSECONDS else nanosec)
        scale: int = 1000 ** abs(self.power)
        if self.power > 0:
            return stamp // scale
        return stamp * scale if abs(sec) * scale < _WRAP else stamp


SOUND = Fault()


def diagnose(sec: Stamps, nanosec: Stamps, receipts: Stamps) -> Fault | None:
    """From the fields (n,) and the receipts (n,) in ns. None where they show nothing either way."""
    steps = np.diff(sec * NANOSECONDS + nanosec) / NANOSECONDS
    waits = np.diff(receipts) / NANOSECONDS
    if not steps.any():
        return None
    carries = np.count_nonzero(np.diff(sec))
    is_over = nanosec >= NANOSECONDS
    overflows = np.count_nonzero(is_over) > 1
    if overflows and np.mean((nanosec - sec * NANOSECONDS)[is_over] % _WRAP < NANOSECONDS) > 0.9:
        return Fault("nanosec holds the whole time in ns, wrapped to 31 or 32 bits", wraps=True)
    if carries > 1 and np.count_nonzero(steps) > carries + 1:
        for name, unit in (("milliseconds", 10**6), ("microseconds", 10**3)):
            if nanosec.max() * unit < NANOSECONDS < np.ptp(nanosec) * unit / _LEAP:
                return Fault(f"nanosec holds {name}", nanosec_unit=unit)
    if fault := _wrong_unit(steps, waits, abs(int(sec[-1]))):
        return fault
    leaps = (np.abs(steps) > _LEAP) & (np.abs(steps - waits) > _LEAP)
    ticks = _leaps_each_second(np.flatnonzero(leaps), steps, waits)
    if carries > 1 and not np.ptp(nanosec) and len(steps) > 2.5 * carries:
        return Fault(f"nanosec is always {nanosec[0]}, so they count whole seconds", ticks)
    if not carries and np.count_nonzero(steps < -2 * _LEAP) > 1 and (ticks or not overflows):
        return Fault(f"sec is always {sec[0]}, and only nanosec runs", ticks)
    if ticks or (overflows and steps.min() < -_WRAP / NANOSECONDS):
        is_timely = ticks or 0.5 < np.abs(steps[~leaps].sum()) / (waits[~leaps].sum() or 1e-9) < 2
        return Fault("nanosec does not count the part of the second in sec", bool(is_timely))
    is_even = not leaps.any() and 0.1 * waits.sum() < steps.sum()
    return SOUND if carries and is_even else None


def _wrong_unit(steps: Array, waits: Array, sec: int) -> Fault | None:
    span = waits.sum()
    if len(steps) < _FEWEST or span < 1.0 or waits.max() > span / 3:
        return None
    trim = 1 + len(steps) // 50  # so that an outlier or a clock's step does not count
    period = np.sort(steps)[trim:-trim].mean()
    if np.abs(steps).sum() * NANOSECONDS < 2 * span + 1:
        return Fault("nanosec counts seconds", by_receipt=True)
    decades = math.log10(period / waits.mean()) if period > 0 else 0.0
    power = round(decades / 3)
    if power > 2 and np.median(steps) > _SLOWEST_PERIOD:
        return Fault("sec holds what nanosec should", by_receipt=True)
    if not power or abs(decades - 3 * power) > _SLOPE_TOLERANCE:
        return None
    if power > 0 and period < _SLOWEST_PERIOD:
        return None
    pace = "fast" if power > 0 else "slow"
    cause = f"sec and nanosec run {1000 ** abs(power):,} times too {pace}"
    fits = power > 0 or (sec + 1) * 1000**-power < _WRAP
    return Fault(cause, power=power) if fits else Fault(cause, by_receipt=True)


def _leaps_each_second(rows: Stamps, steps: Array, waits: Array) -> bool:
    """Whether the steps at `rows` recur once a second, while the messages are received evenly."""
    span = waits.sum()
    if not max(2.0, span - 1.5) <= len(rows) <= min(2 * span + 3, len(steps) / 2 + 1):
        return False
    is_outlier = (np.diff(rows) == 1) & (np.abs(steps[rows[1:]] + steps[rows[:-1]]) < _LEAP)
    is_too_far = np.abs(steps[rows]).max() > 2 * _WRAP / NANOSECONDS + 1
    if is_outlier.any() or is_too_far or waits.max() > 1 - _JITTER:
        return False
    # Gaps in a fast replay leap too, but never back, and their stamps run on in between.
    crawls = steps.sum() - steps[rows].sum() < _CRAWL * span
    if steps[rows].min() > 0 and not (crawls and np.abs(steps[rows] - 1).max() < _CRAWL):
        return False
    times = np.cumsum(waits)[rows]
    recurs = np.abs(times[:, None] + 1.0 - times).min(axis=1) < max(_JITTER, waits.mean())
    return bool(recurs.mean() >= 0.5)
