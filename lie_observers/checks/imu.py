"""The IMU's checks together: for the attitude kernel's windows, and for any stream of samples."""

import math
from dataclasses import replace

import numpy as np

from lie_observers.checks import gyro, imu_diagnosis, repeats, spikes
from lie_observers.checks.imu_state import ImuChecks
from lie_observers.geometry.scalar import (
    Quaternion,
    Triple,
    added,
    dot,
    exponential,
    product,
    rotation_matrix,
    scaled,
    triple,
)
from lie_observers.imu_units import STANDARD_GRAVITY
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, ImuSample

WINDOW = 0.1371  # s; no usual period divides it, so rounding never decides where a window ends
MAX_RATE = 4e3  # past any gyro, even in deg/s
MAX_FORCE = 500.0  # m/s²: 50 g, past the range of usual IMUs
# The least jumps that may be spikes. Smaller ones do little harm, and knocks cause them too.
_RATE_JUMP = 1.5  # rad/s
_FORCE_JUMP, _FIELD_JUMP = 1.5, 1.0  # times the vector's strength
_MAX_STEP = 0.5  # s between samples, past which the rotation between them is unknown
_ZERO = (0.0, 0.0, 0.0)


def end_window(
    checks: ImuChecks,
    dt: float,
    counts: tuple[float, float],
    rotation: Triple,
    force: Triple,
    field: Triple,
) -> None:
    """Take a window of `dt` s, whose samples have passed `spikes.screened`.

    `counts` are the IMU's and the magnetometer's. `rotation` is the gyro's integral, and `force`
    and `field` are means in any unit, or zero.
    """
    repeats.end_window(checks, dt, rotation, counts[1] > 0)
    spikes.end_window(checks, checks.gyro, counts[0], _RATE_JUMP**2)
    if dot(force, force):
        spikes.end_window(checks, checks.accel, counts[0], _FORCE_JUMP**2 * dot(force, force))
    if counts[1]:
        strength = dot(triple(checks.mag.last), triple(checks.mag.last))
        spikes.end_window(checks, checks.mag, counts[1], _FIELD_JUMP**2 * strength)
    if checks.gyro.frozen or checks.accel.frozen:
        gyro.forget(checks.gravity)
        gyro.interrupt(checks)
    if checks.gyro.frozen or checks.mag.frozen:
        gyro.forget(checks.north)
    gyro.end_window(checks, dt, rotation, force, field)


class ImuMonitor:
    """The checks for an estimator that is not the attitude kernel. Units are SI."""

    def __init__(self, notices: Notices) -> None:
        self._notices, self._checks, self._finding = notices, ImuChecks(), ""
        self._stamp: int | None = None
        self._attitude: Quaternion = (0.0, 0.0, 0.0, 1.0)  # by the gyro alone
        self._field, self._fields = _ZERO, 0.0
        self._start_window()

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
        """Check a sample, and give it back, or what is to be integrated in place of a spike."""
        rate, force = tuple(sample.gyro.tolist()), tuple(sample.accel.tolist())
        found = self.screen_values(sample.stamp, rate, force)
        if found[0] is rate and found[1] is force:
            return sample
        return replace(sample, gyro=np.array(found[0]), accel=np.array(found[1]))

    def screen_values(self, stamp: int, rate: Triple, force: Triple) -> tuple[Triple, Triple]:
        """The same for its stamp, gyro and accelerometer."""
        checks = self._checks
        if not dot(rate, rate) < MAX_RATE**2:
            return rate, force
        rate = spikes.screened(checks.gyro, rate)[1]
        usable = _ZERO
        if dot(force, force) < MAX_FORCE**2:
            usable = force = spikes.screened(checks.accel, force)[1]
        h = 0.0 if self._stamp is None else (stamp - self._stamp) / NANOSECONDS
        if abs(h) > _MAX_STEP:
            gyro.interrupt(checks)
            self._start_window()
        elif h > 0:
            self._integrate(h, rate, usable)
        self._stamp = self._stamp if -_MAX_STEP <= h < 0 else stamp
        if checks.news:
            self._finding = imu_diagnosis.report(checks, self._notices) or self._finding
        return rate, force

    def screen_field(self, field: Triple) -> Triple | None:
        """The same for a magnetometer in the IMU's axes. None while it is out of date."""
        history = self._checks.mag
        if 0 < dot(field, field) < math.inf:
            field = spikes.screened(history, field)[0]
            self._field, self._fields = added(self._field, 1.0, field), self._fields + 1
        return field if history.steps or not repeats.is_stale(history) else None

    def _start_window(self) -> None:
        self._time = self._count = self._fields = self._square = 0.0
        self._rotation = self._force = self._field = self._increment = _ZERO

    def _integrate(self, h: float, rate: Triple, force: Triple) -> None:
        self._attitude = product(self._attitude, exponential(*scaled(h, rate)))
        x, y, z = rotation_matrix(self._attitude)
        world = dot(x, force), dot(y, force), dot(z, force)
        self._increment = added(self._increment, h / STANDARD_GRAVITY, world)
        self._rotation, self._force = added(self._rotation, h, rate), added(self._force, h, force)
        self._square += h * dot(force, force)
        self._time += h
        self._count += 1
        if (dt := self._time) >= WINDOW:
            strength = math.sqrt(self._square / dt)
            gyro.add_increment(self._checks, dt, self._increment, strength, 1 / STANDARD_GRAVITY)
            means = scaled(1 / dt, self._force), scaled(1 / (self._fields or 1), self._field)
            end_window(self._checks, dt, (self._count, self._fields), self._rotation, *means)
            self._start_window()
