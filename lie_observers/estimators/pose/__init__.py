"""Pose from relative vectors, an IMU and a measured twist, on the inertial pose observer."""
