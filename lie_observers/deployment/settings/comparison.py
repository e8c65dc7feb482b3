"""The settings that comparison_node adds to those of scoring."""

from dataclasses import dataclass
from typing import ClassVar

from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class ComparisonNodeSettings(Settings):
    """What comparison_node listens to, and where its results go."""

    prefix: ClassVar[str] = "compare."

    out: str = setting(
        "",
        "The folder for the results. Empty means lie_observers/<the node's full name> in "
        "ROS_HOME. Earlier results move to earlier/ inside it.",
    )
    name: str = setting("Live run", "The title of the report.")
    has_position: bool = setting(
        True, "Whether the estimate is a pose. If not, only its attitude is scored."
    )
    estimate_topic: str = setting(
        "", "The estimate. Empty means pose_topic for a pose, and else attitude_topic."
    )
    truth_frame: str = setting(
        "",
        "The marker body's frame. It is taken from tf_topic, or from truth_topic if that is set.",
    )
    truth_inputs: tuple[str, ...] = setting(
        (), "A recording or file whose truth gives the saved score, in place of the live truth."
    )
    fit_period: float = setting(
        2.0,
        "The time between live fits of the alignment. It is shorter at the very start, and grows "
        "to 20 s in a long run.",
        unit="s",
        low=0.1,
        high=3600.0,
    )


@dataclass(frozen=True)
class ComparisonTopics(Settings):
    """What comparison_node publishes. Each error is in the world frame of what is scored."""

    position_error_topic: str = setting("error/position", "Estimate less truth, in m.")
    attitude_error_topic: str = setting(
        "error/attitude", "The rotation from truth to estimate, as a rotation vector in rad."
    )
    position_rms_topic: str = setting("error/position_rms", "The run's ATE so far, in m.")
    attitude_rms_topic: str = setting(
        "error/attitude_rms", "The run's RMS attitude error so far, in rad."
    )
    aligned_truth_topic: str = setting("truth_aligned", "The true pose of the estimated body.")
    aligned_path_topic: str = setting("truth_aligned/path", "Its path over the last minute.")
    odom_position_error_topic: str = setting("error/odom_position", "Odometry less truth, in m.")
    odom_attitude_error_topic: str = setting("error/odom_attitude", "That of its attitude, in rad.")
    odom_position_rms_topic: str = setting("error/odom_position_rms", "Its ATE so far, in m.")
    odom_attitude_rms_topic: str = setting(
        "error/odom_attitude_rms", "Its RMS attitude error so far, in rad."
    )
