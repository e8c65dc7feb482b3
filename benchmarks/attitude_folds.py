"""Ablations and cross-validation of the kernel's constants, for `benchmarks.attitude`.

Numba freezes a module's constants. So a copy of the kernel is made in which they are read from
the state, and one compilation serves every value.
"""

import importlib
import re
import sys
import tempfile
from pathlib import Path

import numpy as np

import lie_observers as lo
from benchmarks import attitude_peers as peers
from benchmarks.attitude_trials import trials
from benchmarks.tables import table
from lie_observers.estimators.attitude import inertial, kernel
from lie_observers.estimators.attitude.kernel.state import ACCEL, BIAS, DELAY, OFFSET, SCALE, SOFT

_FOLDS = 3
_OFF = 1e9
_STRIDE = 25  # of the rows that a search scores
_PRIORS = {
    "bias": (BIAS, SCALE),
    "scale": (SCALE, SCALE + 3),
    "cross": (SCALE + 3, ACCEL),
    "accel": (ACCEL, OFFSET),
    "offset": (OFFSET, SOFT),
    "soft": (SOFT, DELAY),
    "delay": (DELAY, DELAY + 1),
}
# Factors on the defaults that turn one mechanism off.
_ABLATIONS = {
    "the magnetometer's delay": {"delay": 1 / _OFF},
    "small hard and soft iron": {"offset": 1 / _OFF, "soft": 1 / _OFF},
    "large offsets (a magnet on the body)": {"iron._LEAST_SPREAD": _OFF},
    "gyro scale and cross-axis error": {"scale": 1 / _OFF, "cross": 1 / _OFF},
    "accelerometer bias": {"accel": 1 / _OFF},
    "heavy tails on the priors": {"learning._MOST_SLACK": 0.0},
    "rest": {"rest._SHORTEST": _OFF},
    "distrust of a changed field": {"heading._TOLERANCE": _OFF},
    "accepting a new field": {"heading._SOONEST": _OFF},
    "gains that follow the motion": {
        "tilt._TURNING": _OFF,
        "tilt._MOVING": _OFF,
        "heading._TURNING": _OFF,
    },
}


class Tunable:
    """The kernel with `names`, each of which a factor can change."""

    def __init__(self, folder):
        package, self._defaults = Path(folder, "tunable"), {}
        package.mkdir(exist_ok=True)
        for file in sorted(Path(kernel.__file__).parent.glob("*.py")):
            text = file.read_text().replace(kernel.__name__, package.name)
            if file.stem in ("heading", "iron", "learning", "rest", "tilt"):
                text = self._unfrozen(file.stem, text)
            (package / file.name).write_text(
                text.replace(
                    "    prior: Vector", "    knobs: Vector = _vector(99)\n    prior: Vector"
                )
            )
        sys.path.append(str(folder))
        self._compiled = importlib.import_module("tunable.compiled")
        self._layout = importlib.import_module("tunable.state")
        self.names = [*self._defaults, *_PRIORS, "tilt_time", "heading_time"]

    def _unfrozen(self, module, text):
        values = vars(importlib.import_module(f"{kernel.__name__}.{module}"))

        def knob(found):
            name = f"{module}.{found[0]}"
            self._defaults[name] = values[found[0]]
            return f"state.gains.knobs[{list(self._defaults).index(name)}]"

        head, *functions = text.split("\ndef ")
        changed = (
            re.sub(r"\b_[A-Z_]+\b", knob, each) if "state: State" in each else each
            for each in functions
        )
        return "\ndef ".join([head, *changed])

    def run(self, trial, factors):
        """The quaternions, with each default multiplied by its factor."""
        usual = inertial.fresh_state(lo.AttitudeSettings()).gains
        gains = self._layout.Gains(prior=usual.prior)
        for name in ("tilt_time", "heading_time"):
            setattr(gains, name, getattr(usual, name) * factors.get(name, 1))
        for index, (name, value) in enumerate(self._defaults.items()):
            gains.knobs[index] = value * factors.get(name, 1)
        state = self._layout.State(gains)
        state.fit.anchor = [1.0] * len(gains.prior)
        for name, span in _PRIORS.items():
            for i in range(*span):
                state.fit.normal[i][i] = gains.prior[i] = gains.prior[i] / factors.get(name, 1) ** 2
        *arrays, mag = trial.arrays
        rows = inertial.Rows(*arrays, np.zeros((0, 3)) if mag is None else mag, np.zeros(0))
        found = inertial.Estimates.empty(len(rows.t))
        self._compiled.run(state, 0, rows, tuple(found), np.zeros((0, len(state.trace))), True)
        return found.quaternion

    def errors(self, chosen, factors, stride=1):
        """The mean total, heading and inclination error."""
        return np.mean([each.errors(self.run(each, factors), stride) for each in chosen], axis=0)


def search(cost, start, rounds, random, size=24):
    """An evolution strategy on logarithms, in steps of about 25%."""
    centre, weights = start, np.log(size / 3 + 0.5) - np.log(np.arange(1, size // 3 + 1))
    for _ in range(rounds):
        steps = random.normal(0, 0.25, (size // 2, len(start)))
        tries = centre + np.vstack([steps, -steps])
        best = np.argsort([cost(each) for each in tries])[: size // 3]
        centre = weights @ tries[best] / weights.sum()
    return centre


def report(rounds):
    with tempfile.TemporaryDirectory() as folder:
        tunable = Tunable(folder)
        rows = [(f"Without {n}", *tunable.errors(trials(), f)) for n, f in _ABLATIONS.items()]
        whole = ("Everything", *tunable.errors(trials(), {}))
        table(("Mean error (°)", "Total", "Heading", "Inclination"), [whole, *rows])
        folds = [_fold(tunable, index, rounds) for index in range(_FOLDS)]
    means = np.mean([each[1:] for each in folds], axis=0)
    header = ("Trials held out", "Scrambled", "Tuned on the others", "Defaults", "VQF")
    table(header, [*folds, ("**Mean**", *means), ("**Over VQF's**", *means / means[-1])])


def _fold(tunable, index, rounds):
    """The search starts with every constant up to three times off, not from the tuned ones."""
    held_out = trials()[index::_FOLDS]
    others = [each for i, each in enumerate(trials()) if i % _FOLDS != index]
    random = np.random.default_rng(index)
    start = random.uniform(-1, 1, len(tunable.names)) * np.log(3)

    def error(logarithms, chosen, stride=1):
        factors = dict(zip(tunable.names, np.exp(logarithms), strict=True))
        return tunable.errors(chosen, factors, stride)[0]

    tuned = search(lambda each: error(each, others, _STRIDE), start, rounds, random)
    peer = np.mean([each.errors(peers.vqf(each))[0] for each in held_out])
    found = (error(each, held_out) for each in (start, tuned, 0 * start))
    return ", ".join(each.name[:2] for each in held_out), *found, peer
