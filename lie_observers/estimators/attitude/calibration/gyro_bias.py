"""The gyro's bias, however large, from the seconds in which the IMU lay still."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.attitude.rows import Rows

_BLOCK = 1.0  # s: long enough to average noise, and short beside a rest of 5 s
_MIN_SAMPLES = 4  # in a block, for its noise to mean anything
_MAX_NOISE = 0.04  # rad/s RMS, past which the IMU is being handled
_MAX_BIAS = 0.5  # rad/s, past any gyro's
_STEADY_GYRO = 0.002  # rad/s from block to block, besides noise: more than a bias drifts
_STEADY_DIRECTION = 0.003  # rad, likewise: any faster rotation would spoil the bias
_SIGNIFICANT = 3.0  # standard errors of a block's mean that are put down to noise


def bias_at_rest(rows: Rows) -> tuple[Array, float]:
    """The bias (3,) in rad/s, and the seconds of rest that gave it: 0 if there were none."""
    starts = np.flatnonzero(np.diff(rows.t // _BLOCK)) + 1
    gyro, noise, steady = _blocks(rows.gyro, starts, _STEADY_GYRO)
    steady &= (noise < _MAX_NOISE)[1:] & (noise < _MAX_NOISE)[:-1]
    steady &= np.linalg.norm(gyro[1:], axis=1) < _MAX_BIAS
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
        block = block if len(block) >= _MIN_SAMPLES else np.full((2, 3), np.nan)
        means.append(block.mean(axis=0))
        noises.append(np.linalg.norm(block.std(axis=0)))
        # From sample to sample, so that a steady rotation does not pass for noise.
        errors.append(np.linalg.norm(np.diff(block, axis=0).std(axis=0)) / np.sqrt(len(block)))
    change = np.linalg.norm(np.diff(means, axis=0), axis=1)
    limit = tolerance + _SIGNIFICANT * np.array(errors[1:])
    return np.array(means), np.array(noises), change < limit
