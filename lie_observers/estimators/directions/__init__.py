"""Attitude from a gyro and direction sensors, each at a rate of its own."""
