"""The settings of the pose estimator."""

from dataclasses import dataclass, field

from lie_observers.frames import FrameSettings
from lie_observers.imu_units import ImuUnits
from lie_observers.settings import Settings, setting

_UNUSED = "Accepted, and has no effect."


def _unused(default: float, unit: str, low: float, high: float) -> float:
    return setting(default, _UNUSED, unit=unit, low=low, high=high, live=True)


@dataclass(frozen=True)
class PoseSettings(Settings):
    """The gains choose themselves from the residuals, so no noise figure is needed."""

    prefix = "pose."

    time_constant: float = setting(
        0.15,
        "The time in which the observer closes a gap to the landmarks: always, or with "
        "`pose.adaptive_gains` as far as the residuals speak for no other. Longer is smoother.",
        unit="s",
        low=0.05,
        high=10,
        live=True,
    )
    use_imu: bool = setting(True, "Fuse the IMU where there is one.")
    gyro_noise: float = _unused(4e-4, "rad/s/√Hz", 1e-6, 1)
    accel_noise: float = _unused(6e-3, "m/s²/√Hz", 1e-5, 10)
    gyro_bias_walk: float = _unused(1e-4, "rad/s/√s", 0, 1)
    accel_bias_walk: float = _unused(3e-3, "m/s²/√s", 0, 1)
    twist_noise: float = _unused(0.05, "m/s, rad/s", 1e-4, 10)
    coast_time: float = setting(
        5.0,
        "How long the accelerometer alone may carry the position. Then it comes to rest.",
        unit="s",
        low=0,
        high=600,
        live=True,
    )
    max_delay: float = setting(
        2.0,
        "How much later than the IMU samples of its time a frame may come and still be fused.",
        unit="s",
        low=0.1,
        high=30,
    )
    imu_wait: float = setting(
        0.3,
        "How long frames wait for the IMU samples and twists of their time before going without.",
        unit="s",
        low=0,
        high=30,
    )
    glide_speed: float = setting(
        0.5,
        "The highest speed at which odometry takes up a correction of the pose. "
        "0 leaves all corrections in the transform from map to odom.",
        unit="m/s, rad/s",
        low=0,
        live=True,
    )
    units: ImuUnits = field(default_factory=ImuUnits)
    frames: FrameSettings = field(default_factory=FrameSettings)
    adaptive_gains: bool = setting(True, "Choose the gains from the residuals.", live=True)
    smoothing: float = setting(
        0.5, "What jitter costs beside lag, when gains are chosen.", low=0, high=100, live=True
    )
    planar: bool = setting(
        False, "For a ground robot: hold the body's height, roll and pitch as they first are."
    )


def unused_keys(settings: PoseSettings) -> list[str]:
    """The keys that were given a value, and have no effect."""
    values, keys = settings.as_values(), settings.declared().items()
    return [n for n, key in keys if key.description == _UNUSED and values[n] != key.default]
