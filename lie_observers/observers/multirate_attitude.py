"""The attitude estimator for a fast gyro and slow direction sensors.

Source: Bhatt, Sanyal and Sukumar, "Asymptotically stable optimal multi-rate rigid body attitude
estimation based on Lagrange-d'Alembert principle", J. Geometric Mechanics 15(1), (3.7) and (5.5):

    between vector samples:  Ũᵢ₊₁ = exp(−(h/2) (Ωᵐᵢ + Ωᵐᵢ₊₁)×) Ũᵢ
    ωᵢ₊₁ = [(m − l) ωᵢ + k_p h S_Lᵢ] / (m + l)        Ω̂ = Ωᵐ − ω
    R̂ᵢ₊₁ = R̂ᵢ exp((h/2) (Ω̂ᵢ + Ω̂ᵢ₊₁)×)

The print's m + 1 in (5.4) is m + l, and its (3.9) needs the sub-step h′. Its l damps once a step,
so the same l acts ten times as hard at ten times the rate: `damping` gives l = D h / 2 instead.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array
from lie_observers.errors import InputError, SettingError
from lie_observers.geometry import so3, wahba
from lie_observers.geometry.groups import SO3
from lie_observers.observers.gains import check_step, largest_stiffness, positive, unstable
from lie_observers.observers.measurement import Measurement
from lie_observers.observers.shape import first_vector


@dataclass(frozen=True, eq=False)
class MultirateGains:
    """m and k_p, with either `damping` D, which suits any rate, or the paper's `dissipation` l."""

    inertia: float
    damping: float | None = None
    stiffness: float = 1.0
    dissipation: float | None = None


@dataclass(frozen=True, eq=False)
class MultirateState:
    """R̂ (3, 3), ω (3,) in rad/s, and the last vectors propagated to now by the gyro."""

    estimate: Array
    velocity_error: Array
    vectors: wahba.Pairs


class MultirateAttitude:
    """Step once a gyro sample, with vectors only in the measurements that have new ones.

    `partial` accepts collinear directions, about which the estimate then drifts.
    """

    def __init__(self, gains: MultirateGains, *, partial: bool = False) -> None:
        self.gains, self.partial = gains, partial
        self._m = positive("inertia m", gains.inertia)
        self._k = positive("stiffness k_p", gains.stiffness)
        if (gains.damping is None) == (gains.dissipation is None):
            raise SettingError("Give exactly one of damping D and dissipation l = D h / 2.")
        self._d = 0.0 if gains.damping is None else positive("damping D", gains.damping)
        self._l = 0.0 if gains.dissipation is None else positive("dissipation l", gains.dissipation)

    def start(self, estimate: ArrayLike, velocity_error: ArrayLike | None = None) -> MultirateState:
        """The state at a rotation (3, 3). `velocity_error` (3,) is Ωᵐ − Ω̂."""
        return MultirateState(
            SO3.checked("estimate", estimate),
            first_vector("velocity_error", velocity_error, 3),
            wahba.no_pairs(),
        )

    @staticmethod
    def carried(measurement: Measurement, age: float) -> Measurement:
        """A measurement whose vectors are `age` s older than its gyro, propagated to its time.

        It serves rates whose ratio is no integer, where vectors fall between gyro samples.
        """
        if not 0 <= age < np.inf:
            raise InputError(f"age is {age!r}. Pass a time in seconds of 0 or more.")
        gyro, (reference, measured, weights) = measurement.rate(3), measurement.pairs(3)
        return Measurement(gyro, reference, measured @ so3.exp(age * gyro), weights)

    def velocity(self, state: MultirateState, measurement: Measurement) -> Array:
        """Ω̂ (3,) in rad/s in body axes."""
        return measurement.rate(3) - state.velocity_error

    def step(
        self, state: MultirateState, before: Measurement, after: Measurement, h: float
    ) -> MultirateState:
        """Advance h seconds, on both gyros and the vectors of `before`, else the state's."""
        check_step(h)
        m, k, dissipation = self._m, self._k, self._l + self._d * h / 2
        pairs = _newest(state, before)
        if not k * h * h * largest_stiffness(pairs, self.partial) < 4 * dissipation:
            raise unstable("k_p h²κ < 4l", h, "raise the damping, or lower k_p or the weights")
        torque = wahba.gradient(state.estimate, wahba.profile(*pairs))
        omega = ((m - dissipation) * state.velocity_error + k * h * torque) / (m + dissipation)
        angle = h / 2 * (before.rate(3) + after.rate(3))
        rotation = so3.advance(state.estimate, angle - h / 2 * (state.velocity_error + omega))
        vectors = wahba.Pairs(pairs.reference, pairs.measured.dot(so3.exp(angle)), pairs.weights)
        return MultirateState(rotation, omega, vectors)

    def energy(self, state: MultirateState, measurement: Measurement) -> float:
        """V = k_p U⁰ + ½ m |ω|²."""
        cost = wahba.cost(state.estimate, *_newest(state, measurement))
        return self._k * cost + self._m * float(state.velocity_error @ state.velocity_error) / 2


def _newest(state: MultirateState, measurement: Measurement) -> wahba.Pairs:
    return measurement.pairs(3) if len(measurement.weights) else state.vectors
