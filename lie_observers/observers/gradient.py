"""The gradient observers for outputs on a homogeneous space.

Source: Lageman, Trumpf and Mahony, "Observer design for invariant systems with homogeneous
observations", (13), (18) and (24). With y the measured output and ŷ the predicted one:

    on the sphere:     dŷ/dt = −Ω × ŷ + k (I − ŷ ŷᵀ) y
    lifted to SO(3):   dR̂/dt = R̂ (Ω + k y × ŷ)×
    on any group:      dX̂/dt = X̂ u + k (Σ T_k B_k) X̂,  the basis orthonormal under ½ tr(Aᵀ B)

T is the gradient of `residuals`. The print's (20) has the wrong sign. The paper is in continuous
time. A step here follows the input and then the gradient, each by its exponential, so that the
error is independent of the input at any step size. Convergence is guaranteed only where the outputs
have an invariant metric, which those of SL(3) lack.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array, checked_array
from lie_observers.geometry import so3, sphere, wahba
from lie_observers.geometry.groups import SO3, MatrixGroup
from lie_observers.observers import residuals
from lie_observers.observers.gains import check_step, largest_stiffness, positive, unstable
from lie_observers.observers.measurement import Measurement


@dataclass(frozen=True, eq=False)
class GradientGains:
    """k in 1/s: the rate at which the error of one unit vector of weight 1 decays. It may be 0."""

    gain: float


@dataclass(frozen=True, eq=False)
class GradientState:
    """A unit vector (3,) in body axes, or an element of the group, world from body."""

    estimate: Array


class _Gradient:
    def __init__(self, gains: GradientGains) -> None:
        self.gains = gains
        self._k = positive("gain k", gains.gain, or_zero=True)

    def _require_stable(self, h: float, kappa: float) -> None:
        check_step(h)
        if not h * self._k * kappa < 2:
            raise unstable("hkκ < 2", h, "lower the gain or the weights")


class GradientSphere(_Gradient):
    """The observer of one direction. Its measurements come from `Measurement.of_direction`."""

    def start(self, estimate: ArrayLike) -> GradientState:
        """The state at a direction (3,) of any length."""
        return GradientState(sphere.normalise(checked_array("estimate", estimate, (3,))))

    def velocity(self, state: GradientState, measurement: Measurement) -> Array:
        """Ω + k y × ŷ (3,) in rad/s in body axes."""
        measured, weight = measurement.direction()
        return measurement.rate(3) + self._k * weight * so3.cross(measured, state.estimate)

    def step(
        self, state: GradientState, before: Measurement, after: Measurement, h: float
    ) -> GradientState:
        """Advance h seconds, on the gyro of `before` and the direction of `after`."""
        measured, weight = after.direction()
        self._require_stable(h, weight)
        point = sphere.advance(state.estimate, h * before.rate(3))
        tangent = h * self._k * weight * sphere.project(point, measured)
        return GradientState(sphere.exp(point, tangent))

    def energy(self, state: GradientState, measurement: Measurement) -> float:
        """The cost ½ k |ŷ − y|²."""
        measured, weight = measurement.direction()
        return self._k * weight * float(np.square(state.estimate - measured).sum()) / 2


class GradientAttitude(_Gradient):
    """The lift to SO(3), for any number of directions. One leaves its own axis unobserved."""

    def start(self, estimate: ArrayLike) -> GradientState:
        """The state at a rotation (3, 3)."""
        return GradientState(SO3.checked("estimate", estimate))

    def velocity(self, state: GradientState, measurement: Measurement) -> Array:
        """Ω + k Σ w y × ŷ (3,) in rad/s in body axes."""
        return measurement.rate(3) + self._innovation(state.estimate, measurement.pairs(3))

    def step(
        self, state: GradientState, before: Measurement, after: Measurement, h: float
    ) -> GradientState:
        """Advance h seconds, on the gyro of `before` and the vectors of `after`."""
        pairs = after.pairs(3)
        self._require_stable(h, largest_stiffness(pairs, partial=True))
        rotation = state.estimate.dot(so3.exp(h * before.rate(3)))
        return GradientState(so3.advance(rotation, h * self._innovation(rotation, pairs)))

    def energy(self, state: GradientState, measurement: Measurement) -> float:
        """The cost ½ k Σ w |ŷ − y|²."""
        return self._k * wahba.cost(state.estimate, *measurement.pairs(3))

    def _innovation(self, rotation: Array, pairs: wahba.Pairs) -> Array:
        return -self._k * wahba.gradient(rotation, wahba.profile(*pairs))


class GradientObserver(_Gradient):
    """The lift to any matrix group. The error ends among the elements that fix every vector."""

    def __init__(self, group: MatrixGroup, gains: GradientGains) -> None:
        super().__init__(gains)
        self.group = group
        flat = group.basis.reshape(group.dimension, -1)
        # Its rows are the coordinates of an orthonormal basis, so the user's need not be one.
        self._orthonormal = np.linalg.inv(np.linalg.cholesky(flat @ flat.T / 2))

    def start(self, estimate: ArrayLike) -> GradientState:
        """The state at an element of the group."""
        return GradientState(self.group.checked("estimate", estimate))

    def velocity(self, state: GradientState, measurement: Measurement) -> Array:
        """The input plus the innovation, (dimension,) in body axes."""
        pairs = measurement.pairs(self.group.size)
        return measurement.rate(self.group.dimension) + self._innovation(state.estimate, pairs)

    def step(
        self, state: GradientState, before: Measurement, after: Measurement, h: float
    ) -> GradientState:
        """Advance h seconds, on the velocity of `before` and the vectors of `after`."""
        group, axes, pairs = self.group, self._orthonormal, after.pairs(self.group.size)
        hessian = residuals.stiffness(group, pairs.reference, pairs.weights)
        self._require_stable(h, float(np.linalg.eigvalsh(axes @ hessian @ axes.T)[-1]))
        element = state.estimate @ group.exp(h * before.rate(group.dimension))
        return GradientState(group.advance(element, h * self._innovation(element, pairs)))

    def energy(self, state: GradientState, measurement: Measurement) -> float:
        """The cost ½ k ⟨P − X̂L, (P − X̂L) W⟩."""
        return self._k * wahba.cost(state.estimate, *measurement.pairs(self.group.size))

    def _innovation(self, element: Array, pairs: wahba.Pairs) -> Array:
        group, axes = self.group, self._orthonormal
        in_world = self._k * axes.T @ axes @ residuals.gradient(group, element, pairs)
        return group.vee(group.inverse(element) @ group.hat(in_world) @ element)
