"""What attitude_node publishes. The names are those of imu_filter_madgwick, where it has them."""

from dataclasses import dataclass

from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class AttitudeNodeSettings(Settings):
    """The outputs of attitude_node."""

    filtered_imu_topic: str = setting("imu/data", "Each Imu message, with its orientation.")
    gyro_bias_topic: str = setting("gyro_bias", "The estimated gyro bias, in rad/s.")
    fixed_frame: str = setting("odom", "The name of the world frame, for TF and `attitude`.")
