"""Smooth trajectories of a body, and the velocities and forces that go with them."""

import math
from collections.abc import Callable

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3, so3
from lie_observers.imu_units import STANDARD_GRAVITY
from lie_observers.simulation.settings import SimulationSettings

Motion = Callable[[float], Array]  # world_from_body (4, 4) at a time in seconds

GRAVITY = np.array([0.0, 0.0, -STANDARD_GRAVITY])

_STEP = 1e-3  # s, of the central differences
_CENTRE = np.array([0.0, 0.0, 1.4])  # m
_POSITION_AMPLITUDE = np.array([0.9, 0.8, 0.25])  # m, which keeps clear of the room's boxes
_ANGLE_AMPLITUDE = np.array([0.12, 0.18, 0.9])  # rad of roll, pitch and yaw


def room_motion(settings: SimulationSettings) -> Motion:
    """A wander about the middle of the room that looks along x on average, and never repeats."""
    random = np.random.default_rng([settings.seed, 1])
    angles = _ANGLE_AMPLITUDE * (0.5 if settings.scene == "wall" else 1.0)
    amplitude = np.concatenate([_POSITION_AMPLITUDE, angles])
    peak_rate = np.concatenate(
        [settings.speed * np.array([1, 1, 0.45]), settings.turn_rate * np.array([0.25, 0.35, 1])]
    )
    # Two waves on each axis, each with half of its peak rate.
    waves = np.outer([0.75, 0.25], amplitude)
    frequency = peak_rate / 2 / waves * random.uniform(0.9, 1.1, (2, 6))
    phase = random.uniform(0, 2 * math.pi, (2, 6))
    tremor = 2 * math.pi * random.uniform(1.5, 4.0, 6)
    tremor_size = settings.shake * np.array([0.2, 0.2, 0.2, 1, 1, 1])  # about a wrist 0.2 m away

    def world_from_body(seconds: float) -> Array:
        if settings.run_up:
            seconds -= settings.run_up * math.tanh(seconds / settings.run_up)
        values = (waves * np.sin(frequency * seconds + phase)).sum(axis=0)
        values += tremor_size * np.sin(tremor * seconds)
        return se3.from_parts(_from_euler(values[3:]), _CENTRE + values[:3])

    return world_from_body


def route_motion(speed: float) -> Motion:
    """A winding, rolling path along x at about `speed` m/s, looking where it goes."""

    def world_from_body(seconds: float) -> Array:
        x = speed * seconds
        position = np.array([x, 12 * math.sin(x / 15), 1.4 + 2 * math.sin(x / 40)])
        yaw = math.atan(0.8 * math.cos(x / 15))
        angles = np.array([0.06 * math.sin(1.9 * seconds), 0.08 * math.sin(1.3 * seconds), yaw])
        return se3.from_parts(_from_euler(angles), position)

    return world_from_body


def _from_euler(angles: Array) -> Array:
    """The rotation of roll, pitch and yaw (3,) in rad."""
    roll, pitch, yaw = angles
    return so3.exp(np.array([0, 0, yaw])) @ (
        so3.exp(np.array([0, pitch, 0])) @ so3.exp(np.array([roll, 0, 0]))
    )


def mounted(motion: Motion, body_from_sensor: Array) -> Motion:
    """The motion of a sensor that is fixed to the body."""
    return lambda seconds: motion(seconds) @ body_from_sensor


def twist(motion: Motion, seconds: float) -> Array:
    """Angular and linear velocity (6,) in the body's axes."""
    return se3.log(se3.inverse(motion(seconds - _STEP)) @ motion(seconds + _STEP)) / (2 * _STEP)


def inertial(motion: Motion, seconds: float) -> tuple[Array, Array]:
    """What a perfect IMU reads: angular velocity (3,) and specific force (3,)."""
    before, now, after = motion(seconds - _STEP), motion(seconds), motion(seconds + _STEP)
    acceleration = (before - 2 * now + after)[:3, 3] / _STEP**2
    rate = so3.log(before[:3, :3].T @ after[:3, :3]) / (2 * _STEP)
    return rate, now[:3, :3].T @ (acceleration - GRAVITY)
