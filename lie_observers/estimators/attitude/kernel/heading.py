"""Heading: the magnetometer rotates the estimate about the vertical only, so it cannot tilt it.

The gain is a scalar Kalman filter's, in information form. The information grows with undisturbed
field, and decays as the gyro may have drifted. A field's weight falls as its horizontal and
vertical parts leave those of a learnt reference, by more than the field usually varies. At rest it
also falls as the field rotates. In motion, a steady candidate field can replace the reference.
"""

import math

from lie_observers.estimators.attitude.kernel import algebra, flags, layout, sensor_errors
from lie_observers.estimators.attitude.kernel.algebra import horizontal
from lie_observers.estimators.attitude.kernel.state import Field, State
from lie_observers.geometry.scalar import (
    Triple,
    added,
    clear,
    cross,
    dot,
    minus,
    scaled,
    store,
    triple,
)

# Disturbance rejection, tuned: rejecting more costs more of the gyro's drift.
_TOLERANCE = 0.052  # of the strength: the deviation whose normalised residual is 1 in a clean room
_LASTING = 10.0  # times the squared change from the recent field, past which a deviation is steady
_ATTACK, _RELEASE = 0.2, 0.7  # s: a disturbance is believed sooner than its end
_REFERENCE_TIME = 60.0  # s of field in the reference, which must not follow a disturbance
_RECENT_TIME = 3.0  # s over which the world's field is taken to be constant
# The candidate field, tuned: accepting it sooner suits a new room, and lets a magnet in.
_SOONEST, _LATEST = 3.0, 20.0  # s between which it must last as long as the reference has
_CANDIDATE_RESIDUAL = 3.0  # the squared normalised residual past which it may be a new field
_NEW_INFORMATION = 1.0  # s of field that it counts as once accepted, so that it is soon refined
# The gain, tuned: more follows the field's errors, and less the gyro's.
_START_TIME = 0.3  # s over which the field is averaged until tilt has converged
_ERROR_DRIFT = 0.2  # 1/(rad s)² more for a lasting error, which shows a worse gyro than assumed
_OUTLIER = 0.25  # rad of error at which a field's weight halves
_OUTLIER_INFORMATION = 5.0  # s that the heading needs before it can call a field an outlier
# Learning the sensors, tuned: faster learning also takes up more of the field's own changes.
_HEADING_NOISE = 0.09  # rad √s in a clean room: mostly the field's change with position
_FIELD_NOISE = 0.05  # of the strength, times √s
_CHANGE_NOISE = 1.3  # s: more variance for a recent change of the field's strength or direction
_MOTION_NOISE = 0.008  # s/g²: more for a body that accelerates, and so moves to where it differs
_VERTICAL_WEIGHT = 2.3  # of the vertical residual, which no heading error reaches
_SCATTER_TIME = 4.7  # s: more variance for the usual deviation, which lasts about that long
_MIN_ROTATION = 0.2  # rad: in less, a field that changes with position passes for iron

_MAX_RATE = 0.3  # rad/s, 17°/s, at which the output follows a correction
_FIRST_FIX_TIME = 2.0  # s after levelling in which it follows at once
_MAX_INTERVAL = 1.0  # s for which a window's field counts after an outage
_MIN_HORIZONTAL = 0.01  # of the vertical part: a steeper field gives no heading
_MIN_FIELD, _MIN_SQUARE = 1e-9, 1e-12  # in first fields, and their square: divisors stay positive
_SMALL_ANGLE = 0.003  # rad: so small a correction only undoes the gyro's drift


def propagate(state: State) -> None:
    """Carry the Jacobian and the information across the window."""
    window, heading, time_constant = state.window, state.heading, state.gains.heading_time
    for j in range(3):
        heading.error_jacobian[layout.BIAS + j] -= window.rotation[2][j]
    for j in range(6):
        heading.error_jacobian[layout.SCALE + j] += window.scale_jacobian[2][j]
    variance = state.drift / (time_constant * time_constant)
    state.trace[layout.HEADING_DRIFT] = variance
    variance += _ERROR_DRIFT * heading.mean_error * heading.mean_error
    heading.information /= 1 + heading.information * window.time * variance
    heading.since_field += window.time


def measure(state: State, east: float, north: float) -> bool:
    """Set `now` to the window's field after a tilt correction. False if it gives no heading."""
    window, now, share = state.window, state.heading.now, 1 / state.window.field_count
    field = scaled(share, triple(window.field))
    field = added(field, 1.0, cross((east, north, 0.0), field))
    x, y, z = scaled(share, triple(window.body_field))
    store(now.value, field)
    for axis in range(3):
        a, b, c = scaled(share, triple(window.field_rotation[axis]))
        jacobian = now.jacobian[axis]
        jacobian[0], jacobian[1], jacobian[2] = a, b, c
        jacobian[3], jacobian[4] = a * x - c * z, b * y - c * z
        jacobian[5], jacobian[6], jacobian[7] = a * y + b * x, a * z + c * x, b * z + c * y
        jacobian[8] = share * window.delay_jacobian[axis]
    return horizontal(field) > _MIN_HORIZONTAL * abs(field[2]) + _MIN_FIELD


