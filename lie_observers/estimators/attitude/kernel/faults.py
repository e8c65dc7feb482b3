"""Fault detection: wrong units, missing gravity, and the sensors against each other."""

import math

from lie_observers.checks import gyro, imu_steps, repeats, spikes
from lie_observers.estimators.attitude.kernel import flags, layout, saturation
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.geometry.scalar import (
    Triple,
    accumulate,
    added,
    dot,
    exponential,
    minus,
    product,
    scaled,
    triple,
)
from lie_observers.imu_units import STANDARD_GRAVITY

_FORCE_TIME = 1.0  # s over which the force is averaged, so that a brief fall is no fault
MIN_GRAVITY = 0.4  # g of that mean, below which the force is mostly the body's own
_FIRST_G_LOW, _FIRST_G_HIGH = 0.85, 1.15  # a first sample between these is about 1, and so in g
_G_LOW, _G_HIGH = 0.5, 5.0  # and a mean outside these is not: 5 is half of gravity in m/s²
_MAX_PERIOD = 0.5  # s a sample: slower follows no motion, and suggests times in ms


def guess_force_scale(state: State, force: Triple) -> None:
    """A first sample of norm one is taken to be in g, until `check` finds otherwise."""
    state.health.force = norm = math.sqrt(dot(force, force))
    state.health.force_scale = 1.0 if _FIRST_G_LOW < norm < _FIRST_G_HIGH else 1 / STANDARD_GRAVITY


def screened_gyro(state: State, sample: Triple, h: float) -> Triple:
    """What stands for a sample that the checks examine. It makes up for one that was held back."""
    rate, integrand = spikes.examined(state.checks.gyro, sample, triple(state.health.gyro))
    missed = scaled(h, minus(integrand, rate))
    if dot(missed, missed):
        attitude = product((state.x, state.y, state.z, state.w), exponential(*missed))
        state.x, state.y, state.z, state.w = attitude
        accumulate(state.window.gyro, 1.0, missed)
    return triple(state.fit.values, layout.BIAS) if repeats.is_stale(state.checks.gyro) else rate


def check(state: State) -> int:
    """The flags of the faults that the window shows."""
    health, window = state.health, state.window
    norm = math.sqrt(window.force_square / window.time)
    if not repeats.is_stale(state.checks.accel):
        health.force += min(1.0, window.time / _FORCE_TIME) * (norm - health.force)
    if health.force_scale == 1.0 and norm and not _G_LOW < health.force < _G_HIGH:
        health.force_scale, state.lost = 1 / STANDARD_GRAVITY, True
    found = flags.TOO_SLOW if state.stamps.period > _MAX_PERIOD else 0
    if state.stamps.newest - state.stamps.first >= _FORCE_TIME:
        if health.force * health.force_scale < MIN_GRAVITY:
            found |= flags.NO_GRAVITY
        elif health.force_scale == 1.0:
            found |= flags.ACCEL_IN_G
    _cross_check(state, norm)
    return found


def _cross_check(state: State, force: float) -> None:
    """Hand the window to `checks`, with the field as it was read."""
    window, checks, dt = state.window, state.checks, state.window.time
    field = 0.0, 0.0, 0.0
    if window.field_count:
        offset = triple(state.fit.values, layout.OFFSET)
        relative = added(offset, 1 / window.field_count, triple(window.body_field))
        field = scaled(1 / state.heading.field_scale, relative)
    if saturation.is_clipped(state):
        gyro.interrupt(checks)
    elif window.force_time:
        increment, to_g = triple(window.velocity_increment), state.health.force_scale
        gyro.add_increment(checks, window.force_time, increment, force, to_g)
    mean = scaled(1 / dt, triple(window.body_force))
    squares = window.gyro_steps * window.count / (dt * dt), force * force
    imu_steps.end_window(checks, dt, triple(window.gyro), mean, field, squares)
