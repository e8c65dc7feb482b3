"""Hard iron, soft iron and gyro bias from one recording, for `lie-observers calibrate`."""
