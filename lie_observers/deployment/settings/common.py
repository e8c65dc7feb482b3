"""The settings of the ROS shell that several nodes share."""

from dataclasses import dataclass

from lie_observers.settings import Settings, setting

TRACKER_OBJECT = "body"  # the name under which a replay sends its truth as Tracker does


@dataclass(frozen=True)
class NodeSettings(Settings):
    """How any node takes its input."""

    reliability: str = setting(
        "auto",
        "The subscriptions' QoS. auto follows each publisher: large messages get lost at best "
        "effort, and a reliable subscriber hears nothing from a best-effort publisher.",
        choices=("auto", "reliable", "best_effort"),
    )
    silence_timeout: float = setting(
        5.0, "How long an input may be silent before the node says so.", unit="s", low=0.1
    )
    tf_topic: str = setting(
        "/tf",
        "Where transforms are sent, and with `_static` added, mountings. Given a namespace, `live` "
        "and the launch files make it `tf`, so that robots with the same frame names do not mix.",
    )
    lockstep: bool = setting(
        False,
        "Report to replay_node, which then waits for this node, so that nothing is dropped. "
        "`live --replay` and the replay launch file set it.",
    )


@dataclass(frozen=True)
class ReplaySettings(Settings):
    """What replay_node plays, and how fast."""

    prefix = "replay."

    inputs: tuple[str, ...] = setting((), "The recording: one path, or the paths of its parts.")
    truth: str = setting("", "A file of true poses to play in place of the recording's own.")
    rate: float = setting(
        1.0, "The highest speed, in multiples of real time. 0 sets no limit.", low=0.0
    )
    tracker_port: int = setting(
        0,
        "Send the truth as Vicon Tracker's datagrams to this loopback port, and through "
        "vicon_bridge_node, as the demo does. 0 publishes it on truth_topic.",
        low=0,
        high=65535,
    )
    wait_for: tuple[str, ...] = setting(
        (), "The nodes in lockstep with the replay, upstream ones first."
    )
    patience: float = setting(
        120.0, "How long such a node may stall before the replay gives up.", unit="s", low=0.1
    )


@dataclass(frozen=True)
class GraphSettings(Settings):
    """Which nodes `live` starts."""

    nodes: tuple[str, ...] = setting(
        (),
        "The nodes that `live` starts. Empty means those that have a section in the file; "
        "without sections, pose nodes if a camera topic is set, else attitude_node.",
    )
