"""The settings of attitude estimation. Where imu_filter_madgwick has a name for one, it is kept."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lie_observers.errors import SettingError
from lie_observers.estimators.directions.gains import OBSERVERS, named_observer
from lie_observers.estimators.directions.settings import DirectionSettings
from lie_observers.estimators.schemes.registry import observer_setting
from lie_observers.estimators.schemes.settings import RATE, GainSettings, check_quaternion
from lie_observers.estimators.timing import StampSettings
from lie_observers.frames import FrameSettings
from lie_observers.imu_units import ImuUnits
from lie_observers.settings import Settings, setting

_ANGLE: Any = {"unit": "rad", "low": -7, "high": 7}  # a little over a revolution, to refuse degrees
_TIME_CONSTANT: Any = {"unit": "s", "low": 0.05, "high": 1e6, "live": True}
_NO_GAINS = GainSettings()
_MAG_BIAS = "Hard iron along {}, in the magnetometer's own unit and axes. `calibrate` finds it."


@dataclass(frozen=True)
class AttitudeSettings(Settings):
    """One set of defaults serves every IMU."""

    observer: str = observer_setting(
        "attitude",
        ("inertial", *OBSERVERS),
        "inertial is made for IMUs. The others are the papers' schemes and their baselines.",
    )
    use_mag: bool = setting(True, "Take heading from the magnetometer, where there is one.")
    tilt_time_constant: float = setting(
        3.0,
        "How long the accelerometer is averaged in gentle motion. Longer rejects more motion, and "
        "needs a better gyro.",
        **_TIME_CONSTANT,
    )
    heading_time_constant: float = setting(
        60.0,
        "The longest that an undisturbed magnetometer is averaged. Longer rejects more "
        "disturbance, and needs a better gyro.",
        **_TIME_CONSTANT,
    )
    learn_scale: bool = setting(
        True, "Learn the gyro's scale and cross-axis errors and the accelerometer's bias."
    )
    learn_iron: bool = setting(True, "Learn the magnetometer's hard iron, soft iron and delay.")
    stateless: bool = setting(
        False, "Give each sample's static attitude, with no filtering: a check of axes and signs."
    )
    latency: float = setting(
        0.0,
        "How long the IMU's samples lag their stamps. The attitude is predicted that far ahead.",
        unit="s",
        low=-0.2,
        high=0.2,
        live=True,
    )
    gyro_range: float = setting(
        0.0,
        "The rate at which the gyro saturates. 0 tells saturation by a value that stays pinned.",
        unit="rad/s",
        low=0.0,
    )
    world_frame: str = setting("enu", "The world's axes.", choices=("enu", "ned", "nwu"))
    yaw_offset: float = setting(
        0.0, "A rotation that is added about the world's z.", live=True, **_ANGLE
    )
    declination: float = setting(
        0.0,
        "Magnetic declination: a rotation about the world's z that is subtracted.",
        live=True,
        **_ANGLE,
    )
    gyro_bias: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0),
        "The gyro's bias to start from, in its own axes. `calibrate` finds it.",
        unit="rad/s",
        low=-10,
        high=10,
        lengths=(3,),
    )
    mag_bias_x: float = setting(0.0, _MAG_BIAS.format("x"), live=True)
    mag_bias_y: float = setting(0.0, _MAG_BIAS.format("y"), live=True)
    mag_bias_z: float = setting(0.0, _MAG_BIAS.format("z"), live=True)
    mag_matrix: tuple[float, ...] = setting(
        (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0),
        "Soft iron: the matrix, row by row, that multiplies the field after mag_bias is taken off.",
        low=-1e12,
        high=1e12,
        lengths=(9,),
    )
    imu_mounting: tuple[float, ...] = setting(
        (),
        "Roll, pitch and yaw of the IMU on the body. Empty takes it from body_frame and TF.",
        lengths=(0, 3),
        **_ANGLE,
    )
    mag_mounting: tuple[float, ...] = setting(
        (),
        "Roll, pitch and yaw of the magnetometer on the IMU. Empty takes it from TF.",
        lengths=(0, 3),
        **_ANGLE,
    )
    units: ImuUnits = field(default_factory=ImuUnits)
    stamps: StampSettings = field(default_factory=StampSettings)
    frames: FrameSettings = field(default_factory=FrameSettings)
    directions: DirectionSettings = field(default_factory=DirectionSettings)
    # An older pickle lacks these, and finds the defaults on the class. So none has a factory.
    initial_attitude: tuple[float, ...] = setting(
        (),
        "The first estimate, as qx qy qz qw in world_frame, of any observer but inertial and "
        "static. Empty starts from the static solution.",
        lengths=(0, 4),
    )
    initial_angular_velocity: tuple[float, ...] = setting(
        (), "The first estimate of variational and multirate. Empty is the gyro's.", **RATE
    )
    gains: GainSettings = _NO_GAINS

    def __post_init__(self) -> None:
        super().__post_init__()
        check_quaternion("initial_attitude", self.initial_attitude)
        named_observer(self.observer, self.gains)
        if np.linalg.matrix_rank(np.reshape(self.mag_matrix, (3, 3))) < 3:
            raise SettingError(
                "mag_matrix is singular. Give the one that `calibrate` wrote, or the identity."
            )
