"""The file formats of intact bags: ROS 1, sqlite3 and MCAP."""
