"""The body's own velocity: the part of the velocity increment that is no tilt.

The tilt loop's state is a velocity, so a known one is subtracted with no derivative. It is the
measured one for as long as that is borne out, and else the sum of two models:

- A vehicle's velocity rotates with its heading, which makes the centripetal acceleration. That
  velocity is a parameter of `sensor_errors`.
- A multirotor's force across its thrust is rotor drag, −v / T. The time T is found by regression,
  and stays zero on any other body.

The loop is linear, so its Jacobians move it at once to where a new choice would have brought it.
Horizontal vectors are kept as the loop reads them, (north, −east), and in g s.
"""

import math

from lie_observers.estimators.attitude.kernel import algebra, layout, sensor_errors
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.estimators.attitude.kernel.translation import measured_velocity
from lie_observers.geometry.scalar import (
    TINY,
    Matrix,
    accumulate,
    added,
    clear,
    dot,
    minus,
    rotation_matrix,
    triple,
)

Pair = tuple[float, float]

# Rotor drag, tuned: less evidence helps a drone sooner, and lets chance correlations in.
_DRAG_TIME = 30.0  # s over which the regression runs
_MIN_EXPLAINED = 0.2  # of the loop's variance, below which there is no drag


def own_increment(state: State) -> Pair:
    """The change of the body's velocity over the window. It is added to the Jacobians too."""
    own, window = state.velocity, state.window
    innovation = measured_velocity.innovation(state) if state.measured.exists else (0.0, 0.0)
    if not measured_velocity.is_usable(state):
        if own.provisional:
            _shift(state, own.aid_jacobian, -1.0)
        elif own.aided:  # the gain must fall before the body's velocity comes back in
            state.tilt.velocity_variance += state.tilt.force_variance  # times 1 s²
        own.aided = own.provisional = False
        _clear(own.aid_jacobian)
    drag, (a, b) = _drag_increment(state), _rotate_course(state)
    x, y = state.fit.values[layout.SPEED], state.fit.values[layout.SPEED + 1]
    modelled = a * x - b * y + own.drag * drag[0], b * x + a * y + own.drag * drag[1]
    increment = window.velocity_increment
    measured = increment[1] - innovation[0], -increment[0] - innovation[1]
    if measured_velocity.is_usable(state):
        _add(own.aid_jacobian, (measured[0] - modelled[0], measured[1] - modelled[1]), window.time)
    if own.aided:
        _clear(own.drag_jacobian)
        if not own.provisional:
            _hand_over(state)
        return measured
    _add(own.drag_jacobian, drag, window.time)
    first, second = state.tilt.velocity_jacobian[0], state.tilt.velocity_jacobian[1]
    first[layout.SPEED] += a
    first[layout.SPEED + 1] -= b
    second[layout.SPEED] += b
    second[layout.SPEED + 1] += a
    return modelled


def fit_drag(state: State) -> None:
    """Regress the loop's velocity on the drag, and believe it as far as it explains that."""
    own, tilt, dt = state.velocity, state.tilt, state.window.time
    gain = min(1.0, dt / measured_velocity.NOISE_TIME)
    square = product = drag_square = 0.0
    for axis in range(2):
        mean, jacobian = own.drag_means[axis], own.drag_jacobian[axis][1]
        mean[0] += gain * (tilt.velocity[axis] + own.drag * jacobian - mean[0])
        mean[1] += gain * (jacobian - mean[1])
        square += mean[0] * mean[0]
        product += mean[0] * mean[1]
        drag_square += mean[1] * mean[1]
    change = minus((square, product, drag_square), triple(own.drag_moments))
    accumulate(own.drag_moments, min(1.0, dt / min(tilt.age, _DRAG_TIME)), change)
    square, product, drag_square = triple(own.drag_moments)
    drag = 0.0
    if product > 0:  # the slope, shrunk by the share of the explained variance that may be chance
        drag = max(0.0, product / (drag_square + TINY) - _MIN_EXPLAINED * square / product)
    if drag != own.drag:
        _shift(state, own.drag_jacobian, drag - own.drag)
        own.drag = drag


