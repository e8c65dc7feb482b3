"""Vicon motion capture: Tracker's UDP object stream, and DataStream."""
