"""ROS messages to samples and back, for rclpy's and rosbags' classes alike."""
