"""Tilt: the variational observer's damped second-order error, written in the world frame.

The accelerometer enters unnormalised, so the correction rate ω = ωₙ² v is proportional to a
velocity v that stays bounded whatever the body does, and its own acceleration averages out:

    v̇ = (R̂a × e_z) / g − 2 ζ ωₙ v          dR̂/dt = ω× R̂ + R̂ Ω̂×

The vertical is filtered too. That makes the loop exactly linear in a frame that does not rotate,
so it converges from any attitude. `velocity` takes out of v what is known of the body's own, and
`motion` chooses ωₙ.
"""

import math

from lie_observers.estimators.attitude.kernel import algebra, flags, layout, motion, sensor_errors
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.estimators.attitude.kernel.translation import velocity
from lie_observers.geometry.scalar import (
    TINY,
    Triple,
    accumulate,
    clear,
    dot,
    exponential,
    product,
    rotation_matrix,
    scaled,
    store,
    triple,
)

# Tuned: less damping removes a tilt error sooner, and lets more of the body's acceleration in.
_DAMPING = 0.5  # ζ
# Learning, tuned: faster learning also takes up more of the body's own motion.
_VELOCITY_NOISE = 0.01  # g s √s: of a residual at rest
_CORRELATION_TIME = 2.5  # s for which a residual of the body's own motion lasts
_TILT_ERROR = 70.0  # 1/s: its variance over that of the loop's correction, whose effect lasts

_MIN_HORIZONTAL = 1e-12  # g, below which the force is vertical and gives no axis


def level(state: State, force: Triple) -> None:
    """Make `force`, in body axes and in g, point up, and start with high gains."""
    tilt = state.tilt
    if tilt.levelled:
        east, north, up = rotation_matrix((state.x, state.y, state.z, state.w))
        world = dot(east, force), dot(north, force), dot(up, force)
        size = algebra.horizontal(world)
        angle = math.atan2(size, world[2])
        if size > _MIN_HORIZONTAL:
            algebra.rotate_world(state, angle * world[1] / size, -angle * world[0] / size, 0.0)
        else:
            algebra.rotate_world(state, angle, 0.0, 0.0)
    else:
        roll = math.atan2(force[1], force[2])
        pitch = math.atan2(-force[0], math.sqrt(force[1] * force[1] + force[2] * force[2]))
        tilted = product(exponential(0.0, pitch, 0.0), exponential(roll, 0.0, 0.0))
        yaw = exponential(0.0, 0.0, state.gains.first_yaw)
        state.x, state.y, state.z, state.w = product(yaw, tilted)
    tilt.levelled, tilt.age, tilt.steps, tilt.convergence = True, 0.0, 1.0, 0.0
    tilt.gravity = math.sqrt(dot(force, force))
    clear(tilt.velocity)
    velocity.start_over(state)
    for axis in range(2):
        clear(tilt.error_jacobian[axis])
        clear(tilt.velocity_jacobian[axis])


def propagate(state: State) -> None:
    """Carry the Jacobians across the window."""
    window, tilt, dt = state.window, state.tilt, state.window.time
    for axis in range(2):
        error, jacobian = tilt.error_jacobian[axis], tilt.velocity_jacobian[axis]
        for j in range(layout.INERTIAL):
            jacobian[j] += 0.5 * dt * error[j]
        for j in range(3):
            error[layout.BIAS + j] -= window.rotation[axis][j]
            jacobian[layout.ACCEL + j] += (1 - 2 * axis) * window.rotation[1 - axis][j]
        for j in range(6):
            error[layout.SCALE + j] += window.scale_jacobian[axis][j]
        for j in range(layout.INERTIAL):
            jacobian[j] += 0.5 * dt * error[j]


def correct(state: State, learn: bool) -> tuple[float, float]:
    """Take the window's velocity increment. Gives the correction made about east and north."""
    window, tilt, dt = state.window, state.tilt, state.window.time
    tilt.age += dt
    tilt.steps += 1
    motion.measure_force(state)
    increment, own = window.velocity_increment, velocity.own_increment(state)
    # In this order, the first two read as errors about east and north.
    east, north = increment[1] - own[0], -increment[0] - own[1]
    up = increment[2] - tilt.gravity * window.force_time
    accumulate(tilt.velocity, 1.0, (east, north, up))
    if not state.velocity.aided:
        velocity.fit_drag(state)

    frequency = motion.tilt_frequency(state)
    # At first, the gains are those of a straight line fitted to all the velocity so far.
    count = tilt.steps * (tilt.steps + 1)
    damping = min(1.0, max((4 * tilt.steps - 2) / count, 2 * _DAMPING * frequency * dt))
    gain = min(1.0, max(6 / count, frequency * frequency * dt * dt)) / dt
    if learn:
        _learn(state, frequency)
    for axis in range(2):
        error, jacobian = tilt.error_jacobian[axis], tilt.velocity_jacobian[axis]
        for j in range(layout.INERTIAL):
            error[j] -= gain * jacobian[j]
            jacobian[j] -= damping * jacobian[j]
    state.trace[layout.INCREMENT], state.trace[layout.INCREMENT + 1] = east, north
    state.trace[layout.FREQUENCY] = frequency
    correction = _rotate_up(state, gain, 1 - damping)
    velocity.follow_correction(state, gain, damping)
    return correction


def _learn(state: State, frequency: float) -> None:
    """Add the loop's velocity to the cost of the parameters."""
    window, tilt, fit = state.window, state.tilt, state.fit
    variance = _VELOCITY_NOISE**2 + _CORRELATION_TIME * tilt.velocity_variance
    weight, size = tilt.convergence * window.time / variance, 0.0
    for axis in range(2):
        jacobian = tilt.velocity_jacobian[axis]
        sensor_errors.observe(fit, jacobian, 0, tilt.velocity[axis], weight)
        size += dot(triple(jacobian, layout.BIAS), triple(jacobian, layout.BIAS))
    if state.conditions & flags.HEADING_FREE:
        # A tilt error makes the bias about the vertical seem to show, by that share of the rest.
        up = scaled(1 / window.time, triple(window.rotation[2]))
        tilt_variance = _TILT_ERROR * variance * frequency * frequency
        sensor_errors.discount(fit, layout.BIAS, up, weight * size * tilt_variance)


def _rotate_up(state: State, gain: float, keep: float) -> tuple[float, float]:
    tilt, (east, north, up) = state.tilt, triple(state.tilt.velocity)
    across, along = algebra.horizontal((east, north, up)) + TINY, tilt.gravity + gain * up
    tilt.gravity = math.sqrt(gain * gain * across * across + along * along) + TINY
    cosine, sine = along / tilt.gravity, gain * across / tilt.gravity
    shrink, vertical = keep * (cosine - sine * up / across), keep * (cosine * up + sine * across)
    store(tilt.velocity, (shrink * east, shrink * north, vertical))
    angle = math.atan2(sine, cosine)
    east, north = angle * east / across, angle * north / across
    algebra.rotate_world(state, east, north, 0.0)
    return east, north
