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
# Too little smoothing costs little and lag costs much, so innovations are made to alternate a bit.
_CAUTION = 0.3
_LEAST_FACTOR = 2.0  # a camera's errors last for several frames, which no weight can say


class MeasurementScale:
    """The factors (2,) on the variances that the weights claim, for attitude and centroid."""

    def __init__(self) -> None:
        self.factors = np.full(2, _LEAST_FACTOR)
        self._usual: float | None = None

    def trust(self, variance: float) -> float:
        """Take a frame's variance, and give its weight beside recent frames, at most 1."""
        usual = self._usual or variance
        self._usual = usual * (variance / usual) ** _MEASUREMENT_GAIN
        return min(1.0, usual / variance)

    def learn(self, surprises: Array) -> None:
        """Take the two squared innovations, each as a multiple of its expected value."""
        step = _MEASUREMENT_GAIN * (np.minimum(surprises, _MOST_SURPRISE) - 1)
        self.factors = np.clip(self.factors * np.exp(step), _LEAST_FACTOR, 1e4)


class ModelScale:
    """The factor on the variance of a motion that nothing measures."""

    def __init__(self) -> None:
        self.factor = 1.0
        self._last = np.zeros(3)

    def learn(self, pull: Array, surprise: float) -> None:
        """Take the direction (3,) in which a frame pulled the state that this noise drives."""
        self._scale(self._persistence(pull) + _CAUTION, 3e-3, 1e6)

    def _persistence(self, pull: Array) -> float:
        last, self._last = self._last, pull / (math.hypot(*pull) or 1.0)
        return float(self._last @ last)

    def _scale(self, step: float, low: float, high: float) -> None:
        self.factor = min(max(self.factor * math.exp(_PROCESS_GAIN * step), low), high)


class SensorScale(ModelScale):
    """The factor on an inertial sensor's variance.

    A camera's errors persist too, so the sensor is blamed only for those that are also large.
    """

    def learn(self, pull: Array, surprise: float) -> None:
        blame = (self._persistence(pull) + _CAUTION) * min(surprise, _MOST_SURPRISE)
        self._scale(blame - _CAUTION, 1.0, 1e6)
