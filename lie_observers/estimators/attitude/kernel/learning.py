"""Learns the sensors' errors, as the minimum of the loops' own squared residuals.

Each loop carries the derivative of its state by the parameters θ, through the same recursion as
the state. A residual y with derivative u adds w (y − u·δ)² to a cost in the step δ, whose normal
equations fade with time toward a prior. The loops' gains never depend on that cost.
"""

from lie_observers.estimators.attitude.kernel.scalars import clear, solve, turn_world
from lie_observers.estimators.attitude.kernel.state import (
    ACCEL,
    BIAS,
    DELAY,
    INERTIAL,
    MAGNETIC,
    OFFSET,
    PARAMETERS,
    SCALE,
    SOFT,
    TURN,
    Fit,
    State,
    Vector,
)

_BIAS_MEMORY = 160.0  # s
_OFFSET_MEMORY = 230.0
_OTHER_MEMORY = 560.0
_BIAS_AFTER_REST = 3.5e-4  # rad/s by which the bias in motion differs from that at rest
_INERTIAL_TAIL = 1.3  # a prior's variance grows by this times its parameters' mean square
_OFFSET_TAIL = 3.0
_MOST_SLACK = 100.0
_CERTAIN = 1e14
_LONGEST_DELAY = 0.2  # s
_LARGEST_SCALE = 0.25


def observe(fit: Fit, slope: Vector, first: int, residual: float, weight: float) -> None:
    """Add a residual whose derivatives by the parameters from `first` on are `slope`."""
    for i in range(len(slope)):
        weighted, row = weight * slope[i], fit.normal[first + i]
        fit.gradient[first + i] += weighted * residual
        for j in range(i + 1):
            row[first + j] += weighted * slope[j]


def isolate(fit: Fit, index: int, weight: float) -> None:
    """Replace all evidence on one parameter by its present value, with this weight."""
    for j in range(index):
        fit.normal[index][j] = 0.0
    for i in range(index, PARAMETERS):
        fit.normal[i][index] = 0.0
    fit.normal[index][index], fit.gradient[index], fit.anchor[index] = weight, 0.0, 0.0


def update(state: State, was_at_rest: bool) -> None:
    """Move the parameters to the cost's minimum, and the loops to where they would then be."""
    fit, rest = state.fit, state.rest
    _forget(state)
    _loosen(state, BIAS, SCALE, _INERTIAL_TAIL)
    _loosen(state, SCALE, ACCEL, _INERTIAL_TAIL)
    _loosen(state, ACCEL, OFFSET, _INERTIAL_TAIL)
    _loosen(state, OFFSET, SOFT, _OFFSET_TAIL)
    sets_bias = rest.holds or was_at_rest
    if sets_bias:
        for i in range(3):
            isolate(fit, BIAS + i, _CERTAIN)
            bias = rest.gyro[i] if rest.holds else rest.bias[i]
            fit.gradient[BIAS + i] = _CERTAIN * (bias - fit.values[BIAS + i])
    solve(fit.normal, fit.factor, fit.gradient)
    if sets_bias:
        for i in range(3):
            weight = 1 / _BIAS_AFTER_REST**2 if rest.holds else rest.bias_weight[i]
            fit.normal[BIAS + i][BIAS + i] = weight
    _bound(fit, DELAY, DELAY + 1, _LONGEST_DELAY)
    _bound(fit, SCALE, OFFSET, _LARGEST_SCALE)
    _bound(fit, SOFT, DELAY, _LARGEST_SCALE)
    _apply(state, fit.gradient)
    clear(fit.gradient)
    fit.since_solved = 0.0
    if rest.holds and rest.confirmed:  # what motion later says of the bias is not true of now
        for j in range(BIAS, SCALE):
            state.heading.error_slope[j] = 0.0
            for axis in range(2):
                state.tilt.error_slope[axis][j] = state.tilt.velocity_slope[axis][j] = 0.0


def _forget(state: State) -> None:
    fit = state.fit
    keep = fit.row
    for i in range(PARAMETERS):
        memory = _OFFSET_MEMORY if OFFSET <= i < SOFT else _OTHER_MEMORY
        keep[i] = 1 / (1 + 0.5 * fit.since_solved / (_BIAS_MEMORY if i < SCALE else memory))
        row = fit.normal[i]
        for j in range(i + 1):
            row[j] *= keep[i] * keep[j]
        row[i] += (1 - keep[i] * keep[i]) * state.gains.prior[i] / (1 + fit.slack[i])
        fit.anchor[i] *= keep[i] * keep[i]


def _loosen(state: State, first: int, end: int, tail: float) -> None:
    """Give the prior a heavy tail: a sensor that proves far off may be further off still."""
    fit, prior = state.fit, state.gains.prior
    surprise = 0.0
    for i in range(first, end):
        surprise += prior[i] * fit.values[i] * fit.values[i] / (end - first)
    slack = min(tail * surprise, _MOST_SLACK)
    for i in range(first, end):
        if slack > fit.slack[i]:
            freed = fit.anchor[i] * prior[i] * (1 / (1 + fit.slack[i]) - 1 / (1 + slack))
            fit.normal[i][i] -= freed
            fit.gradient[i] += freed * fit.values[i]
            fit.slack[i] = slack


def _bound(fit: Fit, first: int, end: int, limit: float) -> None:
    for i in range(first, end):
        fit.gradient[i] = max(-limit - fit.values[i], min(fit.gradient[i], limit - fit.values[i]))


def _apply(state: State, step: Vector) -> None:
    tilt, heading = state.tilt, state.heading
    east = north = up = 0.0
    for j in range(PARAMETERS):
        state.fit.values[j] += step[j]
        up += heading.error_slope[j] * step[j]
    for j in range(INERTIAL):
        east += tilt.error_slope[0][j] * step[j]
        north += tilt.error_slope[1][j] * step[j]
        tilt.velocity[0] -= tilt.velocity_slope[0][j] * step[j]
        tilt.velocity[1] -= tilt.velocity_slope[1][j] * step[j]
    for axis in range(3):
        recent = reference = 0.0
        for j in range(MAGNETIC):
            recent += heading.recent.slope[axis][j] * step[OFFSET + j]
            reference += heading.reference.slope[axis][j] * step[OFFSET + j]
        heading.recent.value[axis] -= recent
        if axis and not state.iron.attached:
            heading.reference.value[axis] -= reference
    turn_world(state, east, north, up)
    state.trace[TURN] += east
    state.trace[TURN + 1] += north
    state.trace[TURN + 2] += up
