"""Noise levels, learnt from a filter's innovations.

At the right ratio of process to measurement noise, one innovation says nothing of the next. If
they keep pointing the same way the filter lags, and if they alternate it chases noise. Their size
then fixes the common scale. So no level has to be set for a camera, a vehicle or a hand.
"""

import math

import numpy as np

from lie_observers.arrays import Array

_PROCESS_GAIN = 0.3  # of a variance's logarithm, for each frame
_MEASUREMENT_GAIN = 0.05
_MOST_SURPRISE = 4.0


class MeasurementScale:
    """The factors (2,) on the variances that the weights claim, for attitude and centroid."""

    def __init__(self) -> None:
        self.factors = np.full(2, 4.0)

    def learn(self, surprise: Array) -> None:
        """Take the two squared innovations, each as a multiple of its expected value."""
        step = _MEASUREMENT_GAIN * (np.minimum(surprise, _MOST_SURPRISE) - 1)
        self.factors = np.clip(self.factors * np.exp(step), 0.1, 1e4)


class ProcessScale:
    """The factor on one process variance, from `low` to `high`."""

    def __init__(self, low: float, high: float) -> None:
        self.factor = 1.0
        self._low, self._high = low, high
        self._last = np.zeros(3)

    def learn(self, pull: Array) -> None:
        """Take the direction (3,) in which a frame pulled the state that this noise drives."""
        direction = pull / (math.hypot(*pull) or 1.0)
        factor = self.factor * math.exp(_PROCESS_GAIN * float(direction @ self._last))
        self.factor, self._last = min(max(factor, self._low), self._high), direction
