"""The five experiments of the multi-rate paper, its sections 6.1 to 6.5."""

from collections.abc import Sequence

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3, wahba
from lie_observers.observers import Measurement, MultirateAttitude, MultirateGains, track
from lie_observers.simulation.scenarios import truth
from lie_observers.simulation.scenarios.experiment import (
    ANGLE_CHARTS,
    RATE_CHART,
    Claim,
    Experiment,
    Run,
)

_DURATION = 60.0
_AXIS = np.array([4.0, 2.0, 5.0]) / 7  # as printed: 0.958 long
_FIRST_ERROR = np.pi / 2.5 * _AXIS
_FIRST_RATE_ERROR = np.array([0.001, -0.002, 0.003])
_GAINS = MultirateGains(1.5, stiffness=1.0, dissipation=0.3)
_GAINS_TEXT = "m = 1.5, l = 0.3, k_p = 1"
_VARYING_TEXT = "gyro every 0.01 s, directions every 10 to 30 of its samples"


class _Trial:
    """The gyro every h seconds, and between 2 and 9 directions at each of `direction_times`."""

    def __init__(self, random: np.random.Generator, h: float, direction_times: Array) -> None:
        self.t = t = truth.timeline(_DURATION, h)
        first, first_rate = so3.exp(np.pi / 4 * _AXIS), np.pi / 60 * np.array([-1.2, 2.1, -1.9])
        attitudes, rates = truth.rigid_body(np.append(direction_times, t), first, first_rate)
        self.attitudes, self.rates = attitudes[-len(t) :], rates[-len(t) :]
        gyro = self.rates + truth.bounded_noise(random, truth.GYRO_NOISE, len(t))
        self.measurements = [Measurement(rate) for rate in gyro]
        known = truth.unit_vectors(random, 9)
        noise = truth.bounded_noise(random, truth.DIRECTION_NOISE, 9 * len(direction_times))
        measured = truth.rotated(known @ attitudes[: -len(t)], noise)
        for when, rows in zip(direction_times, measured, strict=True):
            visible = random.permutation(9)[: random.integers(2, 10)]
            pairs = wahba.design_weights(known[visible], rows[visible], truth.STIFFNESS, axes="own")
            index = int(np.ceil(when / h - 1e-9))
            delayed, age = Measurement(gyro[index], *pairs), max(0.0, t[index] - when)
            self.measurements[index] = MultirateAttitude.carried(delayed, age)

    def run(
        self, name: str, gains: MultirateGains, angle_scale: float = 1.0, rate_scale: float = 1.0
    ) -> Run:
        observer = MultirateAttitude(gains)
        first = so3.exp(angle_scale * _FIRST_ERROR).T @ self.attitudes[0]
        start = observer.start(first, rate_scale * _FIRST_RATE_ERROR)
        states = track(observer, start, self.t, self.measurements)
        estimated = truth.outputs(observer, states, self.measurements)
        return Run(name, self.t, truth.attitude_errors(*estimated, self.attitudes, self.rates))


def integer(random: np.random.Generator) -> Experiment:
    """Section 6.1."""
    run = _Trial(random, 0.01, truth.timeline(_DURATION, 0.1)).run("multi-rate", _GAINS)
    return _experiment(1, "gyro every 0.01 s, directions every 0.1 s", _GAINS_TEXT, [run])


def varying(random: np.random.Generator) -> Experiment:
    """Section 6.2."""
    return _experiment(2, _VARYING_TEXT, _GAINS_TEXT, [_varying(random).run("multi-rate", _GAINS)])


def fractional(random: np.random.Generator) -> Experiment:
    """Section 6.3."""
    gains = MultirateGains(2.5, stiffness=10.0, dissipation=0.5)
    run = _Trial(random, 0.008, truth.timeline(_DURATION, 0.05)).run("multi-rate", gains)
    rates = "gyro every 0.008 s, directions every 0.05 s"
    return _experiment(3, rates, "m = 2.5, l = 0.5, k_p = 10", [run])


def initial_errors(random: np.random.Generator) -> Experiment:
    """Section 6.4."""
    trial = _varying(random)
    runs = [
        trial.run("7a: the usual errors", _GAINS),
        trial.run("7b: 2.5 x angle and 10 x rate", _GAINS, 2.5, 10.0),
        trial.run("7c: 100 x rate", _GAINS, 1.0, 100.0),
    ]
    usual, far, fast = (run.settling_time(2.0) for run in runs)
    claims = [
        Claim(
            "From 2.5 times the angle, convergence takes about 10 s more",
            f"{far - usual:.1f} s more to stay under 2°, with the K chosen here",
            7 <= far - usual <= 13,
        ),
        Claim(
            "100 times the angular velocity error leaves the convergence time as it is",
            f"{fast:.1f} s against {usual:.1f} s",
            abs(fast - usual) < 0.5,
        ),
    ]
    chosen = {"The larger angle": "exactly 2.5 times the usual 69°, which is 172.5°"}
    return _experiment(4, _VARYING_TEXT, _GAINS_TEXT, runs, claims, chosen)


def gains(random: np.random.Generator) -> Experiment:
    """Section 6.5."""
    trial = _varying(random)
    runs = [
        trial.run(f"k_p = {k}", MultirateGains(1.5, stiffness=k, dissipation=0.3), 2.5, 100.0)
        for k in (1, 2, 5)
    ]
    slow, medium, fast = (run.settling_time(5.0) for run in runs)
    claim = Claim(
        "A higher k_p shortens the convergence",
        f"{slow:.1f}, {medium:.1f} and {fast:.1f} s to stay under 5°, for k_p = 1, 2 and 5",
        slow > medium > fast,
    )
    chosen = {"k_p": "1, 2 and 5", "The very high errors": "172.5°, and 100 times the usual ω"}
    return _experiment(5, _VARYING_TEXT, "m = 1.5, l = 0.3", runs, [claim], chosen)


def _varying(random: np.random.Generator) -> _Trial:
    samples = np.cumsum(np.append(0, random.integers(10, 31, round(_DURATION * 10))))
    return _Trial(random, 0.01, 0.01 * samples[samples <= _DURATION * 100])


def _experiment(
    section: int,
    rates: str,
    gains: str,
    runs: Sequence[Run],
    claims: Sequence[Claim] = (),
    chosen: dict[str, str] | None = None,
) -> Experiment:
    return Experiment(
        "Bhatt, Sanyal and Sukumar, Asymptotically stable optimal multi-rate rigid body attitude "
        f"estimation, section 6.{section}",
        {
            "Duration": "60 s",
            "Rates": rates,
            "Gains": gains,
            "Start": "π/4 (4, 2, 5)/7, Ω = π/60 (−1.2, 2.1, −1.9) rad/s",
            "Usual first error": "π/2.5 (4, 2, 5)/7, which is 69°; ω = (1, −2, 3) mrad/s",
            "Directions": "2 to 9 of nine, at random",
            "Noise": "up to 2.4° and 0.97°/s",
        },
        {
            "K": "eigenvalues 30, 20 and 10; E’s singular values floored at a fifth of the largest",
            "The nine directions": "random",
            "Body": "the talk's inertia and sinusoidal torque",
            "The noise's law": "uniform within its bound",
            **(chosen or {}),
        },
        runs,
        [*ANGLE_CHARTS, RATE_CHART],
        claims or [runs[-1].claim("The error converges to a bounded neighbourhood")],
    )
