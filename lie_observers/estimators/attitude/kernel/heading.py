"""Heading: the magnetometer turns the estimate about the vertical only, so it can never tilt it.

The heading is a running mean of the field's direction. Its memory grows while the field is
trusted, and shrinks as the gyro may have drifted. Trust falls as the field's horizontal and
vertical parts leave those of a learnt reference.
"""

import math

from lie_observers.estimators.attitude.kernel.learning import observe
from lie_observers.estimators.attitude.kernel.scalars import (
    Triple,
    added,
    cross,
    dot,
    level_size,
    mismatch,
    scaled,
    store,
    triple,
    turn_world,
    yaw_columns,
    yaw_vector,
)
from lie_observers.estimators.attitude.kernel.state import (
    BIAS,
    DIP_TANGENT,
    HEADING_DRIFT,
    HEADING_ERROR,
    HEADING_WEIGHT,
    INERTIAL,
    MAGNETIC,
    NEW_FIELD,
    OFFSET,
    PARAMETERS,
    SCALE,
    TURN,
    Field,
    State,
)

_TOLERANCE = 0.044  # of the field's strength
_ALARM, _ALL_CLEAR = 0.2, 0.7  # s for trust to fall and to return
_REFERENCE_MEMORY = 60.0  # s
_RECENT_MEMORY = 2.5
_START_MEMORY = 0.6
_RIVAL_MEMORY = 3.0
# A steady new field is accepted once it has lasted as long as the old one, within these limits in
# s. Time at rest counts a third, since beside a magnet any field is steady.
_SOONEST, _LATEST = 3.0, 20.0
_MOVING = 0.04  # (rad/s)²
_TURNING = 2.4  # (rad/s)² at which the gyro's drift doubles in power
_OUTLIER = 0.25  # rad
_HEADING_NOISE = 0.09  # rad √s: mostly the field's change from place to place
_FIELD_NOISE = 0.06  # of the strength, times √s
_VERTICAL_WEIGHT = 2.7
_ATTACHED_WEIGHT = 0.1


def drift(state: State) -> None:
    """Carry the derivatives and the memory across the window."""
    window, heading = state.window, state.heading
    for j in range(3):
        heading.error_slope[BIAS + j] -= window.rotation[2][j]
    for j in range(6):
        heading.error_slope[SCALE + j] += window.scale_slope[2][j]
    unsettled = 1 - state.tilt.settled
    power = (1 + state.rate_power / _TURNING) / (
        state.gains.heading_time * state.gains.heading_time
    )
    state.trace[HEADING_DRIFT] = power
    # An error that lasts in a trusted field means that the gyro is worse than was thought.
    power += 2.4 * unsettled * unsettled + 0.5 * heading.mean_error * heading.mean_error
    heading.memory /= 1 + heading.memory * window.time * power
    heading.silence += window.time


def measure(state: State, east: float, north: float) -> bool:
    """Set `now` to the window's field after a tilt correction. False if it gives no heading."""
    window, now = state.window, state.heading.now
    share = 1 / window.field_count
    field = scaled(share, triple(window.field))
    field = added(field, 1.0, cross((east, north, 0.0), field))
    x, y, z = scaled(share, triple(window.body_field))
    store(now.value, field)
    for axis in range(3):
        a, b, c = scaled(share, triple(window.field_rotation[axis]))
        slope = now.slope[axis]
        slope[0], slope[1], slope[2] = a, b, c
        slope[3], slope[4] = a * x - c * z, b * y - c * z
        slope[5], slope[6], slope[7] = a * y + b * x, a * z + c * x, b * z + c * y
        slope[8] = share * window.delay_slope[axis]
    return level_size(field) > 0.01 * abs(field[2]) + 1e-9


def find_north(state: State) -> None:
    """Take the heading from the present field alone."""
    heading = state.heading
    field = triple(heading.now.value)
    _turn(state, math.atan2(field[0], field[1]))
    _blend(heading.recent, heading.now, 1.0)
    if not heading.reference_memory:
        _blend_reference(state, 1.0)
    for j in range(PARAMETERS):
        heading.error_slope[j] = 0.0
    heading.known, heading.memory, heading.mean_error, heading.silence = True, 0.0, 0.0, 0.0


def correct(state: State, learn: bool) -> None:
    """Weigh the field `now`, learn from it, and turn toward it."""
    heading, settled = state.heading, state.tilt.settled
    span = min(heading.silence, max(1.0, state.window.time))
    heading.silence = 0.0
    field = triple(heading.now.value)
    _weigh(state, span)
    learn = learn and state.tilt.age > 2.0
    _learn_iron(state, span, learn and not state.rest.holds)

    error = math.atan2(field[0], field[1])
    heading.mean_error += min(1.0, span / 3) * (heading.trust * error - heading.mean_error)
    doubt = error * error / _OUTLIER**2 * min(1.0, heading.memory / 5)
    weight = span * heading.trust / (1 + doubt) * (_ATTACHED_WEIGHT if state.iron.attached else 1.0)
    unsettled = (1 - settled) * (1 - settled)
    gain = max(
        weight / (heading.memory + weight),
        min(1.0, span / _START_MEMORY) * unsettled * unsettled * heading.trust,
    )
    heading.memory = weight / gain

    level = level_size(field)
    slope, dip = state.fit.row, field[2] / level
    for j in range(INERTIAL):
        slope[j] = heading.error_slope[j] - dip * state.tilt.error_slope[1][j]
    for j in range(MAGNETIC):
        slope[OFFSET + j] = heading.error_slope[OFFSET + j] + heading.now.slope[0][j] / level
    if learn:
        ripe = settled * min(1.0, heading.memory / 3)
        observe(state.fit, slope, 0, error, ripe * weight / _HEADING_NOISE**2)
    for j in range(PARAMETERS):
        heading.error_slope[j] -= gain * slope[j]
    state.trace[HEADING_ERROR], state.trace[HEADING_WEIGHT] = error, weight
    state.trace[DIP_TANGENT] = dip
    _turn(state, gain * error)