def initialise(state: State) -> None:
    """Take the heading from the present field alone."""
    heading = state.heading
    _rotate(state, math.atan2(heading.now.value[0], heading.now.value[1]))
    _blend(heading.recent, heading.now, 1.0)
    if not heading.reference_information:
        _blend_reference(state, 1.0)
    clear(heading.error_jacobian)
    heading.known = True
    heading.information = heading.mean_error = heading.since_field = 0.0


def correct(state: State, learn: bool) -> None:
    """Weigh the field `now`, learn from it, and rotate toward it."""
    heading, convergence = state.heading, state.tilt.convergence
    dt = min(heading.since_field, max(_MAX_INTERVAL, state.window.time))
    heading.since_field = 0.0
    field = triple(heading.now.value)
    _reject_disturbance(state, dt)
    _learn_iron(state, dt, learn and not state.rest.detected)

    error, field_weight = math.atan2(field[0], field[1]), heading.field_weight
    heading.mean_error += min(1.0, dt / _RECENT_TIME) * (field_weight * error - heading.mean_error)
    # An outlier's variance is inflated by its squared normalised residual.
    variance = 1 + error * error / _OUTLIER**2 * min(
        1.0, heading.information / _OUTLIER_INFORMATION
    )
    weight = dt * field_weight / variance
    transient = (1 - convergence) * (1 - convergence)
    start_gain = min(1.0, dt / _START_TIME) * transient * transient * field_weight
    gain = max(weight / (heading.information + weight), start_gain)
    heading.information = weight / gain

    north = horizontal(field)
    jacobian, dip, first = state.fit.jacobian, field[2] / north, layout.OFFSET
    for j in range(layout.INERTIAL):
        jacobian[j] = heading.error_jacobian[j] - dip * state.tilt.error_jacobian[1][j]
    for j in range(layout.MAGNETIC):
        jacobian[first + j] = heading.error_jacobian[first + j] + heading.now.jacobian[0][j] / north
    if learn:
        noise = _HEADING_NOISE**2 + _SCATTER_TIME * heading.scatter
        noise += _CHANGE_NOISE * heading.mean_error * heading.mean_error
        sensor_errors.observe(state.fit, jacobian, 0, error, convergence * weight / noise)
    for j in range(layout.PARAMETERS):
        heading.error_jacobian[j] -= gain * jacobian[j]
    state.trace[layout.HEADING_ERROR], state.trace[layout.HEADING_WEIGHT] = error, weight
    state.trace[layout.DIP_TANGENT] = dip
    _rotate(state, gain * error)


def limit_rate(state: State) -> None:
    """Withhold from the output what the window's corrections have rotated too fast."""
    heading, most = state.heading, _MAX_RATE * state.window.time
    if state.tilt.age > _FIRST_FIX_TIME and not state.gains.smoothing:
        angle = heading.withheld + state.trace[layout.CORRECTION + 2]
        angle -= 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)
        heading.withheld = angle - max(-most, min(angle, most))


def set_reference(state: State, field: Triple) -> None:
    """Make a field the reference, and drop the heading's information."""
    heading = state.heading
    _blend_reference(state, 1.0)
    store(heading.reference.value, (0.0, horizontal(field), field[2]))
    heading.deviation = heading.candidate_time = heading.reference_motion_time = 0.0
    heading.information, heading.reference_information = 0.0, _NEW_INFORMATION


def strength_squared(state: State) -> float:
    """Of the reference field."""
    reference = triple(state.heading.reference.value)
    return dot(reference, reference) + _MIN_SQUARE


def _reject_disturbance(state: State, dt: float) -> None:
    """Set the field's weight, and update the reference."""
    heading, convergence = state.heading, state.tilt.convergence
    field, reference = triple(heading.now.value), triple(heading.reference.value)
    north, up = horizontal(field) - reference[1], field[2] - reference[2]
    strength = strength_squared(state)
    deviation, at_rest = (north * north + up * up) / strength, state.rest.detected
    if at_rest:  # the heading cannot change, so neither may the field's direction
        east = field[0] - heading.recent.value[0]
        deviation += east * east / strength
    variance = _TOLERANCE**2 + heading.scatter
    if not at_rest:
        change = algebra.mismatch(field, triple(heading.candidate)) / strength
        usual = min(deviation, _LASTING * change)
        gain = convergence * dt / max(dt, min(_REFERENCE_TIME, state.tilt.age))
        heading.scatter += gain * (usual - heading.scatter)
    deviation = min(deviation, 1.0)  # so that a strong magnet is forgotten as soon as a weak one
    lag = _ATTACK if deviation > heading.deviation else _RELEASE
    heading.deviation += min(1.0, dt / lag) * (deviation - heading.deviation)
    residual = convergence * heading.deviation / variance  # the normalised residual, squared
    heading.field_weight = weight = 1 / (1 + residual + residual * residual)

    evidence, start_gain = dt * weight, min(1.0, dt / _START_TIME) * (1 - convergence)
    heading.reference_information = min(heading.reference_information + evidence, _REFERENCE_TIME)
    _blend_reference(state, max(evidence / heading.reference_information, start_gain))
    moving = 0.0 if state.rest.time > 0 else dt  # beside a magnet, any still field is steady
    heading.reference_motion_time += moving * weight * convergence
    _follow_candidate(state, dt, moving, residual > _CANDIDATE_RESIDUAL, strength * variance)


