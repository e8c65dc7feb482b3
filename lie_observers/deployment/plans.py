"""Which nodes run with which parameters: the one description for `live` and the launch files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lie_observers.deployment.graph import NODES, keys_of, known_keys
from lie_observers.deployment.settings.common import TRACKER_OBJECT, GraphSettings
from lie_observers.deployment.settings.pointing import PointingTopics
from lie_observers.devices.vicon.names import object_topic
from lie_observers.errors import SettingError
from lie_observers.files.config import EVERY_NODE, Config, parameter_file_text
from lie_observers.messages.topics import EstimateTopics, SensorTopics
from lie_observers.notices import Notices

POSE_NODES = ("feature_node", "pose_node")
_ESTIMATORS = (*POSE_NODES, "attitude_node", "pointing_node")
# Upstream first. They stop in this order, so that each still hears all that was sent to it.
_ORDER = ("replay_node", "zed_node", "vicon_bridge_node", *_ESTIMATORS, "comparison_node")
_CAMERA_KEYS = ("image_topic", "depth_topic", "cloud_topic")
# What is known of the truth holds for the room's frame too, where both come on one topic.
_ROOM_KEYS = {
    "compare.truth_frame": "pose.room_marker_frame",
    "compare.body_transform": "pose.room_body_transform",
    "compare.time_offset": "pose.room_time_offset",
}


@dataclass(frozen=True)
class NodePlan:
    """One process: the executable's name, which is the node's too, and its parameters by key."""

    name: str
    parameters: Mapping[str, Any]

    def write_parameters(self, folder: Path) -> Path:
        """Write the node's parameter file into `folder`."""
        path = folder / f"{self.name}.yaml"
        path.write_text(parameter_file_text({EVERY_NODE: self.parameters}), encoding="utf-8")
        return path


def plan_live(config: Config, out: Path | None = None) -> list[NodePlan]:
    """The nodes that the settings ask for. With `out`, comparison_node writes its results there."""
    nodes = _chosen_nodes(config)
    if out is not None:
        nodes.add("comparison_node")
        config = config.with_overrides({"compare.out": str(out.absolute())})
    return _plan(nodes, config)


def plan_replay(
    config: Config, inputs: Sequence[Path], truth: Path | None, out: Path | None
) -> list[NodePlan]:
    """replay_node, and in lockstep with it the nodes that do what `run` would."""
    from lie_observers.offline.job import open_job, pointing_settings, read_truth

    notices = Notices(lambda _: None)  # replay_node opens the recording too, and says them
    job = open_job(inputs, config, notices)
    read_truth(job, truth, notices)  # so that a bad file is refused before any node starts
    if job.kind == "pointing":
        pointing_settings(job)
    recording, given = job.recording, job.config.merged()
    paths = tuple(str(path.absolute()) for path in inputs)
    nodes = {f"{job.kind}_node", *(POSE_NODES if job.is_pose and recording.has_images else ())}
    # What the offline reader would see, in whichever section it stands.
    values = {key: value for key, value in given.items() if _is_about_input(key)}
    values |= {"use_sim_time": True, "lockstep": True}
    if out is not None:
        nodes.add("comparison_node")
        values["compare.out"] = str(out.absolute())
    if given.get("compare.alignment", "auto") == "auto":
        values["compare.alignment"] = recording.alignment
    if port := given.get("replay.tracker_port"):
        nodes.add("vicon_bridge_node")
        values |= {"bind_address": "127.0.0.1", "port": port}
        values["truth_topic"] = object_topic(TRACKER_OBJECT)
    elif truth or "truth" in recording.streams:
        values["compare.truth_inputs"] = (str(truth.absolute()),) if truth else paths
    config = job.config.with_defaults({"compare.name": recording.name}).with_overrides(values)
    followers = _plan(nodes, config)
    played = {
        "replay.inputs": paths,
        "replay.truth": str(truth.absolute()) if truth else "",
        "replay.wait_for": tuple(each.name for each in followers),
        "use_sim_time": False,  # it is the source of that time
    }
    return _plan({"replay_node"}, Config(overrides=given | played)) + followers


def _is_about_input(key: str) -> bool:
    return key in SensorTopics.declared() or key.startswith(
        ("input.", "estimate", "direction_topics")
    )


def _chosen_nodes(config: Config) -> set[str]:
    if listed := config.in_any_section(GraphSettings).nodes:
        if unknown := [node for node in listed if node not in NODES]:
            raise SettingError(f"There is no node {unknown[0]}. Choose from {', '.join(NODES)}.")
        return set(listed)
    nodes = {node for node in config.sections if node in NODES}
    if config.merged().get("estimate") == "pointing":
        return nodes | {"pointing_node"}
    has_camera = "zed_node" in nodes or any(config.merged().get(key) for key in _CAMERA_KEYS)
    if nodes & set(POSE_NODES) or (has_camera and nodes.isdisjoint(_ESTIMATORS)):
        return nodes | set(POSE_NODES)
    return nodes if nodes & set(_ESTIMATORS) else nodes | {"attitude_node"}


def _plan(nodes: set[str], config: Config) -> list[NodePlan]:
    between_nodes = EstimateTopics.declared() | PointingTopics.declared()
    wiring = {
        **{key: value for key, value in config.merged().items() if key in between_nodes},
        "compare.has_position": "pose_node" in nodes,
        "compare.pointing": nodes & set(_ESTIMATORS) == {"pointing_node"},
    }
    given = config.merged()
    if given.get("room_pose_topic") == config.in_any_section(SensorTopics).truth_topic:
        wiring |= {own: given[key] for key, own in _ROOM_KEYS.items() if key in given}
    config = config.with_defaults(wiring)
    plans = []
    for node in sorted(nodes, key=_ORDER.index):
        values, own = config.values(node), keys_of(node)
        for kind in NODES[node]:
            kind.from_values(values)  # checks the conditions that span several keys
        kept = {k: v for k, v in values.items() if k in own or k not in known_keys()}
        plans.append(NodePlan(node, kept))
    return plans
