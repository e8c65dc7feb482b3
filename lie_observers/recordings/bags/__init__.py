"""ROS 1 and ROS 2 bags: their containers, what their topics hold, and which of them to use."""
