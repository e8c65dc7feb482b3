"""A recording through the core, without ROS."""
