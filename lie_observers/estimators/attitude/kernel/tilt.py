"""Tilt: the variational observer's damped second-order error, written in the world frame.

The accelerometer enters unnormalised, so the correction rate ω = ωₙ² v is proportional to a
velocity v that stays bounded whatever the body does, and its own acceleration averages out:

    v̇ = (R̂a × e_z) / g − 2 ζ ωₙ v          dR̂/dt = ω× R̂ + R̂ Ω̂×

The vertical is filtered too. That makes the loop exactly linear in a frame that does not turn, so
it converges from any attitude.
"""

import math

from lie_observers.estimators.attitude.kernel.learning import observe
from lie_observers.estimators.attitude.kernel.scalars import (
    Triple,
    clear,
    dot,
    exponential,
    level_size,
    product,
    rows,
    store,
    triple,
    turn_world,
)
from lie_observers.estimators.attitude.kernel.state import (
    ACCEL,
    BIAS,
    INERTIAL,
    PUSH,
    SCALE,
    TILT_RATE,
    State,
)

_DAMPING = 0.5
_TURNING = 6.0  # (rad/s)² at which the gyro's drift doubles in power
_MOVING = 1e-4  # (g s)² of velocity at which the accelerometer's error does
_MOTION_MEMORY = 3.0  # s
_VELOCITY_MEMORY = 11.0
_VELOCITY_NOISE = 0.006  # g s
_SETTLING = 2700.0  # s³ / g²: an error from the body's own motion fades with the cube of time


def level(state: State, force: Triple) -> None:
    """Make `force`, in body axes and in g, point up, and start with high gains."""
    tilt = state.tilt
    if tilt.levelled:
        east, north, up = rows((state.x, state.y, state.z, state.w))
        world = dot(east, force), dot(north, force), dot(up, force)
        size = level_size(world)
        angle = math.atan2(size, world[2])
        if size > 1e-12:
            turn_world(state, angle * world[1] / size, -angle * world[0] / size, 0.0)
        else:
            turn_world(state, angle, 0.0, 0.0)
    else:
        roll = math.atan2(force[1], force[2])
        pitch = math.atan2(-force[0], math.sqrt(force[1] * force[1] + force[2] * force[2]))
        tilted = product(exponential(0.0, pitch, 0.0), exponential(roll, 0.0, 0.0))
        yaw = exponential(0.0, 0.0, state.gains.first_yaw)
        state.x, state.y, state.z, state.w = product(yaw, tilted)
    tilt.levelled, tilt.age, tilt.steps, tilt.settled = True, 0.0, 1.0, 0.0
    tilt.gravity = math.sqrt(dot(force, force))
    clear(tilt.velocity)
    for axis in range(2):
        clear(tilt.error_slope[axis])
        clear(tilt.velocity_slope[axis])


def drift(state: State) -> None:
    """Carry the derivatives across the window."""
    window, tilt, span = state.window, state.tilt, state.window.time
    for axis in range(2):
        error, velocity = tilt.error_slope[axis], tilt.velocity_slope[axis]
        for j in range(INERTIAL):
            velocity[j] += 0.5 * span * error[j]
        for j in range(3):
            error[BIAS + j] -= window.rotation[axis][j]
            velocity[ACCEL + j] += (1 - 2 * axis) * window.rotation[1 - axis][j]
        for j in range(6):
            error[SCALE + j] += window.scale_slope[axis][j]
        for j in range(INERTIAL):
            velocity[j] += 0.5 * span * error[j]


def correct(state: State, learn: bool) -> tuple[float, float]:
    """Take the window's force, and return the correction about east and north."""
    window, tilt, span = state.window, state.tilt, state.window.time
    tilt.age += span
    tilt.steps += 1
    # In this order, the first two read as errors about east and north.
    push = window.force[1], -window.force[0], window.force[2] - tilt.gravity * window.force_time
    velocity = tilt.velocity[0] + push[0], tilt.velocity[1] + push[1], tilt.velocity[2] + push[2]
    own = window.force[0], window.force[1], window.force[2] - window.force_time
    tilt.motion += (dot(own, own) / span - tilt.motion * span) / max(
        span, min(tilt.age, _MOTION_MEMORY)
    )
    tilt.settled = 1 / (1 + _SETTLING * tilt.motion / (tilt.age * tilt.age * tilt.age))
    power = (velocity[0] * velocity[0] + velocity[1] * velocity[1]) / 2
    share = min(1.0, span / min(_VELOCITY_MEMORY, tilt.age / 2))
    tilt.velocity_power += share * (power - tilt.velocity_power)

    # The best frequency goes with the fourth root of the ratio of the two sensors' error powers.
    ratio = (1 + state.rate_power / _TURNING) / (1 + tilt.velocity_power / _MOVING)
    frequency = min(math.sqrt(math.sqrt(ratio)), 5.0) / state.gains.tilt_time
    # At first, the gains are those of a straight line fitted to all the velocity so far.
    count = tilt.steps * (tilt.steps + 1)
    damping = min(1.0, max((4 * tilt.steps - 2) / count, 2 * _DAMPING * frequency * span))
    gain = min(1.0, max(6 / count, frequency * frequency * span * span)) / span

    noise = _VELOCITY_NOISE**2 + tilt.velocity_power + 0.07 * power
    for axis in range(2):
        error, slope = tilt.error_slope[axis], tilt.velocity_slope[axis]
        if learn and tilt.age > 1.0:
            observe(state.fit, slope, 0, velocity[axis], tilt.settled * span / noise)
        for j in range(INERTIAL):
            error[j] -= gain * slope[j]
            slope[j] -= damping * slope[j]
    state.trace[PUSH], state.trace[PUSH + 1], state.trace[TILT_RATE] = push[0], push[1], frequency
    store(tilt.velocity, velocity)
    return _turn_gravity_up(state, gain, 1 - damping)


def _turn_gravity_up(state: State, gain: float, keep: float) -> tuple[float, float]:
    tilt = state.tilt
    east, north, up = triple(tilt.velocity)
    across = math.sqrt(east * east + north * north) + 1e-30
    along = tilt.gravity + gain * up
    tilt.gravity = math.sqrt(gain * gain * across * across + along * along) + 1e-30
    cosine, sine = along / tilt.gravity, gain * across / tilt.gravity
    shrink = keep * (cosine - sine * up / across)
    store(tilt.velocity, (shrink * east, shrink * north, keep * (cosine * up + sine * across)))
    angle = math.atan2(sine, cosine)
    return angle * east / across, angle * north / across
