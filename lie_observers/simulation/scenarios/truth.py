"""True motions, sensor noise, and an observer's errors against the truth."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from lie_observers.arrays import Array
from lie_observers.geometry import se3, so3
from lie_observers.observers import Measurement, Observer, track
from lie_observers.simulation.scenarios.experiment import ANGLE, RATE, components

OfTime = Callable[[float], Array]

DIRECTION_NOISE = np.radians(2.4)
GYRO_NOISE = np.radians(0.97)
STIFFNESS = (30.0, 20.0, 10.0)
TALK_AXIS = np.array([3.0, 6.0, 2.0]) / 7

_TALK_INERTIA = np.array([2.56, 3.01, 2.98])


def timeline(duration: float, h: float) -> Array:
    """The times from 0 to `duration` in steps of h."""
    return np.asarray(h * np.arange(round(duration / h) + 1), dtype=np.float64)


def solution(change: Callable[[float, Array], Array], start: Array, duration: float) -> Any:
    """The solution of ẋ = change(t, x), as a function of one time or of many."""
    return solve_ivp(
        change, (0, duration), start, "DOP853", dense_output=True, rtol=1e-9, atol=1e-11
    ).sol


def moving(t: Array, start: Array, twist: OfTime) -> Array:
    """The poses (n, 4, 4) of a body with this twist in its own axes."""

    def change(now: float, pose: Array) -> Array:
        return np.ravel(pose.reshape(4, 4) @ se3.hat(twist(now)))

    return np.asarray(solution(change, start.ravel(), t[-1])(t).T.reshape(-1, 4, 4))


def turning(t: Array, start: Array, rate: OfTime) -> Array:
    """The attitudes (n, 3, 3) of a body with this angular velocity in its own axes."""
    still = np.zeros(3)
    return moving(t, se3.from_parts(start, still), lambda now: np.append(rate(now), still))[
        :, :3, :3
    ]


def tumbling(t: Array, start: Array, first_rate: Array) -> tuple[Array, Array]:
    """The attitudes (n, 3, 3) and rates (n, 3) of the talk's rigid body under its torque."""

    def change(now: float, rate: Array) -> Array:
        torque = np.array([0.0, 0.028 * np.sin(2.7 * now - np.pi / 7), 0.0])
        return np.asarray((so3.cross(_TALK_INERTIA * rate, rate) + torque) / _TALK_INERTIA)

    rate = solution(change, first_rate, t[-1])
    return turning(t, start, rate), rate(t).T


def unit_vectors(random: np.random.Generator, *shape: int) -> Array:
    """Directions (*shape, 3), uniform on the sphere."""
    vectors = random.normal(size=(*shape, 3))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def bounded_noise(random: np.random.Generator, bound: float, count: int) -> Array:
    """Vectors (count, 3), uniform in the ball of radius `bound`."""
    lengths = bound * np.cbrt(random.uniform(size=(count, 1)))
    return np.asarray(lengths * unit_vectors(random, count))


def turned(vectors: Array, turns: Array) -> Array:
    """Each of `vectors` (..., 3) turned by its own rotation vector."""
    rotations = Rotation.from_rotvec(turns.reshape(-1, 3))
    return np.asarray(rotations.apply(vectors.reshape(-1, 3)).reshape(vectors.shape))


def observed(
    observer: Observer[Any], state: Any, t: Array, measurements: Sequence[Measurement]
) -> tuple[list[Any], Array]:
    """An observer's states and velocities at the times `t`."""
    states = list(track(observer, state, t, measurements))
    return states, np.array(list(map(observer.velocity, states, measurements)))


def estimates(states: Sequence[Any]) -> Array:
    """The states' estimates, stacked."""
    return np.array([state.estimate for state in states])


def attitude_errors(
    estimated: Array, estimated_rates: Array, true: Array, true_rates: Array
) -> dict[str, Array]:
    """The principal angle of R R̂ᵀ and the components of Ω − Ω̂, as a run's columns."""
    angles = Rotation.from_matrix(true @ estimated.swapaxes(1, 2)).magnitude()
    return {ANGLE: np.degrees(angles), **components(*RATE, true_rates - estimated_rates)}