def _follow_candidate(state: State, dt: float, moving: float, differs: bool, limit: float) -> None:
    """Accept a field that differs from the reference, once it has held as long in motion."""
    heading, field = state.heading, triple(state.heading.now.value)
    gain = min(1.0, dt / _RECENT_TIME)
    heading.candidate[1] += gain * (horizontal(field) - heading.candidate[1])
    heading.candidate[2] += gain * (field[2] - heading.candidate[2])
    candidate = triple(heading.candidate)
    if differs and algebra.mismatch(field, candidate) < limit:
        heading.candidate_time += moving
    else:
        heading.candidate_time = max(0.0, heading.candidate_time - dt)
    if heading.candidate_time > max(min(heading.reference_motion_time, _LATEST), _SOONEST):
        lasted = heading.candidate_time
        set_reference(state, candidate)
        heading.reference_motion_time = lasted
        state.events |= flags.NEW_FIELD


def _learn_iron(state: State, dt: float, learn: bool) -> None:
    """The world's field is the same from second to second, so its changes are the sensor's."""
    heading, tilt, strength = state.heading, state.tilt, strength_squared(state)
    change = minus(triple(heading.now.value), triple(heading.recent.value))
    square = dot(change, change) / (3 * strength)
    lag = _ATTACK if square > heading.change_variance else _RELEASE
    heading.change_variance += min(1.0, dt / lag) * (square - heading.change_variance)
    if learn:
        variance = _FIELD_NOISE**2 + _CHANGE_NOISE * heading.change_variance
        variance += _MOTION_NOISE * tilt.acceleration_variance
        weight, jacobian = tilt.convergence * dt / (strength * variance), state.fit.field_jacobian
        for axis in range(3):
            for j in range(layout.MAGNETIC):
                jacobian[j] = heading.now.jacobian[axis][j] - heading.recent.jacobian[axis][j]
            scale = _VERTICAL_WEIGHT if axis == 2 else 1.0
            sensor_errors.observe(state.fit, jacobian, layout.OFFSET, change[axis], scale * weight)
        if state.gains.smoothing:  # which applies the iron to all that came before, too
            for j in range(layout.OFFSET, layout.DELAY):
                sensor_errors.discount(state.fit, j, (1.0,), weight * _MIN_ROTATION**2)
    share = heading.field_weight if state.rest.detected else 1.0
    _blend(heading.recent, heading.now, share * min(1.0, dt / _RECENT_TIME))


def _blend(mean: Field, new: Field, gain: float) -> None:
    for axis in range(3):
        mean.value[axis] += gain * (new.value[axis] - mean.value[axis])
        jacobian, target = mean.jacobian[axis], new.jacobian[axis]
        for j in range(layout.MAGNETIC):
            jacobian[j] += gain * (target[j] - jacobian[j])


def _blend_reference(state: State, gain: float) -> None:
    reference, now = state.heading.reference, state.heading.now
    north = reference.value[1] + gain * (horizontal(triple(now.value)) - reference.value[1])
    _blend(reference, now, gain)
    reference.value[0], reference.value[1] = 0.0, north


def _rotate(state: State, angle: float) -> None:
    """Rotate the attitude about the vertical, and all that is kept in the world frame with it."""
    algebra.rotate_world(state, 0.0, 0.0, angle)
    heading, tilt = state.heading, state.tilt
    if abs(angle) < _SMALL_ANGLE:
        algebra.yaw_vector(heading.recent.value, 1 - angle * angle / 2, angle)
        return
    cosine, sine = math.cos(angle), math.sin(angle)
    for vector in (heading.now.value, heading.recent.value, tilt.velocity, state.iron.field):
        algebra.yaw_vector(vector, cosine, sine)
    own, source = state.velocity, state.measured
    for pair in (own.course, own.drag_force, source.pending):
        algebra.yaw_vector(pair, cosine, sine)
    for pairs in (own.drag_jacobian, own.aid_jacobian):
        algebra.yaw_columns(pairs, cosine, sine)
    for pairs in (source.filtered, source.inertial):
        algebra.yaw_columns(pairs, cosine, sine)
    for field in (heading.now, heading.recent, heading.reference):
        algebra.yaw_columns(field.jacobian, cosine, sine)
    algebra.yaw_columns(tilt.error_jacobian, cosine, sine)
    algebra.yaw_columns(tilt.velocity_jacobian, cosine, sine)
    algebra.yaw_columns(state.iron.rotation, cosine, sine)
