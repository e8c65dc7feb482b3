"""How Stereolabs' wrapper is started beside our nodes."""

import re
from collections.abc import Mapping
from pathlib import Path

import yaml

from lie_observers.deployment.packages import share_folder
from lie_observers.files.config import Config
from lie_observers.messages.topics import SensorTopics

PRESETS = ("zed_wrapper", "zed_wrapper_legacy")
# Half of 720p holds all that the front end uses, and at 30 Hz is an eighth of the wrapper's bytes.
PARAMETERS = {
    "general.pub_resolution": "CUSTOM",
    "general.pub_downscale_factor": 2.0,
    "general.pub_frame_rate": 30.0,
}
_ARGUMENTS = {
    "publish_tf": "false",
    "publish_map_tf": "false",
    "publish_imu_tf": "true",
    "enable_ipc": "false",  # with it, the IMU's mounting goes on /tf and not on /tf_static
}
_NEW_TOPICS_SINCE = (5, 1)


def launch_file() -> Path:
    """The wrapper's own."""
    return _folder() / "launch/zed_camera.launch.py"


def preset() -> str:
    """The one of `PRESETS` that has the installed wrapper's topics."""
    found = re.search(r"<version>\s*(\d+)\.(\d+)", (_folder() / "package.xml").read_text("utf-8"))
    is_legacy = found is not None and tuple(map(int, found.groups())) < _NEW_TOPICS_SINCE
    return PRESETS[is_legacy]


def in_namespace(config: Config) -> Config:
    """Given a namespace, the wrapper leaves its node's name out of its topics."""
    topics = {
        key: value for key, value in config.merged().items() if key in SensorTopics.declared()
    }
    old, new = "zed/zed_node/", "zed/"
    return config.with_overrides(
        {
            key: new + topic.removeprefix(old)
            for key, topic in topics.items()
            if topic.startswith(old)
        }
    )


def launch_arguments(values: Mapping[str, str], folder: Path) -> dict[str, str]:
    """The wrapper's arguments from ours. Its parameter file is written into `folder`."""
    file = folder / "zed_wrapper.yaml"
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": PARAMETERS}}), encoding="utf-8")
    passed_on = {
        "camera_model": values["wrapper"],
        "namespace": values["namespace"].strip("/"),
        "serial_number": values["serial_number"],
        "svo_path": values["svo_file"],
        "use_sim_time": values["use_sim_time"].lower(),
        "ros_params_override_path": str(file),
    }
    return {**_ARGUMENTS, **{name: value for name, value in passed_on.items() if value}}


def _folder() -> Path:
    remedy = "Build Stereolabs' zed-ros2-wrapper, or use camera:=zed_sdk in place of wrapper:=."
    return share_folder("zed_wrapper", remedy)
