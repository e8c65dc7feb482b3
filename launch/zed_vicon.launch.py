"""Pose from a ZED, scored live against Vicon.

`ros2 launch lie_observers zed_vicon.launch.py --show-args` lists the arguments.
"""

from launch import LaunchDescription

from lie_observers.ros.startup.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("zed_vicon")
