"""What each launch file takes and starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from lie_observers.deployment import zed_wrapper
from lie_observers.deployment.graph import read_settings
from lie_observers.deployment.plans import POSE_NODES, NodePlan, plan_live, plan_replay
from lie_observers.devices.vicon.names import object_topic
from lie_observers.errors import InputError
from lie_observers.files.config import Config

_BOOLEAN = ("true", "false")


@dataclass(frozen=True)
class Argument:
    """A launch argument, required if `default` is None. Unless empty, it sets the setting `key`."""

    name: str
    description: str
    default: str | None = ""
    key: str = ""
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Launch:
    """A launch file: its nodes, or none if the recording decides, and its own arguments."""

    nodes: tuple[str, ...]
    own_arguments: tuple[Argument, ...]

    @property
    def arguments(self) -> tuple[Argument, ...]:
        """Its own arguments, and those that every launch file has."""
        return (*self.own_arguments, *_EVERY_LAUNCH)


def _setting(key: str, description: str) -> Argument:
    return Argument(key.rpartition(".")[2], f"{description} Empty leaves it as set.", key=key)


_EVERY_LAUNCH = (
    Argument("namespace", "The ROS namespace of all nodes."),
    Argument("params_file", "A parameter file. The other arguments beat it."),
    Argument("rviz", "Start RViz too.", "false", choices=_BOOLEAN),
)
_ON_A_ROBOT = (
    _setting("use_sim_time", "true to follow /clock, as with `ros2 bag play --clock`."),
    Argument("respawn", "Start a node again when it dies.", "false", choices=_BOOLEAN),
)
_IMU_TOPIC = _setting("imu_topic", "The IMU's topic.")
_CAMERA = (
    Argument(
        "camera",
        "The preset for the camera's driver: the ZED wrapper from 5.1 on or before it, our "
        "zed_node on the ZED SDK, or the RealSense wrapper.",
        "zed_wrapper",
        choices=(*zed_wrapper.PRESETS, "zed_sdk", "realsense"),
    ),
    Argument(
        "wrapper",
        "A ZED's model, such as zed2i, to start Stereolabs' wrapper too, set up for these nodes. "
        "Empty leaves the camera's driver to you.",
    ),
    Argument(
        "consumer",
        "The preset for what takes the odometry, with its frames, topics and share of TF.",
        "none",
        choices=("none", "mavros", "nav2", "robot_localization"),
    ),
    _setting("zed.serial_number", "With zed_sdk or wrapper, the camera to open."),
    _setting("zed.svo_file", "With zed_sdk or wrapper, an SVO file to play in place of a camera."),
    _setting("body_frame", "The frame to estimate, such as base_link."),
)

LAUNCHES = {
    "attitude": Launch(
        ("attitude_node",),
        (
            _IMU_TOPIC,
            _setting("mag_topic", "The magnetometer's topic."),
            _setting("velocity_topic", "Odometry or a twist that aids the attitude."),
            _setting("publish_tf", "true to broadcast the attitude on /tf."),
            *_ON_A_ROBOT,
        ),
    ),
    "pointing": Launch(
        ("pointing_node",),
        (_IMU_TOPIC, _setting("direction_topic", "The direction sensor's topic."), *_ON_A_ROBOT),
    ),
    "zed_pose": Launch(POSE_NODES, (*_CAMERA, *_ON_A_ROBOT)),
    "zed_vicon": Launch(
        ("vicon_bridge_node", *POSE_NODES, "comparison_node"),
        (
            Argument("object", "The Vicon object that carries the camera.", None),
            Argument("out", "The folder for the results.", "results/zed_vicon"),
            Argument(
                "start_in_room",
                "Take the map frame once from the object's pose, so that it is Vicon's: at the "
                "start, or only when pose_node/take_room_frame is called.",
                "false",
                choices=(*_BOOLEAN, "on_request"),
            ),
            _setting("bind_address", "The address on which Tracker's UDP stream arrives."),
            _setting("port", "The port of Tracker's UDP stream."),
            _setting("vicon.hostname", "A DataStream server to use in place of UDP."),
            *_CAMERA,
            *_ON_A_ROBOT,
        ),
    ),
    "replay": Launch(
        (),
        (
            Argument("bag", "The recording: a bag, or anything else that `run` reads.", None),
            Argument("truth", "A file of true poses, in place of the recording's own."),
            Argument("out", "The folder for the results. Empty writes none.", "results/replay"),
            _setting("replay.rate", "The highest speed in multiples of real time, 0 for no limit."),
        ),
    ),
}


def plan_launch(name: str, given: Mapping[str, str]) -> list[NodePlan]:
    """The nodes of one launch file, from its arguments' values. Absent ones have their defaults."""
    launch = LAUNCHES[name]
    values = {each.name: given.get(each.name, each.default or "") for each in launch.arguments}
    for each in launch.arguments:
        if each.default is None and not values[each.name]:
            raise InputError(f"{name}.launch.py needs {each.name}:=... {each.description}")
    if values.get("wrapper"):
        if values["camera"] not in zed_wrapper.PRESETS:
            raise InputError(f"wrapper:= does not go with camera:={values['camera']}. Give one.")
        values["camera"] = zed_wrapper.preset()
    config, out = _settings(launch, values), _path(values.get("out", ""))
    if not launch.nodes:
        return plan_replay(config, [Path(values["bag"]).expanduser()], _path(values["truth"]), out)
    nodes = (*launch.nodes, *(["zed_node"] if values.get("camera") == "zed_sdk" else []))
    if "object" in values:
        topic = object_topic(values["object"])
        config = config.with_overrides({"truth_topic": topic})
        if (when := values["start_in_room"]) != "false":
            room = {"room_pose_topic": topic, "pose.room_at_start": when == "true"}
            config = config.with_overrides(room)
    return plan_live(config.with_overrides({"nodes": nodes}), out)


def _settings(launch: Launch, values: Mapping[str, str]) -> Config:
    presets = [
        values[name] for name in ("camera", "consumer") if values.get(name, "none") != "none"
    ]
    files = [_path(text) for text in (*presets, values["params_file"])]
    assignments = [
        f"{each.key}={values[each.name]}"
        for each in launch.arguments
        if each.key and values[each.name]
    ]
    config = read_settings(filter(None, files), assignments, values["namespace"])
    is_renamed = values.get("wrapper") and values["namespace"].strip("/")
    return zed_wrapper.in_namespace(config) if is_renamed else config


def _path(text: str) -> Path | None:
    return Path(text).expanduser() if text else None
