"""The nodes and their settings, against which every command checks its keys."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

from lie_observers.deployment.settings.attitude import AttitudeNodeSettings
from lie_observers.deployment.settings.common import GraphSettings, NodeSettings, ReplaySettings
from lie_observers.deployment.settings.comparison import ComparisonNodeSettings, ComparisonTopics
from lie_observers.deployment.settings.feature import FeatureTopics
from lie_observers.deployment.settings.pointing import PointingTopics
from lie_observers.deployment.settings.pose import PoseOutputSettings, PoseTopics
from lie_observers.deployment.settings.vicon_bridge import ViconBridgeSettings
from lie_observers.deployment.settings.zed import ZedNodeSettings
from lie_observers.devices.vicon.settings import ViconSettings
from lie_observers.devices.zed.settings import ZedSettings
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.choice import EstimateChoice
from lie_observers.estimators.directions.settings import DirectionSettings
from lie_observers.estimators.pointing import PointingSettings
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.estimators.room import RoomSettings
from lie_observers.estimators.schemes.settings import PoseSchemeSettings
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.files.config import Config, file_or_preset, load_config
from lie_observers.frames import FrameSettings
from lie_observers.messages.images import DepthSettings
from lie_observers.messages.topics import EstimateTopics, SensorTopics
from lie_observers.recordings.settings import InputSettings
from lie_observers.settings import Key, Settings
from lie_observers.simulation.settings import SimulationSettings
from lie_observers.vision.settings import VisionSettings

# Each name is a module of `ros/nodes` with a `main`, and has these settings.
NODES: dict[str, tuple[type[Settings], ...]] = {
    "replay_node": (ReplaySettings, InputSettings, EstimateChoice, DirectionSettings),
    "attitude_node": (AttitudeSettings, AttitudeNodeSettings, SensorTopics, EstimateTopics),
    "pointing_node": (PointingSettings, PointingTopics, SensorTopics),
    "feature_node": (VisionSettings, DepthSettings, FeatureTopics, SensorTopics, EstimateTopics),
    "comparison_node": (
        CompareSettings,
        ComparisonNodeSettings,
        ComparisonTopics,
        PointingTopics,
        InputSettings,
        EstimateTopics,
    ),
    "zed_node": (ZedSettings, ZedNodeSettings, SensorTopics),
    "vicon_bridge_node": (ViconSettings, ViconBridgeSettings),
    "pose_node": (
        PoseSettings,
        PoseSchemeSettings,
        PoseOutputSettings,
        RoomSettings,
        PoseTopics,
        SensorTopics,
        EstimateTopics,
    ),
}

# Settings that belong to no node.
OFFLINE: tuple[type[Settings], ...] = (
    NodeSettings,
    GraphSettings,
    SensorTopics,
    FrameSettings,
    SimulationSettings,
)


@cache
def known_keys() -> dict[str, Key]:
    """Every setting of every node and command, by key."""
    kinds: list[type[Settings]] = [*OFFLINE, *(kind for kinds in NODES.values() for kind in kinds)]
    return {name: key for kind in kinds for name, key in kind.declared().items()}


def keys_of(node: str) -> set[str]:
    """The keys of one node's parameters."""
    kinds: tuple[type[Settings], ...] = (NodeSettings, *NODES[node])
    return {name for kind in kinds for name in kind.declared()}


def read_settings(
    files: Iterable[Path] = (), assignments: Iterable[str] = (), namespace: str | None = None
) -> Config:
    """Checked settings from parameter files or presets' names, and from `key=value` texts."""
    config = load_config(known_keys(), map(file_or_preset, files), assignments, NODES, namespace)
    return config.with_defaults({"tf_topic": "tf"}) if (namespace or "").strip("/") else config
