"""Reads a sensor's signs, axes and scale off its regression on another sensor.

The model is y = J m, where m is a matrix M (3, 3) by rows that acts on the suspect's readings. A
sound sensor has M = I, and a miswired one a signed permutation times a scale.
"""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from lie_observers.arrays import Array

_ALL = [
    np.eye(3)[list(order)] * np.array(signs)[:, None]
    for order in permutations(range(3))
    for signs in product((1.0, -1.0), repeat=3)
]
# Simplest first: by the axes that are moved, and then by those that are negated.
AXES = np.array(sorted(_ALL, key=lambda m: (-np.abs(np.diag(m)).sum(), -m.sum())))
_TIE, _NEGLIGIBLE = 1.5, 0.01  # a residual ties with the best within this factor, plus this share


@dataclass(frozen=True, eq=False)
class AxisFit:
    """The simplest `scale` · `axes` (3, 3) that fits. Residuals are shares of the sum of y².

    `axes` may hold a scale for each. `is_unique` is false where the motion has not told these axes
    from some others.
    """

    axes: Array
    scale: float
    residual: float
    residual_as_given: float
    is_unique: bool

    @property
    def keeps_axes(self) -> bool:
        """Whether no axis is swapped or negated."""
        return bool((self.axes.diagonal() > 0).all())

    @property
    def scales(self) -> Array:
        """Those of x, y and z (3,)."""
        return np.asarray(self.scale * np.abs(self.axes).sum(axis=1))

    @property
    def is_isotropic(self) -> bool:
        """Whether they are the same."""
        return not np.ptp(self.scales)

    @property
    def factor(self) -> float:
        """By how many times the scale furthest from 1 differs from it, either way."""
        return float(max(self.scales.max(), 1 / max(self.scales.min(), 1e-12)))

    @property
    def wording(self) -> str:
        """The readings that belong on x, y and z, such as "y, x, -z"."""
        names = ("-" * int(row.sum() < 0) + "xyz"[np.abs(row).argmax()] for row in self.axes)
        return ", ".join(names)


def fit_axes(information: Array, moment: Array, power: float) -> AxisFit:
    """From the normal equations: `information` (9, 9) is ΣJᵀJ, `moment` (9,) ΣJᵀy, `power` Σy².

    For y = M x these are kron(I, Σxxᵀ), Σyxᵀ by rows, and Σy², which must be positive.
    """
    maps = AXES.reshape(-1, 9)
    predicted, shared = ((maps @ information) * maps).sum(axis=1), maps @ moment
    scales = np.maximum(shared, 0.0) / np.where(predicted > 0, predicted, np.inf)
    residuals = 1 - scales * shared / power
    ties = np.flatnonzero(residuals <= _TIE * max(residuals.min(), 0.0) + _NEGLIGIBLE)
    first, as_given = ties[0], float(1 + (predicted[0] - 2 * shared[0]) / power)
    return AxisFit(
        AXES[first], float(scales[first]), float(residuals[first]), as_given, len(ties) == 1
    )
