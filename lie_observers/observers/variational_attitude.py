"""The variational attitude estimator on SO(3), with or without gyro bias.

Source: Sanyal's talk on attitude and pose estimation, Theorems 1 and 2 and Proposition 1, after
Izadi and Sanyal (2014). With S_L the gradient of Wahba's cost U⁰ and Ω̂ = Ωᵐ − ω − β̂:

    continuous:  dR̂/dt = R̂ Ω̂×                   dβ̂/dt = Φ′ P⁻¹ S_L
                 m ω̇ = −m Ω̂ × ω + Φ′ S_L − D ω
    discrete:    R̂ᵢ₊₁ = R̂ᵢ exp(h Ω̂ᵢ×)           β̂ᵢ₊₁ = β̂ᵢ + h Φ′ P⁻¹ S_Lᵢ
                 m ωᵢ₊₁ = exp(−h Ω̂ᵢ₊₁×) [(m I − h D) ωᵢ + h Φ′ S_Lᵢ₊₁]
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array
from lie_observers.geometry import so3, wahba
from lie_observers.geometry.groups import SO3
from lie_observers.observers import flow
from lie_observers.observers.gains import (
    IDENTITY,
    Potential,
    check_step,
    largest_stiffness,
    positive,
    positive_definite,
    unstable,
)
from lie_observers.observers.measurement import Measurement
from lie_observers.observers.shape import first_vector

_MAX_ITERATIONS = 10
_TOLERANCE = 1e-9  # rad/s that the next fixed-point iteration could still change


@dataclass(frozen=True, eq=False)
class AttitudeGains:
    """The number m, then D and P, each a number, a diagonal or a matrix (3, 3), and Φ.

    Without `bias_inertia` P the bias keeps its first value. A larger P learns it more slowly.
    """

    inertia: float
    damping: ArrayLike
    bias_inertia: ArrayLike | None = None
    potential: Potential = IDENTITY


@dataclass(frozen=True, eq=False)
class AttitudeState:
    """R̂ (3, 3), world from body, with ω (3,) and β̂ (3,) in rad/s in body axes."""

    estimate: Array
    velocity_error: Array
    gyro_bias: Array


class _AttitudeObserver:
    def __init__(self, gains: AttitudeGains, *, partial: bool = False) -> None:
        self.gains, self.partial = gains, partial
        self._m = positive("inertia m", gains.inertia)
        self._d = positive_definite("damping D", gains.damping, 3)
        self._dampings = np.linalg.eigvalsh(self._d).tolist()
        self._p, self._p_inverse, self._least_p = np.zeros((3, 3)), np.zeros((3, 3)), math.inf
        if gains.bias_inertia is not None:
            self._p = positive_definite("bias_inertia P", gains.bias_inertia, 3)
            self._p_inverse[:] = np.linalg.inv(self._p)
            self._least_p = float(np.linalg.eigvalsh(self._p)[0])

    def start(
        self,
        estimate: ArrayLike,
        velocity_error: ArrayLike | None = None,
        gyro_bias: ArrayLike | None = None,
    ) -> AttitudeState:
        """The state at a rotation (3, 3). `velocity_error` (3,) is Ωᵐ − β̂ − Ω̂."""
        return AttitudeState(
            SO3.checked("estimate", estimate),
            first_vector("velocity_error", velocity_error, 3),
            first_vector("gyro_bias", gyro_bias, 3),
        )

    def velocity(self, state: AttitudeState, measurement: Measurement) -> Array:
        """Ω̂ (3,) in rad/s in body axes."""
        return measurement.rate(3) - state.velocity_error - state.gyro_bias

    def energy(
        self, state: AttitudeState, measurement: Measurement, true_bias: ArrayLike | None = None
    ) -> float:
        """½ m |ω|² + Φ(U⁰) + ½ β̃ᵀPβ̃. The last term needs `true_bias` (3,), zero by default."""
        omega = state.velocity_error
        bias_error = first_vector("true_bias", true_bias, 3) - state.gyro_bias
        cost = wahba.cost(state.estimate, *measurement.pairs(3))
        kinetic = float(self._m * omega @ omega + bias_error @ self._p @ bias_error) / 2
        return kinetic + self.gains.potential.value(cost)

    def _torque(self, rotation: Array, pairs: wahba.Pairs) -> tuple[float, Array]:
        slope = self.gains.potential.slope_at(rotation, pairs)
        return slope, slope * wahba.gradient(rotation, wahba.profile(*pairs))


class VariationalAttitude(_AttitudeObserver):
    """The discrete scheme. `partial` accepts collinear directions, about which it then drifts."""

    def step(
        self, state: AttitudeState, before: Measurement, after: Measurement, h: float
    ) -> AttitudeState:
        """Advance h seconds, on the gyro of `before` and the vectors of `after`."""
        check_step(h)
        omega, bias, pairs = state.velocity_error, state.gyro_bias, after.pairs(3)
        rotation = so3.advance(state.estimate, h * self.velocity(state, before))
        if self.gains.bias_inertia is not None:
            bias = bias + h * self._p_inverse.dot(self._torque(state.estimate, before.pairs(3))[1])
        slope, torque = self._torque(rotation, pairs)
        self._require_stable(h, slope * largest_stiffness(pairs, self.partial))
        explicit = omega + h / self._m * (torque - self._d.dot(omega))
        return AttitudeState(rotation, _solve_implicit(explicit, after.rate(3) - bias, h), bias)

    def _require_stable(self, h: float, kappa: float) -> None:
        m, p = self._m, self._least_p
        if not 2 * h * self._dampings[2] + h * h * kappa < 4 * m:
            remedy = "raise the inertia, or lower the damping or the weights"
            raise unstable("2hD/m + h²κ/m < 4", h, remedy)
        if kappa == 0 or p == math.inf:
            return
        # Jury's test on the error's third-order loop about one axis.
        for d in self._dampings:
            a = 1 - h * d / m
            if not p > h * d + a * (1 + a * m / p) * h * kappa * m / d:
                condition = "P > hD + a(1 + am/P)hκm/D, with a = 1 − hD/m"
                raise unstable(condition, h, "raise bias_inertia")


class ContinuousAttitude(_AttitudeObserver):
    """The continuous scheme. `partial` accepts collinear directions, about which it drifts."""

    def step(
        self, state: AttitudeState, before: Measurement, after: Measurement, h: float
    ) -> AttitudeState:
        """Advance h seconds, in as many substeps as the gains need."""
        pairs = after.pairs(3)
        slope = self.gains.potential.slope_at(state.estimate, pairs)
        kappa = slope * largest_stiffness(pairs, self.partial)
        fastest = max(
            self._dampings[2] / self._m,
            math.sqrt(kappa / self._m + kappa / self._least_p),
            math.hypot(*self.velocity(state, before)),
        )
        start = state.estimate, np.concatenate([state.velocity_error, state.gyro_bias])
        rotation, x = flow.integrate(self._field, so3.advance, start, (before, after), h, fastest)
        return AttitudeState(rotation, x[:3], x[3:])

    def _field(self, rotation: Array, x: Array, measurement: Measurement) -> tuple[Array, Array]:
        omega, bias = x[:3], x[3:]
        rate = measurement.rate(3) - omega - bias
        _, torque = self._torque(rotation, measurement.pairs(3))
        omega_rate = (torque - self._d @ omega) / self._m - so3.cross(rate, omega)
        return rate, np.concatenate([omega_rate, self._p_inverse @ torque])


def _solve_implicit(explicit: Array, gyro: Array, h: float) -> Array:
    """Solves ω = exp(−h (gyro − ω)×) `explicit` by fixed-point iteration, at the rate h |ω|."""
    omega, contraction = explicit, h * math.hypot(*explicit.tolist())
    for _ in range(_MAX_ITERATIONS):
        previous, omega = omega, so3.exp(h * (omega - gyro)).dot(explicit)
        if contraction * math.dist(omega.tolist(), previous.tolist()) < _TOLERANCE:
            break
    return omega
