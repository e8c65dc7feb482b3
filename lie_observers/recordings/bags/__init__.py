"""ROS 1 and ROS 2 bags: what their topics hold, which of them to use, and their samples."""
