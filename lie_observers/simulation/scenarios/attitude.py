"""The talk's attitude experiments: gyro bias, and the comparison with three other filters."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3
from lie_observers.observers import (
    AttitudeGains,
    ConstantGain,
    FilterGains,
    Game,
    Measurement,
    Mekf,
    Observer,
    VariationalAttitude,
    track,
)
from lie_observers.simulation.scenarios import truth
from lie_observers.simulation.scenarios.experiment import (
    ANGLE_CHARTS,
    RATE_CHART,
    Chart,
    Claim,
    Experiment,
    Run,
    component_names,
    components,
)

_SOURCE = "Sanyal's talk on attitude and pose estimation, "
_BIAS, _BIAS_NORM = ("bias_error", "rad_s"), "bias_error_rad_s"
_HIGH_NOISE = np.radians(10)
_TALK_RATIOS = {"GAME": 4.0, "MEKF": 3.6, "constant gain": 2.5}
_AXES = np.eye(3)


def bias(random: np.random.Generator) -> Experiment:
    """The talk's "Numerical results on SO(3)"."""
    t, true_bias = truth.timeline(40, 0.01), np.array([-0.01, -0.005, 0.02])
    first_rate = np.pi / 60 * np.array([-2.1, 1.2, -1.1])
    attitudes, rates = truth.rigid_body(t, so3.exp(np.pi / 4 * truth.TALK_AXIS), first_rate)
    noise = [_sinusoids(random, t, truth.DIRECTION_NOISE, (1, 10, 100)) for _ in _AXES]
    measured = truth.rotated(attitudes, np.stack(noise, axis=1))
    gyro = rates + true_bias + _sinusoids(random, t, truth.GYRO_NOISE, (20, 100))
    measurements = _measurements(gyro, measured, truth.STIFFNESS)

    def run(name: str, bias_inertia: float) -> Run:
        observer = VariationalAttitude(AttitudeGains(5.0, [17.4, 18.85, 20.3], bias_inertia))
        first_bias = np.array([0.0, -0.01, 0.01])
        error = gyro[0] - first_bias - [-0.26, 0.1725, -0.2446]
        start = observer.start(so3.exp(np.pi / 2.5 * truth.TALK_AXIS), error, first_bias)
        states = list(track(observer, start, t, measurements))
        estimated = truth.outputs(observer, states, measurements)
        bias_error = true_bias - np.array([state.gyro_bias for state in states])
        columns = truth.attitude_errors(*estimated, attitudes, rates)
        columns |= components(*_BIAS, bias_error) | {_BIAS_NORM: np.linalg.norm(bias_error, axis=1)}
        return Run(name, t, columns)

    faster, own = run("P = 200 I", 200.0), run("P = 2000 I as in the talk", 2000.0)
    first, last = own.columns[_BIAS_NORM][[0, -1]]
    return Experiment(
        _SOURCE + "numerical results on SO(3)",
        {
            "Duration and step": "40 s, 0.01 s",
            "Gains": "m = 5, D = diag(17.4, 18.85, 20.3), P = 2000 I",
            "Body": "J = diag(2.56, 3.01, 2.98) kg m², torque (0, 0.028 sin(2.7t − π/7), 0) N m",
            "Start": "45° about (3, 6, 2)/7, Ω = π/60 (−2.1, 1.2, −1.1) rad/s",
            "First estimate": "72° about the same axis, Ω̂ = (−0.26, 0.1725, −0.2446) rad/s",
            "Bias": "(−0.01, −0.005, 0.02) rad/s, first estimated as (0, −0.01, 0.01)",
            "Noise": "sinusoids: 1, 10 and 100 Hz up to 2.4°; 20 and 100 Hz up to 0.97°/s",
        },
        {
            "Directions and K": "the world's three axes, K = diag(30, 20, 10)",
            "Each sinusoid": "a random axis, and half the amplitude of the one before",
            "Phases": "zero, so the 100 Hz terms vanish at the samples and add no constant",
            "A second run": "P = 200 I, which learns the bias within the 40 s",
        },
        [faster, own],
        [
            *ANGLE_CHARTS,
            RATE_CHART,
            Chart("Bias error", "Error (rad/s)", component_names(*_BIAS), run=-1),
            Chart("Bias error for both values of P", "Norm (rad/s)", (_BIAS_NORM,)),
        ],
        [
            own.claim("The attitude error stays bounded and small"),
            Claim(
                "The bias estimate converges, and does so within the 40 s",
                f"its error goes from {first:.3f} to {last:.3f} rad/s; "
                f"with P = 200 I, to {faster.columns[_BIAS_NORM][-1]:.3f}",
                bool(last < first / 4),
            ),
        ],
    )


