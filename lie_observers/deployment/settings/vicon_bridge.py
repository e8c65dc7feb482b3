"""What vicon_bridge_node publishes beside the poses."""

from dataclasses import dataclass

from lie_observers.settings import Settings, setting

# In lockstep the replay publishes a Header here after each datagram, with its receive time.
DATAGRAM_TIME_TOPIC = "replay/datagram_time"


@dataclass(frozen=True)
class ViconBridgeSettings(Settings):
    """The outputs of vicon_bridge_node."""

    prefix = "vicon."

    publish_tf: bool = setting(
        True, "Broadcast each object as the TF edge from vicon.frame to vicon/<object>."
    )
