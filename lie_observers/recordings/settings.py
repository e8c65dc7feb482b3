"""The settings of the readers, for what a recording does not state."""

from dataclasses import dataclass, field, replace

from lie_observers.errors import SettingError
from lie_observers.imu_units import ImuUnits
from lie_observers.messages.images import DepthSettings
from lie_observers.messages.topics import EstimateTopics, SensorTopics
from lie_observers.settings import setting


@dataclass(frozen=True)
class InputSettings(DepthSettings):
    """How recordings are read. Each default means: take it from the file."""

    prefix = "input."

    topics: SensorTopics = field(default_factory=SensorTopics)
    units: ImuUnits = field(default_factory=ImuUnits)
    intrinsics: tuple[float, ...] = setting(
        (),
        "fx, fy, cx, cy of a camera whose recording has no calibration, such as a TUM folder.",
        unit="px",
        lengths=(0, 4),
    )
    distortion: tuple[float, ...] = setting(
        (), "k1, k2, p1, p2 and optionally k3 of that camera.", lengths=(0, 4, 5)
    )
    baseline: float = setting(
        0.0,
        "The distance between the cameras of a rectified pair, in an image folder or a video.",
        unit="m",
        low=0,
        high=10,
    )
    calibration: tuple[str, ...] = setting(
        (),
        "The calibration of an image folder or a video: ROS camera YAML files, a Kalibr camchain, "
        "a ZED's SN*.conf or KITTI's calib.txt.",
        lengths=(0, 1, 2),
    )
    message_folders: tuple[str, ...] = setting(
        (), "Folders with the .msg files of custom types that a ROS 2 bag does not define."
    )
    columns: tuple[str, ...] = setting(
        (),
        "Names for a text file's columns in order, such as time(ms), gx(deg/s), gy, gz, ax, ay, "
        "az: _ skips one, and a leading - negates it. Or old=new entries, to rename some.",
    )
    rate: float = setting(
        0.0,
        "The rate of a text file or image folder that has no times, or of a video.",
        unit="Hz",
        low=0,
        high=1e6,
    )
    time_unit: str = setting(
        "auto",
        "The unit of the times in a text file or in images' names.",
        choices=("auto", "s", "ms", "us", "ns"),
    )
    gyro_scale: float = setting(
        0.0, "What one unit of a text log's gyro is.", unit="rad/s", low=0, high=1e6
    )
    accel_scale: float = setting(
        0.0, "What one unit of a text log's accelerometer is.", unit="m/s²", low=0, high=1e6
    )
    sensor: str = setting("", "Words from the name of the IMU to use, where a log has several.")
    body: str = setting("", "The captured body to use, where a text file has several.")
    length_unit: str = setting(
        "auto", "The unit of a text file's positions.", choices=("auto", "m", "cm", "mm")
    )
    truth_length_unit: str = setting(
        "auto",
        "The unit of the truth's positions alone, in a text file or a bag.",
        choices=("auto", "m", "cm", "mm"),
    )
    rotation: str = setting(
        "auto",
        "What three angles in a text file mean: a rotation vector, or intrinsic Euler angles "
        "in this order.",
        choices=("auto", "helical", "xyz", "xzy", "yxz", "yzx", "zxy", "zyx"),
    )
    encoding: str = setting(
        "", "The code page of a text file that is neither Unicode nor Windows-1252, such as gbk."
    )
    estimates: EstimateTopics = field(default_factory=EstimateTopics)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.intrinsics and min(self.intrinsics[:2]) <= 0:
            raise SettingError("input.intrinsics is fx, fy, cx, cy. Give positive focal lengths.")

    def for_truth(self) -> "InputSettings":
        """These settings with the truth's own unit of length, where it has one."""
        unit = self.truth_length_unit
        return self if unit == "auto" else replace(self, length_unit=unit)
