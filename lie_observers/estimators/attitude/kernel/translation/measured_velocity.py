"""A velocity from wheels or Doppler, and the check of whether the accelerometer bears it out.

The check compares the two velocities above the band in which a tilt error lies. Nothing is taken
on trust, so a wrong sign or unit never reaches the attitude. Horizontal vectors are kept as the
tilt loop reads them, (north, −east), and in g s.
"""

import math

from lie_observers.estimators.attitude.kernel import algebra, flags
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.geometry.scalar import (
    TINY,
    Triple,
    Vector,
    accumulate,
    added,
    clear,
    cross,
    dot,
    minus,
    scaled,
    store,
    triple,
)
from lie_observers.imu_units import STANDARD_GRAVITY

NOISE_TIME = 0.3  # s over which velocities are averaged before they are compared
CHECK_TIME = 3.0  # s over which their moments are taken
_TIMEOUT = 1.5  # s without a sample, which a 1 Hz sensor never reaches
_BAND = 1.5  # rad/s, below which a change may be a tilt error's
_TOLERANCE = 0.007  # g s: 7 cm/s, by which sound wheels may be off
_RESOLUTION = 0.0005  # g s: 5 mm/s, below which an agreement may be chance
_UNEXPLAINED = 0.25  # of the accelerometer's variance, which a factor of 1.5 or a half leaves


def observe(
    state: State, rotation: tuple[Triple, Triple, Triple], force: Triple, v: Triple, age: float
) -> None:
    """Take a sample `v` in m/s and body axes, `age` s old, and sum both changes since the last."""
    source, window = state.measured, state.window
    v = scaled(1 / STANDARD_GRAVITY, added(v, -age, cross(triple(state.rate), v)))
    now = added(v, age, force)
    east, north = dot(rotation[0], now), dot(rotation[1], now)
    so_far = window.velocity_increment[1], -window.velocity_increment[0]
    if source.since < _TIMEOUT:
        source.change[0] += north - source.last[1]
        source.change[1] -= east - source.last[0]
        source.interval += source.since + window.time
        for axis in range(2):
            source.inertial_change[axis] += source.pending[axis] + so_far[axis]
    store(source.last, (east, north, dot(rotation[2], v)))
    source.pending[0], source.pending[1] = -so_far[0], -so_far[1]
    source.since, source.exists = -window.time, True


def innovation(state: State) -> tuple[float, float]:
    """End the window, and give by how much the accelerometer's change exceeds the measured one."""
    source, window = state.measured, state.window
    found = (
        source.inertial_change[0] - source.change[0],
        source.inertial_change[1] - source.change[1],
    )
    if source.interval > 0:
        _check(state)
    source.pending[0] += window.velocity_increment[1]
    source.pending[1] -= window.velocity_increment[0]
    source.since += window.time
    if source.since >= _TIMEOUT:
        start_over(state)
    _empty(state)
    return found


def start_over(state: State) -> None:
    """Forget the last sample, and keep the verdict."""
    state.measured.since, state.measured.checks = math.inf, 0.0
    _empty(state)


def is_usable(state: State) -> bool:
    """Whether it arrives, and is not known to be wrong."""
    return state.measured.checks > 0 and not state.measured.wrong


def is_moving(state: State) -> bool:
    """Whether a velocity that is in use says so."""
    return state.velocity.aided and algebra.horizontal(triple(state.measured.last)) > _TOLERANCE


def share_left(state: State) -> float:
    """Of the variance of the body's own motion, after what is in use has been subtracted."""
    if not state.velocity.aided:
        return 1.0
    inertial, measured, product = triple(state.measured.moments)
    return min(1.0, abs(inertial + measured - 2 * product) / (_UNEXPLAINED * inertial + TINY))


def conditions(state: State) -> int:
    """Its flags."""
    if state.measured.wrong:
        return flags.VELOCITY_WRONG
    return flags.NO_VELOCITY * (state.measured.exists and state.measured.since >= _TIMEOUT)


def _check(state: State) -> None:
    """It is verified once it explains the accelerometer's variance, and wrong if it adds some."""
    source, dt = state.measured, state.measured.interval
    source.checks += 1
    inertial = measured = product = 0.0
    for axis in range(2):
        a = _band_pass(source.inertial[axis], source.inertial_change[axis], dt, source.checks)
        b = _band_pass(source.filtered[axis], source.change[axis], dt, source.checks)
        inertial, measured, product = inertial + a * a, measured + b * b, product + a * b
    now = inertial, measured, product
    slips = measured - 2 * product > (3 * _TOLERANCE) ** 2  # so much that one window is enough
    gain = 1.0 if slips else min(1.0, dt / CHECK_TIME)
    accumulate(source.moments, gain, minus(now, triple(source.moments)))
    if not source.verified:
        accumulate(source.totals, dt, now)

    left = _unexplained(source.moments)
    # What the force in body axes does not show may be the gyro's error, and not this sensor's.
    misses = min(left, state.tilt.force_variance / _BAND**2) > (2 * _TOLERANCE) ** 2
    adds = source.moments[1] - 2 * source.moments[2] > _TOLERANCE**2
    if adds or misses:
        source.wrong, source.verified = True, False
    elif left < -(_RESOLUTION**2) and source.checks * dt > CHECK_TIME / 2:
        source.wrong, source.verified = False, True
        clear(source.totals)
    elif source.checks * dt > 3 * CHECK_TIME and _is_scaled(source.totals):
        source.wrong = True


def _unexplained(moments: Vector) -> float:
    """By how much the variance of the difference exceeds what a sound velocity may leave."""
    return (1 - _UNEXPLAINED) * moments[0] + moments[1] - 2 * moments[2]


def _is_scaled(moments: Vector) -> bool:
    """Whether it follows the accelerometer by a wrong factor, which shows on the slowest body."""
    is_proportional = moments[2] * moments[2] > (1 - _UNEXPLAINED) * moments[0] * moments[1]
    return is_proportional and _unexplained(moments) > 0


def _band_pass(state: Vector, increment: float, dt: float, count: float) -> float:
    """What a critically damped tilt loop leaves of a velocity, smoothed. It starts afresh at 1."""
    pole = min(1 / (1 + _BAND * dt), (count - 1) / count)
    velocity = state[0] + increment - dt * state[1]
    state[0] = pole * pole * velocity
    state[1] += (1 - pole) * (1 - pole) * velocity / dt
    state[2] += min(1.0, dt / NOISE_TIME) * (pole * velocity - state[2])
    return state[2]


def _empty(state: State) -> None:
    source = state.measured
    source.interval = 0.0
    for axis in range(2):
        source.change[axis] = source.inertial_change[axis] = 0.0
