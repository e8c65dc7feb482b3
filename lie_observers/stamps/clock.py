"""Classifies an accepted stamp by those before it: a step, a late sample, a gap or a restart.

The attitude kernel compiles `classify` and `next_period`, so they use plain numbers only.
"""

from typing import NamedTuple

from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS

ADVANCE = 0  # an ordinary step forward
LATE = 1  # at, or a little before, the newest stamp: no reason to reset
GAP = 2  # too far ahead to integrate across
RESTART = 3  # the first stamp, or far in the past as when a bag loops: start afresh

LONGEST_STEP = 0.25  # s; over a longer step, the readings at its ends say little of the motion
_MAX_PERIODS = 6.0  # in a step, where that is longer, so that a slow sensor may lose a few samples
_MAX_FIRST_STEP = 1.5  # s while the period is unknown, which admits a sensor at 1 Hz
_PERIOD_GAIN = 0.02  # so that the mean spans 50 samples, and evens out bursts
_PERIOD_CLIP = 10.0  # periods that a step counts for at most, so that a gap adds under a fifth


def classify(elapsed: float, period: float) -> int:
    """The meaning of a stamp `elapsed` s after the last. `period` is 0 while it is unknown."""
    limit = max(LONGEST_STEP, _MAX_PERIODS * period) if period > 0.0 else _MAX_FIRST_STEP
    if elapsed > limit:
        return GAP
    if elapsed > 0.0:
        return ADVANCE
    return LATE if elapsed >= -limit else RESTART


def next_period(elapsed: float, period: float) -> float:
    """The running mean of the sample period in s. One long step moves it only a little."""
    if period <= 0.0:
        return max(0.0, min(elapsed, _MAX_FIRST_STEP))
    limit = _PERIOD_CLIP * period
    return period + _PERIOD_GAIN * (max(-limit, min(elapsed, limit)) - period)


def report_gap(notices: Notices, sensor: str, seconds: float) -> None:
    """Report an interval that was not integrated."""
    notices.warn(
        "time_gap",
        f"The {sensor} stamps jump forward by {seconds:.3g} s. The gap is not integrated, and the "
        "estimate converges again. Check the driver's connection, and whether the clock was set.",
    )
    notices.clear("time_gap")


def report_restart(notices: Notices, sensor: str, seconds: float) -> None:
    """Report a reset after time ran backward."""
    notices.warn(
        "time_restart",
        f"The {sensor} stamps jump back by {seconds:.3g} s, so the estimator starts afresh. That "
        "is right for a looping bag. Otherwise check for a second publisher or a clock being set.",
    )
    notices.clear("time_restart")


class Tick(NamedTuple):
    """What a stamp means, and the time in s to integrate over: 0 unless `kind` is ADVANCE."""

    kind: int
    seconds: float


class Clock:
    """Turns one sensor's stamps into steps, and tells `notices`, if any, when time jumps."""

    def __init__(self, notices: Notices | None = None, sensor: str = "IMU") -> None:
        self._notices, self._sensor = notices, sensor
        self.reset()

    def reset(self) -> None:
        """Forget all stamps, so that the next one is a RESTART."""
        self.newest: int | None = None
        self.period = 0.0

    def advance(self, stamp: int) -> Tick:
        """Take the next stamp, in ns."""
        if self.newest is None:
            self.newest = stamp
            return Tick(RESTART, 0.0)
        elapsed = (stamp - self.newest) / NANOSECONDS
        kind = classify(elapsed, self.period)
        if kind == LATE:
            return Tick(LATE, 0.0)
        self.newest = stamp
        self.period = 0.0 if kind == RESTART else next_period(elapsed, self.period)
        if self._notices and kind == GAP:
            report_gap(self._notices, self._sensor, elapsed)
        elif self._notices and kind == RESTART:
            report_restart(self._notices, self._sensor, -elapsed)
        return Tick(kind, elapsed if kind == ADVANCE else 0.0)
