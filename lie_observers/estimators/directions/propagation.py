"""Propagates directions with the gyro, from their own stamps to that of its last sample.

This is the multi-rate paper's measurement model, on real stamps. The integrated gyro defines a
non-rotating frame. A reading is rotated into it with the attitude at its stamp, and held there.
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

_MAX_QUEUED = 4000  # readings; bounds the memory while the IMU is silent
_MAX_HISTORY = 20_000  # gyro samples; bounds the memory, and is 10 s at 2 kHz
_HISTORY_MARGIN = NANOSECONDS  # past the timeout, so that a gyro sample precedes any usable reading
_MAX_EXTRAPOLATION = NANOSECONDS // 10  # back from the first gyro sample, if a sensor began first
_MAX_RATE = 1e3  # rad/s; no gyro reads more
_MAX_WEIGHT = 1e100  # so that sums of weights cannot overflow
_STAMP = attrgetter("stamp")


class _Reading(NamedTuple):
    stamp: int
    sensor: str
    pairs: Pairs


class _GyroState(NamedTuple):
    stamp: int
    attitude: Array  # of the body in the non-rotating frame
    rate: Array  # rad/s, over the step that ended at `stamp`


class DirectionPropagator:
    """Holds each sensor's newest vectors. `gyro` is the last good sample, `rate` a step's mean."""

    def __init__(self, notices: Notices, timeout: float) -> None:
        self.timeout = timeout
        self._notices = notices
        self._clock = clock.Clock(notices)
        self._history: deque[_GyroState] = deque(maxlen=_MAX_HISTORY)
        self.in_use: dict[str, _Reading] = {}
        self._unstamped: dict[str, Pairs] = {}
        self._queue: list[_Reading] = []
        # Too old to use, unless the gyro's stamps are about to jump back too.
        self._stale: deque[_Reading] = deque(maxlen=_MAX_QUEUED)
        self.gyro: Array = np.zeros(3)
        self.rate: Array = np.zeros(3)

    def add(self, stamp: int, sensor: str, pairs: Pairs) -> None:
        """Take vectors in body axes, in place of that sensor's last. A stamp of 0 means now."""
        if stamp == 0:
            self._unstamped[sensor] = pairs
            return
        reading = _Reading(stamp, sensor, pairs)
        ahead = (stamp - self._history[-1].stamp) / NANOSECONDS if self._history else 0.0
        if abs(ahead) > self.timeout and sensor not in self.in_use:
            self._notices.warn(
                f"direction_clock {sensor}",
                f"The stamps of {sensor} are {abs(ahead):.3g} s "
                f"{'ahead of' if ahead > 0 else 'behind'} the IMU's, so it is not in use. Put both "
                "on one clock, or raise the timeout if the sensor really is that late.",
            )
        if ahead < -self.timeout:
            self._stale.append(reading)
        else:
            bisect.insort(self._queue, reading, key=_STAMP)
            del self._queue[_MAX_QUEUED:]

    def forget(self, sensor: str) -> None:
        """Drop a sensor's readings so far."""
        self.in_use.pop(sensor, None)
        self._queue = [reading for reading in self._queue if reading.sensor != sensor]

    def advance(self, stamp: int, gyro: Array, bias: Array) -> clock.Tick:
        """Take a gyro sample (3,), with its estimated bias (3,), in rad/s."""
        previous, tick = self._clock.newest, self._clock.advance(stamp)
        if tick.kind == clock.LATE:
            self._update_in_use(self._history[-1].stamp)
            return tick
        if tick.kind == clock.RESTART:
            self.gyro = np.zeros(3)
            if previous is not None:
                self._rewind((previous + stamp) // 2)
        gyro = self._checked_gyro(gyro)
        if tick.kind == clock.ADVANCE:
            self.rate = (self.gyro + gyro) / 2
            attitude = so3.advance(self._history[-1].attitude, tick.seconds * (self.rate - bias))
        else:
            self._history.clear()
            self.in_use.clear()
            self.rate, attitude = gyro, np.eye(3)
        self.gyro = gyro
        self._history.append(_GyroState(stamp, attitude, self.rate - bias))
        self._update_in_use(stamp)
        return tick

    def current(self) -> dict[str, Pairs]:
        """Each sensor's vectors as the body would measure them at the last gyro sample."""
        attitude = self._history[-1].attitude
        return {
            sensor: Pairs(pairs.reference, pairs.measured.dot(attitude), pairs.weights)
            for _, sensor, pairs in self.in_use.values()
        }

    def _checked_gyro(self, gyro: Array) -> Array:
        if math.hypot(*gyro.tolist()) < _MAX_RATE:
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
        kept = [reading for reading in self._queue if reading.stamp <= halfway]
        self._queue = sorted([*self._stale, *kept], key=_STAMP)
        self._stale.clear()

    def _update_in_use(self, now: int) -> None:
        oldest = now - round(self.timeout * NANOSECONDS)
        while self._history[0].stamp < oldest - _HISTORY_MARGIN:
            self._history.popleft()
        due = bisect.bisect_right(self._queue, now, key=_STAMP)
        arrived = self._queue[:due] + [_Reading(now, *each) for each in self._unstamped.items()]
        del self._queue[:due]
        self._unstamped.clear()
        for reading in arrived:
            if reading.stamp >= max(oldest, self._history[0].stamp - _MAX_EXTRAPOLATION):
                self._hold(reading)
        self.in_use = {name: each for name, each in self.in_use.items() if each.stamp >= oldest}

    def _hold(self, reading: _Reading) -> None:
        stamp, sensor, (reference, measured, weights) = reading
        if sensor in self.in_use and self.in_use[sensor].stamp > stamp:
            return
        gyro = self._history[bisect.bisect_left(self._history, stamp, key=_STAMP)]
        attitude = gyro.attitude.dot(so3.exp((stamp - gyro.stamp) / NANOSECONDS * gyro.rate))
        rotated = Pairs(reference, measured.dot(attitude.T), weights)
        self.in_use[sensor] = _Reading(stamp, sensor, rotated)
        self._notices.clear(f"direction_clock {sensor}")


def unit_rows(notices: Notices, sensor: str, rows: Pairs) -> Pairs:
    """The rows as unit vectors. Those without a direction or a weight are left out."""
    reference, measured, weights = rows
    sizes = np.abs([reference, measured]).max(axis=2, initial=0.0)
    good = ((sizes > 0) & (sizes < np.inf)).all(axis=0) & (weights >= 0) & (weights < _MAX_WEIGHT)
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
