"""A frozen sensor: one that was noisy, and now repeats itself under new stamps.

A simulated sensor has no noise, and a coarse one hides it, so both repeat themselves at rest. Those
count as frozen only if the others show a motion that they have missed.
"""

from lie_observers.checks.imu_state import History, ImuChecks
from lie_observers.geometry.scalar import (
    Triple,
    accumulate,
    clear,
    cross,
    dot,
    minus,
    normalised,
    store,
    triple,
)

_NOISY = 12.0  # second differences that reversed, less the penalty for each that did not
_PENALTY = 0.15  # noise reverses over a quarter of them even when filtered, and motion far fewer
_ROUNDING = 1e-5  # of the value, or absolute near zero: less is a file's decimals, and no noise
_IMU_TIME, _FIELD_TIME = 1.0, 2.0  # s: a driver may repeat a field that it reads once a second
_FINE_RATE = 1.5e-3  # rad/s: the resolution of 16 bits at 2000°/s, at which noise always shows
_FINE = 3e-4  # the same for the force and the field, as a share of their strength
_MOVING = 0.15  # rad/s: past a cheap gyro's bias, and no real rotation is steady to the last digit
_MISSED = 0.3  # rad, which the coarsest sensor shows
_SAME_NORM = 0.06  # of the force's square: an acceleration that tilts it by that much adds 0.09


def is_noisy(history: History) -> bool:
    """Whether the sensor has ever shown noise."""
    return history.noise >= _NOISY


def watch_noise(history: History, sample: Triple) -> None:
    """Noise makes the second difference change its sign, which smooth motion seldom does."""
    first = minus(sample, triple(history.last))
    second = minus(first, triple(history.differences[0]))
    least = _ROUNDING**2 * max(dot(sample, sample), 1.0 if history.is_rate else 0.0)
    reverses = dot(second, triple(history.differences[1])) < -least
    history.noise = max(0.0, history.noise + (1.0 if reverses else -_PENALTY))
    store(history.differences[0], first)
    store(history.differences[1], second)


def end_window(checks: ImuChecks, dt: float, rotation: Triple, has_field: bool) -> None:
    """Decide which sensors are frozen, after a window of `dt` s with the gyro's `rotation`."""
    gyro, accel, mag = checks.gyro, checks.accel, checks.mag
    rate, force = triple(gyro.last), triple(accel.last)
    speed = dot(rate, rate)
    is_rotating = speed > _MOVING**2 and not gyro.frozen
    if not _repeats(checks, gyro, dt):
        store(gyro.missed, force)
    elif gyro.repeated > _IMU_TIME and is_noisy(gyro):
        # Some drivers send exactly zero at rest.
        is_fine = gyro.resolution < _FINE_RATE and speed > _ROUNDING**2
        if is_fine or is_rotating or _has_tilted(triple(gyro.missed), force):
            _freeze(checks, gyro)
    if _repeats(checks, accel, dt):
        is_suspect = _should_change(accel, rotation, is_rotating, speed > _ROUNDING**2)
        if accel.repeated > _IMU_TIME and is_noisy(accel) and (is_suspect or gyro.frozen):
            _freeze(checks, accel)
    if has_field and _repeats(checks, mag, dt):
        is_alive = not (gyro.repeated and accel.repeated)
        is_suspect = _should_change(mag, rotation, is_rotating and is_alive, is_noisy(mag))
        if mag.repeated > _FIELD_TIME and is_suspect:
            _freeze(checks, mag)


def _repeats(checks: ImuChecks, history: History, dt: float) -> bool:
    if not history.steps:
        history.repeated += dt
        return history.started
    checks.news |= history.frozen
    if history.repeated:
        history.frozen, history.repeated = False, 0.0
        clear(history.missed)
    change = abs(history.last[0] - history.window_end)
    history.resolution = min(history.resolution, change) if change else history.resolution
    history.window_end = history.last[0]
    return False


def _should_change(history: History, rotation: Triple, is_rotating: bool, by_noise: bool) -> bool:
    """Whether a vector that repeats itself should have changed, by rotation or by its noise."""
    value = triple(history.last)
    if is_rotating:
        accumulate(history.missed, 1.0, cross(normalised(value), rotation))
    missed = triple(history.missed)
    is_fine = history.resolution**2 < _FINE**2 * dot(value, value)
    return dot(missed, missed) > _MISSED**2 or (is_fine and by_noise)


def _has_tilted(before: Triple, now: Triple) -> bool:
    change, square = minus(now, before), dot(before, before)
    is_gravity = abs(dot(now, now) - square) < _SAME_NORM * square
    return is_gravity and dot(change, change) > _MISSED**2 * square


def _freeze(checks: ImuChecks, history: History) -> None:
    checks.news |= not history.frozen
    history.frozen = True
