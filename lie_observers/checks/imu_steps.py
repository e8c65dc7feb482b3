"""The IMU's checks together, on the windows of the attitude kernel or of `ImuMonitor`."""

from lie_observers.checks import gyro, repeats, spikes
from lie_observers.checks.imu_state import History, ImuChecks
from lie_observers.geometry.scalar import Triple, dot, scaled, triple

WINDOW = 0.1371  # s; no usual period divides it, so rounding never decides where a window ends
MAX_RATE = 4e3  # past any gyro, even in deg/s
MAX_FORCE = 500.0  # m/s²: 50 g, past the range of usual IMUs
# The least jumps that may be spikes. Smaller ones do little harm, and knocks cause them too.
_RATE_JUMP = 1.5  # rad/s
_FORCE_JUMP, _FIELD_JUMP = 1.5, 1.0  # times the vector's strength


def screened(history: History, sample: Triple) -> Triple:
    """What to add up for a force or field that reaches `history.limit`. Zero stands for none."""
    integrand = spikes.examined(history, sample, triple(history.mean))[1]
    return (0.0, 0.0, 0.0) if repeats.is_stale(history) else integrand


def end_window(
    checks: ImuChecks,
    dt: float,
    rotation: Triple,
    force: Triple,
    field: Triple,
    squares: tuple[float, float],
) -> None:
    """Take a window of `dt` s, whose last sample of the force is in `checks.force`.

    `rotation` is the gyro's integral, and `force` and `field` are means in their sensor's unit, or
    zero. `squares` are the mean squares of the gyro's steps and of the force.
    """
    strength = dot(force, force)
    repeats.end_window(checks, dt, rotation, force, field)
    spikes.end_window(checks, checks.gyro, scaled(1 / dt, rotation), squares[0], _RATE_JUMP**2)
    spikes.end_window(checks, checks.accel, force, squares[1] - strength, _FORCE_JUMP**2 * strength)
    spikes.end_window(checks, checks.mag, field, 0.0, _FIELD_JUMP**2 * dot(field, field))
    if checks.gyro.frozen or checks.accel.frozen:
        gyro.forget(checks.gravity)
        gyro.interrupt(checks)
    if checks.gyro.frozen or checks.mag.frozen:
        gyro.forget(checks.north)
    gyro.end_window(checks, dt, rotation, force, field)
