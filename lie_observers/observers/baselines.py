"""The three attitude filters that the talk compares the variational estimator with.

The talk names them without equations. These are the forms that Zamani, Trumpf and Mahony (2013)
are known for, not checked against their print. With ŷ = R̂ᵀe, sym(A) = (A + Aᵀ)/2,
l = Σ w (ŷ − y) × ŷ / r, S = Σ w ŷ×ᵀ ŷ× / r and C = sym(Σ w (ŷ − y) ŷᵀ / r):

    all:            dR̂/dt = R̂ (Ωᵐ − P l)×
    constant gain:  Ṗ = 0
    MEKF:           Ṗ = Q + sym(2 P Ωᵐ×) − P S P
    GAME:           Ṗ = Q + sym(P (2 Ωᵐ − P l)×) − P S P + P (tr(C) I − C) P

A step follows the gyro exactly and then the vectors by Euler's method. That needs h ‖P S‖ < 1, so
the two filters whose P starts large subdivide it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array
from lie_observers.errors import SettingError
from lie_observers.geometry import so3, wahba
from lie_observers.geometry.groups import SO3
from lie_observers.observers.gains import (
    check_step,
    largest_stiffness,
    positive,
    positive_definite,
    unstable,
)
from lie_observers.observers.measurement import Measurement

_MAX_SUBSTEPS = 10_000
_EYE = np.eye(3)


@dataclass(frozen=True, eq=False)
class FilterGains:
    """The noise intensities Q in rad²/s and r in rad² s, and P in rad² at the start.

    An intensity is a sample's variance times the sample period. Q and P are each a number, a
    diagonal or a matrix (3, 3). `ConstantGain` keeps P and does not use Q.
    """

    gyro_noise: ArrayLike
    direction_noise: float
    covariance: ArrayLike


@dataclass(frozen=True, eq=False)
class FilterState:
    """R̂ (3, 3), world from body, and P (3, 3) in rad² in body axes."""

    estimate: Array
    covariance: Array


class _Filter:
    def __init__(self, gains: FilterGains, *, partial: bool = False) -> None:
        self.gains, self.partial = gains, partial
        self._q = positive_definite("gyro_noise Q", gains.gyro_noise, 3)
        self._r = positive("direction_noise r", gains.direction_noise)
        self._p = positive_definite("covariance P", gains.covariance, 3)
        self._largest_p = float(np.linalg.eigvalsh(self._p)[2])

    def start(self, estimate: ArrayLike) -> FilterState:
        """The state at a rotation (3, 3)."""
        return FilterState(SO3.checked("estimate", estimate), self._p)

    def velocity(self, state: FilterState, measurement: Measurement) -> Array:
        """Ωᵐ − P l (3,) in rad/s in body axes."""
        profile = wahba.profile(*measurement.pairs(3))
        return measurement.rate(3) - self._correction(state.estimate, state.covariance, profile)

    def energy(self, state: FilterState, measurement: Measurement) -> float:
        """Wahba's cost U⁰. It is no Lyapunov function of these filters."""
        return wahba.cost(state.estimate, *measurement.pairs(3))

    def _correction(self, rotation: Array, p: Array, profile: Array) -> Array:
        return np.asarray(p.dot(wahba.gradient(rotation, profile)) / self._r)


class ConstantGain(_Filter):
    """Mahony's complementary filter, with the gain P / r. `partial` accepts collinear vectors."""

    def step(
        self, state: FilterState, before: Measurement, after: Measurement, h: float
    ) -> FilterState:
        """Advance h seconds, on the gyro of `before` and the vectors of `after`."""
        check_step(h)
        pairs, p = after.pairs(3), state.covariance
        if not h * self._largest_p * largest_stiffness(pairs, self.partial) < 2 * self._r:
            raise unstable("h‖PS‖ < 2", h, "lower the covariance or the weights")
        rotation = state.estimate.dot(so3.exp(h * before.rate(3)))
        correction = self._correction(rotation, p, wahba.profile(*pairs))
        return FilterState(so3.advance(rotation, -h * correction), p)


class Mekf(_Filter):
    """The multiplicative extended Kalman filter. `partial` accepts collinear vectors."""

    def step(
        self, state: FilterState, before: Measurement, after: Measurement, h: float
    ) -> FilterState:
        """Advance h seconds, on the gyro of `before` and the vectors of `after`."""
        check_step(h)
        pairs, increment = after.pairs(3), so3.exp(h * before.rate(3))
        rotation = state.estimate.dot(increment)
        p = increment.T.dot(state.covariance).dot(increment) + h * self._q
        profile, kappa = wahba.profile(*pairs), largest_stiffness(pairs, self.partial)
        for _ in range(_MAX_SUBSTEPS):
            fastest = kappa * math.hypot(*p.ravel().tolist()) / self._r
            substep = h if h * fastest <= 0.5 else 0.5 / fastest
            correction = self._correction(rotation, p, profile)
            p_rate = self._riccati(rotation, p, pairs, correction)
            rotation, p = so3.advance(rotation, -substep * correction), p + substep * p_rate
            h -= substep
            if h == 0:
                return FilterState(rotation, (p + p.T) / 2)
        raise SettingError(
            "The filter cannot keep h‖PS‖ < 1, even with the step subdivided. "
            "Raise direction_noise, or lower gyro_noise or the covariance."
        )

    def _riccati(self, rotation: Array, p: Array, pairs: wahba.Pairs, correction: Array) -> Array:
        predicted = pairs.reference.dot(rotation)
        return self._quadratic_term(p, wahba.profile(predicted, predicted, pairs.weights))

    def _quadratic_term(self, p: Array, moment: Array) -> Array:
        return np.asarray(p.dot(moment - moment.trace() * _EYE).dot(p) / self._r)


class Game(Mekf):
    """The geometric approximate minimum-energy filter. `partial` accepts collinear vectors."""

    def _riccati(self, rotation: Array, p: Array, pairs: wahba.Pairs, correction: Array) -> Array:
        # S − (tr(C) I − C) is the MEKF's S with sym(Σ w y ŷᵀ) in place of Σ w ŷ ŷᵀ.
        moment = wahba.profile(pairs.measured, pairs.reference.dot(rotation), pairs.weights)
        p_rate = self._quadratic_term(p, moment) - p.dot(so3.hat(correction))
        return np.asarray((p_rate + p_rate.T) / 2)
