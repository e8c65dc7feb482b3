"""What attitude_node publishes. The names are those of imu_filter_madgwick, where it has them."""

from dataclasses import dataclass

from lie_observers.settings import Settings, setting

_IGNORED = "Accepted from imu_filter_madgwick's files, and without effect."


@dataclass(frozen=True)
class AttitudeNodeSettings(Settings):
    """The outputs of attitude_node."""

    filtered_imu_topic: str = setting("imu/data", "Each Imu message, with its orientation.")
    gyro_bias_topic: str = setting("gyro_bias", "The estimated gyro bias, in rad/s.")
    fixed_frame: str = setting("odom", "The name of the world frame, for TF and `attitude`.")
    publish_tf: bool = setting(False, "Broadcast the attitude from fixed_frame to the body.")
    reverse_tf: bool = setting(False, "Broadcast it from the body to fixed_frame.")
    remove_gravity_vector: bool = setting(
        False, "Take gravity off the acceleration in imu/data.", live=True
    )
    orientation_stddev: float = setting(
        0.02,
        "The constant standard deviation that imu/data gives for its orientation.",
        unit="rad",
        low=0.0,
        high=1e6,
        live=True,
    )
    publish_debug_topics: bool = setting(
        False, "Publish roll, pitch and yaw on imu/rpy/filtered, and unfiltered on imu/rpy/raw."
    )
    gain: float = setting(0.1, _IGNORED, live=True)
    zeta: float = setting(0.0, _IGNORED, live=True)
    time_jump_threshold: float = setting(0.0, _IGNORED)
