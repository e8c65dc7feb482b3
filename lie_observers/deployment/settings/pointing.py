"""What pointing_node publishes."""

from dataclasses import dataclass

from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class PointingTopics(Settings):
    """The outputs of pointing_node, both Vector3Stamped in the body's axes."""

    pointing_topic: str = setting("pointing", "The estimated direction, as a unit vector.")
    angular_velocity_topic: str = setting(
        "angular_velocity", "The angular velocity that pointing_node estimates, in rad/s."
    )
