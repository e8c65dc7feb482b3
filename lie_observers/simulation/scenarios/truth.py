"""True motions, sensor noise, and an observer's errors against the truth."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from lie_observers.arrays import Array
from lie_observers.geometry import se3, so3
from lie_observers.observers import Measurement, Observer
from lie_observers.simulation.scenarios.experiment import ANGLE, RATE, components

OfTime = Callable[[float], Array]

DIRECTION_NOISE = np.radians(2.4)  # rad, as in the talk and the multi-rate paper
GYRO_NOISE = np.radians(0.97)  # rad/s, as in both
STIFFNESS = (30.0, 20.0, 10.0)  # the eigenvalues of K, which neither gives
TALK_AXIS = np.array([3.0, 6.0, 2.0]) / 7

_TALK_INERTIA = np.array([2.56, 3.01, 2.98])  # kg m²


def timeline(duration: float, h: float) -> Array:
    """The times from 0 to `duration` in steps of h."""
    return np.asarray(h * np.arange(round(duration / h) + 1), dtype=np.float64)


def solve_ode(derivative: Callable[[float, Array], Array], start: Array, duration: float) -> Any:
    """The solution of ẋ = derivative(t, x), as a function of one time or of many."""
    return solve_ivp(
        derivative, (0, duration), start, "DOP853", dense_output=True, rtol=1e-9, atol=1e-11
    ).sol


def integrate_pose(t: Array, start: Array, twist: OfTime) -> Array:
    """The poses (n, 4, 4) of a body with this twist in its own axes."""

    def derivative(now: float, pose: Array) -> Array:
        return np.ravel(pose.reshape(4, 4) @ se3.hat(twist(now)))

    return np.asarray(solve_ode(derivative, start.ravel(), t[-1])(t).T.reshape(-1, 4, 4))


def integrate_attitude(t: Array, start: Array, rate: OfTime) -> Array:
    """The attitudes (n, 3, 3) of a body with this angular velocity in its own axes."""
    zero = np.zeros(3)
    poses = integrate_pose(t, se3.from_parts(start, zero), lambda now: np.append(rate(now), zero))
    return poses[:, :3, :3]


def rigid_body(t: Array, start: Array, first_rate: Array) -> tuple[Array, Array]:
    """The attitudes (n, 3, 3) and rates (n, 3) of the talk's rigid body under its torque."""

    def derivative(now: float, rate: Array) -> Array:
        torque = np.array([0.0, 0.028 * np.sin(2.7 * now - np.pi / 7), 0.0])
        return np.asarray((so3.cross(_TALK_INERTIA * rate, rate) + torque) / _TALK_INERTIA)

    rate = solve_ode(derivative, first_rate, t[-1])
    return integrate_attitude(t, start, rate), rate(t).T


def unit_vectors(random: np.random.Generator, *shape: int) -> Array:
    """Directions (*shape, 3), uniform on the sphere."""
    vectors = random.normal(size=(*shape, 3))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def bounded_noise(random: np.random.Generator, bound: float, count: int) -> Array:
    """Vectors (count, 3), uniform in the ball of radius `bound`."""
    lengths = bound * np.cbrt(random.uniform(size=(count, 1)))
    return np.asarray(lengths * unit_vectors(random, count))


def rotated(vectors: Array, rotation_vectors: Array) -> Array:
    """Each of `vectors` (..., 3) rotated by its own rotation vector."""
    rotations = Rotation.from_rotvec(rotation_vectors.reshape(-1, 3))
    return np.asarray(rotations.apply(vectors.reshape(-1, 3)).reshape(vectors.shape))


def outputs(
    observer: Observer[Any], states: Iterable[Any], measurements: Sequence[Measurement]
) -> tuple[Array, Array]:
    """The estimates and the estimated velocities of an observer's states, each stacked."""
    states = list(states)
    velocities = list(map(observer.velocity, states, measurements))
    return np.array([state.estimate for state in states]), np.array(velocities)


def attitude_errors(
    estimated: Array, estimated_rates: Array, true: Array, true_rates: Array
) -> dict[str, Array]:
    """The principal angle of R R̂ᵀ and the components of Ω − Ω̂, as a run's columns."""
    angles = Rotation.from_matrix(true @ estimated.swapaxes(1, 2)).magnitude()
    return {ANGLE: np.degrees(angles), **components(*RATE, true_rates - estimated_rates)}
