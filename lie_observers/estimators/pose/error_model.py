"""How the errors of `Kinematics` grow in one step of dead reckoning.

Attitude errors are rotation vectors in the world's axes.
"""

import math
from typing import NamedTuple

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.pose.kinematics import ACCELERATION_TIME, Kinematics
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.geometry import so3

_BLOCKS = [slice(start, start + 3) for start in range(0, 33, 3)]
TURN, PLACE, VELOCITY, RATE, ACCELERATION = _BLOCKS[:5]
GYRO_BIAS, ACCEL_BIAS, ALIGNMENT, GYRO_SCALE, GRAVITY, FIRST_GRAVITY = _BLOCKS[5:]
POSE, TIME_OFFSET, SIZE = slice(0, 6), 33, 34
# Standard deviations before anything is measured, in the order above. Gravity's comes with it.
PRIOR = np.append(np.repeat([1, 10, 2, 2, 2, 0.05, 0.15, 0.015, 0.007, 0, 0], 3), 0.025)

_ANGULAR_ACCELERATION = 1.0  # rad/s²/√Hz of a hand, where no gyro measures it
_JERK = 4.0  # m/s³/√Hz, likewise
_GYRO_SCALE_ERROR = 1e-3  # √s: noise in proportion to the rate, for what is not modelled
_SHOCK = 10.0  # m/s² from one reading to the next: such a blow is too short to be sampled whole
_MAP_DRIFT = 1e-3  # m/√m: the landmarks are not quite a rigid, true-scale world
_MAP_TILT = 3e-4  # rad/√m
_CLOCK_WALK = 1e-4  # s/√s: the exposure time changes, and with it the middle of a frame
_I = np.eye(3)


class Drive(NamedTuple):
    """Steps (n,) in s, with the gyro's and accelerometer's readings (n, 3) where they are used."""

    steps: Array
    gyro: Array | None
    accel: Array | None
    fading: bool


def corrected(state: Kinematics, error: Array) -> Kinematics:
    """The state with an error (34,) taken out."""
    return Kinematics(
        so3.exp(error[TURN]) @ state.rotation,
        state.position + error[PLACE],
        state.velocity + error[VELOCITY],
        state.rate + error[RATE],
        state.acceleration + error[ACCELERATION],
        state.gyro_bias + error[GYRO_BIAS],
        state.accel_bias + error[ACCEL_BIAS],
        so3.exp(error[ALIGNMENT]) @ state.alignment,
        state.gyro_scale + error[GYRO_SCALE],
        state.gravity + error[GRAVITY],
        state.first_gravity + error[FIRST_GRAVITY],
        state.time_offset + float(error[TIME_OFFSET]),
    )


def transition(before: Kinematics, after: Kinematics, drive: Drive) -> Array:
    """The slope (34, 34) of the errors after a drive by those before it."""
    t = float(drive.steps.sum())
    axes = t / 2 * (before.rotation + after.rotation)
    slope = np.eye(SIZE)
    slope[PLACE, VELOCITY] = t * _I
    if drive.gyro is None:
        slope[TURN, RATE] = axes
    else:
        rate = drive.steps @ drive.gyro / t - after.gyro_bias
        slope[TURN, GYRO_BIAS] = -axes @ after.alignment
        slope[TURN, ALIGNMENT] = -axes @ so3.hat(after.alignment @ rate)
        slope[TURN, GYRO_SCALE] = axes @ after.alignment * rate
    if drive.accel is None:
        left = math.exp(-t / ACCELERATION_TIME)
        reach = ACCELERATION_TIME * (1 - left)
        slope[PLACE, ACCELERATION] = reach * t / 2 * _I
        slope[VELOCITY, ACCELERATION] = reach * _I
        slope[ACCELERATION, ACCELERATION] = left * _I
        return slope
    push = so3.hat(after.velocity - before.velocity - t * after.gravity)
    slope[VELOCITY, TURN], slope[VELOCITY, ALIGNMENT] = -push, -push @ axes / t
    slope[VELOCITY, ACCEL_BIAS], slope[VELOCITY, GRAVITY] = -axes @ after.alignment, t * _I
    for part in (TURN, ACCEL_BIAS, ALIGNMENT, GRAVITY):
        slope[PLACE, part] = t / 2 * slope[VELOCITY, part]
    gyro_errors = slice(GYRO_BIAS.start, GYRO_SCALE.stop)  # they tilt the force ever more
    leak = -push @ slope[TURN, gyro_errors] / 2
    slope[VELOCITY, gyro_errors] += leak
    slope[PLACE, gyro_errors] += t / 3 * leak
    return slope


def process_noise(
    state: Kinematics, drive: Drive, settings: PoseSettings, turning: float, moving: float
) -> Array:
    """The covariance (34, 34) that a drive adds, with learnt factors on its two main parts."""
    t = float(drive.steps.sum())
    # Of white noise after two, one and no integrations.
    chain = t * np.array(
        [[t**4 / 20, t**3 / 8, t**2 / 6], [t**3 / 8, t**2 / 3, t / 2], [t**2 / 6, t / 2, 1]]
    )
    blocks = np.zeros((len(_BLOCKS),) * 2)  # one number for each block of three states
    turn, place, velocity, rate, acceleration, gyro_bias, accel_bias = range(7)
    if drive.gyro is None:
        blocks[np.ix_([turn, rate], [turn, rate])] = (
            turning * _ANGULAR_ACCELERATION**2 * chain[1:, 1:]
        )
    else:
        density = settings.gyro_noise**2 + _GYRO_SCALE_ERROR**2 * float(state.rate @ state.rate)
        blocks[turn, turn] = turning * density * t
    if drive.accel is None:
        driven = [place, velocity, acceleration]
        blocks[np.ix_(driven, driven)] = moving * _JERK**2 * chain
    else:
        driven = [place, velocity]
        jumps = np.linalg.norm(np.diff(drive.accel, axis=0), axis=1)
        missed = np.maximum(jumps - _SHOCK, 0) * drive.steps[1:]
        density = moving * settings.accel_noise**2 + float(missed @ missed) / t
        blocks[np.ix_(driven, driven)] = density * chain[1:, 1:]
    travelled = t * math.hypot(*state.velocity)
    blocks[place, place] += _MAP_DRIFT**2 * travelled
    blocks[gyro_bias, gyro_bias] = settings.gyro_bias_walk**2 * t
    blocks[accel_bias, accel_bias] = settings.accel_bias_walk**2 * t
    noise = np.zeros((SIZE, SIZE))
    for axis in range(3):
        noise[axis:TIME_OFFSET:3, axis:TIME_OFFSET:3] = blocks
    noise[GRAVITY, GRAVITY] = _MAP_TILT**2 * travelled * tilting(state.gravity)
    noise[TIME_OFFSET, TIME_OFFSET] = _CLOCK_WALK**2 * t
    if drive.gyro is None:  # the rate is in the sensor's axes
        noise[TURN, RATE] = blocks[turn, rate] * state.rotation
        noise[RATE, TURN] = noise[TURN, RATE].T
    return noise


def tilting(gravity: Array) -> Array:
    """The covariance (3, 3) of gravity in a world that is turned at random by 1 rad."""
    return -so3.hat(gravity) @ so3.hat(gravity)
