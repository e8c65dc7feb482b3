"""Directions that come late, early or seldom, carried by the gyro to the time of its last sample.

This is the multi-rate paper's measurement model, on real stamps. The gyro alone gives a frame that
does not turn. A reading is moved into it with the attitude of its own stamp, and held there.
"""

import bisect
import math
from collections import deque
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3
from lie_observers.geometry.wahba import Pairs
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS
from lie_observers.stamps import clock

_MOST_WAITING = 4000
_MOST_HISTORY = 20_000
_BEFORE_START = NANOSECONDS // 10  # how far the first gyro sample is extrapolated backward
_FASTEST_TURN = 1e3  # rad/s; no gyro reads more
_STAMP = attrgetter("stamp")


class _Reading(NamedTuple):
    stamp: int
    sensor: str
    pairs: Pairs


class _Turn(NamedTuple):
    stamp: int
    still_from_body: Array
    rate: Array  # over the step that ended at `stamp`


class Readings:
    """Each sensor's newest vectors. `gyro` is the last good sample, `rate` the last step's mean."""

    def __init__(self, notices: Notices, timeout: float) -> None:
        self.timeout = timeout
        self._notices = notices
        self._clock = clock.Clock(notices)
        self._history: deque[_Turn] = deque(maxlen=_MOST_HISTORY)
        self._held: dict[str, _Reading] = {}
        self._unstamped: dict[str, Pairs] = {}
        self._waiting: list[_Reading] = []
        # Too old to use, unless the gyro's stamps are about to jump back too.
        self._strays: deque[_Reading] = deque(maxlen=_MOST_WAITING)
        self.gyro: Array = np.zeros(3)
        self.rate: Array = np.zeros(3)

    @property
    def sensors(self) -> list[str]:
        """The sensors whose readings are in use."""
        return list(self._held)

    def add(self, stamp: int, sensor: str, pairs: Pairs) -> None:
        """Take vectors in body axes, in place of that sensor's last. A stamp of 0 means now."""
        if stamp == 0:
            self._unstamped[sensor] = pairs
            return
        reading = _Reading(stamp, sensor, pairs)
        ahead = (stamp - self._history[-1].stamp) / NANOSECONDS if self._history else 0.0
        if abs(ahead) > self.timeout and sensor not in self._held:
            self._notices.warn(
                f"direction_clock {sensor}",
                f"The stamps of {sensor} are {abs(ahead):.3g} s "
                f"{'ahead of' if ahead > 0 else 'behind'} the IMU's, so it is not in use. Put both "
                "on one clock, or raise the timeout if the sensor really is that late.",
            )
        if ahead < -self.timeout:
            self._strays.append(reading)
        else:
            bisect.insort(self._waiting, reading, key=_STAMP)
            del self._waiting[_MOST_WAITING:]

    def forget(self, sensor: str) -> None:
        """Drop a sensor's readings so far."""
        self._held.pop(sensor, None)
        self._waiting = [reading for reading in self._waiting if reading.sensor != sensor]

    def advance(self, stamp: int, gyro: Array, bias: Array) -> clock.Tick:
        """Take a gyro sample (3,), with its bias (3,) as far as that is known, in rad/s."""
        previous, tick = self._clock.newest, self._clock.advance(stamp)
        if tick.kind == clock.LATE:
            self._take_up(self._history[-1].stamp)
            return tick
        if tick.kind == clock.RESTART:
            self.gyro = np.zeros(3)
            if previous is not None:
                self._rewind((previous + stamp) // 2)
        gyro = self._usable(gyro)
        if tick.kind == clock.ADVANCE:
            self.rate = (self.gyro + gyro) / 2
            turned = so3.advance(self._history[-1][1], tick.seconds * (self.rate - bias))
        else:
            self._history.clear()
            self._held.clear()
            self.rate, turned = gyro, np.eye(3)
        self.gyro = gyro
        self._history.append(_Turn(stamp, turned, self.rate - bias))
        self._take_up(stamp)
        return tick

    def current(self) -> dict[str, Pairs]:
        """Each sensor's vectors as the body would see them at the last gyro sample."""
        still_from_body = self._history[-1].still_from_body
        return {
            sensor: Pairs(pairs.reference, pairs.measured.dot(still_from_body), pairs.weights)
            for _, sensor, pairs in self._held.values()
        }

    def _usable(self, gyro: Array) -> Array:
        if math.hypot(*gyro.tolist()) < _FASTEST_TURN:
            self._notices.clear("bad_gyro")
            return gyro
        self._notices.warn(
            "bad_gyro",
            "A gyro sample is absent, not finite or absurd, so the last good one stands in. "
            "Check the IMU's driver.",
        )
        return self.gyro

    def _rewind(self, halfway: int) -> None:
        """Keep the readings that belong after the jump: those nearer its end than its start."""
        again = [reading for reading in self._waiting if reading.stamp <= halfway]
        self._waiting = sorted([*self._strays, *again], key=_STAMP)
        self._strays.clear()

    def _take_up(self, now: int) -> None:
        oldest = now - round(self.timeout * NANOSECONDS)
        while self._history[0].stamp < oldest - NANOSECONDS:
            self._history.popleft()
        due = bisect.bisect_right(self._waiting, now, key=_STAMP)
        arrived = self._waiting[:due] + [_Reading(now, *each) for each in self._unstamped.items()]
        del self._waiting[:due]
        self._unstamped.clear()
        for reading in arrived:
            if reading.stamp >= max(oldest, self._history[0].stamp - _BEFORE_START):
                self._hold(reading)
        self._held = {name: each for name, each in self._held.items() if each.stamp >= oldest}

    def _hold(self, reading: _Reading) -> None:
        stamp, sensor, (reference, measured, weights) = reading
        if sensor in self._held and self._held[sensor].stamp > stamp:
            return
        turn = self._history[bisect.bisect_left(self._history, stamp, key=_STAMP)]
        back = so3.exp((stamp - turn.stamp) / NANOSECONDS * turn.rate)
        still = measured.dot(turn.still_from_body.dot(back).T)
        self._held[sensor] = _Reading(stamp, sensor, Pairs(reference, still, weights))
        self._notices.clear(f"direction_clock {sensor}")


def unit_rows(notices: Notices, sensor: str, rows: Pairs) -> Pairs:
    """The rows as unit vectors. Those without a direction or a weight are left out."""
    reference, measured, weights = rows
    sizes = np.abs([reference, measured]).max(axis=2, initial=0.0)
    good = ((sizes > 0) & (sizes < np.inf)).all(axis=0) & (weights >= 0) & (weights < 1e100)
    if good.all():
        notices.clear(f"bad_direction {sensor}")
    else:
        notices.warn(
            f"bad_direction {sensor}",
            f"{sensor} sent a vector that is zero or not finite, or a negative weight. It is "
            "skipped. Check that sensor if it should have had a reading.",
        )
    good &= weights > 0
    scaled = np.array([reference[good], measured[good]]) / sizes[:, good, None]
    scaled /= np.linalg.norm(scaled, axis=2, keepdims=True)
    return Pairs(scaled[0], scaled[1], weights[good])


def followable(time_constant: float, h: float) -> float:
    """`time_constant`, doubled until it spans four steps of h seconds, which keeps gains stable."""
    return time_constant * 2.0 ** max(0, math.ceil(math.log2(4 * h / time_constant)))
