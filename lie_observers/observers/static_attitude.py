"""Attitude from the vectors of one instant alone, by the SVD or the QR factors of L = E W Uᵀ.

Source: Sanyal's talk on attitude and pose estimation, after Markley and Sanyal (both 2006). The
solutions are `wahba.solve_svd` and `wahba.solve_qr`. This gives them the observers' interface.
"""

from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from lie_observers.arrays import Array
from lie_observers.errors import SettingError
from lie_observers.geometry import wahba
from lie_observers.geometry.groups import SO3
from lie_observers.observers.measurement import Measurement

_SOLVERS = {"svd": wahba.solve_svd, "qr": wahba.solve_qr}


@dataclass(frozen=True, eq=False)
class StaticState:
    """The last solution (3, 3), world from body."""

    estimate: Array


class StaticAttitude:
    """It has no gains and no memory, and needs no gyro."""

    def __init__(self, method: Literal["svd", "qr"] = "svd") -> None:
        if method not in _SOLVERS:
            raise SettingError(f"method is {method!r}. Give it 'svd' or 'qr'.")
        self.method = method

    def start(self, estimate: ArrayLike) -> StaticState:
        """The state at a rotation (3, 3), which stands until there are vectors."""
        return StaticState(SO3.checked("estimate", estimate))

    def velocity(self, state: StaticState, measurement: Measurement) -> Array:
        """The gyro (3,), unfiltered."""
        return measurement.rate(3)

    def step(
        self, state: StaticState, before: Measurement, after: Measurement, h: float
    ) -> StaticState:
        """The solution for the vectors of `after`, or the last one if it has none."""
        return StaticState(_SOLVERS[self.method](*after.pairs(3))) if after.weights.any() else state

    def energy(self, state: StaticState, measurement: Measurement) -> float:
        """Wahba's cost U⁰."""
        return wahba.cost(state.estimate, *measurement.pairs(3))
