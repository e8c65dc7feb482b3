"""One-way clock synchronisation: stamps for numbered frames that carry no time.

Frame n arrives at t0 + n T + a delay, and the network can only add to the delay. So the stamps lie
on a line under all (number, arrival) points: the edge of their lower convex hull that spans their
middle, which is the line with the least summed delay. Late frames do not move it at all.
"""

from bisect import bisect_left

from lie_observers.samples import NANOSECONDS

_JUMP = NANOSECONDS // 5  # an arrival this far off the line is no jitter
_STALL_TIMEOUT = NANOSECONDS // 5  # for a queue that stalled to empty
_MIN_SPAN = 2 * NANOSECONDS  # of arrivals, before an estimated line is reliable
_WINDOW = 20 * NANOSECONDS  # the line rests on one to two of these, and so follows clock drift


class _Hull:
    """The lower convex hull of points that are added from left to right."""

    def __init__(self, number: int, received: int) -> None:
        self.points = [(number, received)]

    @property
    def span(self) -> int:
        return self.points[-1][1] - self.points[0][1]

    def add(self, number: int, received: int) -> None:
        while len(self.points) > 1:
            (n0, t0), (n1, t1) = self.points[-2:]
            if (t1 - t0) * (number - n0) < (received - t0) * (n1 - n0):
                break
            self.points.pop()
        self.points.append((number, received))

    def line(self, period: float) -> tuple[int, int, float]:
        """A point and the slope of the best line underneath. A `period` of 0 is unknown."""
        first, last = self.points[0], self.points[-1]
        if period or len(self.points) == 1:
            lowest = min(self.points, key=lambda p: p[1] - first[1] - (p[0] - first[0]) * period)
            return (*lowest, period)
        after = bisect_left(self.points, ((first[0] + last[0]) / 2,))
        (n0, t0), (n1, t1) = self.points[after - 1 : after + 1]
        return n1, t1, (t1 - t0) / (n1 - n0)


class FrameClock:
    """Fits the line to arrivals, in ns. `rate` is in Hz, and 0 has it estimated.

    A very late frame is either the head of a stalled queue, whose numbers still tell the time, or
    the first after a pause or a step of the clock. `pending` holds until later frames tell which.
    """

    def __init__(self, rate: float = 0.0) -> None:
        self._fixed_period = NANOSECONDS / rate if rate else 0.0
        self._hulls: list[_Hull] = []
        self._late: list[tuple[int, int]] = []
        self._line = (0, 0, 0.0)
        self.jumps = 0

    @property
    def pending(self) -> bool:
        """Whether stamps have to wait for later frames."""
        return bool(self._late)

    @property
    def rate(self) -> float:
        """Frames a second, 0 while unknown."""
        return NANOSECONDS / self._line[2] if self._line[2] > 0 else 0.0

    def stamp(self, number: int) -> int:
        """The time of a frame at or near the newest."""
        anchor, received, period = self._line
        return received + round((number - anchor) * period)

    def observe(self, number: int, received: int) -> None:
        """Take the first arrival of a frame, whose number is above all since the last `restart`."""
        delay = received - self.stamp(number) if self._hulls and self.rate else 0
        if delay > _JUMP:
            self._late.append((number, received))
            self.resolve(received)
            return
        self._late.clear()
        if delay < -_JUMP:
            self._jump()
        self._add(number, received)

    def resolve(self, now: int | None = None) -> None:
        """Fit a new line to the late frames, if they have waited until `now` or it is None."""
        if self._late and (now is None or abs(now - self._late[0][1]) > _STALL_TIMEOUT):
            late = self._late
            self._jump()
            for point in late:
                self._add(*point)

    def restart(self) -> None:
        """Forget the line."""
        self._hulls, self._late = [], []

    def _jump(self) -> None:
        if self._fixed_period or self._hulls[0].span > _MIN_SPAN:
            self.jumps += 1
        self.restart()

    def _add(self, number: int, received: int) -> None:
        for hull in self._hulls:
            hull.add(number, received)
        if not self._hulls or self._hulls[-1].span > _WINDOW:
            self._hulls = [*self._hulls[-1:], _Hull(number, received)]
        self._line = self._hulls[0].line(self._fixed_period)
