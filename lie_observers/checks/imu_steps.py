"""The IMU's checks together, on the rows and windows of the attitude kernel or of `ImuMonitor`."""

from lie_observers.checks import gyro, repeats, spikes
from lie_observers.checks.imu_state import ImuChecks
from lie_observers.geometry.scalar import (
    Triple,
    dot,
)

WINDOW = 0.1371  # s; no usual period divides it, so rounding never decides where a window ends
MAX_RATE = 4e3  # past any gyro, even in deg/s
MAX_FORCE = 500.0  # m/s²: 50 g, past the range of usual IMUs
_MAX_FIELD = 1e50  # in any unit, so that products stay finite
# The least jumps that may be spikes. Smaller ones do little harm, and knocks cause them too.
_RATE_JUMP = 1.5  # rad/s
_FORCE_JUMP, _FIELD_JUMP = 1.5, 1.0  # times the vector's strength
_GYRO, _ACCEL, _MAG = 1, 2, 4
_ZERO = (0.0, 0.0, 0.0)


def unusual(checks: ImuChecks, rate: Triple, force: Triple, field: Triple) -> int:
    """Take a row. Unless this is zero, as it nearly always is, `screen` must take it too."""
    suspects = 0 if spikes.is_usual(checks.gyro, rate) else _GYRO
    if not spikes.is_usual(checks.accel, force):
        suspects |= _ACCEL
    if abs(field[0]) + abs(field[2]) > 0 and not spikes.is_usual(checks.mag, field):
        suspects |= _MAG
    return suspects


def screen(
    checks: ImuChecks, suspects: int, rate: Triple, last_rate: Triple, force: Triple, field: Triple
) -> tuple[Triple, Triple, Triple, Triple]:
    """The rate that stands for the row, the rate and force to integrate, and the field or zero.

    A force that is held back is zero. What is not finite, or absurd, passes as it is.
    """
    integrand = rate
    if suspects & _GYRO and dot(rate, rate) < MAX_RATE**2:
        rate, integrand = spikes.examined(checks.gyro, rate, last_rate)
    if suspects & _ACCEL and dot(force, force) < MAX_FORCE**2:
        force = spikes.examined(checks.accel, force, _ZERO)[1]
    if suspects & _MAG and dot(field, field) < _MAX_FIELD**2:
        field = spikes.examined(checks.mag, field, _ZERO)[0]
        field = _ZERO if repeats.is_stale(checks.mag) else field
    return rate, integrand, force, field


def end_window(
    checks: ImuChecks, dt: float, rotation: Triple, force: Triple, field: Triple
) -> None:
    """Take a window of `dt` s, whose last sample of the force is in `checks.force`.

    `rotation` is the gyro's integral, and `force` and `field` are means in any unit, or zero.
    """
    repeats.end_window(checks, dt, rotation)
    spikes.end_window(checks, checks.gyro, _RATE_JUMP**2)
    spikes.end_window(checks, checks.accel, _FORCE_JUMP**2 * dot(force, force))
    spikes.end_window(checks, checks.mag, _FIELD_JUMP**2 * dot(field, field))
    if checks.gyro.frozen or checks.accel.frozen:
        gyro.forget(checks.gravity)
        gyro.interrupt(checks)
    if checks.gyro.frozen or checks.mag.frozen:
        gyro.forget(checks.north)
    gyro.end_window(checks, dt, rotation, force, field)
