"""A pointing estimate as an attitude, which is how it is stored and aligned.

The attitude's world has z along the direction. About that axis it follows the estimated angular
velocity, which the time offset and the hand-eye fit need, and which is not scored.
"""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3, sphere
from lie_observers.samples import NANOSECONDS
from lie_observers.stamps.clock import LONGEST_STEP


class PointingLift:
    """Lifts one direction after another from the sphere to SO(3)."""

    def __init__(self) -> None:
        self._rotation, self._rate, self._stamp = np.eye(3), np.zeros(3), 0

    def quaternion(self, stamp: int, direction: Array, rate: Array) -> Array:
        """The attitude (4,) for a direction (3,) and an angular velocity (3,) in body axes."""
        if not (0 < direction @ direction < np.inf and np.isfinite(rate).all()):
            return np.full(4, np.nan)
        h = (stamp - self._stamp) / NANOSECONDS
        step = (self._rate + rate) * (h / 2 if 0 < h <= LONGEST_STEP else 0.0)
        predicted = so3.advance(self._rotation, step)
        self._rotation = predicted @ sphere.rotation_between(
            sphere.normalise(direction), predicted[2]
        )
        self._rate, self._stamp = rate, stamp
        return so3.to_quaternion(self._rotation)
