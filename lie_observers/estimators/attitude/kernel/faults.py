"""Fault detection: wrong units and missing gravity."""

import math

from lie_observers.estimators.attitude.kernel import flags
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.geometry.scalar import (
    Triple,
    added,
    cross,
    dot,
    minus,
    normalised,
    scaled,
    store,
    triple,
)
from lie_observers.imu_units import STANDARD_GRAVITY

_FORCE_TIME = 1.0  # s over which the force is averaged, so that a brief fall is no fault
MIN_GRAVITY = 0.4  # g of that mean, below which the force is mostly the body's own
_FIRST_G_LOW, _FIRST_G_HIGH = 0.85, 1.15  # a first sample between these is about 1, and so in g
_G_LOW, _G_HIGH = 0.5, 5.0  # and a mean outside these is not: 5 is half of gravity in m/s²
_MAX_RANGE = 72.0  # rad/s: just over the largest range of a gyro, 4000°/s
_MAX_PERIOD = 0.5  # s a sample: slower follows no motion, and suggests times in ms

# The gyro's unit. A looser value names deg/s sooner, and risks a false alarm.
_UNIT_TIME = 5.0  # s over which the evidence fades
_STEADY = 0.01  # of the rate's square, by which a steady rate changes from window to window
_NEAR_GRAVITY = 0.05  # g from 1, within which the force shows the vertical
# rad/s. A magnet on the body holds the field still, and a multirotor's thrust the force.
_MIN_STEADY_RATE, _MIN_RATE = 0.3, 3.0
_SOME_EVIDENCE, _ENOUGH_EVIDENCE = 0.1, 2.0  # s: to prefer gravity to the field, and to warn
_MAX_SEEN = 0.15  # of the gyro's rotation: far below 1, and far above the 1/57 of deg/s


def guess_force_scale(state: State, force: Triple) -> None:
    """A first sample of norm one is taken to be in g, until `check` finds otherwise."""
    state.health.force = norm = math.sqrt(dot(force, force))
    state.health.force_scale = 1.0 if _FIRST_G_LOW < norm < _FIRST_G_HIGH else 1 / STANDARD_GRAVITY


def check(state: State) -> int:
    """The flags of the faults that the window shows."""
    health, window = state.health, state.window
    norm = math.sqrt(window.force_square / window.time)
    health.force += min(1.0, window.time / _FORCE_TIME) * (norm - health.force)
    if health.force_scale == 1.0 and norm and not _G_LOW < health.force < _G_HIGH:
        health.force_scale, state.lost = 1 / STANDARD_GRAVITY, True
    found = flags.TOO_SLOW if state.stamps.period > _MAX_PERIOD else 0
    if state.stamps.newest - state.stamps.first >= _FORCE_TIME:
        if health.force * health.force_scale < MIN_GRAVITY:
            found |= flags.NO_GRAVITY
        elif health.force_scale == 1.0:
            found |= flags.ACCEL_IN_G
    if _gyro_overstates(state, norm * health.force_scale):
        found |= flags.GYRO_IN_DEGREES
    return found


def _gyro_overstates(state: State, force: float) -> bool:
    """Whether gravity and the field rotate in the body far less than the gyro says."""
    health, window, dt = state.health, state.window, state.window.time
    rotation, forgetting = triple(window.gyro), 1 / (1 + dt / _UNIT_TIME)
    unsteady = added(rotation, -dt, triple(state.rest.gyro))
    is_steady = dot(unsteady, unsteady) < _STEADY * dot(rotation, rotation)
    for sensor in range(2):
        vector = normalised(triple(window.body_field if sensor else window.body_force))
        last = triple(health.last[sensor])
        store(health.last[sensor], vector)
        health.predicted[sensor] *= forgetting
        health.observed[sensor] *= forgetting
        predicted = scaled(0.5, cross(added(vector, 1.0, last), rotation))
        square = dot(predicted, predicted)
        least = _MIN_STEADY_RATE if is_steady and not sensor else _MIN_RATE
        if abs(force - 1) < _NEAR_GRAVITY and square > (least * dt) ** 2 and dot(last, last) > 0.5:
            change = minus(vector, last)
            health.predicted[sensor] += dt
            health.observed[sensor] += dt * min(1.0, math.sqrt(dot(change, change) / square))
    sensor = 0 if health.predicted[0] > _SOME_EVIDENCE else 1
    evidence = health.predicted[sensor]
    is_unseen = evidence > _ENOUGH_EVIDENCE and health.observed[sensor] < _MAX_SEEN * evidence
    return is_unseen or state.rate_power > _MAX_RANGE**2
