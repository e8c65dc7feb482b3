"""Tells rest, where the mean gyro is its bias, from a slow steady turn, where it is not.

The gyro alone cannot tell them apart. So through each stretch of steady gyro, a line is fitted to
the turn that gravity and the field show. Until that line is clear, rest is assumed if the bias it
gives is plausible, and the old bias is kept ready to go back to.
"""

import math

from lie_observers.estimators.attitude.kernel.scalars import (
    Triple,
    added,
    applied,
    clear,
    cross,
    dot,
    level_size,
    scaled,
    store,
    triple,
)
from lie_observers.estimators.attitude.kernel.state import BIAS, State, Vector

_SHORTEST = 1.5  # s
_MEMORY = 10.0
_STEADY = 0.006  # rad/s by which a window's mean may differ from the stretch's, besides noise
_MOST_NOISE = 0.06
_LARGEST_BIAS = 0.35
_PLAUSIBLE_BIAS = 0.035  # with nothing known
_PLAUSIBLE_CHANGE = 0.004  # straight after a rest
_PLAUSIBLE_DRIFT = 1e-4  # more for each second since
_SLOWEST_TURN = 0.0015
_FOLLOW = 3e-5  # rad/s²: how fast a known bias may creep, as it does with temperature


def detect(state: State, has_force: bool, has_field: bool) -> None:
    """Update `rest.holds` from the window."""
    window, rest, span = state.window, state.rest, state.window.time
    mean = scaled(1 / span, triple(window.gyro))
    noise = max(0.0, window.gyro_square / span - dot(mean, mean))
    change = added(mean, -1.0, triple(rest.gyro))
    rest.since_confirmed += span
    if (
        dot(change, change) > _STEADY**2 + 5 * noise / window.count
        or noise > _MOST_NOISE**2
        or dot(mean, mean) > _LARGEST_BIAS**2
        or not has_force
    ):
        if rest.holds:  # it ends with no sign of a turn
            store(rest.bias, triple(state.fit.values, BIAS))
            _keep_weights(state)
            rest.since_confirmed = 0.0 if rest.confirmed else rest.since_confirmed
        rest.time, rest.holds, rest.confirmed = 0.0, False, False
        store(rest.gyro, mean)
        return
    if not rest.time:
        for axis in range(3):
            clear(rest.line[axis])
        clear(rest.turn)
        clear(rest.up)
        clear(rest.east)
        rest.allowed = min(
            _PLAUSIBLE_BIAS, _PLAUSIBLE_CHANGE + _PLAUSIBLE_DRIFT * rest.since_confirmed
        )
    if rest.time < _SHORTEST:
        store(rest.bias, triple(state.fit.values, BIAS))
        _keep_weights(state)
    rest.time += span
    store(rest.gyro, added(triple(rest.gyro), span / max(span, min(rest.time, _MEMORY)), change))
    _follow_turn(state, has_field and state.heading.trust > 0.5)
    rest.holds = rest.time >= _SHORTEST and _judge(state)


def _keep_weights(state: State) -> None:
    for i in range(3):
        state.rest.bias_weight[i] = state.fit.normal[BIAS + i][BIAS + i]


def _follow_turn(state: State, has_field: bool) -> None:
    window, rest = state.window, state.rest
    up = _unit(triple(window.body_force))
    turn = applied(window.rotation, cross(up, triple(rest.up)))
    store(rest.up, up)
    for axis in range(2):
        rest.turn[axis] += turn[axis] / window.time
        _fit_line(rest.line[axis], rest.time, rest.turn[axis], window.time)
    if has_field:
        east = _unit(cross(triple(window.body_field), up))
        rest.turn[2] += dot(cross(east, triple(rest.east)), up)
        store(rest.east, east)
        _fit_line(rest.line[2], rest.time, rest.turn[2], window.time)


def _fit_line(line: Vector, time: float, value: float, span: float) -> None:
    line[0] = min(line[0] + 1, 1 + _MEMORY / span)
    share, across, up = 1 / line[0], time - line[1], value - line[2]
    line[1] += share * across
    line[2] += share * up
    line[3] = (1 - share) * (line[3] + share * across * across)
    line[4] = (1 - share) * (line[4] + share * across * up)
    line[5] = (1 - share) * (line[5] + share * up * up)


def _judge(state: State) -> bool:
    window, rest = state.window, state.rest
    change = added(triple(rest.gyro), -1.0, triple(rest.bias))
    claimed = scaled(1 / window.time, applied(window.rotation, change))
    confirmed, allowed = True, rest.allowed
    if allowed == _PLAUSIBLE_BIAS:  # a gyro that is far off on two axes may be so on the third
        allowed = max(allowed, 2 * level_size(claimed))
    for axis in range(3):
        line, claim = rest.line[axis], abs(claimed[axis])
        if rest.confirmed and claim < _SLOWEST_TURN:
            continue
        if line[0] < 6:
            seen, error = 0.0, 1.0
            confirmed = confirmed and rest.time > _MEMORY
        else:
            seen = abs(line[4] / line[3])
            error = math.sqrt(max(0.0, line[5] / line[3] - seen * seen) / (line[0] - 2))
            confirmed = confirmed and seen + 2 * error < _SLOWEST_TURN
        if seen > max(_SLOWEST_TURN, 5 * error):
            return False
        if claim > (allowed if axis == 2 else rest.allowed) and seen + 3 * error > 0.3 * claim:
            return False
    if confirmed:
        size = math.sqrt(dot(change, change)) + 1e-30
        share = min(1.0, _FOLLOW * window.time / size) if rest.confirmed else 1.0
        store(rest.bias, added(triple(rest.bias), share, change))
        _keep_weights(state)
        rest.confirmed, rest.since_confirmed, rest.allowed = True, 0.0, _PLAUSIBLE_CHANGE
    return True


def _unit(vector: Triple) -> Triple:
    return scaled(1 / (math.sqrt(dot(vector, vector)) + 1e-30), vector)
