"""The interface of every observer, and the loop that runs one over a series."""

from collections.abc import Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array, checked_array
from lie_observers.errors import InputError
from lie_observers.observers.measurement import Measurement

State = TypeVar("State")


class Observer(Protocol[State]):
    """An observer holds only its gains. A state is an immutable value with an `estimate`."""

    def start(self, estimate: ArrayLike) -> State:
        """The state at a first estimate."""

    def step(self, state: State, before: Measurement, after: Measurement, h: float) -> State:
        """The state h seconds later, given the measurements at both ends of the step."""

    def velocity(self, state: State, measurement: Measurement) -> Array:
        """The estimated velocity in body axes."""

    def energy(self, state: State, measurement: Measurement) -> float:
        """The Lyapunov function, or for a scheme that has none the cost of the residuals."""


def track(
    observer: Observer[State], state: State, times: ArrayLike, measurements: Iterable[Measurement]
) -> Iterator[State]:
    """The state at each of `times` (n,), in s, starting with `state`. One measurement a time."""
    steps = np.diff(checked_array("times", times, (None,)), prepend=np.nan).tolist()
    remaining = iter(measurements)
    before = None
    for h in steps:
        after = next(remaining, None)
        if after is None:
            raise InputError("There are fewer measurements than times. Pass one for each.")
        if before is not None:
            state = observer.step(state, before, after, h)
        before = after
        yield state
    if next(remaining, None) is not None:
        raise InputError("There are more measurements than times. Pass one for each.")


def first_vector(name: str, value: ArrayLike | None, size: int) -> Array:
    """A part (size,) of a first state, which is zero unless it is given."""
    vector = np.zeros(size) if value is None else checked_array(name, value, (size,)).copy()
    if not np.isfinite(vector).all():
        raise InputError(f"{name} holds NaN or infinity. Pass finite numbers.")
    return vector
