"""Ablations and cross-validation of the kernel's constants, for `benchmarks.attitude`.

Numba compiles a module's constants into the code. So the tuned ones are replaced by C doubles,
which it is taught to read from memory, and one compilation serves every value. That spoils the
kernel for any other use, so it is run in a process and with a cache of its own.
"""

import ctypes
import sys
from functools import cache, partial

import numba
import numpy as np
from numba.core.imputils import lower_constant
from numba.extending import typeof_impl

import lie_observers as lo
from benchmarks import attitude_peers as peers
from benchmarks import attitude_robots as robots
from benchmarks.attitude_trials import trials
from benchmarks.tables import table
from lie_observers.estimators.attitude import smoothing
from lie_observers.estimators.attitude.inertial import gains_of
from lie_observers.estimators.attitude.kernel import (
    compiled,
    hard_iron,
    heading,
    motion,
    rest,
    sensor_errors,
    tilt,
)
from lie_observers.estimators.attitude.kernel.layout import (
    ACCEL,
    BIAS,
    DELAY,
    OFFSET,
    SCALE,
    SOFT,
    SPEED,
)
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.estimators.attitude.kernel.translation import velocity
from lie_observers.estimators.attitude.rows import Estimates, Rows

_FOLDS = 3
_OFF = 1e9
_STRIDE = 25  # of the rows that a search scores
_CANDIDATES, _ELITE = 30, 0.05  # for each round of the search over the sets, and the share kept
_CONSTANTS = {
    heading: """_TOLERANCE _LASTING _ATTACK _RELEASE _REFERENCE_TIME _RECENT_TIME
        _SOONEST _LATEST _CANDIDATE_RESIDUAL _NEW_INFORMATION _START_TIME _ERROR_DRIFT _OUTLIER
        _OUTLIER_INFORMATION _HEADING_NOISE _FIELD_NOISE _CHANGE_NOISE _MOTION_NOISE
        _VERTICAL_WEIGHT _SCATTER_TIME _MIN_ROTATION""",
    hard_iron: """_FIT_TIME _MAX_ATTACHED _DETACHED_TOLERANCE _RIDGE _MIN_SCATTER _MIN_EXPLAINED
        _PROVEN _FIT_ERROR""",
    sensor_errors: "_BELIEF _SPEED_VARIANCE _BIAS_AFTER_REST _SPEED_TIME _DRIFT_TIME _OTHER_TIME",
    rest: """_STEADY _MAX_NOISE _MAX_BIAS _PLAUSIBLE_BIAS _PLAUSIBLE_CHANGE _PLAUSIBLE_DRIFT
        _PLAUSIBLE_DEVIATIONS _MIN_TIME _MEAN_TIME _MIN_RATE _MAX_CREEP""",
    motion: """_FAST_ROTATION _ROUGH _MOVING _STILL _FORCE_SPAN _MAX_SPEED_UP _RATE_TIME
        _ACCELERATION_TIME _VELOCITY_TIME _TRANSIENT""",
    tilt: "_DAMPING _VELOCITY_NOISE _CORRELATION_TIME _TILT_ERROR",
    velocity: "_DRAG_TIME _MIN_EXPLAINED",
}
_PRIORS = {
    "bias": (BIAS, SCALE),
    "scale": (SCALE, SCALE + 3),
    "cross": (SCALE + 3, ACCEL),
    "accel": (ACCEL, SPEED),
    "speed": (SPEED, OFFSET),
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
    "the bias's prior from the evidence": {"sensor_errors._BELIEF": _OFF},
    "allowing for the tilt's own error": {"tilt._TILT_ERROR": 0.0},
    "a velocity that rotates with the heading": {"speed": 1 / _OFF},
    "rotor drag": {"velocity._MIN_EXPLAINED": _OFF},
    "rest detection": {"rest._MIN_TIME": _OFF},
    "disturbance rejection": {"heading._TOLERANCE": _OFF},
    "the usual deviation in its tolerance": {"heading._LASTING": 0.0},
    "accepting a candidate field": {"heading._SOONEST": _OFF},
    "gains that follow the motion": {
        f"motion._{name}": _OFF for name in ("FAST_ROTATION", "ROUGH", "MOVING", "STILL")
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

    def run(self, trial, factors, smooth=False):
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
        rows = Rows(*arrays, np.zeros((0, 3)) if mag is None else mag)
        state, found = State(gains), Estimates.empty(len(rows.t))
        if smooth:
            smoothing.smooth(rows, gains, found, True)
        else:
            compiled.run(state, 0, rows, found, np.zeros((0, len(state.trace))), True)
        return found.quaternion

    def errors(self, chosen, factors, stride=1, smooth=False):
        """The mean total, heading and inclination error."""
        return np.mean([e.errors(self.run(e, factors, smooth), stride) for e in chosen], axis=0)

    def ratios(self, factors, stride=1):
        """For each set of robots, the inclination and heading error over VQF's."""
        run = partial(self.run, factors=factors)
        errors = [robots.mean(each, run, stride) for each in robots.sets().values()]
        return np.array(errors) / _peer_errors()


@cache
def _peer_errors():
    return np.array([robots.mean(each, peers.vqf) for each in robots.sets().values()])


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
    tunable, rows = Tunable(), []
    for name, factors in {
        "Everything": {},
        **{f"Without {n}": f for n, f in _ABLATIONS.items()},
    }.items():
        means = np.exp(np.log(tunable.ratios(factors)).mean(axis=0))
        rows.append((name, *tunable.errors(trials(), factors)[[0, 2]], *means))
    table(("", "BROAD, total (°)", "Inclination (°)", "Robots, inclination", "Heading"), rows)
    folds = [_fold(tunable, index, rounds) for index in range(_FOLDS)]
    means = np.mean([each[1:] for each in folds], axis=0)
    header = ("Trials held out", "Scrambled", "Tuned on the others", "The same, smoothed")
    last = [("**Mean**", *means), ("**Over VQF's**", *means / means[-1])]
    table((*header, "Defaults", "VQF"), folds + last)
    _leave_each_set_out(tunable, rounds)


def _leave_each_set_out(tunable, rounds):
    """Each set is scored with the mean of the scrambled candidates that suit the others best."""
    shape = rounds * _CANDIDATES, len(tunable.names)
    candidates = np.random.default_rng(0).uniform(-1, 1, shape) * np.log(3)

    def ratios(logarithms, stride=1):
        return tunable.ratios(dict(zip(tunable.names, np.exp(logarithms), strict=True)), stride)

    pool, defaults, rows = (
        np.array([ratios(each, _STRIDE) for each in candidates]),
        tunable.ratios({}),
        [],
    )
    for index in range(len(defaults)):
        cost = np.log(np.delete(pool, index, axis=1)).mean(axis=(1, 2))
        best = np.argsort(cost)[: round(_ELITE * len(cost))]
        tuned = ratios(candidates[best].mean(axis=0))[index]
        rows.append(
            np.column_stack([np.median(pool[:, index], axis=0), tuned, defaults[index]]).ravel()
        )
    names = [f"`{name}`" for name in robots.sets()] + ["**Median**"]
    columns = ("Tuned on the others", "Defaults")
    header = ("Over VQF's", "Inclination, scrambled", *columns, "Heading, scrambled", *columns)
    table(
        header, [(n, *row) for n, row in zip(names, [*rows, np.median(rows, axis=0)], strict=True)]
    )


def _fold(tunable, index, rounds):
    """The search starts with every constant up to three times off, not from the tuned ones."""
    held_out = trials()[index::_FOLDS]
    others = [each for i, each in enumerate(trials()) if i % _FOLDS != index]
    random = np.random.default_rng(index)
    start = random.uniform(-1, 1, len(tunable.names)) * np.log(3)

    def error(logarithms, chosen, stride=1, smooth=False):
        factors = dict(zip(tunable.names, np.exp(logarithms), strict=True))
        return tunable.errors(chosen, factors, stride, smooth)[0]

    tuned = search(lambda each: error(each, others, _STRIDE), start, rounds, random)
    peer = np.mean([each.errors(peers.vqf(each))[0] for each in held_out])
    cases = (start, False), (tuned, False), (tuned, True), (0 * start, False)
    found = (error(each, held_out, smooth=smooth) for each, smooth in cases)
    return ", ".join(each.name[:2] for each in held_out), *found, peer


if __name__ == "__main__":
    report(rounds=int(sys.argv[1]))
