"""Whitening, and robust linear regression by iteratively reweighted least squares."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.vision.compiler import compilable

REGRESSION_WIDTH = 4.0  # χ² at which a residual has a quarter of its weight: two σ
MIN_PIVOT = 1e-12  # of its diagonal, so that rounding leaves a Cholesky pivot positive


@compilable
def regress(
    design: Array, measured: Array, known: Array, evidence: Array, start: Array, iterations: int
) -> tuple[Array, Array, Array]:
    """The solution (k,), and its information matrix and vector, under Geman and McClure's kernel.

    Each whitened measurement of `measured` (n, m) and `design` (n, m, k) is an outlier as a whole.
    `known` (k, k) and `evidence` (k,) are the prior in information form.
    """
    count, each, size = design.shape
    rows, values, solution = design.reshape(-1, size), measured.ravel(), start
    for _ in range(iterations):
        chi2 = ((values - rows @ solution) ** 2).reshape(count, each).sum(axis=1)
        # While the solution is far off, the kernel widens to take in the better half.
        width = max(REGRESSION_WIDTH, upper_median(chi2))
        weighted = rows.T * np.repeat(REGRESSION_WIDTH * width / (width + chi2) ** 2, each)
        information, gradient = known + weighted @ rows, evidence + weighted @ values
        solution = np.linalg.solve(information, gradient)
    return solution, information, gradient


def upper_median(values: Array) -> float:
    """The median, and of an even number the larger of the middle two: quicker than NumPy's."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def inverse_cholesky(matrices: Array) -> Array:
    """L⁻¹ for each L Lᵀ (n, 3, 3), in closed form."""
    (xx, _, _), (yx, yy, _), (zx, zy, zz) = matrices.transpose(1, 2, 0)
    a = np.sqrt(xx)
    b, d = yx / a, zx / a
    c = np.sqrt(np.maximum(yy - b * b, MIN_PIVOT * yy))
    e = (zy - b * d) / c
    f = np.sqrt(np.maximum(zz - d * d - e * e, MIN_PIVOT * zz))
    zero = np.zeros(len(a))
    table = [
        [1 / a, zero, zero],
        [-b / (a * c), 1 / c, zero],
        [(b * e - c * d) / (a * c * f), -e / (c * f), 1 / f],
    ]
    return np.array(table).transpose(2, 0, 1)
