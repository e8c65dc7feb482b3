"""The launch files' description as actions of `ros2 launch`."""

import atexit
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from lie_observers.config import config_folder
from lie_observers.errors import InputError
from lie_observers.ros.launches import LAUNCHES, plan_launch

_STOP_SECONDS = "120"  # comparison_node may have hours to score
_BAD_INPUT = 2  # a node's exit status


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


def _nodes(context: Any, name: str) -> list[Node]:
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
    if values["rviz"] == "true":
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


def _on_exit(node: str, is_replay: bool, event: Any, context: Any) -> Shutdown | None:
    """As under `live`, the others outlive a node, but not its refusal, nor its loss in a replay."""
    if context.is_shutdown:
        return None
    if event.returncode == _BAD_INPUT or (is_replay and event.returncode):
        # Only an exception makes `ros2 launch` stop the others and exit with a failure.
        raise InputError(f"{node} ended with status {event.returncode}. See its last lines above.")
    return Shutdown(reason="the replay has ended") if node == "replay_node" else None
