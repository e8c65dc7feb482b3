"""Substitute stamps for a source that has none."""

import time
from collections.abc import Callable

from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS

# Consecutive zeros that show a source to have no stamps. One may be a clock that starts there, and
# an IMU whose driver gives a whole burst one stamp may start with several.
_ZEROS = 2
_ZEROS_OF_A_BURST = 12


class StampRepair:
    """Gives times to a source whose stamps are all zero, or that has a fixed period.

    `now` gives the time of arrival in ns, on a clock that the source shares with others. Without
    it the source is an IMU that keeps the time alone, and counts from zero.
    """

    # For pickles of version 1, which hold neither.
    _key = "zero_stamps"
    _now: Callable[[], int] | None = None

    def __init__(
        self,
        notices: Notices,
        constant_dt: float = 0.0,
        sensor: str = "IMU",
        key: str = _key,
        now: Callable[[], int] | None = None,
    ) -> None:
        self._notices, self._sensor, self._key, self._now = notices, sensor, key, now
        self._period = constant_dt
        self._count = 0
        self._zeros = 0
        self._first_received = 0

    @property
    def unstamped(self) -> bool:
        """Whether the source is now taken to have no stamps."""
        return self._zeros >= (_ZEROS if self._now else _ZEROS_OF_A_BURST)

    @property
    def own_clock(self) -> bool:
        """Whether its times now count from zero, so that no other source's stamps compare."""
        return bool(self._period) or (self._zeros >= _ZEROS_OF_A_BURST and not self._now)

    def repair(self, stamp: int) -> int | None:
        """The time in ns that replaces this stamp, or None if the stamp itself serves."""
        self._count += 1
        substitute = None
        if stamp:
            self._zeros = 0
        else:
            if not self._zeros and not self._now:
                self._first_received = time.time_ns()
            was_unstamped, self._zeros = self.unstamped, self._zeros + 1
            if self.unstamped:
                substitute = (self._now or time.time_ns)() - self._first_received
                if not was_unstamped:
                    self._say_unstamped()
        return round((self._count - 1) * self._period * NANOSECONDS) if self._period else substitute

    def _say_unstamped(self) -> None:
        substitute = (
            f"Steps of constant_dt, {self._period:g} s, are used"
            if self._period
            else "The time of arrival is used, which is less exact"
        )
        other = "" if self._period or self._now else ", or set constant_dt to the sample period"
        self._notices.warn(
            self._key,
            f"Every {self._sensor} stamp is zero. {substitute}. Make the driver stamp them{other}.",
        )
