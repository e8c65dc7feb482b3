"""The IMU's checks on a stream of samples, for the estimators that lack the attitude kernel."""

import math
from dataclasses import replace

import numpy as np

from lie_observers.checks import gyro, imu_diagnosis, imu_steps, spikes
from lie_observers.checks.imu_state import ImuChecks
from lie_observers.geometry.scalar import (
    TINY,
    Quaternion,
    Triple,
    added,
    dot,
    exponential,
    minus,
    product,
    rotation_matrix,
    scaled,
    store,
    triple,
)
from lie_observers.imu_units import STANDARD_GRAVITY
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, ImuSample

_MAX_STEP = 0.5  # s between samples, past which the rotation between them is unknown
_PROPAGATION_STEP = 0.018  # s: the attitude only adds up gravity, for which 50 Hz will do
_ZERO = (0.0, 0.0, 0.0)


class ImuMonitor:
    """Leaves out spikes, and warns of a frozen or miswired sensor. Units are SI."""

    def __init__(self, notices: Notices) -> None:
        self._notices, self._checks, self._finding = notices, ImuChecks(), ""
        self._stamp: int | None = None
        self._attitude: Quaternion = (0.0, 0.0, 0.0, 1.0)  # by the gyro alone
        self._last_rate, self._steps, self._count = _ZERO, 0.0, 0.0
        self._start_window()

    def _start_window(self) -> None:
        self._time = self._square = self._fields = self._steps = self._count = 0.0
        self._rotation = self._force = self._field = self._increment = _ZERO
        self._propagated = 0.0, _ZERO, _ZERO  # the time, rotation and force that the attitude has

    @property
    def is_frozen(self) -> bool:
        """Whether the gyro or the accelerometer repeats itself."""
        return self._checks.gyro.frozen or self._checks.accel.frozen

    @property
    def gyro_is_contradicted(self) -> bool:
        """Whether a warning about the gyro's signs, axes or scale stands."""
        return self._checks.suspected and self._finding in imu_diagnosis.GYRO_KEYS

    @property
    def gyro_is_borne_out(self) -> bool:
        """Whether gravity has lately moved as the gyro says. Too costly to ask at every sample."""
        return imu_diagnosis.is_borne_out(self._checks)

    def screen(self, sample: ImuSample) -> ImuSample:
        """Check a sample, and give it back, with a stand-in for a spike, and zero if frozen."""
        rate, force = tuple(sample.gyro.tolist()), tuple(sample.accel.tolist())
        found = self.screen_row(sample.stamp, rate, force, _ZERO)
        if found[0] is rate and found[1] is force:
            return sample
        return replace(sample, gyro=np.array(found[0]), accel=np.array(found[1]))

    def screen_row(
        self, stamp: int, rate: Triple, force: Triple, field: Triple
    ) -> tuple[Triple, Triple, Triple]:
        """The same for plain values, with a field in the IMU's axes. Zero stands for none."""
        checks, square, force_square = self._checks, dot(rate, rate), dot(force, force)
        if not (square < imu_steps.MAX_RATE**2 and force_square < imu_steps.MAX_FORCE**2):
            return rate, force, field
        value, last = rate, self._last_rate
        if square >= checks.gyro.limit:
            value, rate = spikes.examined(checks.gyro, rate, last)
        if force_square >= checks.accel.limit:
            force = spikes.examined(checks.accel, force, triple(checks.accel.mean))[1]
            force_square = dot(force, force)
        self._last_rate = value
        self._steps += math.dist(value, last) ** 2
        self._count += 1
        if field is not _ZERO and TINY <= (strength := dot(field, field)) < math.inf:
            if strength >= checks.mag.limit:
                field = imu_steps.screened(checks.mag, field)
            self._field, self._fields = added(self._field, 1.0, field), self._fields + any(field)
        h = math.inf if self._stamp is None else (stamp - self._stamp) / NANOSECONDS
        if abs(h) > _MAX_STEP:
            self._stamp = stamp
            gyro.interrupt(checks)
            self._start_window()
        elif h > 0:
            self._stamp, self._time = stamp, self._time + h
            self._rotation = added(self._rotation, h, rate)
            self._force = added(self._force, h, force)
            self._square += h * force_square
            if self._time >= self._propagated[0] + _PROPAGATION_STEP:
                self._propagate()
                if self._time >= imu_steps.WINDOW:
                    self._end_window(force)
        return _ZERO if checks.gyro.frozen else rate, _ZERO if checks.accel.frozen else force, field

    def _propagate(self) -> None:
        _, rotation, force = self._propagated
        self._propagated = self._time, self._rotation, self._force
        self._attitude = product(self._attitude, exponential(*minus(self._rotation, rotation)))
        (x, y, z), gained = rotation_matrix(self._attitude), minus(self._force, force)
        world = dot(x, gained), dot(y, gained), dot(z, gained)
        self._increment = added(self._increment, 1 / STANDARD_GRAVITY, world)

    def _end_window(self, last_force: Triple) -> None:
        checks, dt = self._checks, self._time
        store(checks.force, last_force)
        strength = math.sqrt(self._square / dt)
        gyro.add_increment(checks, dt, self._increment, strength, 1 / STANDARD_GRAVITY)
        means = scaled(1 / dt, self._force), scaled(1 / (self._fields or 1), self._field)
        squares = self._steps / self._count, self._square / dt
        imu_steps.end_window(checks, dt, self._rotation, *means, squares)
        self._start_window()
        if checks.news:
            self._finding = imu_diagnosis.report(checks, self._notices) or self._finding
