"""Ablations and cross-validation of the kernel's constants, for `benchmarks.attitude`.

Numba compiles a module's constants into the code. So the tuned ones are replaced by C doubles,
which it is taught to read from memory, and one compilation serves every value. That spoils the
kernel for any other use, so it is run in a process and with a cache of its own.
"""

import ctypes
import sys

import numba
import numpy as np
from numba.core.imputils import lower_constant
from numba.extending import typeof_impl

import lie_observers as lo
from benchmarks import attitude_peers as peers
from benchmarks.attitude_trials import trials
from benchmarks.tables import table
from lie_observers.estimators.attitude.inertial import gains_of
from lie_observers.estimators.attitude.kernel import (
    compiled,
    hard_iron,
    heading,
    rest,
    sensor_errors,
    tilt,
)
from lie_observers.estimators.attitude.kernel.layout import ACCEL, BIAS, DELAY, OFFSET, SCALE, SOFT
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.estimators.attitude.rows import Estimates, Rows

_FOLDS = 3
_OFF = 1e9
_STRIDE = 25  # of the rows that a search scores
_CONSTANTS = {
    heading: """_FAST_ROTATION _OUTLIER _ATTACHED_WEIGHT _START_TIME _HEADING_NOISE _ATTACK _RELEASE
        _TOLERANCE _REFERENCE_TIME _MOVING _LATEST _CANDIDATE_TIME _SOONEST _FIELD_NOISE
        _VERTICAL_WEIGHT _RECENT_TIME""",
    hard_iron: """_FIT_TIME _MAX_ATTACHED _DETACHED_TOLERANCE _RIDGE _MIN_SCATTER _MIN_EXPLAINED
        _PROVEN _FIT_ERROR""",
    sensor_errors: """_INERTIAL_TAIL _OFFSET_TAIL _CERTAIN _BIAS_AFTER_REST _MAX_DELAY _MAX_SCALE
        _OFFSET_TIME _OTHER_TIME _BIAS_TIME _MAX_INFLATION""",
    rest: """_STEADY _MAX_NOISE _MAX_BIAS _PLAUSIBLE_BIAS _PLAUSIBLE_CHANGE _PLAUSIBLE_DRIFT
        _MIN_TIME _MEAN_TIME _MIN_RATE _MAX_CREEP""",
    tilt: """_ACCELERATION_TIME _TRANSIENT _VELOCITY_TIME _FAST_ROTATION _MOVING _DAMPING
        _VELOCITY_NOISE""",
}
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
    "large offsets (a magnet on the body)": {"hard_iron._MIN_SCATTER": _OFF},
    "gyro scale and cross-axis error": {"scale": 1 / _OFF, "cross": 1 / _OFF},
    "accelerometer bias": {"accel": 1 / _OFF},
    "heavy tails on the priors": {"sensor_errors._MAX_INFLATION": 0.0},
    "rest detection": {"rest._MIN_TIME": _OFF},
    "disturbance rejection": {"heading._TOLERANCE": _OFF},
    "accepting a candidate field": {"heading._SOONEST": _OFF},
    "gains that follow the motion": {
        "tilt._FAST_ROTATION": _OFF,
        "tilt._MOVING": _OFF,
        "heading._FAST_ROTATION": _OFF,
    },
}


@typeof_impl.register(ctypes.c_double)
def _type_of_variable(value, context):
    return numba.float64


@lower_constant(numba.float64)
def _load_variable(context, builder, kind, value):
    double = context.get_value_type(kind)
    if not isinstance(value, ctypes.c_double):
        return double(value)
    address = context.get_constant(numba.uintp, ctypes.addressof(value))
    return builder.load(builder.inttoptr(address, double.as_pointer()))


class Tunable:
    """The kernel with `names`, each of which a factor can change."""

    def __init__(self):
        self._variables = {}
        for module, names in _CONSTANTS.items():
            for name in names.split():
                default, variable = getattr(module, name), ctypes.c_double()
                setattr(module, name, variable)
                self._variables[f"{module.__name__.rpartition('.')[2]}.{name}"] = variable, default
        self.names = [*self._variables, *_PRIORS, "tilt_time", "heading_time"]

    def run(self, trial, factors):
        """The quaternions, with each default multiplied by its factor."""
        assert factors.keys() <= set(self.names)
        for name, (variable, default) in self._variables.items():
            variable.value = default * factors.get(name, 1)
        gains = gains_of(lo.AttitudeSettings())
        gains.tilt_time *= factors.get("tilt_time", 1)
        gains.heading_time *= factors.get("heading_time", 1)
        for name, span in _PRIORS.items():
            for i in range(*span):
                gains.prior[i] /= factors.get(name, 1) ** 2
        *arrays, mag = trial.arrays
        rows = Rows(*arrays, np.zeros((0, 3)) if mag is None else mag, np.zeros(0))
        state, found = State(gains), Estimates.empty(len(rows.t))
        compiled.run(state, 0, rows, found, np.zeros((0, len(state.trace))), True)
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
    tunable = Tunable()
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


if __name__ == "__main__":
    report(rounds=int(sys.argv[1]))
