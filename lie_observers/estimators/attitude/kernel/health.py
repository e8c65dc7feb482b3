"""Notices a saturated gyro, wrong units and missing gravity."""

import math

from lie_observers.estimators.attitude.kernel.scalars import (
    Triple,
    added,
    cross,
    dot,
    scaled,
    store,
    triple,
)
from lie_observers.estimators.attitude.kernel.state import (
    ACCEL_IN_G,
    GYRO_IN_DEGREES,
    NO_GRAVITY,
    TOO_SLOW,
    State,
)
from lie_observers.imu_units import STANDARD_GRAVITY

_SMALLEST_RANGE = 2.1  # rad/s, just under 125°/s
_LARGEST_RANGE = 72.0  # just over 4000°/s
_SHORTEST_PINNED = 0.015  # s
_SHORTEST_FROZEN = 0.1  # where no axis changes, as when a driver repeats a sample
_PATIENCE = 1.0
_SLOWEST = 0.5  # s a sample


def saturation_ended(state: State, gyro: Triple, h: float) -> bool:
    """Whether the gyro has just left its limit: one axis held at the most it has ever read."""
    health = state.health
    limit = 0.99 * state.gains.gyro_range
    largest = max(abs(gyro[0]), abs(gyro[1]), abs(gyro[2]))
    pinned = False
    if limit:
        pinned, health.pinned_needs = largest >= limit, 0.0
    elif largest > _SMALLEST_RANGE:
        repeats = 0
        for i in range(3):
            size = abs(gyro[i])
            if gyro[i] == health.gyro[i]:
                repeats += 1
                pinned = pinned or size >= max(health.peak[i], _SMALLEST_RANGE)
            health.peak[i] = max(health.peak[i], size)
        if pinned and (repeats < 3 or not health.pinned):
            shortest = _SHORTEST_FROZEN if repeats == 3 else _SHORTEST_PINNED
            health.pinned_needs = max(shortest, 1.5 * state.stamps.period)
    if pinned:
        health.pinned += h
        return False
    ended = health.pinned > health.pinned_needs
    health.pinned = 0.0
    return ended


def guess_force_scale(state: State, force: Triple) -> None:
    """A first sample of length one is taken to be in g, until `check` finds otherwise."""
    state.health.force = math.sqrt(dot(force, force))
    state.health.force_scale = 1.0 if 0.85 < state.health.force < 1.15 else 1 / STANDARD_GRAVITY


def check(state: State) -> int:
    """The conditions that the window shows."""
    health, window = state.health, state.window
    size = math.sqrt(window.force_square / window.time)
    health.force += min(1.0, window.time / _PATIENCE) * (size - health.force)
    if health.force_scale == 1.0 and size and not 0.5 < health.force < 5:
        health.force_scale, state.lost = 1 / STANDARD_GRAVITY, True
    found = 0
    if state.stamps.newest - state.stamps.first >= _PATIENCE:
        if health.force * health.force_scale < 0.4:
            found |= NO_GRAVITY
        elif health.force_scale == 1.0:
            found |= ACCEL_IN_G
    if state.stamps.period > _SLOWEST:
        found |= TOO_SLOW
    if _gyro_overstates(state, size * health.force_scale):
        found |= GYRO_IN_DEGREES
    return found


def _gyro_overstates(state: State, force: float) -> bool:
    """Whether gravity and the field turn in the body far less than the gyro says."""
    health, window = state.health, state.window
    turn, keep = triple(window.gyro), 1 / (1 + window.time / 5)
    wobble = added(turn, -window.time, triple(state.rest.gyro))
    is_steady = dot(wobble, wobble) < 0.01 * dot(turn, turn)
    for sensor in range(2):
        vector = triple(window.body_field if sensor else window.body_force)
        vector = scaled(1 / (math.sqrt(dot(vector, vector)) + 1e-30), vector)
        last = triple(health.last[sensor])
        store(health.last[sensor], vector)
        health.predicted[sensor] *= keep
        health.observed[sensor] *= keep
        predicted = scaled(0.5, cross(added(vector, 1.0, last), turn))
        power = dot(predicted, predicted)
        # A magnet on the body holds the field still, and a multirotor's thrust the force.
        least = 0.3 if is_steady and not sensor else 3.0
        if abs(force - 1) < 0.05 and power > (least * window.time) ** 2 and dot(last, last) > 0.5:
            change = added(vector, -1.0, last)
            health.predicted[sensor] += window.time
            health.observed[sensor] += window.time * min(
                1.0, math.sqrt(dot(change, change) / power)
            )
    sensor = 0 if health.predicted[0] > 0.1 else 1
    slow = health.observed[sensor] < 0.15 * health.predicted[sensor]
    return (health.predicted[sensor] > 2.0 and slow) or state.rate_power > _LARGEST_RANGE**2
