"""Timestamps: outlier rejection, gaps and restarts, missing stamps, and the IMU buffer."""
