"""The gyro's account of how the camera turned between frames."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3
from lie_observers.samples import NANOSECONDS, ImuSample
from lie_observers.stamps.clock import LATE, RESTART, Clock

_LONGEST_GAP = 100_000_000  # ns that one reading is taken to hold for
_KEPT = 4000  # readings that wait for their frame


@dataclass(frozen=True, eq=False)
class Heading:
    """The integrated gyro (3, 3) at a frame's stamp, in the IMU's axes, and its rate (3,) there.

    Two headings compare only within one unbroken `stretch` of readings.
    """

    attitude: Array
    rate: Array
    stretch: int


class GyroLog:
    """Holds readings until a frame asks for them, so that a late frame gets its own heading."""

    def __init__(self) -> None:
        self.frame = ""
        self.clock = Clock()
        self._waiting: deque[ImuSample] = deque(maxlen=_KEPT)
        self._last: ImuSample | None = None
        self._attitude = np.eye(3)
        self._stretch = 0

    def add(self, sample: ImuSample) -> None:
        """Take a reading. One that is not finite, or a little late, is passed over."""
        if not np.abs(sample.gyro).max() < 1e4:
            return
        kind = self.clock.advance(sample.stamp).kind
        if kind == LATE:
            return
        if kind == RESTART:
            self._waiting.clear()
            self._last = None
        self.frame = sample.frame
        self._waiting.append(sample)

    def heading(self, stamp: int) -> Heading | None:
        """The heading at a frame's stamp, or None if no reading is near it."""
        while self._waiting and self._waiting[0].stamp <= stamp:
            last, sample = self._last, self._waiting.popleft()
            if last is None or sample.stamp - last.stamp > _LONGEST_GAP:
                self._attitude, self._stretch = np.eye(3), self._stretch + 1
            else:
                half = (sample.stamp - last.stamp) / NANOSECONDS / 2
                self._attitude = self._attitude @ so3.exp((last.gyro + sample.gyro) * half)
            self._last = sample
        if self._last is None or abs(stamp - self._last.stamp) > _LONGEST_GAP:
            return None
        self._attitude = so3.renormalise(self._attitude)
        rest = so3.exp(self._last.gyro * ((stamp - self._last.stamp) / NANOSECONDS))
        return Heading(self._attitude @ rest, self._last.gyro, self._stretch)
