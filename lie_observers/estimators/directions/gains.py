"""The papers' observers, with their gains by name, or from a time constant τ for a stiffness of 1.

The gradient gain is 1/τ, and so is the filters' steady gain P/r. The variational schemes are
critically damped: D = τ and m = τ²/4.
"""

import math
from functools import lru_cache
from typing import Any

from lie_observers import observers
from lie_observers.errors import SettingError
from lie_observers.estimators.schemes.guard import Guarded
from lie_observers.estimators.schemes.registry import OwnObserver, chosen
from lie_observers.estimators.schemes.settings import GainSettings, matrix

_FILTER = ("direction_noise", "covariance", "gyro_noise")
# Each scheme's fields of `GainSettings`: those that it needs, and those that it may have.
_GAINS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "variational": (("inertia", "damping"), ("bias_inertia",)),
    "multirate": (("inertia",), ("damping", "stiffness", "dissipation")),
    "gradient": (("gain",), ()),
    "mekf": (_FILTER, ()),
    "game": (_FILTER, ()),
    "constant_gain": (_FILTER[:2], ()),
    "static": ((), ()),
}
OBSERVERS = tuple(_GAINS)

_FILTERS = {"mekf": observers.Mekf, "game": observers.Game, "constant_gain": observers.ConstantGain}
_MIN_STEPS = 4  # in a time constant: 2hD/m + h²/m is then at most 2.25, and must be under 4
# τ over m/D. This scheme's ω stays in body axes, so it must decay before the body has rotated.
_MULTIRATE_RATIO = 100
_MIN_BIAS_RATIO = 2  # the bias's time constant over τ, which keeps its loop the slower one
_UNIT_STIFFNESS = 1.5  # the total weight that gives three orthogonal directions a stiffness of 1
_PAPERS_WEIGHT = 60.0  # the trace of the scenarios' K, under which the papers' gains converge
_DIRECTION_NOISE = 0.01  # rad² s. Only the ratios of a filter's gains matter.
_FIRST_GAIN = 10.0  # 1/s: P/r at the start of a filter, whose first second then averages


class AttitudeScheme:
    """An observer on SO(3), by name or the user's `own`, and the weights that its gains expect."""

    def __init__(self, name: str, gains: GainSettings, own: OwnObserver = None) -> None:
        self.name, own = chosen("attitude", name, OBSERVERS, own)
        fixed = named_observer(name, gains) if own is None else own
        self._fixed = None if fixed is None else Guarded(fixed, (3, 3))
        is_weighted = own is not None or name in ("variational", "multirate")
        self._total = gains.total_weight or (_PAPERS_WEIGHT if is_weighted else 0.0)
        taken = [] if own is not None else [each for part in _GAINS[name] for each in part]
        taken += [] if fixed is None else ["total_weight"]
        self.unused = [f"gains.{n}" for n, value in vars(gains).items() if value and n not in taken]

    def observer(self, tau: float, bias_tau: float = 0.0) -> observers.Observer[Any]:
        """The observer, with gains from these time constants unless it has its own."""
        return self._fixed or attitude_observer(self.name, tau, bias_tau)

    def total_weight(self, count: int) -> float:
        """What the weights of so many directions are to add up to."""
        return _UNIT_STIFFNESS if self._fixed is None else self._total or count


def named_observer(name: str, gains: GainSettings) -> observers.Observer[Any] | None:
    """A built-in scheme with the gains that are given by name, or None if it is given none."""
    needed, optional = _GAINS.get(name, ((), ()))
    if not any(getattr(gains, each) for each in (*needed, *optional)):
        return None
    if missing := [f"gains.{each}" for each in needed if not getattr(gains, each)]:
        raise SettingError(
            f"The observer {name} has some of its gains, and lacks {' and '.join(missing)}. Give "
            "all of them, or none to have them follow direction_time_constant."
        )
    if name == "gradient":
        return observers.GradientAttitude(observers.GradientGains(gains.gain))
    if name == "variational":
        bias_inertia = matrix(gains.bias_inertia) if gains.bias_inertia else None
        variational = observers.AttitudeGains(gains.inertia, matrix(gains.damping), bias_inertia)
        return observers.VariationalAttitude(variational, partial=True)
    if name == "multirate":
        if len(gains.damping) > 1:
            raise SettingError("gains.damping is a matrix. Give multirate one number.")
        damping, dissipation = next(iter(gains.damping), None), gains.dissipation or None
        given = observers.MultirateGains(gains.inertia, damping, gains.stiffness or 1, dissipation)
        return observers.MultirateAttitude(given, partial=True)
    noise, covariance = matrix(gains.gyro_noise or (1.0,)), matrix(gains.covariance)
    filtering = observers.FilterGains(noise, gains.direction_noise, covariance)
    return _FILTERS[name](filtering, partial=True)  # type: ignore[return-value]


def stable_time_constant(time_constant: float, h: float) -> float:
    """`time_constant`, doubled until the observers are stable with steps of h seconds."""
    return time_constant * 2.0 ** math.ceil(math.log2(max(1, _MIN_STEPS * h / time_constant)))


@lru_cache
def attitude_observer(name: str, tau: float, bias_tau: float = 0.0) -> observers.Observer[Any]:
    """The observer on SO(3). `variational` estimates the gyro bias too, unless `bias_tau` is 0."""
    if name == "static":
        return observers.StaticAttitude()
    if name == "gradient":
        return observers.GradientAttitude(observers.GradientGains(1 / tau))
    if name == "multirate":
        multirate = observers.MultirateGains(tau**2 / _MULTIRATE_RATIO, tau)
        return observers.MultirateAttitude(multirate, partial=True)
    if name == "constant_gain":  # its P is in the state, so r has to follow a new τ
        return observers.ConstantGain(observers.FilterGains(1.0, tau, 1.0), partial=True)
    if name in _FILTERS:
        r = _DIRECTION_NOISE
        filtering = observers.FilterGains(r / tau**2, r, _FIRST_GAIN * r)
        return _FILTERS[name](filtering, partial=True)  # type: ignore[return-value]
    bias_inertia = tau * max(bias_tau, _MIN_BIAS_RATIO * tau) if bias_tau else None
    gains = observers.AttitudeGains(tau**2 / 4, tau, bias_inertia)
    return observers.VariationalAttitude(gains, partial=True)


@lru_cache
def sphere_observer(name: str, tau: float) -> observers.Observer[Any]:
    """The observer on the sphere."""
    if name == "gradient":
        return observers.GradientSphere(observers.GradientGains(1 / tau))
    return observers.VariationalSphere(observers.SphereGains(tau**2 / 4, tau))
