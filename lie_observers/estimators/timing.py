"""The rules for stamps that all estimators share: late, repeated, missing, looping and jumping."""

import time
from dataclasses import dataclass
from typing import NamedTuple

from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS
from lie_observers.settings import Settings, setting

# What a stamp means, given those before it. Plain integers, so that compiled code can use them.
ADVANCE = 0  # an ordinary step forward
LATE = 1  # at, or a little before, the newest stamp: no reason to reset
GAP = 2  # too far ahead to integrate across
RESTART = 3  # the first stamp, or far in the past as when a bag loops: start afresh

_LONGEST_STEP = 0.25  # s, or _LONGEST_PERIODS sample periods if that is more
_LONGEST_PERIODS = 6.0
_LONGEST_FIRST_STEP = 1.5  # s, while the period is unknown
_PERIOD_GAIN = 0.02
# Drivers that stamp a whole burst alike may start with a few zeros.
_ZEROS_WHEN_UNSTAMPED = 12


@dataclass(frozen=True)
class StampSettings(Settings):
    """What stands in for an IMU's stamps."""

    constant_dt: float = setting(
        0.0,
        "A fixed sample period to use in place of stamps. 0 uses the stamps.",
        unit="s",
        low=0.0,
        high=1.0,
    )


def classify(elapsed: float, period: float) -> int:
    """The meaning of a stamp `elapsed` s after the last. `period` is 0 while it is unknown."""
    limit = max(_LONGEST_STEP, _LONGEST_PERIODS * period) if period > 0.0 else _LONGEST_FIRST_STEP
    if elapsed > limit:
        return GAP
    if elapsed > 0.0:
        return ADVANCE
    return LATE if elapsed >= -limit else RESTART


def next_period(elapsed: float, period: float) -> float:
    """The running mean of the sample period in s. One long step moves it only a little."""
    if period <= 0.0:
        return max(0.0, min(elapsed, _LONGEST_FIRST_STEP))
    return period + _PERIOD_GAIN * (max(-10.0 * period, min(elapsed, 10.0 * period)) - period)


def say_gap(notices: Notices, sensor: str, seconds: float) -> None:
    """Report a stretch of time that was not integrated."""
    notices.warn(
        "time_gap",
        f"The {sensor} stamps jump forward by {seconds:.3g} s. The gap is not integrated, and the "
        "estimate settles again. Check the driver's connection, and whether the clock was set.",
    )
    notices.clear("time_gap")


def say_restart(notices: Notices, sensor: str, seconds: float) -> None:
    """Report a reset after time ran backward."""
    notices.warn(
        "time_restart",
        f"The {sensor} stamps jump back by {seconds:.3g} s, so the estimator starts afresh. That "
        "is right for a looping bag. Otherwise check for a second publisher or a clock being set.",
    )
    notices.clear("time_restart")


class StampRepair:
    """Gives times to a source whose stamps are all zero, or that has a fixed period."""

    def __init__(self, notices: Notices, constant_dt: float = 0.0, sensor: str = "IMU") -> None:
        self._notices, self._sensor = notices, sensor
        self._period = constant_dt
        self._count = 0
        self._zeros = 0
        self._first_received = 0

    @property
    def unstamped(self) -> bool:
        """Whether the source is now taken to have no stamps."""
        return self._zeros >= _ZEROS_WHEN_UNSTAMPED

    def repair(self, stamp: int, received: int | None = None) -> int:
        """The time to step on, in ns. `received` is the time of arrival, by default now."""
        self._count += 1
        if stamp != 0:
            self._zeros = 0
        else:
            received = time.time_ns() if received is None else received
            if self._zeros == 0:
                self._first_received = received
            self._zeros += 1
            if self._zeros == _ZEROS_WHEN_UNSTAMPED:
                self._say_unstamped()
            if self.unstamped:
                stamp = received - self._first_received
        return round((self._count - 1) * self._period * NANOSECONDS) if self._period else stamp

    def _say_unstamped(self) -> None:
        stand_in = (
            f"Steps of constant_dt, {self._period:g} s, are used. Make the driver stamp them."
            if self._period
            else "The time of arrival is used, which is less exact. Make the driver stamp them, "
            "or set constant_dt to the sample period."
        )
        self._notices.warn("zero_stamps", f"Every {self._sensor} stamp is zero. {stand_in}")


class Tick(NamedTuple):
    """What a stamp means, and the time in s to integrate over: 0 unless `kind` is ADVANCE."""

    kind: int
    seconds: float


class Clock:
    """Turns one sensor's stamps into steps, and says when time jumps."""

    def __init__(self, notices: Notices, sensor: str = "IMU") -> None:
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
        if kind == GAP:
            say_gap(self._notices, self._sensor, elapsed)
        elif kind == RESTART:
            say_restart(self._notices, self._sensor, -elapsed)
        return Tick(kind, elapsed if kind == ADVANCE else 0.0)
