"""The papers' experiments, by name."""

import difflib
from importlib import import_module

import numpy as np

from lie_observers.errors import InputError
from lie_observers.simulation.scenarios.experiment import Experiment

# By name: the module, its function of a random generator, and a summary.
_SCENARIOS = {
    "pointing": ("sphere", "pointing", "the variational observer on the sphere"),
    "homogeneous": ("sphere", "homogeneous", "the gradient observer on the sphere, and its lift"),
    "attitude-bias": ("attitude", "bias", "the variational attitude estimator with gyro bias"),
    "comparison-high-noise": ("attitude", "high_noise", "variational, GAME, MEKF, constant gain"),
    "comparison-low-noise": ("attitude", "low_noise", "the same gains at a tenth of the noise"),
    "multirate-integer": ("multirate", "integer", "directions at every tenth gyro sample"),
    "multirate-varying": ("multirate", "varying", "directions every 10 to 30 gyro samples"),
    "multirate-fractional": ("multirate", "fractional", "directions every 6.25 gyro samples"),
    "multirate-initial-errors": ("multirate", "initial_errors", "three starts, up to 172° off"),
    "multirate-gains": ("multirate", "gains", "three values of the gain k_p"),
    "pose-simulation": ("pose", "simulation", "the variational pose estimator among beacons"),
    "pose-zed": ("pose", "zed", "the ZED experiment's gains and rate, on simulated points"),
}

SCENARIOS = {name: summary for name, (_, _, summary) in _SCENARIOS.items()}


def run_scenario(name: str, seed: int = 0) -> Experiment:
    """Run one of `SCENARIOS`. The seed sets the noise and all else that is random."""
    if name not in _SCENARIOS:
        nearest = difflib.get_close_matches(name, SCENARIOS, 1, cutoff=0)[0]
        raise InputError(
            f"There is no scenario {name!r}. The nearest is {nearest}; "
            "`lie-observers scenario` lists them all."
        )
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number of 0 or more.")
    module, function, _ = _SCENARIOS[name]
    scenario = getattr(import_module(f"{__name__}.{module}"), function)
    return scenario(np.random.default_rng(seed))
