"""The misalignment between the magnetometer's axes and the gyro's, to which an ellipsoid is blind.

With the right rotation Q, the field R Q f is constant in the world over any short interval.
"""

import numpy as np
from scipy.optimize import least_squares

from lie_observers.arrays import Array
from lie_observers.geometry import so3

_INTERVAL = 3.0  # s, over which the gyro's drift is small
_MIN_EXPLAINED = 0.1  # the share of the variance that a rotation must remove, to be believed
_OUTLIER = 0.03  # of the field's strength: a few times a magnetometer's noise


def fit(t: Array, rotations: Array, rates: Array, fields: Array) -> tuple[Array, float]:
    """Q (3, 3) for unit fields (n, 3), and the RMS by which they then vary in the world.

    `rotations` (n, 3, 3) and `rates` (n, 3) are the body's, from the gyro and the accelerometer.
    """
    intervals = np.cumsum(np.diff(t // _INTERVAL, prepend=t[0] // _INTERVAL) != 0)
    counts = np.bincount(intervals)

    def centred(values: Array) -> Array:
        means = [np.bincount(intervals, column) / counts for column in values.T]
        return np.asarray(values - np.transpose(means)[intervals])

    def residuals(alignment: Array, delay: float) -> Array:
        aligned = fields @ alignment.T
        on_time = aligned - delay * np.cross(rates, aligned)
        return centred(np.einsum("nij,nj->ni", rotations, on_time)).ravel()

    # The cost is quadratic in Q's nine entries, which gives a start however large its angle is.
    design = centred(np.einsum("nij,nk->nijk", rotations, fields).reshape(-1, 27)).reshape(-1, 9)
    left, _, right = np.linalg.svd(np.linalg.eigh(design.T @ design)[1][:, 0].reshape(3, 3))
    start = left @ right * np.sign(np.linalg.det(left @ right))
    robust = {"loss": "soft_l1", "f_scale": _OUTLIER}
    aligned = least_squares(lambda v: residuals(so3.exp(v[:3]) @ start, v[3]), [0.0] * 4, **robust)
    plain = least_squares(lambda v: residuals(np.eye(3), v[0]), [0.0], **robust)
    is_better = aligned.cost < (1 - _MIN_EXPLAINED) * plain.cost
    rms = np.sqrt(3 * np.mean((aligned if is_better else plain).fun ** 2))
    return so3.exp(aligned.x[:3]) @ start if is_better else np.eye(3), float(rms)
