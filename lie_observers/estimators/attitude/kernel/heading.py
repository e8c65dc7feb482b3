"""Heading: the magnetometer rotates the estimate about the vertical only, so it cannot tilt it.

The gain is a scalar Kalman filter's, in information form. The information grows with undisturbed
field, and decays as the gyro may have drifted. A field's weight falls as its horizontal and
vertical parts leave those of a learnt reference, which a steady candidate field can replace.
"""

import math

from lie_observers.estimators.attitude.kernel import algebra, flags, layout, sensor_errors
from lie_observers.estimators.attitude.kernel.algebra import dot, horizontal, scaled, store, triple
from lie_observers.estimators.attitude.kernel.state import Field, State

# Disturbance rejection, tuned: rejecting more costs more of the gyro's drift.
_TOLERANCE = 0.044  # of the strength: the deviation whose normalised residual is 1
_VERTICAL_SHARE = 0.5  # the weight in it of the vertical part, which gives no heading
_MAX_DEVIATION = 4.0  # strengths², so that a strong magnet is forgotten as soon as a weak one
_ROLL_OFF = 0.8  # of the normalised residual's fourth power, which shuts a large one out
_ATTACK, _RELEASE = 0.2, 0.7  # s: a disturbance is believed sooner than its end
_REFERENCE_TIME = 60.0  # s of field in the reference, which must not follow a disturbance
# The candidate field, tuned: accepting it sooner suits a new room, and lets a magnet in.
_SOONEST, _LATEST = 3.0, 20.0  # s between which it must last as long as the reference has
_CANDIDATE_TIME = 3.0  # s over which it is averaged
_CANDIDATE_RESIDUAL = 3.0  # the squared normalised residual past which it may be a new field
_CANDIDATE_SHARE = 0.1  # of the squared deviation, by which a steady candidate may also vary
_CANDIDATE_DECAY = 2.0  # s that it loses for each second in which it does not hold
_NEW_INFORMATION = 1.0  # s of field that it counts as once accepted, so that it is soon refined
_MOVING = 0.04  # (rad/s)², below which time counts less: beside a magnet any still field is steady
_REST_DISCOUNT = 3.0  # s at rest that count as one in motion
# The gain, tuned: more follows the field's errors, and less the gyro's.
_START_TIME = 0.6  # s over which the field is averaged until tilt has converged
_FAST_ROTATION = 2.4  # (rad/s)² at which the gyro's drift variance doubles
_START_DRIFT = 2.4  # 1/s² more of that variance while tilt has not converged
_ERROR_DRIFT = 0.5  # 1/(rad s)² more for a lasting error, which shows a worse gyro than assumed
_ERROR_TIME = 3.0  # s over which that error is averaged
_OUTLIER = 0.25  # rad of error at which a field's weight halves
_OUTLIER_INFORMATION = 5.0  # s that the heading needs before it can call a field an outlier
_ATTACHED_WEIGHT = 0.1  # of a field with a magnet on the body, whose offset is only roughly known
# Learning the sensors, tuned: faster learning also takes up more of the field's own changes.
_LEARNING_AGE = 2.0  # s after levelling, before which the residuals are the start's
_LEARNING_INFORMATION = 3.0  # s of heading, below which its residual counts less
_HEADING_NOISE = 0.09  # rad √s: mostly the field's change with position
_FIELD_NOISE = 0.06  # of the strength, times √s
_CHANGE_NOISE = 1.3  # s: more variance for the field's recent change
_CHANGE_ATTACK, _CHANGE_RELEASE = 0.13, 1.1  # s: that change is believed sooner than its end
_MOTION_NOISE = 0.008  # s/g²: more for a body that accelerates, and so moves to where it differs
_VERTICAL_WEIGHT = 2.7  # of the vertical residual, which no heading error reaches
_RECENT_TIME = 2.5  # s over which the world's field is taken to be constant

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
    variance = (1 + state.rate_power / _FAST_ROTATION) / (time_constant * time_constant)
    state.trace[layout.HEADING_DRIFT] = variance
    transient, error = 1 - state.tilt.convergence, heading.mean_error
    variance += _START_DRIFT * transient * transient + _ERROR_DRIFT * error * error
    heading.information /= 1 + heading.information * window.time * variance
    heading.since_field += window.time


def measure(state: State, east: float, north: float) -> bool:
    """Set `now` to the window's field after a tilt correction. False if it gives no heading."""
    window, now, share = state.window, state.heading.now, 1 / state.window.field_count
    field = scaled(share, triple(window.field))
    field = algebra.added(field, 1.0, algebra.cross((east, north, 0.0), field))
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
    algebra.clear(heading.error_jacobian)
    heading.known = True
    heading.information = heading.mean_error = heading.since_field = 0.0