def _comparison(random: np.random.Generator, noise: float, case: str) -> Experiment:
    """The talk's "Numerical comparison"."""
    h = 0.01
    t, first = truth.timeline(20, h), so3.exp(np.radians(60) * truth.unit_vectors(random))
    attitudes, rates = truth.integrate_attitude(t, first, _rate_profile), _rate_profile(t).T
    gyro = rates + random.normal(0, noise, rates.shape)
    measured = truth.rotated(attitudes, random.normal(0, noise, attitudes.shape))
    plain, weighted = (_measurements(gyro, measured, w) for w in ((1, 1, 1), (1.67, 1.11, 0.56)))
    intensity = _HIGH_NOISE**2 * h
    initial = FilterGains(intensity, intensity, np.radians(60) ** 2 / 3)
    steady = FilterGains(intensity, intensity, intensity / np.sqrt(2))
    filters: dict[str, tuple[Observer[Any], list[Measurement]]] = {
        "GAME": (Game(initial), plain),
        "MEKF": (Mekf(initial), plain),
        "constant gain": (ConstantGain(steady), plain),
        "variational": (VariationalAttitude(AttitudeGains(0.5, [1.8, 1.95, 2.1])), weighted),
    }
    states, seconds = _timed_runs(filters, t)
    runs = []
    for name, (observer, measurements) in filters.items():
        estimated = truth.outputs(observer, states[name], measurements)
        errors = truth.attitude_errors(*estimated, attitudes, rates)
        runs.append(Run(name, t, errors, name == "variational", seconds[name]))
    ratios = {name: seconds[name] / seconds["variational"] for name in _TALK_RATIOS}
    return Experiment(
        _SOURCE + f"numerical comparison, {case}",
        {
            "Duration and step": "20 s, 0.01 s",
            "Gains": "D = diag(1.8, 1.95, 2.1), W = diag(1.67, 1.11, 0.56)",
            "Sensors": "E = I, no bias, the same noise for every filter",
            "Motion": "Ω = (sin(2πt/15), −sin(2πt/18 + π/20), cos(2πt/17)) rad/s",
            "Start": "R̂ = I; the truth random, with a deviation of 60°",
        },
        {
            "Noise": f"Gaussian, {np.degrees(noise):g}°/s and {np.degrees(noise):g}° on each axis",
            "Inertia": "m = 0.5",
            "Initial error": "exactly 60°, about a random axis",
            "GAME and MEKF": "Q and r of 10°/s and 10° in both cases, first P = (60°)²/3 I",
            "Constant gain": "the MEKF's steady P, a gain of 0.71 /s",
            "Run time": "CPU time of the steps, checks included, the four interleaved",
        },
        runs,
        [
            *ANGLE_CHARTS,
            Chart("The last 10 s, where the baselines overlap", "Error (deg)", start=10.0),
        ],
        [
            Claim(
                "The variational estimator converges at this noise",
                ", ".join(f"{run.name} {run.final():.2f}°" for run in runs[::-1]),
                runs[-1].converged(),
            ),
            *(
                Claim(
                    f"Run time of {name}: {ratio} times the variational estimator's",
                    f"{ratios[name]:.2f} times",
                    ratios[name] > 0.75 * ratio,
                )
                for name, ratio in _TALK_RATIOS.items()
            ),
        ],
    )


high_noise = partial(_comparison, noise=_HIGH_NOISE, case="case 1")
low_noise = partial(_comparison, noise=_HIGH_NOISE / 10, case="case 2")


def _timed_runs(
    filters: dict[str, tuple[Observer[Any], list[Measurement]]], t: Array
) -> tuple[dict[str, list[Any]], dict[str, float]]:
    """States and CPU seconds by name. Interleaved, so that other load weighs on all alike."""
    tracks = {
        name: track(observer, observer.start(np.eye(3)), t, measurements)
        for name, (observer, measurements) in filters.items()
    }
    states: dict[str, list[Any]] = {name: [] for name in tracks}
    seconds = dict.fromkeys(tracks, 0.0)
    for batch in np.array_split(t, 40):
        for name, steps in tracks.items():
            began = time.process_time()
            states[name] += [next(steps) for _ in batch]
            seconds[name] += time.process_time() - began
    return states, seconds


def _rate_profile(t: Any) -> Array:
    phase = 2 * np.pi * t
    return np.array([np.sin(phase / 15), -np.sin(phase / 18 + np.pi / 20), np.cos(phase / 17)])


def _sinusoids(
    random: np.random.Generator, t: Array, largest: float, frequencies: Sequence[float]
) -> Array:
    waves = np.sin(2 * np.pi * np.outer(t, frequencies)) * 0.5 ** np.arange(len(frequencies))
    return np.asarray(largest * waves @ truth.unit_vectors(random, len(frequencies)))


def _measurements(gyro: Array, vectors: Array, weights: Sequence[float]) -> list[Measurement]:
    return [Measurement(rate, _AXES, y, weights) for rate, y in zip(gyro, vectors, strict=True)]
