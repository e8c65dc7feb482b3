"""The variational observer on any matrix Lie group, in continuous time.

Source: Srinivasu, Dongare and Sanyal, "Variational Observer Designs on Lie Groups, with
Applications to Rigid Body Motion Estimation", section II. With known columns P = g L, the algebra's
basis B_k and the velocity error η = Ad_ĝ (ξ − ξ̂):

    T_k = ⟨(P − ĝ L) W, B_k ĝ L⟩        J η̇ = ad_ηᵀ J η − Ψ′ T − D η
    ξ̂ = ξᵐ − Ad_ĝ⁻¹ η                   dĝ/dt = ĝ ξ̂^

The print's (16) puts a dot on ξ̂ and has g for ĝ. Here Ψ takes half the weighted squared residual,
where the print takes a norm, which has no derivative at zero.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.geometry import wahba
from lie_observers.geometry.groups import MatrixGroup
from lie_observers.observers import flow, residuals
from lie_observers.observers.gains import IDENTITY, Potential, positive_definite
from lie_observers.observers.measurement import Measurement
from lie_observers.observers.shape import first_vector


@dataclass(frozen=True, eq=False)
class GroupGains:
    """J and D, each a number, a diagonal or a matrix of the group's dimension, and Ψ."""

    inertia: ArrayLike
    damping: ArrayLike
    potential: Potential = IDENTITY


@dataclass(frozen=True, eq=False)
class GroupState:
    """ĝ (size, size), world from body, and η (dimension,) in world axes."""

    estimate: Array
    velocity_error: Array


class VariationalObserver:
    """The observer on `group`. `partial` accepts vectors that observe only part of the state."""

    def __init__(self, group: MatrixGroup, gains: GroupGains, *, partial: bool = False) -> None:
        self.group, self.gains, self.partial = group, gains, partial
        self._j = positive_definite("inertia J", gains.inertia, group.dimension)
        self._d = positive_definite("damping D", gains.damping, group.dimension)
        self._j_inverse = np.linalg.inv(self._j)
        self._decay = float(np.abs(np.linalg.eigvals(self._j_inverse @ self._d)).max())

    def start(self, estimate: ArrayLike, velocity_error: ArrayLike | None = None) -> GroupState:
        """The state at an element. `velocity_error` (dimension,) is ξᵐ − ξ̂ in body axes."""
        element = self.group.checked("estimate", estimate)
        error = first_vector("velocity_error", velocity_error, self.group.dimension)
        return GroupState(element, self.group.adjoint(element) @ error)

    def velocity(self, state: GroupState, measurement: Measurement) -> Array:
        """ξ̂ (dimension,) in body axes."""
        group, g = self.group, state.estimate
        in_body = group.vee(group.inverse(g) @ group.hat(state.velocity_error) @ g)
        return measurement.rate(group.dimension) - in_body

    def step(
        self, state: GroupState, before: Measurement, after: Measurement, h: float
    ) -> GroupState:
        """Advance h seconds, in as many substeps as the gains need."""
        pairs = after.pairs(self.group.size)
        if not self.partial:
            self._require_observable(pairs)
        start = state.estimate, state.velocity_error
        fastest = self._fastest(state, pairs)
        return GroupState(
            *flow.integrate(self._field, self.group.advance, start, (before, after), h, fastest)
        )

    def energy(self, state: GroupState, measurement: Measurement) -> float:
        """½ ηᵀJη + Ψ(½ ⟨P − ĝL, (P − ĝL) W⟩)."""
        eta = state.velocity_error
        cost = wahba.cost(state.estimate, *measurement.pairs(self.group.size))
        return float(eta @ self._j @ eta) / 2 + self.gains.potential.value(cost)

    def _field(self, g: Array, eta: Array, measurement: Measurement) -> tuple[Array, Array]:
        pairs = measurement.pairs(self.group.size)
        force = self.gains.potential.slope_at(g, pairs) * residuals.gradient(self.group, g, pairs)
        momentum_rate = self.group.ad(eta).T @ self._j @ eta - force - self._d @ eta
        return self.velocity(GroupState(g, eta), measurement), self._j_inverse @ momentum_rate

    def _fastest(self, state: GroupState, pairs: wahba.Pairs) -> float:
        # Far from the solution the predicted vectors may be much longer than the known ones.
        rows = np.vstack([pairs.reference, pairs.measured @ state.estimate.T])
        hessian = residuals.stiffness(self.group, rows, np.tile(pairs.weights, 2))
        slope = self.gains.potential.slope_at(state.estimate, pairs)
        frequency = math.sqrt(slope * np.sum(self._j_inverse * hessian) / 2)
        return max(self._decay, frequency, float(np.abs(self.group.ad(state.velocity_error)).max()))

    def _require_observable(self, pairs: wahba.Pairs) -> None:
        if not pairs.weights.any():
            return
        values = np.linalg.eigvalsh(residuals.stiffness(self.group, pairs.reference, pairs.weights))
        if not values[0] > 1e-14 * values[-1]:
            raise InputError(
                f"Some motion of {self.group.name} moves none of the vectors, as when they are "
                "collinear, so the state cannot be found. Give more vectors, keep them near the "
                "origin, or pass partial=True."
            )