def correct(state: State, learn: bool) -> None:
    """Weigh the field `now`, learn from it, and rotate toward it."""
    heading, convergence = state.heading, state.tilt.convergence
    dt = min(heading.since_field, max(_MAX_INTERVAL, state.window.time))
    heading.since_field = 0.0
    field, learn = triple(heading.now.value), learn and state.tilt.age > _LEARNING_AGE
    _reject_disturbance(state, dt)
    _learn_iron(state, dt, learn and not state.rest.detected)

    error, field_weight = math.atan2(field[0], field[1]), heading.field_weight
    heading.mean_error += min(1.0, dt / _ERROR_TIME) * (field_weight * error - heading.mean_error)
    # An outlier's variance is inflated by its squared normalised residual.
    variance = 1 + error * error / _OUTLIER**2 * min(
        1.0, heading.information / _OUTLIER_INFORMATION
    )
    weight = dt * field_weight / variance * (_ATTACHED_WEIGHT if state.iron.attached else 1.0)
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
        share = convergence * min(1.0, heading.information / _LEARNING_INFORMATION)
        sensor_errors.observe(state.fit, jacobian, 0, error, share * weight / _HEADING_NOISE**2)
    for j in range(layout.PARAMETERS):
        heading.error_jacobian[j] -= gain * jacobian[j]
    state.trace[layout.HEADING_ERROR], state.trace[layout.HEADING_WEIGHT] = error, weight
    state.trace[layout.DIP_TANGENT] = dip
    _rotate(state, gain * error)


def set_reference(state: State, field: algebra.Triple) -> None:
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
    """Set the field's weight, update the reference, and accept a candidate field that lasts."""
    heading, convergence = state.heading, state.tilt.convergence
    field, reference = triple(heading.now.value), triple(heading.reference.value)
    north, up = horizontal(field) - reference[1], field[2] - reference[2]
    strength = strength_squared(state)
    deviation = min(_MAX_DEVIATION, (north * north + _VERTICAL_SHARE * up * up) / strength)
    lag = _ATTACK if deviation > heading.deviation else _RELEASE
    heading.deviation += min(1.0, dt / lag) * (deviation - heading.deviation)
    residual = convergence * heading.deviation / _TOLERANCE**2  # the normalised residual, squared
    heading.field_weight = weight = 1 / (1 + residual + _ROLL_OFF * residual * residual)

    evidence, start_gain = dt * weight, min(1.0, dt / _START_TIME) * (1 - convergence)
    heading.reference_information = min(heading.reference_information + evidence, _REFERENCE_TIME)
    _blend_reference(state, max(evidence / heading.reference_information, start_gain))
    moving = state.rate_power > _MOVING
    counted = dt if moving else dt / _REST_DISCOUNT
    heading.reference_time = min(heading.reference_time + counted * weight * convergence, _LATEST)
    heading.reference_motion_time += evidence * convergence if moving else 0.0

    gain = min(1.0, dt / _CANDIDATE_TIME)
    heading.candidate[1] += gain * (horizontal(field) - heading.candidate[1])
    heading.candidate[2] += gain * (field[2] - heading.candidate[2])
    candidate = triple(heading.candidate)
    limit = strength * (_TOLERANCE**2 + _CANDIDATE_SHARE * deviation)
    if residual > _CANDIDATE_RESIDUAL and algebra.mismatch(field, candidate) < limit:
        heading.candidate_time += counted
    else:
        heading.candidate_time = max(0.0, heading.candidate_time - _CANDIDATE_DECAY * dt)
    if heading.candidate_time > max(heading.reference_time, _SOONEST):
        heading.reference_time = heading.candidate_time
        set_reference(state, candidate)
        state.events |= flags.NEW_FIELD


def _learn_iron(state: State, dt: float, learn: bool) -> None:
    """The world's field is the same from second to second, so its changes are the sensor's."""
    heading, tilt, strength = state.heading, state.tilt, strength_squared(state)
    change = algebra.minus(triple(heading.now.value), triple(heading.recent.value))
    square = dot(change, change) / (3 * strength)
    lag = _CHANGE_ATTACK if square > heading.change_variance else _CHANGE_RELEASE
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
    _blend(heading.recent, heading.now, min(1.0, dt / _RECENT_TIME))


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
    for field in (heading.now, heading.recent, heading.reference):
        algebra.yaw_columns(field.jacobian, cosine, sine)
    algebra.yaw_columns(tilt.error_jacobian, cosine, sine)
    algebra.yaw_columns(tilt.velocity_jacobian, cosine, sine)
    algebra.yaw_columns(state.iron.rotation, cosine, sine)
