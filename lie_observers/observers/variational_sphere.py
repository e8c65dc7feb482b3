"""The variational observer of a pointing direction, on the sphere.

Source: Srinivasu, He and Sanyal, "A Variational Observer on Spheres and its Application to
Pointing Direction Motion Estimation", (19) and (36). With Γ = Rᵀp a world direction in body
axes, and Ω̃ = Ω̂ − Ω:

    continuous:  dΓ̂/dt = Γ̂ × Ω̂              J dΩ̃/dt = −Ω̃ × J Ω̃ − D Ω̃ + k Γ × Γ̂
    discrete:    Γ̂ᵢ₊₁ = exp(−h Ω̂ᵢ×) Γ̂ᵢ      (J + h D) Ω̃ᵢ₊₁ = Fᵀ J Ω̃ᵢ + h k Γᵢ₊₁ × Γ̂ᵢ₊₁

F solves F 𝒥 − 𝒥 Fᵀ = h (J Ω̃ᵢ)×. The print's (19) drops the leading J and a tilde. The state holds
−Ω̃, so that `velocity_error` is measured minus estimated in every observer.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array, checked_array
from lie_observers.geometry import implicit, so3, sphere
from lie_observers.observers import flow
from lie_observers.observers.gains import check_step, positive, positive_definite, require_damped
from lie_observers.observers.measurement import Measurement
from lie_observers.observers.shape import first_vector


@dataclass(frozen=True, eq=False)
class SphereGains:
    """J and D, each a number, a diagonal or a matrix (3, 3), and k for a weight of 1."""

    inertia: ArrayLike
    damping: ArrayLike
    stiffness: float = 1.0


@dataclass(frozen=True, eq=False)
class SphereState:
    """The unit vector Γ̂ (3,) and Ωᵐ − Ω̂ (3,) in rad/s, both in body axes."""

    estimate: Array
    velocity_error: Array


class _SphereObserver:
    def __init__(self, gains: SphereGains) -> None:
        self.gains = gains
        self._j = positive_definite("inertia J", gains.inertia, 3)
        self._d = positive_definite("damping D", gains.damping, 3)
        self._k = positive("stiffness k", gains.stiffness)

    def start(self, estimate: ArrayLike, velocity_error: ArrayLike | None = None) -> SphereState:
        """The state at a direction (3,) of any length. `velocity_error` (3,) is Ωᵐ − Ω̂."""
        direction = sphere.normalise(checked_array("estimate", estimate, (3,)))
        return SphereState(direction, first_vector("velocity_error", velocity_error, 3))

    def velocity(self, state: SphereState, measurement: Measurement) -> Array:
        """Ω̂ (3,) in rad/s in body axes."""
        return measurement.rate(3) - state.velocity_error

    def energy(self, state: SphereState, measurement: Measurement) -> float:
        """½ Ω̃ᵀJΩ̃ + k (1 − ΓᵀΓ̂)."""
        measured, weight = measurement.direction()
        error, chord = state.velocity_error, measured - state.estimate
        return float(error @ self._j @ error + self._k * weight * chord @ chord) / 2


class VariationalSphere(_SphereObserver):
    """The discrete scheme. Its measurements come from `Measurement.of_direction`."""

    def step(
        self, state: SphereState, before: Measurement, after: Measurement, h: float
    ) -> SphereState:
        """Advance h seconds, on the gyro of `before` and the direction of `after`."""
        check_step(h)
        measured, weight = after.direction()
        k, error = self._k * weight, -state.velocity_error  # Ω̃
        require_damped(self._j, self._d, k * np.eye(3), h, "h²k < 4J + 2hD")
        direction = sphere.advance(state.estimate, h * self.velocity(state, before))
        f_t = implicit.rotation(self._j, error, h).T
        momentum = f_t @ self._j @ error + h * k * so3.cross(measured, direction)
        error = np.asarray(np.linalg.solve(self._j + h * self._d, momentum), dtype=np.float64)
        return SphereState(direction, -error)


class ContinuousSphere(_SphereObserver):
    """The continuous scheme. Its measurements come from `Measurement.of_direction`."""

    def __init__(self, gains: SphereGains) -> None:
        super().__init__(gains)
        self._j_inverse = np.linalg.inv(self._j)
        self._least_j = float(np.linalg.eigvalsh(self._j)[0])
        self._decay = float(np.linalg.eigvalsh(self._d)[2]) / self._least_j

    def step(
        self, state: SphereState, before: Measurement, after: Measurement, h: float
    ) -> SphereState:
        """Advance h seconds, in as many substeps as the gains need."""
        frequency = math.sqrt(self._k * after.direction()[1] / self._least_j)
        fastest = max(self._decay, frequency, math.hypot(*self.velocity(state, before)))
        start = state.estimate, -state.velocity_error
        point, error = flow.integrate(
            self._field, sphere.advance, start, (before, after), h, fastest
        )
        return SphereState(point, -error)

    def _field(self, point: Array, error: Array, measurement: Measurement) -> tuple[Array, Array]:
        measured, weight = measurement.direction()
        torque = self._k * weight * so3.cross(measured, point)
        momentum_rate = torque - so3.cross(error, self._j @ error) - self._d @ error
        return measurement.rate(3) + error, self._j_inverse @ momentum_rate
