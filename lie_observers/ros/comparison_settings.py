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
        "The folder for the results. Empty means a new one, named by the time, under "
        "lie_observers in ROS_HOME.",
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
        "The marker body's TF frame, to take the truth from /tf in place of truth_topic.",
    )
    truth_inputs: tuple[str, ...] = setting(
        (), "A recording or file whose truth gives the saved score, in place of the live truth."
    )
    fit_period: float = setting(
        2.0, "How often the live alignment is fitted again.", unit="s", low=0.1, high=3600.0
    )
