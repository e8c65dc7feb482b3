"""A large hard-iron offset: a magnetometer that was never calibrated, or a magnet on the body.

With the right offset o, R (m − o) is constant while the body rotates. The o that minimises its
variance over the last few seconds is taken when it removes most of that variance. Small offsets
are left to `sensor_errors`, which forgets far more slowly.
"""

from lie_observers.estimators.attitude.kernel import algebra, flags, heading, sensor_errors
from lie_observers.estimators.attitude.kernel.algebra import applied
from lie_observers.estimators.attitude.kernel.layout import OFFSET
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.geometry.scalar import Matrix, Triple, added, dot, minus, store, triple

# Tuned: a readier fit finds a magnet sooner, and takes more of the room's disturbances for one.
_FIT_TIME = 4.0  # s over which the means run
_START_TIME = 0.6  # s, the same until tilt has converged
_MIN_WINDOWS = 8  # about a second, since fewer fit any offset
_MIN_CONVERGENCE = 0.5  # of tilt, whose error would pass for variance of the field
_MIN_SCATTER = 0.045  # of the field's strength: the standard deviation that calls for a fit
_MIN_EXPLAINED = 0.76  # of the variance, which the new offset must remove
_RIDGE = 0.004  # rad²: keeps the offset along an axis about which alone the body has rotated
_FIT_ERROR = 0.1  # of the strength: the new offset's standard deviation, for later learning
_PROVEN = 10.0  # s of motion that show a reference field to be free of any large offset
# Tuned: a readier return to the earlier offset may come while the magnet is still there.
_DETACHED_TOLERANCE = 0.06  # of the strength, within which that offset must fit
_DETACHED_RATIO = 4.0  # by which its squared residual must be the smaller
_DETACHED_TIME = 1.0  # s for which both must hold
_MAX_ATTACHED = 120.0  # s, after which the magnet counts as part of the body


def observe(state: State) -> None:
    """Add the window's field to the running means, and notice when a magnet has been taken off."""
    iron, now, dt = state.iron, state.heading.now, state.window.time
    offset = applied(now.jacobian, triple(state.fit.values, OFFSET))
    field, transient = added(triple(now.value), 1.0, offset), 1 - state.tilt.convergence
    iron.count += 1
    start_gain = dt / _START_TIME * transient * transient
    gain = min(1.0, max(1 / iron.count, dt / _FIT_TIME, start_gain))
    iron.square += gain * (dot(field, field) - iron.square)
    for i in range(3):
        column = _column(now.jacobian, i)
        iron.field[i] += gain * (field[i] - iron.field[i])
        iron.body_field[i] += gain * (dot(column, field) - iron.body_field[i])
        for j in range(3):
            iron.rotation[i][j] += gain * (now.jacobian[i][j] - iron.rotation[i][j])
            iron.gram[i][j] += gain * (dot(column, _column(now.jacobian, j)) - iron.gram[i][j])
    if not iron.attached:
        return
    iron.attached = iron.attached + dt if iron.attached < _MAX_ATTACHED else 0.0
    reference, strength = triple(state.heading.reference.value), heading.strength_squared(state)
    earlier = triple(iron.detached_offset)
    detached = algebra.mismatch(minus(field, applied(now.jacobian, earlier)), reference)
    attached = algebra.mismatch(triple(now.value), reference)
    limit = min(attached / _DETACHED_RATIO, _DETACHED_TOLERANCE**2 * strength)
    iron.detached_time = iron.detached_time + dt if detached < limit else 0.0
    if iron.detached_time > _DETACHED_TIME:
        iron.attached = iron.count = iron.detached_time = 0.0
        state.heading.deviation = detached / strength
        _set_offset(state, earlier, state.gains.prior[OFFSET])


def refit(state: State) -> None:
    """Take a new offset if the last few seconds call for one."""
    iron, reference = state.iron, state.heading.reference
    is_early = iron.count < _MIN_WINDOWS or state.tilt.convergence < _MIN_CONVERGENCE
    if is_early or not state.gains.learn_iron:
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
    if variance < _MIN_SCATTER**2 * heading.strength_squared(state):
        return
    gradient = triple(iron.step)
    algebra.solve(iron.normal, (_RIDGE, _RIDGE, _RIDGE), state.fit.factor, iron.step)
    step = triple(iron.step)
    if dot(step, gradient) + _RIDGE * dot(step, step) < _MIN_EXPLAINED * variance:
        return

    # Either the offset is new and the reference holds, or it spoilt the reference all along.
    fitted = added(offset, 1.0, step)
    field = minus(mean, applied(iron.rotation, fitted))
    corrected = minus(triple(reference.value), applied(reference.jacobian, step))
    residual = minus(field, triple(reference.value))
    if not iron.attached:
        was_spoilt = algebra.mismatch(field, corrected) < dot(residual, residual)
        if was_spoilt and state.heading.reference_motion_time < _PROVEN:
            heading.set_reference(state, field)
        else:
            iron.attached = state.window.time
            store(iron.detached_offset, offset)
    store(state.heading.recent.value, field)
    _set_offset(state, fitted, 1 / _FIT_ERROR**2)
    state.events |= flags.NEW_OFFSET


def _set_offset(state: State, offset: Triple, information: float) -> None:
    for i in range(3):
        state.fit.values[OFFSET + i] = state.fit.prior_mean[OFFSET + i] = offset[i]
        state.fit.prior[OFFSET + i] = information
        sensor_errors.isolate(state.fit, OFFSET + i, 0.0)
        state.heading.error_jacobian[OFFSET + i] = 0.0
        for axis in range(3):
            state.heading.recent.jacobian[axis][i] = 0.0


def _column(matrix: Matrix, j: int) -> Triple:
    return matrix[0][j], matrix[1][j], matrix[2][j]
