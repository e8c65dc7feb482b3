"""Gain selection: a bank of the observer's loops with other poles, scored by their residuals.

Near the solution a loop is linear in its errors. So each candidate is carried as its deviation from
the observer, and all step in one array operation.
"""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.observers.inertial_pose import shares

# A loop's characteristic polynomials at a time constant of 1 s, without the leading coefficient.
FIRST_ORDER = np.array([[1.0, 0, 0]])
SECOND_ORDER = np.array([[2.0, 1, 0]])  # (s + 1)²
THIRD_ORDER = np.array([[3.0, 6, 4]])  # (s + 1)(s² + 2s + 4): a damping ratio of ½ lags little
INERTIAL = np.array([[3.0, 6, 4], [2.2, 4.4, 0.8]])  # that, or with gravity's pole at a fifth

_RATES = 2.0 ** np.arange(1, 10)  # 1/s: a slower loop lags the map's drift, and smooths no more
_POWERS = np.arange(1, 4)
_MEMORY = 4.0  # s of residuals: enough frames to compare, and about one manoeuvre
_EVIDENCE = 0.6  # of a frame: 3/2 if its errors were independent of the last one's
_PRIOR = 0.1  # per squared log-ratio to the set time constant: a factor of 9 is one deviation
_HIDDEN = 2.0  # times a frame's variance: errors that persist, and so show in no residual
_REACH = 1.8  # standard deviations of a frame, past which a residual is mostly the prediction's


class GainBank:
    """Chooses one loop's gains: (D_t, α, γ) / M for the position, (1/D_r, 1/P, 0) for attitude."""

    def __init__(self, polynomials: Array) -> None:
        self._shapes = np.tile(polynomials, (len(_RATES), 1))
        self._log_rates = np.log(np.repeat(_RATES, len(polynomials)))
        self._gains = self._shapes * np.exp(self._log_rates[:, None] * _POWERS)
        self._costs, self._count = np.zeros(len(self._gains)), 0.0
        self.restart(0.0)

    def restart(self, age: float) -> None:
        """Go on as if the frames of the last `age` seconds were all that was seen."""
        self._age = age
        self._deviations = np.zeros((len(self._gains), 3, 3))  # by candidate, derivative and axis

    def advance(self, h: float, decay: float) -> None:
        """Predict over h seconds, in which the second derivative decays by this factor."""
        self._age += h
        self._deviations = [[1, h, h * h / 2], [0, 1, h], [0, 0, decay]] @ self._deviations

    def choose(
        self, residual: Array, h: float, variance: float, age: float, settings: PoseSettings
    ) -> Array:
        """The gains (3,) for a residual (3,), h s after the last. `age` is that of ĝ, if any.

        A candidate costs its squared residuals, and what its gain lets through of those and of the
        frame's own squared error, `variance`. The cheapest is blended with its neighbours.
        """
        # At least the gains that fit a mean or a line, and a parabola, to all frames so far.
        t, u = max(self._age, 1.001 * h, 1 / _RATES[-1]), max(age, 2.5 * h, 1 / _RATES[-1])
        least = np.array([4 / t, 6 / t / (t - h), 0] if self._shapes[0, 1] else [1 / t, 0, 0])
        least = np.maximum(least, np.cumprod([9 / u, 4 / (u - h), 5 / 3 / (u - 2 * h)]))
        if not settings.adaptive_gains:
            return np.maximum(self._shapes[0] / settings.time_constant**_POWERS, least)
        residuals, kept = residual - self._deviations[:, 0], math.exp(-h / _MEMORY)
        self._costs = kept * self._costs + np.square(residuals).sum(axis=1) + 1e-30
        self._count = kept * self._count + 1
        taken = shares(np.maximum(self._gains, least), h)
        hidden = _HIDDEN * variance * self._count
        costs = self._costs + settings.smoothing * taken[:, 0] ** 2 * (self._costs + hidden)
        losses = _EVIDENCE * self._count * np.log(costs)
        losses += _PRIOR * (self._log_rates + math.log(settings.time_constant)) ** 2
        weights = np.exp(losses.min() - losses)
        weights /= weights.sum()
        rate = math.exp(weights @ self._log_rates)
        gains: Array = np.maximum(weights @ self._shapes * rate**_POWERS, least)
        needed = float(residual @ residual) / (_REACH**2 * variance) - 1
        gains *= max(1.0, needed / float(gains @ h**_POWERS))
        self._deviations += taken[:, :, None] * residuals[:, None]
        self._deviations -= np.outer(shares(gains, h), residual)
        return gains


class Blend:
    """The share, from 0 to 1, of a correction that has best explained the recent residuals."""

    def __init__(self) -> None:
        self.share, self._sums = 0.0, np.zeros(2)

    def learn(self, correction: Array, residual: Array, h: float) -> None:
        """Take the whole correction (3,), and the residual (3,) without any of it."""
        kept = math.exp(-2 * h / _MEMORY)
        self._sums = kept * self._sums + np.array([residual, correction]) @ correction
        self.share = min(max(float(self._sums[0] / (self._sums[1] or 1.0)), 0.0), 1.0)
