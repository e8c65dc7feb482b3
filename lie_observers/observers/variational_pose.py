"""The variational pose estimator on SE(3).

Source: Srinivasu, Dongare and Sanyal, "Variational Observer Designs on Lie Groups, with
Applications to Rigid Body Motion Estimation", section III. With p̄ and ā the landmarks' centroids
in world and body, D and E the vectors relative to them, z = b̂ + R̂ ā,
S = vex(D W Eᵀ R̂ᵀ − R̂ E W Dᵀ) and the velocity error η = (ω, v), the continuous scheme is

    𝕁 η̇ = ad_ηᵀ 𝕁 η − (Φ′ S + α p̄ × (p̄ − z), α (p̄ − z)) − 𝔻 η        dĝ/dt = ĝ ξ̂^

with 𝕁 = diag(J, M) and 𝔻 = diag(D_r, D_t), and a step of the discrete one is

    F 𝒥 − 𝒥 Fᵀ = h (J ωᵢ)×        ξ̂ᵢ = ξᵐᵢ − Ad_ĝᵢ⁻¹ ηᵢ        ĝᵢ₊₁ = ĝᵢ exp(h ξ̂ᵢ^)
    (M + h D_t) vᵢ₊₁ = Fᵀ M vᵢ + h α (z − p̄)
    (J + h D_r) ωᵢ₊₁ = Fᵀ J ωᵢ + h (M vᵢ₊₁) × vᵢ₊₁ + h α p̄ × z − h Φ′ S

The print's p̄ and q̄ are one thing, as are its Lᵐ and Eᵐ. Its term α p̄ × z stiffens with |p̄|², and
the scheme diverges far from the origin, so by default the world's origin is moved to p̄.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array
from lie_observers.geometry import implicit, se3, so3, wahba
from lie_observers.geometry.groups import SE3
from lie_observers.observers import flow
from lie_observers.observers.gains import (
    IDENTITY,
    Potential,
    check_step,
    positive,
    positive_definite,
    require_damped,
)
from lie_observers.observers.measurement import Measurement
from lie_observers.observers.shape import first_vector


@dataclass(frozen=True, eq=False)
class PoseGains:
    """J, M, D_r and D_t, each a number, a diagonal or a matrix (3, 3), and Φ.

    α is `position_stiffness` times the total weight of a measurement's positions.
    """

    rotation_inertia: ArrayLike
    translation_inertia: ArrayLike
    rotation_damping: ArrayLike
    translation_damping: ArrayLike
    position_stiffness: float = 1.0
    potential: Potential = IDENTITY


@dataclass(frozen=True, eq=False)
class PoseState:
    """ĝ (4, 4), world from body, and η (6,) in world axes about the point `centre` (3,)."""

    estimate: Array
    velocity_error: Array
    centre: Array

    def about(self, centre: Array) -> "PoseState":
        """The same state, with η taken about another point."""
        angular, linear = self.velocity_error[:3], self.velocity_error[3:]
        moved = linear - so3.cross(centre - self.centre, angular)
        return PoseState(self.estimate, np.concatenate([angular, moved]), centre)


class _PoseObserver:
    def __init__(self, gains: PoseGains, *, centred: bool = True, partial: bool = False) -> None:
        self.gains, self.centred, self.partial = gains, centred, partial
        self._j = positive_definite("rotation_inertia J", gains.rotation_inertia, 3)
        self._m = positive_definite("translation_inertia M", gains.translation_inertia, 3)
        self._d_r = positive_definite("rotation_damping D_r", gains.rotation_damping, 3)
        self._d_t = positive_definite("translation_damping D_t", gains.translation_damping, 3)
        self._alpha = positive("position_stiffness α", gains.position_stiffness)

    def start(self, estimate: ArrayLike, velocity_error: ArrayLike | None = None) -> PoseState:
        """The state at a pose (4, 4). `velocity_error` (6,) is ξᵐ − ξ̂ in body axes."""
        pose = SE3.checked("estimate", estimate)
        error = first_vector("velocity_error", velocity_error, 6)
        return PoseState(pose, se3.adjoint(pose) @ error, np.zeros(3))

    def velocity(self, state: PoseState, measurement: Measurement) -> Array:
        """ξ̂ (6,): the estimated twist (angular, linear) in body axes."""
        rotation = state.estimate[:3, :3]
        angular, linear = state.velocity_error[:3], state.velocity_error[3:]
        at_body = linear - so3.cross(state.estimate[:3, 3] - state.centre, angular)
        return measurement.rate(6) - np.concatenate([angular @ rotation, at_body @ rotation])

    def energy(self, state: PoseState, measurement: Measurement) -> float:
        """½ ωᵀJω + ½ vᵀMv + Φ(U⁰) + ½ α |p̄ − z|²."""
        world, body, alpha, relative = self._landmarks(measurement)
        error = self._recentred(state, world, alpha).velocity_error
        offset = world - se3.apply(state.estimate, body)
        twice = error[:3] @ self._j @ error[:3] + error[3:] @ self._m @ error[3:]
        potential = self.gains.potential.value(wahba.cost(state.estimate[:3, :3], *relative))
        return float(twice + alpha * offset @ offset) / 2 + potential

    def _landmarks(self, measurement: Measurement) -> tuple[Array, Array, float, wahba.Pairs]:
        world, body, total, relative = wahba.centred_homogeneous(measurement.pairs(4))
        return world, body, self._alpha * total, relative

    def _recentred(self, state: PoseState, centroid: Array, alpha: float) -> PoseState:
        return state.about(centroid) if self.centred and alpha else state

    def _attitude_gradient(self, rotation: Array, relative: wahba.Pairs) -> tuple[float, Array]:
        slope = self.gains.potential.slope_at(rotation, relative)
        return slope, -rotation @ wahba.gradient(rotation, wahba.profile(*relative))

    def _hessian(self, alpha: float, slope: float, relative: wahba.Pairs) -> Array:
        k = wahba.profile(relative.reference, relative.reference, relative.weights)
        if not self.partial and (alpha or k.any()):
            wahba.require_spread(np.linalg.eigvalsh(k)[::-1].tolist())
        return np.asarray(slope * (np.trace(k) * np.eye(3) - k))


class VariationalPose(_PoseObserver):
    """The discrete scheme. With `centred` off it works about the world's origin, as printed.

    `partial` accepts points on one line, about which the estimate then drifts.
    """

    def step(
        self, state: PoseState, before: Measurement, after: Measurement, h: float
    ) -> PoseState:
        """Advance h seconds, on the velocity of `before` and the vectors of `after`."""
        check_step(h)
        pose = state.estimate @ se3.exp(h * self.velocity(state, before))
        pose[:3, :3] = so3.renormalise(pose[:3, :3])
        world, body, alpha, relative = self._landmarks(after)
        state = self._recentred(state, world, alpha)
        angular, linear = state.velocity_error[:3], state.velocity_error[3:]
        p, z = world - state.centre, se3.apply(pose, body) - state.centre
        slope, torque = self._attitude_gradient(pose[:3, :3], relative)
        hessian = self._hessian(alpha, slope, relative)
        require_damped(self._m, self._d_t, alpha * np.eye(3), h, "h²α < 4M + 2hD_t")
        require_damped(self._j, self._d_r, hessian, h, "h²Φ′(tr(K) I − K) < 4J + 2hD_r")

        f_t = implicit.rotation(self._j, angular, h).T
        momentum = f_t @ self._m @ linear + h * alpha * (z - p)
        v = np.asarray(np.linalg.solve(self._m + h * self._d_t, momentum), dtype=np.float64)
        moment = so3.cross(self._m @ v, v) + alpha * so3.cross(p, z) - slope * torque
        omega = np.linalg.solve(self._j + h * self._d_r, f_t @ self._j @ angular + h * moment)
        return PoseState(pose, np.concatenate([omega, v]), state.centre)


class ContinuousPose(_PoseObserver):
    """The continuous scheme, with `centred` and `partial` as in `VariationalPose`."""

    def __init__(self, gains: PoseGains, *, centred: bool = True, partial: bool = False) -> None:
        super().__init__(gains, centred=centred, partial=partial)
        self._j_inverse, self._m_inverse = np.linalg.inv(self._j), np.linalg.inv(self._m)
        decays = self._j_inverse @ self._d_r, self._m_inverse @ self._d_t
        self._decay = float(np.abs(np.linalg.eigvals(np.array(decays))).max())

    def step(
        self, state: PoseState, before: Measurement, after: Measurement, h: float
    ) -> PoseState:
        """Advance h seconds, in as many substeps as the gains need."""
        world, body, alpha, relative = self._landmarks(after)
        state = self._recentred(state, world, alpha)
        slope = self.gains.potential.slope_at(state.estimate[:3, :3], relative)
        lever_arms = np.array([world, se3.apply(state.estimate, body)]) - state.centre
        hessian = self._hessian(alpha, slope, relative) + alpha * np.sum(lever_arms**2) * np.eye(3)
        frequency = np.sqrt(np.sum(self._j_inverse * hessian) + alpha * np.trace(self._m_inverse))
        fastest = max(self._decay, float(frequency), float(np.abs(state.velocity_error).max()))

        def field(pose: Array, eta: Array, measurement: Measurement) -> tuple[Array, Array]:
            now = PoseState(pose, eta, state.centre)
            return self.velocity(now, measurement), self._acceleration(now, measurement)

        start = state.estimate, state.velocity_error
        pose, eta = flow.integrate(field, SE3.advance, start, (before, after), h, fastest)
        return PoseState(pose, eta, state.centre)

    def _acceleration(self, state: PoseState, measurement: Measurement) -> Array:
        world, body, alpha, relative = self._landmarks(measurement)
        omega, v = state.velocity_error[:3], state.velocity_error[3:]
        p, z = world - state.centre, se3.apply(state.estimate, body) - state.centre
        slope, torque = self._attitude_gradient(state.estimate[:3, :3], relative)
        gyroscopic = so3.cross(self._j @ omega, omega) + so3.cross(self._m @ v, v)
        moment = gyroscopic + alpha * so3.cross(p, z) - slope * torque - self._d_r @ omega
        force = so3.cross(self._m @ v, omega) + alpha * (z - p) - self._d_t @ v
        return np.concatenate([self._j_inverse @ moment, self._m_inverse @ force])
