"""The settings of attitude estimation."""

from dataclasses import dataclass, field

from lie_observers.frames import FrameSettings
from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class AttitudeSettings(Settings):
    """One set of defaults serves every IMU."""

    use_mag: bool = setting(True, "Take heading from the magnetometer, where there is one.")
    constant_dt: float = setting(
        0.0, "A fixed sample period to use in place of stamps. 0 uses the stamps.", unit="s", low=0
    )
    tilt_time_constant: float = setting(
        2.5,
        "How long the accelerometer is averaged. Longer rejects more motion, and needs a better "
        "gyro.",
        unit="s",
        low=0.05,
        live=True,
    )
    heading_time_constant: float = setting(
        6.0, "How long the magnetometer is averaged.", unit="s", low=0.05, live=True
    )
    frames: FrameSettings = field(default_factory=FrameSettings)
