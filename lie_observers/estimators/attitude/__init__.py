"""Attitude from a gyro, an accelerometer and, where there is one, a magnetometer.

`estimator` is the entry for arrays, and `stream` that for stamped samples. Both run `inertial`.
"""
