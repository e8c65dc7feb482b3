"""The settings of the pose estimator."""

from dataclasses import dataclass, field

from lie_observers.frames import FrameSettings
from lie_observers.imu_units import ImuUnits
from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class PoseSettings(Settings):
    """The IMU's noise figures are lower limits: the estimator raises them where it has to."""

    prefix = "pose."

    time_constant: float = setting(
        0.15,
        "How long the observer takes to close a gap between its pose and the landmarks. "
        "Longer is smoother, and leans more on the velocity.",
        unit="s",
        low=0.05,
        high=10,
        live=True,
    )
    use_imu: bool = setting(True, "Fuse the IMU where there is one.")
    planar: bool = setting(
        False, "For a ground robot: hold the body's height, roll and pitch as they first are."
    )
    gyro_noise: float = setting(
        4e-4,
        "The least gyro noise density. A higher one is learnt.",
        unit="rad/s/√Hz",
        low=1e-6,
        high=1,
        live=True,
    )
    accel_noise: float = setting(
        6e-3,
        "The least accelerometer noise density. A higher one is learnt.",
        unit="m/s²/√Hz",
        low=1e-5,
        high=10,
        live=True,
    )
    gyro_bias_walk: float = setting(
        1e-4, "How fast the gyro's bias wanders.", unit="rad/s/√s", low=0, high=1, live=True
    )
    accel_bias_walk: float = setting(
        3e-3, "How fast the accelerometer's bias wanders.", unit="m/s²/√s", low=0, high=1, live=True
    )
    twist_noise: float = setting(
        0.05,
        "The least error of a measured twist. One that disagrees counts for less.",
        unit="m/s, rad/s",
        low=1e-4,
        high=10,
        live=True,
    )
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
