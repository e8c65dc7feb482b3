"""The kinds of gain that the observers share, and the checks that keep them stable."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array
from lie_observers.errors import InputError, SettingError
from lie_observers.geometry import wahba


class Potential(NamedTuple):
    """An increasing function Φ of the cost with Φ(0) = 0, and its derivative Φ′."""

    value: Callable[[float], float]
    slope: Callable[[float], float]

    def checked_slope(self, cost: float) -> float:
        """Φ′ at `cost`, which the stability proofs need to be positive."""
        slope = float(self.slope(cost))
        if not 0 < slope < math.inf:
            raise SettingError(f"Φ′({cost:.3g}) is {slope:.3g}. Give a potential with Φ′ > 0.")
        return slope

    def slope_at(self, rotation: Array, pairs: wahba.Pairs) -> float:
        """Φ′ at Wahba's cost of `rotation`."""
        return 1.0 if self.slope is _one else self.checked_slope(wahba.cost(rotation, *pairs))


def _same(cost: float) -> float:
    return cost


def _one(cost: float) -> float:
    return 1.0


IDENTITY = Potential(_same, _one)


def positive(name: str, value: float, *, or_zero: bool = False) -> float:
    """`value` as a finite number over zero."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not (0 < number < math.inf or (or_zero and number == 0)):
        bound = "of 0 or more" if or_zero else "over 0"
        raise SettingError(f"{name} is {value!r:.60}. Give it a number {bound}.")
    return number


def positive_definite(name: str, value: ArrayLike, size: int) -> Array:
    """A number, a diagonal (size,) or a matrix, as a positive definite matrix (size, size)."""
    try:
        given = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        given = np.zeros(0)
    if given.shape not in ((), (size,), (size, size)):
        raise SettingError(f"Give {name} as a number, {size} numbers or a {size}×{size} matrix.")
    matrix = given if given.ndim == 2 else np.diag(given * np.ones(size))
    if not (
        np.isfinite(matrix).all()
        and np.abs(matrix - matrix.T).max() <= 1e-9 * np.abs(matrix).max()
        and np.linalg.eigvalsh(matrix)[0] > 0
    ):
        raise SettingError(
            f"{name} is not symmetric positive definite, which stability needs. "
            "Give it eigenvalues over 0."
        )
    return matrix


def check_step(h: float) -> None:
    """Refuse a step that does not go forward."""
    if not 0 < h < math.inf:
        raise InputError(f"The step h is {h!r}. Pass a time in seconds over 0.")


def unstable(condition: str, h: float, remedy: str) -> SettingError:
    """The error for gains that break a scheme's stability condition."""
    return SettingError(
        f"The gains are unstable at h = {h:.4g} s: the scheme needs {condition}. "
        f"Shorten the step, or {remedy}."
    )


def require_damped(
    inertia: Array, damping: Array, stiffness: Array, h: float, condition: str
) -> None:
    """Check a spring with implicit damping, which is stable if 4 J + 2 h D − h² H is positive."""
    if np.linalg.eigvalsh(4 * inertia + 2 * h * damping - h * h * stiffness)[0] <= 0:
        raise unstable(condition, h, "raise the inertia or damping, or lower the weights")


def largest_stiffness(pairs: wahba.Pairs, partial: bool) -> float:
    """κ, the sum of the two largest eigenvalues of K = E W Eᵀ, or 0 if no vector has weight.

    Collinear vectors are refused unless `partial` is set.
    """
    k = wahba.profile(pairs.reference, pairs.reference, pairs.weights)
    least, middle, most = np.linalg.eigvalsh(k).tolist()
    if most > 0 and not partial:
        wahba.require_spread((most, middle, least))
    return float(most + middle)