def follow_correction(state: State, gain: float, damping: float) -> None:
    """Carry the Jacobians through the correction, and take up or leave a measured velocity."""
    own = state.velocity
    for jacobian in (own.drag_jacobian, own.aid_jacobian):
        for axis in range(2):
            jacobian[axis][0] -= gain * jacobian[axis][1]
            jacobian[axis][1] *= 1 - damping
    if measured_velocity.is_usable(state):
        aided = state.measured.verified
        own.provisional = not aided and _levels_the_body(state)
        if own.aided != (aided or own.provisional):
            _shift(state, own.aid_jacobian, -1.0 if own.aided else 1.0)
            own.aided = not own.aided


def start_over(state: State) -> None:
    """Forget what the tilt loop had made of the velocity."""
    _clear(state.velocity.drag_jacobian)
    _clear(state.velocity.aid_jacobian)
    measured_velocity.start_over(state)


def _levels_the_body(state: State) -> bool:
    """Whether it leaves the start more level. A steady acceleration gives no other evidence."""
    if state.tilt.age > measured_velocity.CHECK_TIME:
        return False
    own, axis = state.velocity, _thrust_axis(state)
    rotation = rotation_matrix((state.x, state.y, state.z, state.w))
    sign = 1.0 if rotation[2][axis] > 0 else -1.0
    lean, step = (sign * rotation[1][axis], -sign * rotation[0][axis]), own.aid_jacobian
    half = -0.5 if own.aided else 0.5  # to the midpoint of the two choices
    east, north = step[0][0], step[1][0]
    return (lean[0] - half * east) * east + (lean[1] - half * north) * north > 0


def _hand_over(state: State) -> None:
    """Keep the modelled velocity at the measured one, ready for when that fails."""
    fit, course, last = state.fit, state.velocity.course, state.measured.last
    x, y = last[1], -last[0]
    for i, value in enumerate((x * course[0] + y * course[1], y * course[0] - x * course[1])):
        fit.values[layout.SPEED + i] = fit.prior_mean[layout.SPEED + i] = value
        sensor_errors.isolate(fit, layout.SPEED + i, 0.0)


def _thrust_axis(state: State) -> int:
    """Whichever of the body's axes has the most force."""
    mean = state.tilt.body_force[0]
    axis = 0 if abs(mean[0]) > abs(mean[1]) else 1
    return axis if abs(mean[axis]) > abs(mean[2]) else 2


def _drag_increment(state: State) -> Pair:
    """For T = 1 s."""
    own, window, thrust = state.velocity, state.window, _thrust_axis(state)
    i, j, force = (thrust + 1) % 3, (thrust + 2) % 3, window.body_force
    scale = own.drag_sign * state.health.force_scale / (window.time * window.time)
    east = scale * (window.rotation[0][i] * force[i] + window.rotation[0][j] * force[j])
    north = scale * (window.rotation[1][i] * force[i] + window.rotation[1][j] * force[j])
    change = own.drag_force[1] - north, east - own.drag_force[0]
    own.drag_force[0], own.drag_force[1] = east, north
    return change if state.tilt.age > window.time else (0.0, 0.0)


def _rotate_course(state: State) -> Pair:
    """Carry a unit vector along with the heading, and give its change."""
    window, course = state.window, state.velocity.course
    rotation = added(triple(window.gyro), -window.time, triple(state.fit.values, layout.BIAS))
    angle, before = dot(triple(window.rotation[2]), rotation) / window.time, (course[0], course[1])
    algebra.yaw_vector(course, math.cos(angle), math.sin(angle))
    return course[0] - before[0], course[1] - before[1]


def _add(jacobian: Matrix, increment: Pair, dt: float) -> None:
    for axis in range(2):
        jacobian[axis][1] += increment[axis] + dt * jacobian[axis][0]


def _clear(jacobian: Matrix) -> None:
    clear(jacobian[0])
    clear(jacobian[1])


def _shift(state: State, jacobian: Matrix, step: float) -> None:
    """Move the loop to where it would be had `step` more of a velocity been subtracted."""
    for axis in range(2):
        state.tilt.velocity[axis] -= step * jacobian[axis][1]
    algebra.rotate_world(state, step * jacobian[0][0], step * jacobian[1][0], 0.0)
