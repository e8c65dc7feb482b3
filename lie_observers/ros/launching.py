"""Where users' copies of the first release's launch files find `launch_description`."""

from lie_observers.ros.startup.launching import launch_description

__all__ = ["launch_description"]
