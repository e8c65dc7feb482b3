"""What is estimated from a recording."""

from dataclasses import dataclass

from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class EstimateChoice(Settings):
    """For `run`, `batch`, `tune` and a replay."""

    estimate: str = setting(
        "auto",
        "What to estimate from a recording. auto is pose where it has images or relative vectors, "
        "else attitude.",
        choices=("auto", "attitude", "pose", "pointing"),
    )
