"""Attitude from a gyro, an accelerometer and, where there is one, a magnetometer."""
