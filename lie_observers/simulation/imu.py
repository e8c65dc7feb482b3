"""An IMU with bias, white noise and jitter in its stamps."""

import math
from collections.abc import Iterator

import numpy as np

from lie_observers.samples import NANOSECONDS, ImuSample
from lie_observers.simulation.motion import Motion, inertial
from lie_observers.simulation.settings import SimulationSettings

_JITTER = 0.1  # of the period: a ZED's IMU stamps are not evenly spaced


def imu_samples(
    motion: Motion, settings: SimulationSettings, start: int = 0, frame: str = ""
) -> Iterator[ImuSample]:
    """The readings of an IMU that follows `motion`, whose time zero has the stamp `start`."""
    random = np.random.default_rng([settings.seed, 2])
    root_rate = math.sqrt(settings.imu_rate)
    for index in range(math.ceil(settings.duration * settings.imu_rate)):
        seconds = (index + (random.uniform(0, _JITTER) if index else 0)) / settings.imu_rate
        rate, force = inertial(motion, seconds)
        yield ImuSample(
            start + round(seconds * NANOSECONDS),
            rate + random.normal(settings.gyro_bias, settings.gyro_noise * root_rate),
            force + random.normal(settings.accel_bias, settings.accel_noise * root_rate),
            frame,
        )
