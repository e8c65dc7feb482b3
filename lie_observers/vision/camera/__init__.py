"""From sensor data to a rectified frame with depth."""
