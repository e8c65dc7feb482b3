"""Stands between real stamps and an observer whose gains or code are the user's."""

import inspect
import statistics
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array
from lie_observers.errors import InputError, SettingError
from lie_observers.observers import Measurement, Observer

_STEPS_KEPT = 15
_FEWEST_STEPS = 5  # that tell the usual period
_MOST_SUBSTEPS = 64
_TOLERANCE = 0.05  # of RᵀR − I: Euler steps may leave SO(3) a little, and a wrong matrix far
_WANTED = {(3,): "a unit vector (3,)", (3, 3): "a rotation (3, 3)", (4, 4): "a pose (4, 4)"}


class Guarded:
    """The same observer, with its states checked, and a step that is unusually long subdivided.

    So gains are refused only if they are unstable at the sensor's own rate.
    """

    def __init__(self, observer: Observer[Any], shape: tuple[int, ...]) -> None:
        self._observer, self._shape = observer, shape
        self.gains = getattr(observer, "gains", None)
        self._steps: deque[float] = deque(maxlen=_STEPS_KEPT)

    def start(self, estimate: ArrayLike, velocity_error: Array | None = None) -> Any:
        """The first state, with a first error of the velocity if `has_velocity_error`."""
        extra = {} if velocity_error is None else {"velocity_error": velocity_error}
        return self._checked(self._observer.start(estimate, **extra), "start")

    def step(self, state: Any, before: Measurement, after: Measurement, h: float) -> Any:
        """The state h seconds later."""
        self._steps.append(h)
        return self._checked(self._step(state, before, after, h, h / _MOST_SUBSTEPS), "step")

    def velocity(self, state: Any, measurement: Measurement) -> Array:
        """The observer's, or the measured one if it estimates none."""
        if not hasattr(self._observer, "velocity"):
            return measurement.velocity
        velocity = self._observer.velocity(state, measurement)
        return self._vector(velocity, len(measurement.velocity), "velocity()")

    def energy(self, state: Any, measurement: Measurement) -> float:
        """The observer's."""
        return self._observer.energy(state, measurement)

    def _step(
        self, state: Any, before: Measurement, after: Measurement, h: float, least: float
    ) -> Any:
        try:
            return self._observer.step(state, before, after, h)
        except SettingError:
            is_known = len(self._steps) >= _FEWEST_STEPS
            if h <= least or (is_known and h <= statistics.median(self._steps)):
                raise
        middle = before.blend(after, 0.5)
        state = self._step(state, before, middle, h / 2, least)
        return self._step(state, middle, after, h / 2, least)

    def _checked(self, state: Any, call: str) -> Any:
        estimate = getattr(state, "estimate", None)
        if not isinstance(estimate, np.ndarray) or estimate.shape != self._shape:
            found = f"of shape {estimate.shape}" if isinstance(estimate, np.ndarray) else "no array"
            raise InputError(
                f"{self._name}.{call}() gave a state whose `estimate` is {found}. Here it must be "
                f"{_WANTED[self._shape]}, as a NumPy array. For another kind of observer, set "
                "estimate to attitude, pose or pointing."
            )
        rows = np.atleast_2d(estimate)[:3, :3]
        with np.errstate(over="ignore", invalid="ignore"):
            is_on_group = np.abs(rows @ rows.T - np.eye(len(rows))).max() < _TOLERANCE
        if not (is_on_group and np.isfinite(estimate).all()):
            raise InputError(
                f"{self._name}.{call}() gave an estimate that is not finite, or is far from "
                f"{_WANTED[self._shape]}. Lower its gains, or step by the exponential map."
            )
        if hasattr(state, "gyro_bias"):
            self._vector(state.gyro_bias, 3, "gyro_bias")
        return state

    def _vector(self, value: Any, size: int, what: str) -> Array:
        if not (isinstance(value, np.ndarray) and value.shape == (size,)):
            raise InputError(f"The {what} of {self._name} is no array ({size},). Make it one.")
        if not np.isfinite(value).all():
            raise InputError(f"The {what} of {self._name} is not finite. Lower its gains.")
        return value.astype(np.float64)

    @property
    def _name(self) -> str:
        return type(self._observer).__name__


def has_velocity_error(observer: Observer[Any]) -> bool:
    """Whether its `start` takes the error of a first velocity, as the variational schemes' does."""
    inner = observer._observer if isinstance(observer, Guarded) else observer
    return "velocity_error" in inspect.signature(inner.start).parameters
