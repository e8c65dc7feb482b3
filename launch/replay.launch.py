"""A recording played into the nodes, in simulated time, and scored.

`ros2 launch lie_observers replay.launch.py --show-args` lists the arguments.
"""

from launch import LaunchDescription

from lie_observers.ros.startup.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("replay")
