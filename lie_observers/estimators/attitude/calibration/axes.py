"""The turn between the magnetometer's axes and the gyro's, to which an ellipsoid is blind.

With the right turn Q, the field R Q f is constant in the world over any short stretch.
"""

import numpy as np
from scipy.optimize import least_squares

from lie_observers.arrays import Array
from lie_observers.geometry import so3

_STRETCH = 3.0  # s, over which the gyro's drift is small
_LEAST_GAIN = 0.1  # the share of the variance that a turn must remove, to be believed


def fit_turn(t: Array, rotations: Array, rates: Array, fields: Array) -> tuple[Array, float]:
    """The turn (3, 3) for unit fields (n, 3), and the RMS by which they then vary in the world.

    `rotations` (n, 3, 3) and `rates` (n, 3) are the body's, from the gyro and the accelerometer.
    """
    stretches = np.cumsum(np.diff(t // _STRETCH, prepend=t[0] // _STRETCH) != 0)
    counts = np.bincount(stretches)

    def varying(values: Array) -> Array:
        means = [np.bincount(stretches, column) / counts for column in values.T]
        return np.asarray(values - np.transpose(means)[stretches])

    def residuals(turn: Array, delay: float) -> Array:
        turned = fields @ turn.T
        on_time = turned - delay * np.cross(rates, turned)
        return varying(np.einsum("nij,nj->ni", rotations, on_time)).ravel()

    # The cost is quadratic in Q's nine entries, which gives a start however large the turn is.
    design = varying(np.einsum("nij,nk->nijk", rotations, fields).reshape(-1, 27)).reshape(-1, 9)
    left, _, right = np.linalg.svd(np.linalg.eigh(design.T @ design)[1][:, 0].reshape(3, 3))
    start = left @ right * np.sign(np.linalg.det(left @ right))
    options = {"loss": "soft_l1", "f_scale": 0.03}
    turned = least_squares(lambda v: residuals(so3.exp(v[:3]) @ start, v[3]), [0.0] * 4, **options)
    plain = least_squares(lambda v: residuals(np.eye(3), v[0]), [0.0], **options)
    is_turned = turned.cost < (1 - _LEAST_GAIN) * plain.cost
    spread = np.sqrt(3 * np.mean((turned if is_turned else plain).fun ** 2))
    return so3.exp(turned.x[:3]) @ start if is_turned else np.eye(3), float(spread)
