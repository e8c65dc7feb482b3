"""The quantities in a table's columns: IMU readings and rigid-body poses, in SI units."""
