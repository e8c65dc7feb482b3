"""The gyro's bias, however large, from the seconds in which the IMU lay still."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.attitude.inertial import Rows

_BLOCK = 1.0  # s
_MOST_NOISE = 0.04  # rad/s
_LARGEST_BIAS = 0.5
_STEADY_GYRO = 0.002  # rad/s from block to block, besides noise
_STEADY_DIRECTION = 0.003  # rad


def bias_at_rest(rows: Rows) -> tuple[Array, float]:
    """The bias (3,) in rad/s, and the seconds of rest that gave it: 0 if there were none."""
    starts = np.flatnonzero(np.diff(rows.t // _BLOCK)) + 1
    gyro, noise, steady = _blocks(rows.gyro, starts, _STEADY_GYRO)
    steady &= (noise < _MOST_NOISE)[1:] & (noise < _MOST_NOISE)[:-1]
    steady &= np.linalg.norm(gyro[1:], axis=1) < _LARGEST_BIAS
    for vectors in (rows.accel, rows.mag):
        sizes = np.linalg.norm(vectors, axis=1, keepdims=True)
        if (sizes > 0).any():
            directions = vectors / np.where(sizes > 0, sizes, np.nan)
            steady &= _blocks(directions, starts, _STEADY_DIRECTION)[2]
    still = np.r_[steady, False] | np.r_[False, steady]
    if not still.any():
        return np.zeros(3), 0.0
    return np.median(gyro[still], axis=0), _BLOCK * float(still.sum())


def _blocks(values: Array, starts: np.ndarray, tolerance: float) -> tuple[Array, Array, np.ndarray]:
    """Each block's mean and noise, and whether the next one's mean is the same."""
    means, noises, errors = [], [], []
    for block in np.split(values, starts):
        block = block[np.isfinite(block).all(axis=1)]
        block = block if len(block) > 3 else np.full((2, 3), np.nan)
        means.append(block.mean(axis=0))
        noises.append(np.linalg.norm(block.std(axis=0)))
        # From sample to sample, so that a steady turn does not pass for noise.
        errors.append(np.linalg.norm(np.diff(block, axis=0).std(axis=0)) / np.sqrt(len(block)))
    change = np.linalg.norm(np.diff(means, axis=0), axis=1)
    return np.array(means), np.array(noises), change < tolerance + 3 * np.array(errors[1:])
