"""A frozen sensor: one that was noisy, and now repeats itself under new stamps.

A simulated sensor has no noise, and a coarse one hides it, so both repeat themselves at rest. Those
count as frozen only if the others show a motion that they have missed. One axis may freeze alone.
"""

import math

from lie_observers.checks.imu_state import History, ImuChecks
from lie_observers.geometry.scalar import (
    Triple,
    accumulate,
    added,
    clear,
    cross,
    dot,
    minus,
    normalised,
    scaled,
    store,
    triple,
)

_NOISY = 20.0  # second differences that reversed, less the penalty for each that did not
_PENALTY = 0.15  # noise reverses over a quarter of them even when filtered, and motion far fewer
_SOME_REVERSALS = 6  # which do for a smoothly filtered gyro, beside a noisy accelerometer
_CREDIT = 0.1  # samples a window that may be examined for noise, once the first show none
_SAME = 1e-12  # of a value: what rounding does to the mean of equal samples
_ROUNDING = 1e-5  # of the value, or absolute near zero: less is a file's decimals, and no noise
_IMU_TIME, _FIELD_TIME = 1.0, 1.5  # s: a driver may repeat a field that it reads once a second
_FINE_RATE = 1.5e-3  # rad/s: the resolution of 16 bits at 2000°/s, at which noise always shows
_FINE_FORCE, _FINE_FIELD = 3e-4, 2e-3  # the same, as a share of their strength
_MOVING = 0.15  # rad/s: past a cheap gyro's bias, and no real rotation is steady to the last digit
_UNSTEADY = 0.03  # rad/s: past the drift of that bias
_STALE, _MISSED = 0.02, 0.1  # rad, which usual sensors show, and the coarsest
_CHANGED = 4.0  # times the resolution, by which the other axes change beside a frozen one
_LEAST_RANGE = 2.1  # rad/s, just under 125°/s: from there a gyro's axis may be saturated instead
_TILTED, _SAME_NORM = 0.3, 0.06  # rad, and share of its square: an acceleration would add 0.09


def is_noisy(history: History) -> bool:
    """Whether the sensor has ever shown noise."""
    return history.noise >= _NOISY


def is_watched(history: History) -> bool:
    """Whether every sample is to be examined: for its noise, or for the end of its repeats."""
    return history.repeated > 0 or (history.credit > 0 and not is_noisy(history))


def watch(history: History, sample: Triple) -> None:
    """Noise makes the second difference change its sign, which smooth motion seldom does."""
    first, history.seen = minus(sample, triple(history.sample)), True
    if dot(first, first) <= _SAME**2 * dot(sample, sample):
        if history.is_rate and not is_noisy(history):  # a rate in steps, as in a simulation
            history.noise = max(0.0, history.noise - _PENALTY)
        return
    history.changed = True
    if history.limit >= 0 or is_noisy(history):
        return
    history.credit -= 1
    second = minus(first, triple(history.differences[0]))
    least = _ROUNDING**2 * max(dot(sample, sample), 1.0 if history.is_rate else 0.0)
    reverses = dot(second, triple(history.differences[1])) < -least
    history.noise = max(0.0, history.noise + (1.0 if reverses else -_PENALTY))
    history.reversals += reverses
    for each in second:
        if least < each * each < history.resolution**2:
            history.resolution = abs(each)
    store(history.differences[0], first)
    store(history.differences[1], second)


def may_be_frozen(history: History) -> bool:
    """Whether a noisy sensor has begun to repeat itself, so that nothing should be learnt of it."""
    return history.repeated > 0 and is_noisy(history) and not _is_zero(history)


def is_stale(history: History) -> bool:
    """Whether the last sample is out of date: it is frozen, or the body has rotated since."""
    missed = triple(history.missed)
    return not history.changed and (history.frozen or dot(missed, missed) > _STALE**2)


def has_still_axis(history: History) -> bool:
    """Whether one axis repeats itself, though the others show that it would see noise."""
    if history.still_time < _FIELD_TIME or not is_noisy(history):
        return False
    if history.is_rate:
        is_in_range = abs(history.mean[history.still_axis]) < _LEAST_RANGE
        return is_in_range and history.resolution < _FINE_RATE
    return _is_fine(history, _FINE_FIELD)


def is_blank(history: History) -> bool:
    """Whether that axis reads zero, as in a dead band, or where a planar robot has none."""
    return abs(history.mean[history.still_axis]) <= _SAME * math.sqrt(
        dot(triple(history.mean), triple(history.mean))
    )


