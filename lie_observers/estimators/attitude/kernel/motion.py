"""How the body moves, measured so that the gains can follow the platform.

The tilt loop's velocity holds the body's own, and also what a tilt error adds. Only the first comes
with a change of the force both in body axes and in the world: a gyro's error leaves the one as it
was, and a mere rotation the other. Velocity variance that such a change explains calls for a slow
loop, and any more for a fast one.
"""

import math

from lie_observers.estimators.attitude.kernel import layout
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.estimators.attitude.kernel.translation import measured_velocity
from lie_observers.geometry.scalar import Matrix, Triple, accumulate, dot, minus, scaled, triple

# The gains, tuned: higher ones follow the body's acceleration, and lower ones the gyro's drift.
_FAST_ROTATION = 3.0  # (rad/s)² at which the gyro's drift variance doubles
_ROUGH = 1.3e-4  # rad²/s of its steps from sample to sample, at which it does too
_MOVING = 6e-5  # (g s)² of velocity variance at which the accelerometer's error doubles
_STILL = 1e-5  # (g s)² of it that need no explanation
_FORCE_SPAN = 0.35  # s²: the velocity variance that the force's variance explains
_MAX_SPEED_UP = 5.0  # times 1 / tilt_time_constant, however wrong the gyro is
_RATE_TIME = 1.0  # s over which the gyro is judged: short, so that gains follow motion
_ACCELERATION_TIME = 3.0  # s: the time scale of the body's accelerations
_VELOCITY_TIME = 18.0  # s over which the variances are taken
_TRANSIENT = 1200.0  # s³/g²: the start's error from the body's motion fades with the cube of time


def measure_gyro(state: State) -> None:
    """Update its mean squares, and from them its drift variance over that of a gyro at rest."""
    window, dt, bias = state.window, state.window.time, triple(state.fit.values, layout.BIAS)
    power = (window.gyro_square - 2 * dot(bias, triple(window.gyro))) / dt + dot(bias, bias)
    gain = min(1.0, dt / _RATE_TIME)
    state.rate_power += gain * (max(0.0, power) - state.rate_power)
    state.roughness += gain * (window.gyro_steps / dt - state.roughness)
    state.drift = 1 + state.rate_power / _FAST_ROTATION + state.roughness / _ROUGH


def measure_force(state: State) -> None:
    """Update the variances of the force, and from them how far tilt has converged."""
    window, tilt, dt = state.window, state.tilt, state.window.time
    body = scaled(state.health.force_scale / dt, triple(window.body_force))
    world, gain = (
        scaled(1 / dt, triple(window.velocity_increment)),
        _share(state, _ACCELERATION_TIME),
    )
    square = min(_change(tilt.body_force, body, gain), _change(tilt.world_force, world, gain))
    tilt.force_variance += _late_share(state) * (square - tilt.force_variance)
    own = world[0], world[1], world[2] - window.force_time / dt
    tilt.acceleration_variance += gain * (dot(own, own) - tilt.acceleration_variance)
    transient = _TRANSIENT * tilt.acceleration_variance / (tilt.age * tilt.age * tilt.age)
    tilt.convergence = 1 / (1 + transient)


def tilt_frequency(state: State) -> float:
    """Update the variance of the loop's velocity, and give the natural frequency in rad/s."""
    tilt = state.tilt
    square = (tilt.velocity[0] * tilt.velocity[0] + tilt.velocity[1] * tilt.velocity[1]) / 2
    tilt.velocity_variance += _late_share(state) * (square - tilt.velocity_variance)
    own = _FORCE_SPAN * tilt.force_variance * measured_velocity.share_left(state)
    unexplained = 1 + tilt.velocity_variance / (_STILL + own)
    # The best frequency goes with the square root of the ratio of the two sensors' errors.
    ratio = math.sqrt(state.drift) * unexplained / (1 + tilt.velocity_variance / _MOVING)
    return min(math.sqrt(ratio), _MAX_SPEED_UP) / state.gains.tilt_time


def _change(means: Matrix, force: Triple, gain: float) -> float:
    """The square of the force after a band-pass filter, whose state is two running means."""
    accumulate(means[0], gain, minus(force, triple(means[0])))
    accumulate(means[1], gain, minus(minus(force, triple(means[0])), triple(means[1])))
    return dot(triple(means[1]), triple(means[1]))


def _share(state: State, time: float) -> float:
    """The window's share in a mean over this time, or over all that has passed since levelling."""
    return min(1.0, state.window.time / min(time, state.tilt.age))


def _late_share(state: State) -> float:
    """The same for the variances, which forget the first half of that, and so the start."""
    return min(1.0, 2 * _share(state, 2 * _VELOCITY_TIME))
