"""The nodes as data, with no ROS: their settings, which run together, and launch arguments."""
