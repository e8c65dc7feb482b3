"""The inertial variational pose observer: attitude, position, velocity and gravity.

This scheme is the project's own, built on the principle of Srinivasu, Dongare and Sanyal,
"Variational Observer Designs on Lie Groups", whose pose estimator needs a measured velocity. An IMU
gives Ωᵐ and the specific force aᵐ instead. With S_L the gradient of Wahba's cost U⁰ of the relative
vectors, p̄ and ā the landmarks' centroids in world and body, and y = p̄ − R̂ ā − b̂:

    dR̂/dt = R̂ Ω̂×      Ω̂ = Ωᵐ − ω − β̂      J ω̇ = −J Ω̂ × ω + Φ′ S_L − D_r ω      P dβ̂/dt = Φ′ S_L
    db̂/dt = v̂ + (D_t / M) y        dv̂/dt = R̂ aᵐ + ĝ + (α / M) y        dĝ/dt = (γ / M) y

It is a cascade. The first line is the talk's attitude estimator, which converges from almost any
start. With the right attitude and gravity, the second is the Lagrange-d'Alembert equation
M ÿ + D_t ẏ + α y = 0 of the energy ½ M |ẏ|² + ½ α |y|². Gravity is learnt as a bias is, which
makes the errors' polynomial M s³ + D_t s² + α s + γ, stable for D_t α > M γ.

A step integrates the IMU to R⁻, b⁻ and v⁻, and then takes the forces at its end. So it is stable
at any h, and the implicit equations have closed forms:

    R̂ = argmin Φ′ U⁰(R) + |R − R⁻|² / 4c,    c = h² / (J + h D_r) + h² / P,    a Wahba problem
    (J + h D_r) ω⁺ = J ω + h Φ′ S_L(R̂)        β̂⁺ = β̂ + h Φ′ S_L(R̂) / P
    y = (p̄ − R̂ ā − b⁻) M / (M + h D_t + h² α + h³ γ)
    b̂ = p̄ − R̂ ā − y        v̂ = v⁻ + (h α + 3 h² γ / 2) y / M        ĝ⁺ = ĝ + h γ y / M

Readings of zero stand for no IMU: −β̂ then learns the angular velocity, and ĝ the acceleration.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array
from lie_observers.errors import SettingError
from lie_observers.geometry import se3, so3, wahba
from lie_observers.geometry.groups import SE3
from lie_observers.geometry.preintegration import Increment, increment
from lie_observers.observers.gains import IDENTITY, Potential, check_step, positive
from lie_observers.observers.measurement import Measurement
from lie_observers.observers.shape import first_vector


@dataclass(frozen=True, eq=False)
class InertialPoseGains:
    """The numbers J, M, D_r, D_t, α, γ and P, and Φ. J and γ may be 0. Without P, β̂ is held.

    The weights set the attitude's stiffness K, and of the position only the centroids.
    """

    rotation_inertia: float
    translation_inertia: float
    rotation_damping: float
    translation_damping: float
    position_stiffness: float
    gravity_gain: float
    bias_inertia: float | None = None
    potential: Potential = IDENTITY


@dataclass(frozen=True, eq=False)
class InertialPoseState:
    """World from body (4, 4); v̂ and ĝ (3,) in the world's axes; ω and β̂ (3,) in the body's."""

    estimate: Array
    linear_velocity: Array
    gravity: Array
    velocity_error: Array
    gyro_bias: Array

    def propagated(self, motion: Increment) -> "InertialPoseState":
        """The state after a preintegrated motion, whose readings are free of ω and β̂."""
        h, gained = motion.duration, motion.duration * self.gravity
        pose = self.estimate.dot(se3.from_parts(motion.rotation, motion.position))
        pose[:3, 3] += h * (self.linear_velocity + 0.5 * gained)
        velocity = self.linear_velocity + gained + self.estimate[:3, :3].dot(motion.velocity)
        return InertialPoseState(pose, velocity, self.gravity, self.velocity_error, self.gyro_bias)


class InertialPose:
    """A measurement's `velocity` (6,) is the IMU's reading: Ωᵐ in rad/s, then aᵐ in m/s².

    The vectors need not fix the pose: what they leave open follows the IMU.
    """

    def __init__(self, gains: InertialPoseGains) -> None:
        self.gains = gains
        self._j = positive("rotation_inertia J", gains.rotation_inertia, or_zero=True)
        self._m = positive("translation_inertia M", gains.translation_inertia)
        self._d_r = positive("rotation_damping D_r", gains.rotation_damping)
        self._d_t = positive("translation_damping D_t", gains.translation_damping)
        self._alpha = positive("position_stiffness α", gains.position_stiffness)
        self._gamma = positive("gravity_gain γ", gains.gravity_gain, or_zero=True)
        self._translation_gains = np.array([self._d_t, self._alpha, self._gamma]) / self._m
        given = gains.bias_inertia
        self._p = math.inf if given is None else positive("bias_inertia P", given)
        if not self._d_t * self._alpha > self._m * self._gamma:
            raise SettingError(
                "The gains are unstable: the scheme needs D_t α > M γ. Lower gravity_gain."
            )

    def start(
        self,
        estimate: ArrayLike,
        linear_velocity: ArrayLike | None = None,
        gravity: ArrayLike | None = None,
    ) -> InertialPoseState:
        """The state at a pose (4, 4), with v̂ and ĝ (3,) in the world's axes, or zero."""
        return InertialPoseState(
            SE3.checked("estimate", estimate),
            first_vector("linear_velocity", linear_velocity, 3),
            first_vector("gravity", gravity, 3),
            np.zeros(3),
            np.zeros(3),
        )

    def step(
        self, state: InertialPoseState, before: Measurement, after: Measurement, h: float
    ) -> InertialPoseState:
        """Advance h seconds, on the mean of the two readings and the vectors of `after`."""
        check_step(h)
        reading = (before.rate(6) + after.rate(6)) / 2
        remaining = self._j / (self._j + h * self._d_r) * state.velocity_error
        motion = increment(reading[:3] - state.gyro_bias - remaining, reading[3:], h)
        carried = replace(state, velocity_error=state.velocity_error @ motion.rotation)
        return self.correct(carried.propagated(motion), after, h)

    def correct(
        self, state: InertialPoseState, measurement: Measurement, h: float
    ) -> InertialPoseState:
        """The second half of a step of h seconds, for a state that is `propagated` to its end."""
        check_step(h)
        world, body, total, relative = wahba.centred_homogeneous(measurement.pairs(4))
        predicted, inertia = state.estimate[:3, :3], self._j + h * self._d_r
        profile = self.gains.potential.slope_at(predicted, relative) * wahba.profile(*relative)
        rotation = so3.nearest(predicted + 2 * h * h * (1 / inertia + 1 / self._p) * profile)
        impulse = h * wahba.gradient(rotation, profile)

        position = state.estimate[:3, 3]
        residual = world - rotation @ body - position if total else np.zeros(3)
        change = np.outer(shares(self._translation_gains, h), residual)
        return InertialPoseState(
            se3.from_parts(rotation, position + change[0]),
            state.linear_velocity + change[1],
            state.gravity + change[2],
            (self._j * state.velocity_error + impulse) / inertia,
            state.gyro_bias + impulse / self._p,
        )

    def velocity(self, state: InertialPoseState, measurement: Measurement) -> Array:
        """The estimated twist (6,): Ω̂, and v̂ in the body's axes."""
        rate = measurement.rate(6)[:3] - state.velocity_error - state.gyro_bias
        return np.concatenate([rate, state.linear_velocity @ state.estimate[:3, :3]])

    def energy(
        self,
        state: InertialPoseState,
        measurement: Measurement,
        linear_velocity: ArrayLike | None = None,
        gravity: ArrayLike | None = None,
        gyro_bias: ArrayLike | None = None,
    ) -> float:
        """The sum of the cascade's two Lyapunov functions, given the true v, g and β (3,).

        With ṽ = v − v̂, and so on, where a truth that is not given counts as met:

            Φ(U⁰) + ½ J |ω|² + ½ P |β̃|²                       falls at D_r |ω|², always
            ½ α |y|² + ½ M |ṽ|² − M y·g̃ + ½ M D_t |g̃|² / γ    falls at (D_t α / M − γ) |y|²,
                                                              once the attitude is right
        """
        world, body, total, relative = wahba.centred_homogeneous(measurement.pairs(4))
        y = world - se3.apply(state.estimate, body) if total else np.zeros(3)
        v, g, bias = (
            np.zeros(3) if true is None else first_vector(name, true, 3) - getattr(state, name)
            for name, true in (
                ("linear_velocity", linear_velocity),
                ("gravity", gravity),
                ("gyro_bias", gyro_bias),
            )
        )
        twice = self._j * state.velocity_error @ state.velocity_error
        twice += self._alpha * y @ y + self._m * v @ v
        if self._gamma:
            twice += self._m * (self._d_t / self._gamma * g - 2 * y) @ g
        if self._p < math.inf:
            twice += self._p * bias @ bias
        cost = wahba.cost(state.estimate[:3, :3], *relative)
        return float(twice) / 2 + self.gains.potential.value(cost)


def shares(gains: Array, h: float) -> Array:
    """The shares (..., 3) of its residual that a step adds to b̂, v̂ and ĝ, for (D_t, α, γ) / M."""
    terms = gains * [h, h * h, h * h * h]
    to_state = np.array([[1, 0, 0], [1, 1 / h, 0], [1, 1.5 / h, 1 / h**2]])
    return np.asarray(terms @ to_state / (1 + terms.sum(axis=-1, keepdims=True)))
