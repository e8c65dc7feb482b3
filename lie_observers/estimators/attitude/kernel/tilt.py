"""Tilt: the variational observer's damped second-order error, written in the world frame.

The accelerometer enters unnormalised, so the correction rate ω = ωₙ² v is proportional to a
velocity v that stays bounded whatever the body does, and its own acceleration averages out:

    v̇ = (R̂a × e_z) / g − 2 ζ ωₙ v          dR̂/dt = ω× R̂ + R̂ Ω̂×

The vertical is filtered too. That makes the loop exactly linear in a frame that does not rotate,
so it converges from any attitude.
"""

import math

from lie_observers.estimators.attitude.kernel import algebra, layout, sensor_errors
from lie_observers.estimators.attitude.kernel.algebra import Triple, dot, exponential, triple
from lie_observers.estimators.attitude.kernel.state import State

# The gains, tuned: higher ones follow the body's acceleration, and lower ones the gyro's drift.
_DAMPING = 0.5  # ζ
_FAST_ROTATION = 6.0  # (rad/s)² at which the gyro's drift variance doubles
_MOVING = 1e-4  # (g s)² of velocity variance at which the accelerometer's error variance does
_VELOCITY_TIME = 11.0  # s over which that variance is taken
_MAX_SPEED_UP = 5.0  # times 1 / tilt_time_constant, however fast the body rotates
# Learning the sensors, tuned: sooner and faster also takes up more of the body's own motion.
_LEARNING_AGE = 1.0  # s after levelling, before which the residuals are the start's
_TRANSIENT = 2700.0  # s³/g²: the start's error from the body's motion fades with the cube of time
_ACCELERATION_TIME = 3.0  # s over which that motion's variance is taken
_VELOCITY_NOISE = 0.006  # g s: the least standard deviation of a residual
_ROBUSTNESS = 0.07  # of a residual's own square in its variance, so that an outlier counts less

_MIN_HORIZONTAL = 1e-12  # g, below which the force is vertical and gives no axis


def level(state: State, force: Triple) -> None:
    """Make `force`, in body axes and in g, point up, and start with high gains."""
    tilt = state.tilt
    if tilt.levelled:
        east, north, up = algebra.rotation_matrix((state.x, state.y, state.z, state.w))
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
        tilted = algebra.product(exponential(0.0, pitch, 0.0), exponential(roll, 0.0, 0.0))
        yaw = exponential(0.0, 0.0, state.gains.first_yaw)
        state.x, state.y, state.z, state.w = algebra.product(yaw, tilted)
    tilt.levelled, tilt.age, tilt.steps, tilt.convergence = True, 0.0, 1.0, 0.0
    tilt.gravity = math.sqrt(dot(force, force))
    algebra.clear(tilt.velocity)
    for axis in range(2):
        algebra.clear(tilt.error_jacobian[axis])
        algebra.clear(tilt.velocity_jacobian[axis])


def propagate(state: State) -> None:
    """Carry the Jacobians across the window."""
    window, tilt, dt = state.window, state.tilt, state.window.time
    for axis in range(2):
        error, velocity = tilt.error_jacobian[axis], tilt.velocity_jacobian[axis]
        for j in range(layout.INERTIAL):
            velocity[j] += 0.5 * dt * error[j]
        for j in range(3):
            error[layout.BIAS + j] -= window.rotation[axis][j]
            velocity[layout.ACCEL + j] += (1 - 2 * axis) * window.rotation[1 - axis][j]
        for j in range(6):
            error[layout.SCALE + j] += window.scale_jacobian[axis][j]
        for j in range(layout.INERTIAL):
            velocity[j] += 0.5 * dt * error[j]


def correct(state: State, learn: bool) -> tuple[float, float]:
    """Take the window's velocity increment. Gives the correction made about east and north."""
    window, tilt, dt = state.window, state.tilt, state.window.time
    tilt.age += dt
    tilt.steps += 1
    increment = window.velocity_increment
    # In this order, the first two read as errors about east and north.
    errors = increment[1], -increment[0], increment[2] - tilt.gravity * window.force_time
    velocity = algebra.added(triple(tilt.velocity), 1.0, errors)
    own = increment[0], increment[1], increment[2] - window.force_time
    time = max(dt, min(tilt.age, _ACCELERATION_TIME))
    tilt.acceleration_variance += (dot(own, own) / dt - tilt.acceleration_variance * dt) / time
    transient = _TRANSIENT * tilt.acceleration_variance / (tilt.age * tilt.age * tilt.age)
    tilt.convergence = 1 / (1 + transient)
    square = (velocity[0] * velocity[0] + velocity[1] * velocity[1]) / 2
    share = min(1.0, dt / min(_VELOCITY_TIME, tilt.age / 2))
    tilt.velocity_variance += share * (square - tilt.velocity_variance)

    # The best frequency goes with the fourth root of the ratio of the two sensors' variances.
    ratio = (1 + state.rate_power / _FAST_ROTATION) / (1 + tilt.velocity_variance / _MOVING)
    frequency = min(math.sqrt(math.sqrt(ratio)), _MAX_SPEED_UP) / state.gains.tilt_time
    # At first, the gains are those of a straight line fitted to all the velocity so far.
    count = tilt.steps * (tilt.steps + 1)
    damping = min(1.0, max((4 * tilt.steps - 2) / count, 2 * _DAMPING * frequency * dt))
    gain = min(1.0, max(6 / count, frequency * frequency * dt * dt)) / dt

    variance = _VELOCITY_NOISE**2 + tilt.velocity_variance + _ROBUSTNESS * square
    for axis in range(2):
        error, jacobian = tilt.error_jacobian[axis], tilt.velocity_jacobian[axis]
        if learn and tilt.age > _LEARNING_AGE:
            weight = tilt.convergence * dt / variance
            sensor_errors.observe(state.fit, jacobian, 0, velocity[axis], weight)
        for j in range(layout.INERTIAL):
            error[j] -= gain * jacobian[j]
            jacobian[j] -= damping * jacobian[j]
    state.trace[layout.INCREMENT], state.trace[layout.INCREMENT + 1] = errors[0], errors[1]
    state.trace[layout.FREQUENCY] = frequency
    return _rotate_up(state, velocity, gain, 1 - damping)


def _rotate_up(state: State, velocity: Triple, gain: float, keep: float) -> tuple[float, float]:
    tilt, (east, north, up) = state.tilt, velocity
    across, along = algebra.horizontal(velocity) + algebra.TINY, tilt.gravity + gain * up
    tilt.gravity = math.sqrt(gain * gain * across * across + along * along) + algebra.TINY
    cosine, sine = along / tilt.gravity, gain * across / tilt.gravity
    shrink, vertical = keep * (cosine - sine * up / across), keep * (cosine * up + sine * across)
    algebra.store(tilt.velocity, (shrink * east, shrink * north, vertical))
    angle = math.atan2(sine, cosine)
    east, north = angle * east / across, angle * north / across
    algebra.rotate_world(state, east, north, 0.0)
    return east, north
