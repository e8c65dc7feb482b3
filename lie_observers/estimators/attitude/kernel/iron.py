"""A large offset in the magnetometer: one that was never calibrated, or a magnet on the body.

With the right offset o, R (m − o) is constant while the body turns. The o that minimises its
variance over the last few seconds is taken when it removes most of that variance. Small offsets
are left to `learning`, whose memory is far longer.
"""

from lie_observers.estimators.attitude.kernel.heading import accept, strength_squared
from lie_observers.estimators.attitude.kernel.learning import isolate
from lie_observers.estimators.attitude.kernel.scalars import (
    Triple,
    added,
    applied,
    dot,
    mismatch,
    solve,
    store,
    triple,
)
from lie_observers.estimators.attitude.kernel.state import NEW_OFFSET, OFFSET, Matrix, State

_MEMORY = 4.0  # s
_LEAST_SPREAD = 0.058  # of the field's strength
_LEAST_SHARE = 0.76  # of the variance that the new offset must remove
_RIDGE = 0.004  # keeps the offset along an axis about which alone the body has turned
_FIT_ERROR = 0.1  # of the strength
_HOME_TOLERANCE = 0.06
_LONGEST_ATTACHED = 120.0  # s, after which the magnet counts as part of the body
_PROVEN = 10.0  # s of motion that show a reference field to be free of any large offset


def gather(state: State) -> None:
    """Add the window's field to the running means, and notice when a magnet has been taken off."""
    iron, now, span = state.iron, state.heading.now, state.window.time
    field = added(triple(now.value), 1.0, applied(now.slope, triple(state.fit.values, OFFSET)))
    iron.count += 1
    unsettled = 1 - state.tilt.settled
    share = min(1.0, max(1 / iron.count, span / _MEMORY, span / 0.6 * unsettled * unsettled))
    iron.square += share * (dot(field, field) - iron.square)
    for i in range(3):
        column = _column(now.slope, i)
        iron.field[i] += share * (field[i] - iron.field[i])
        iron.body_field[i] += share * (dot(column, field) - iron.body_field[i])
        for j in range(3):
            iron.rotation[i][j] += share * (now.slope[i][j] - iron.rotation[i][j])
            iron.gram[i][j] += share * (dot(column, _column(now.slope, j)) - iron.gram[i][j])
    if not iron.attached:
        return
    iron.attached = iron.attached + span if iron.attached < _LONGEST_ATTACHED else 0.0
    reference, strength = triple(state.heading.reference.value), strength_squared(state)
    at_home = mismatch(added(field, -1.0, applied(now.slope, triple(iron.home))), reference)
    limit = min(mismatch(triple(now.value), reference) / 4, _HOME_TOLERANCE**2 * strength)
    iron.home_seen = iron.home_seen + span if at_home < limit else 0.0
    if iron.home_seen > 1.0:
        iron.attached = iron.count = iron.home_seen = 0.0
        state.heading.deviation = at_home / strength
        _set_offset(state, triple(iron.home), state.gains.prior[OFFSET])


def refit(state: State) -> None:
    """Take a new offset if the last few seconds call for one."""
    iron, heading = state.iron, state.heading
    if iron.count < 8 or state.tilt.settled < 0.5 or not state.gains.learn_iron:
        return
    offset, mean = triple(state.fit.values, OFFSET), triple(iron.field)
    variance = iron.square - dot(mean, mean)
    for i in range(3):
        column = _column(iron.rotation, i)
        for j in range(3):
            iron.normal[i][j] = iron.gram[i][j] - dot(column, _column(iron.rotation, j))
        covariance = iron.body_field[i] - dot(column, mean)
        explained = dot(triple(iron.normal[i]), offset)
        variance += offset[i] * (explained - 2 * covariance)
        iron.step[i] = covariance - explained
        iron.normal[i][i] += _RIDGE
    if variance < _LEAST_SPREAD**2 * strength_squared(state):
        return
    gradient = triple(iron.step)
    solve(iron.normal, state.fit.factor, iron.step)
    step = triple(iron.step)
    if dot(step, gradient) + _RIDGE * dot(step, step) < _LEAST_SHARE * variance:
        return

    # Either the offset is new and the reference holds, or it spoilt the reference all along.
    field = added(mean, -1.0, applied(iron.rotation, added(offset, 1.0, step)))
    reference = triple(heading.reference.value)
    mended = added(reference, -1.0, applied(heading.reference.slope, step))
    miss = added(field, -1.0, reference)
    if not iron.attached:
        if heading.reference_tried < _PROVEN and mismatch(field, mended) < dot(miss, miss):
            accept(state, field, 0.0)
        else:
            iron.attached = state.window.time
            store(iron.home, offset)
    store(heading.recent.value, field)
    _set_offset(state, added(offset, 1.0, step), 1 / _FIT_ERROR**2)
    state.events |= NEW_OFFSET


def _set_offset(state: State, offset: Triple, weight: float) -> None:
    for i in range(3):
        index = OFFSET + i
        state.fit.values[index] = offset[i]
        isolate(state.fit, index, weight)
        state.heading.error_slope[index] = 0.0
        for axis in range(3):
            state.heading.recent.slope[axis][i] = 0.0


def _column(matrix: Matrix, j: int) -> Triple:
    return matrix[0][j], matrix[1][j], matrix[2][j]
