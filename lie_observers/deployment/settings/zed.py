"""What zed_node publishes."""

from dataclasses import dataclass

from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class ZedNodeSettings(Settings):
    """The outputs of zed_node."""

    prefix = "zed."

    color: bool = setting(
        False, "Publish the image in bgra8. Grey is a quarter of the size, and tracks as well."
    )
    publish_tf: bool = setting(
        True, "Publish the camera's mountings on /tf_static. Turn it off where a URDF has them."
    )
