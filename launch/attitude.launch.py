"""Attitude from an IMU, a magnetometer and direction sensors.

`ros2 launch lie_observers attitude.launch.py --show-args` lists the arguments.
"""

from launch import LaunchDescription

from lie_observers.ros.startup.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("attitude")
