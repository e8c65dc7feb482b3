"""The papers' observers with gains from a time constant τ, for a stiffness of 1.

The gradient gain is 1/τ. The variational schemes are critically damped: D = τ and m = τ²/4.
"""

import math
from functools import lru_cache
from typing import Any

from lie_observers import observers

_MIN_STEPS = 4  # in a time constant: 2hD/m + h²/m is then at most 2.25, and must be under 4
# τ over m/D. This scheme's ω stays in body axes, so it must decay before the body has rotated.
_MULTIRATE_RATIO = 100
_MIN_BIAS_RATIO = 2  # the bias's time constant over τ, which keeps its loop the slower one


def stable_time_constant(time_constant: float, h: float) -> float:
    """`time_constant`, doubled until the observers are stable with steps of h seconds."""
    return time_constant * 2.0 ** math.ceil(math.log2(max(1, _MIN_STEPS * h / time_constant)))


@lru_cache
def attitude_observer(name: str, tau: float, bias_tau: float = 0.0) -> observers.Observer[Any]:
    """The observer on SO(3). `variational` estimates the gyro bias too, unless `bias_tau` is 0."""
    if name == "gradient":
        return observers.GradientAttitude(observers.GradientGains(1 / tau))
    if name == "multirate":
        multirate = observers.MultirateGains(tau**2 / _MULTIRATE_RATIO, tau)
        return observers.MultirateAttitude(multirate, partial=True)
    bias_inertia = tau * max(bias_tau, _MIN_BIAS_RATIO * tau) if bias_tau else None
    gains = observers.AttitudeGains(tau**2 / 4, tau, bias_inertia)
    return observers.VariationalAttitude(gains, partial=True)


@lru_cache
def sphere_observer(name: str, tau: float) -> observers.Observer[Any]:
    """The observer on the sphere."""
    if name == "gradient":
        return observers.GradientSphere(observers.GradientGains(1 / tau))
    return observers.VariationalSphere(observers.SphereGains(tau**2 / 4, tau))
