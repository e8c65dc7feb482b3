"""The launch files' description as actions of `ros2 launch`."""

import atexit
import os
import shutil
import signal
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    SetEnvironmentVariable,
    Shutdown,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from lie_observers.errors import InputError
from lie_observers.libraries import import_errors_explained

with import_errors_explained():
    from lie_observers.deployment import zed_wrapper
    from lie_observers.deployment.launches import LAUNCHES, plan_launch
    from lie_observers.deployment.packages import share_folder
    from lie_observers.files.config import config_folder
    from lie_observers.ros.startup.executables import BAD_INPUT, ending
    from lie_observers.ros.startup.fastdds import select_profile

_STOP_SECONDS = "120"  # comparison_node may have hours to score


def launch_description(name: str) -> LaunchDescription:
    """What `<name>.launch.py` returns."""
    declarations = [
        DeclareLaunchArgument(
            each.name,
            description=each.description,
            default_value=each.default,
            choices=list(each.choices) or None,
        )
        for each in LAUNCHES[name].arguments
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_nodes, args=[name])])


@import_errors_explained()
def _nodes(context: Any, name: str) -> list[Any]:
    values = {
        each.name: context.launch_configurations[each.name] for each in LAUNCHES[name].arguments
    }
    plans, namespace = plan_launch(name, values), values["namespace"] or None
    # As files, since launch_ros would let ROS guess the types of texts such as `y` or `1e3`.
    folder = Path(tempfile.mkdtemp(prefix="lie-observers-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    nodes = [
        Node(
            package="lie_observers",
            executable=plan.name,
            namespace=namespace,
            parameters=[str(plan.write_parameters(folder))],
            respawn=values.get("respawn") == "true",
            respawn_delay=1.0,
            sigterm_timeout=_STOP_SECONDS,
            on_exit=partial(_on_exit, plan.name, name == "replay"),
        )
        for plan in plans
    ]
    if values.get("wrapper"):
        nodes.append(_wrapper(zed_wrapper.launch_arguments(values, folder)))
    if values["rviz"] == "true":
        share_folder("rviz2", "Install ros-$ROS_DISTRO-rviz2, or leave rviz:= out.")
        shared = plans[-1].parameters
        tf = shared.get("tf_topic", "/tf")
        nodes.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=namespace,
                arguments=["-d", str(config_folder() / "lie_observers.rviz")],
                parameters=[{"use_sim_time": bool(shared.get("use_sim_time"))}],
                remappings=[("/tf", tf), ("/tf_static", f"{tf}_static")],
            )
        )
    return nodes


def _wrapper(arguments: dict[str, str]) -> GroupAction:
    """In a scope of its own, since it has arguments of the same names as ours."""
    environment = dict(os.environ)
    select_profile(True, environment)
    profile = [SetEnvironmentVariable(*item) for item in environment.items() - os.environ.items()]
    source = PythonLaunchDescriptionSource(str(zed_wrapper.launch_file()))
    wrapper = IncludeLaunchDescription(source, launch_arguments=arguments.items())
    return GroupAction([*profile, wrapper], forwarding=False)


def _on_exit(node: str, is_replay: bool, event: Any, context: Any) -> Shutdown | LogInfo | None:
    """As under `live`, the others outlive a node, but not its refusal, nor its loss in a replay."""
    if context.is_shutdown:
        return None
    if event.returncode == BAD_INPUT or (is_replay and event.returncode):
        # Only an exception makes `ros2 launch` stop the others and exit with a failure.
        raise InputError(f"{node} {ending(event.returncode)}. See its last lines above.")
    if event.returncode == -signal.SIGVTALRM:
        return LogInfo(msg=f"{node} {ending(event.returncode)}. respawn:=true starts it again.")
    return Shutdown(reason="the replay has ended") if node == "replay_node" else None
