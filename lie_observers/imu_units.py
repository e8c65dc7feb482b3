"""The units of an IMU whose driver does not send SI."""

import math
from dataclasses import dataclass

from lie_observers.samples import ImuSample
from lie_observers.settings import Settings, setting

STANDARD_GRAVITY = 9.80665  # m/s²


@dataclass(frozen=True)
class ImuUnits(Settings):
    """What the gyro's and the accelerometer's numbers mean."""

    gyro_unit: str = setting("rad/s", "The unit of the gyro's values.", choices=("rad/s", "deg/s"))
    accel_unit: str = setting(
        "m/s^2", "The unit of the accelerometer's values.", choices=("m/s^2", "g")
    )
    accel_at_rest: str = setting(
        "auto",
        "Where the accelerometer's vector points at rest: up as in ROS and Android, or down as in "
        "iOS. auto is up, unless a recording says that it is from iOS.",
        choices=("auto", "up", "down"),
    )

    @property
    def gyro_scale(self) -> float:
        """The factor that gives rad/s."""
        return math.pi / 180 if self.gyro_unit == "deg/s" else 1.0

    @property
    def accel_scale(self) -> float:
        """The factor that gives specific force in m/s², negative for a vector that points down."""
        size = STANDARD_GRAVITY if self.accel_unit == "g" else 1.0
        return -size if self.accel_at_rest == "down" else size

    def to_si(self, sample: ImuSample) -> ImuSample:
        """The sample in rad/s and m/s²."""
        if self.gyro_scale == self.accel_scale == 1.0:
            return sample
        gyro, accel = sample.gyro * self.gyro_scale, sample.accel * self.accel_scale
        return ImuSample(sample.stamp, gyro, accel, sample.frame)