def end_window(
    checks: ImuChecks, dt: float, rotation: Triple, mean_force: Triple, field: Triple
) -> None:
    """Decide which sensors are frozen, from a window's integral of the gyro and its two means."""
    gyro, accel, mag = checks.gyro, checks.accel, checks.mag
    if gyro.reversals >= _SOME_REVERSALS and is_noisy(accel):
        gyro.noise = _NOISY
    if not _repeats(checks, gyro, dt, scaled(1 / dt, rotation)) or gyro.repeated == dt:
        store(checks.force_before, mean_force)
    elif gyro.repeated > _IMU_TIME and (is_noisy(gyro) or (_is_zero(gyro) and is_noisy(accel))):
        is_fine = gyro.resolution < _FINE_RATE and not _is_zero(gyro)
        is_rotating = dot(rotation, rotation) > (_MOVING * dt) ** 2
        if is_fine or is_rotating or _has_tilted(triple(checks.force_before), mean_force):
            _freeze(checks, gyro)
    if _repeats(checks, accel, dt, mean_force) and is_noisy(accel):
        is_fine = _is_fine(accel, _FINE_FORCE) and not _is_zero(gyro)
        is_suspect = _has_missed(accel, dt, rotation) or is_fine or gyro.frozen
        if is_suspect and accel.repeated > _IMU_TIME:
            _freeze(checks, accel)
    if _repeats(checks, mag, dt, field):
        is_alive = is_noisy(gyro) or not (gyro.repeated and accel.repeated)
        mag.overdue += dt * (is_alive and _has_missed(mag, dt, rotation))
        is_fine = _is_fine(mag, _FINE_FIELD) and is_noisy(mag) and is_noisy(gyro)
        if (mag.repeated if is_fine or gyro.frozen else mag.overdue) > _FIELD_TIME:
            _freeze(checks, mag)


def _repeats(checks: ImuChecks, history: History, dt: float, mean: Triple) -> bool:
    """A mean that is the last one to the bit shows that repeats begin, and `watch` follows them."""
    change, square = minus(mean, triple(history.mean)), dot(mean, mean)
    if not (square or history.seen or history.is_rate):
        return False
    is_same = not history.changed and (history.seen or dot(change, change) <= _SAME**2 * square)
    history.changed = history.seen = False
    history.credit += _CREDIT
    if is_same and not history.repeated:
        store(history.sample, mean)
    if is_same:
        history.repeated += dt
    elif history.repeated:
        checks.news |= history.frozen
        history.frozen, history.repeated, history.overdue = False, 0.0, 0.0
        clear(history.missed)
    if not is_same:
        _time_still_axis(history, dt, change, _SAME**2 * square)
    return is_same


def _time_still_axis(history: History, dt: float, change: Triple, least: float) -> None:
    x, y, z = change
    axis = 0 if x * x <= least else 1 if y * y <= least else 2 if z * z <= least else -1
    if axis != history.still_axis:
        history.still_axis, history.still_time = axis, 0.0
    elif axis >= 0 and dot(change, change) > (_CHANGED * history.resolution) ** 2:
        history.still_time += dt


def _is_zero(gyro: History) -> bool:
    """As some drivers send at rest, and a simulator whose body has come to rest."""
    return dot(triple(gyro.sample), triple(gyro.sample)) < _ROUNDING**2


def _is_fine(history: History, share: float) -> bool:
    return history.resolution**2 < share**2 * dot(triple(history.sample), triple(history.sample))


def _has_missed(history: History, dt: float, rotation: Triple) -> bool:
    """Add up the rotation that a repeating vector has missed. A slow, steady one may be bias."""
    unsteady = added(rotation, -dt, triple(history.mean_rate))
    accumulate(history.mean_rate, 1 / max(history.repeated, dt), unsteady)
    direction = normalised(triple(history.sample))
    if dot(rotation, rotation) > (_MOVING * dt) ** 2:
        accumulate(history.missed, 1.0, cross(direction, rotation))
    elif history.repeated > dt and dot(unsteady, unsteady) > (_UNSTEADY * dt) ** 2:
        accumulate(history.missed, 1.0, cross(direction, unsteady))
    return dot(triple(history.missed), triple(history.missed)) > _MISSED**2


def _has_tilted(before: Triple, now: Triple) -> bool:
    change, square = minus(now, before), dot(before, before)
    is_gravity = abs(dot(now, now) - square) < _SAME_NORM * square
    return is_gravity and dot(change, change) > _TILTED**2 * square


def _freeze(checks: ImuChecks, history: History) -> None:
    checks.news |= not history.frozen
    history.frozen = True
