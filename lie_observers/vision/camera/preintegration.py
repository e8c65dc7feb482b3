"""Gyro preintegration: the IMU buffer's angular rates, integrated up to each frame's stamp."""

from typing import NamedTuple

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3
from lie_observers.samples import NANOSECONDS, ImuSample
from lie_observers.stamps.clock import LATE, RESTART, Clock
from lie_observers.stamps.imu_buffer import ImuBuffer

_MAX_GAP = NANOSECONDS // 10  # for which one rate is taken to hold: a hand changes it in less
_MAX_RATE = 1e4  # rad/s: no gyro reads this, so the sample is corrupt
_MAX_SAMPLES = 4000  # that wait for their frame: 10 s at 400 Hz, which bounds the memory
_NEVER = -(2**62)  # ns, before any stamp


class PreintegratedRotation(NamedTuple):
    """The preintegrated rotation (3, 3) at a frame's stamp, and the rate (3,), in the IMU's axes.

    It runs from the start of an unbroken `segment` of samples, and compares only within that.
    """

    rotation: Array
    rate: Array
    segment: int


class GyroPreintegrator:
    """Holds samples until a frame asks for them, so that a late frame gets its own rotation."""

    def __init__(self) -> None:
        self.frame_id, self.clock = "", Clock()
        self._buffer = ImuBuffer()
        self._stamp, self._segment = _NEVER, 0
        self._rotation: Array = np.eye(3)
        self._rate: Array = np.zeros(3)

    def add(self, sample: ImuSample) -> None:
        """Take a sample. One that is not finite, or a little late, is passed over."""
        if not np.abs(sample.gyro).max() < _MAX_RATE:
            return
        kind = self.clock.advance(sample.stamp).kind
        if kind == LATE:
            return
        if kind == RESTART:
            self._buffer.clear()
            self._stamp = _NEVER
        self.frame_id = sample.frame
        self._buffer.add(sample.stamp, sample.gyro)
        if len(self._buffer.stamps) > _MAX_SAMPLES:
            self._buffer.forget(self._buffer.stamps[-_MAX_SAMPLES])

    def integrate_to(self, end: int) -> PreintegratedRotation | None:
        """The rotation at a frame's stamp, or None if no sample is near it."""
        for stamp, rate in self._buffer.after(self._stamp, end):
            if stamp - self._stamp > _MAX_GAP:
                self._rotation, self._segment = np.eye(3), self._segment + 1
            else:
                half = (stamp - self._stamp) / NANOSECONDS / 2
                self._rotation = self._rotation @ so3.exp((self._rate + rate) * half)
            self._stamp, self._rate = stamp, rate
        self._buffer.forget(end)
        if abs(end - self._stamp) > _MAX_GAP:
            return None
        self._rotation = so3.renormalise(self._rotation)
        rest = so3.exp(self._rate * ((end - self._stamp) / NANOSECONDS))
        return PreintegratedRotation(self._rotation @ rest, self._rate, self._segment)
