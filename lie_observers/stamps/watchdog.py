"""A watchdog for one stream: tells a stop from jitter, dropped messages and a constant latency."""

from collections import deque

from lie_observers.samples import NANOSECONDS

_PERIODS = 2.5  # one dropped message is ordinary, and a stop shows before three periods are over
_MARGIN = 1.5  # times a wait that has recurred, which allows for an irregular stream's jitter
_WINDOW = 64  # messages: a few seconds of a camera
_SHORTEST = NANOSECONDS // 20  # ns, by which a busy host holds up a message
_FIRST = 3 * NANOSECONDS // 2  # ns while the period is unknown, which admits a sensor at 1 Hz
_OUTAGE = 2.0  # timeouts: a lone wait that is longer says nothing of the stream's rhythm


class Watchdog:
    """`timeout` is the wait in ns after which the stream has stopped.

    Waits are measured from arrival to arrival, on any clock, so the latency has no part in them.
    """

    def __init__(self) -> None:
        self.timeout = float(_FIRST)
        self._last: tuple[int, int] | None = None
        self._steps: deque[int] = deque(maxlen=_WINDOW)
        self._waits: deque[float] = deque([0.0], maxlen=_WINDOW)
        self._was_late = False

    def feed(self, stamp: int, now: int) -> None:
        """Note that a message with this stamp has arrived."""
        if self._last is not None:
            wait = now - self._last[1]
            self._steps.append(stamp - self._last[0])
            if wait <= _OUTAGE * self.timeout or self._was_late:
                self._waits.append(min(wait, self.timeout))
            self._was_late = wait > self.timeout
            period = sorted(self._steps)[len(self._steps) // 2]
            recurring = sorted(self._waits)[-2:][0]
            self.timeout = max(_PERIODS * period, _MARGIN * recurring, _SHORTEST)
        self._last = stamp, now

    def has_expired(self, now: int) -> bool:
        """Whether the stream has stopped, or never began."""
        return self._last is None or now - self._last[1] > self.timeout
