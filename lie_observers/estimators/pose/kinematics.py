"""Dead reckoning: on the IMU where there is one, else on the motion so far."""

import math
from dataclasses import dataclass, field

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3, so3

ACCELERATION_TIME = 0.2  # s, for which a hand or a vehicle keeps up an acceleration
FADING_TIME = 1.0  # s, in which a velocity that nothing measures is taken to decay


def _zeros() -> Array:
    return np.zeros(3)


@dataclass(slots=True)
class Kinematics:
    """The motion of the IMU, or of the camera where there is none, and the IMU's errors.

    `rate` and the biases are in the sensor's axes, and the other vectors in the world's. Arrays are
    replaced and never changed in place, so a shallow copy is a snapshot.
    """

    rotation: Array
    position: Array
    velocity: Array = field(default_factory=_zeros)
    rate: Array = field(default_factory=_zeros)
    acceleration: Array = field(default_factory=_zeros)
    gyro_bias: Array = field(default_factory=_zeros)
    accel_bias: Array = field(default_factory=_zeros)
    alignment: Array = field(default_factory=lambda: np.eye(3))  # the mounting's from the IMU's
    gyro_scale: Array = field(default_factory=lambda: np.ones(3))
    gravity: Array = field(default_factory=_zeros)
    first_gravity: Array = field(default_factory=_zeros)  # before the map had drifted
    time_offset: float = 0.0  # s, added to a frame's stamp to give the IMU's time of it

    @property
    def pose(self) -> Array:
        """world_from_sensor (4, 4)."""
        return se3.from_parts(self.rotation, self.position)

    @property
    def twist(self) -> Array:
        """Angular and linear velocity (6,) in the sensor's axes."""
        return np.concatenate([self.rate, self.velocity @ self.rotation])

    def advance(self, h: float, gyro: Array | None, accel: Array | None, fading: bool) -> None:
        """Move on by h seconds. With `fading`, the velocities that no reading drives decay."""
        decay = math.exp(-h / FADING_TIME) if fading else 1.0
        duration = FADING_TIME * (1 - decay) if fading else h
        if gyro is None:
            rotation_vector, self.rate = duration * self.rate, decay * self.rate
        else:
            self.take_rate(gyro)
            rotation_vector = h * self.rate
        half = so3.exp(rotation_vector / 2)
        midway = self.rotation @ half
        self.rotation = midway @ half
        if accel is None:  # the velocity increment comes from the last acceleration
            acceleration_decay = math.exp(-h / ACCELERATION_TIME)
            increment = ACCELERATION_TIME * (1 - acceleration_decay) * self.acceleration
            self.position = self.position + duration * (self.velocity + increment / 2)
            self.velocity, self.acceleration = (
                decay * (self.velocity + increment),
                acceleration_decay * self.acceleration,
            )
        else:
            increment = h * (midway @ (self.alignment @ (accel - self.accel_bias)) + self.gravity)
            self.position = self.position + h * (self.velocity + increment / 2)
            self.velocity = self.velocity + increment

    def take_rate(self, gyro: Array) -> None:
        """Set the rate from a gyro's reading (3,)."""
        self.rate = self.alignment @ (self.gyro_scale * (gyro - self.gyro_bias))

    def stop(self) -> None:
        """Forget all velocities."""
        self.velocity = self.rate = self.acceleration = np.zeros(3)