def accept(state: State, field: Triple, memory: float) -> None:
    """Make a field the reference, and keep at most `memory` s of the heading."""
    heading = state.heading
    _blend_reference(state, 1.0)
    store(heading.reference.value, (0.0, level_size(field), field[2]))
    heading.deviation = heading.rival_seen = heading.reference_tried = 0.0
    heading.memory, heading.reference_memory = min(heading.memory, memory), 1.0


def strength_squared(state: State) -> float:
    """Of the reference field."""
    reference = triple(state.heading.reference.value)
    return dot(reference, reference) + 1e-12


def _weigh(state: State, span: float) -> None:
    heading, settled = state.heading, state.tilt.settled
    field, strength = triple(heading.now.value), strength_squared(state)
    level, up = (
        level_size(field) - heading.reference.value[1],
        field[2] - heading.reference.value[2],
    )
    deviation = min(4.0, (level * level + 0.5 * up * up) / strength)
    lag = _ALARM if deviation > heading.deviation else _ALL_CLEAR
    heading.deviation += min(1.0, span / lag) * (deviation - heading.deviation)
    excess = settled * heading.deviation / _TOLERANCE**2
    heading.trust = 1 / (1 + excess + 0.8 * excess * excess)

    evidence = span * heading.trust
    heading.reference_memory = min(heading.reference_memory + evidence, _REFERENCE_MEMORY)
    share = max(evidence / heading.reference_memory, min(1.0, span / _START_MEMORY) * (1 - settled))
    _blend_reference(state, share)

    moving = state.rate_power > _MOVING
    credit = span if moving else span / 3
    heading.reference_seen = min(heading.reference_seen + credit * heading.trust * settled, _LATEST)
    heading.reference_tried += evidence * settled if moving else 0.0
    share = min(1.0, span / _RIVAL_MEMORY)
    heading.rival[1] += share * (level_size(field) - heading.rival[1])
    heading.rival[2] += share * (field[2] - heading.rival[2])
    rival = triple(heading.rival)
    if excess > 3 and mismatch(field, rival) < strength * (_TOLERANCE**2 + 0.1 * deviation):
        heading.rival_seen += credit
    else:
        heading.rival_seen = max(0.0, heading.rival_seen - 2 * span)
    if heading.rival_seen > max(heading.reference_seen, _SOONEST):
        heading.reference_seen = heading.rival_seen
        accept(state, rival, 0.0)
        state.events |= NEW_FIELD


def _learn_iron(state: State, span: float, learn: bool) -> None:
    """The world's field is the same from second to second, so its changes are the sensor's."""
    heading, strength = state.heading, strength_squared(state)
    change = added(triple(heading.now.value), -1.0, triple(heading.recent.value))
    unrest = dot(change, change) / (3 * strength)
    lag = 0.13 if unrest > heading.unrest else 1.1
    heading.unrest += min(1.0, span / lag) * (unrest - heading.unrest)
    if learn:
        # A body that accelerates goes places, where the field differs.
        noise = _FIELD_NOISE**2 + 1.3 * heading.unrest + 0.008 * state.tilt.motion
        weight = state.tilt.settled * span / (strength * noise)
        for axis in range(3):
            slope = state.fit.field_row
            for j in range(MAGNETIC):
                slope[j] = heading.now.slope[axis][j] - heading.recent.slope[axis][j]
            scale = _VERTICAL_WEIGHT if axis == 2 else 1.0
            observe(state.fit, slope, OFFSET, change[axis], scale * weight)
    _blend(heading.recent, heading.now, min(1.0, span / _RECENT_MEMORY))


def _blend(mean: Field, new: Field, share: float) -> None:
    for axis in range(3):
        mean.value[axis] += share * (new.value[axis] - mean.value[axis])
        slope, target = mean.slope[axis], new.slope[axis]
        for j in range(MAGNETIC):
            slope[j] += share * (target[j] - slope[j])


def _blend_reference(state: State, share: float) -> None:
    reference, now = state.heading.reference, state.heading.now
    north = reference.value[1] + share * (level_size(triple(now.value)) - reference.value[1])
    _blend(reference, now, share)
    reference.value[0], reference.value[1] = 0.0, north


def _turn(state: State, angle: float) -> None:
    turn_world(state, 0.0, 0.0, angle)
    state.trace[TURN + 2] += angle
    heading, tilt = state.heading, state.tilt
    if abs(angle) < 0.003:  # a correction of this size only undoes the gyro's drift
        yaw_vector(heading.recent.value, 1 - angle * angle / 2, angle)
        return
    cosine, sine = math.cos(angle), math.sin(angle)
    yaw_vector(heading.now.value, cosine, sine)
    yaw_vector(heading.recent.value, cosine, sine)
    yaw_vector(tilt.velocity, cosine, sine)
    yaw_vector(state.iron.field, cosine, sine)
    yaw_columns(heading.now.slope, cosine, sine)
    yaw_columns(heading.recent.slope, cosine, sine)
    yaw_columns(heading.reference.slope, cosine, sine)
    yaw_columns(tilt.error_slope, cosine, sine)
    yaw_columns(tilt.velocity_slope, cosine, sine)
    yaw_columns(state.iron.rotation, cosine, sine)
