"""One suite for every observer."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from observers.cases import CASES

from lie_observers import InputError
from lie_observers.observers import Measurement, track

every_observer = pytest.mark.parametrize("name", CASES)


@every_observer
def test_the_estimate_and_the_velocity_converge(name):
    case = CASES[name]
    states, measurements, truth = case.run(9, 0.1)
    assert case.error(states[0], case.group.identity()) > 0.5
    assert case.error(states[-1], truth) < 2e-3
    assert_allclose(case.observer.velocity(states[-1], measurements[-1]), case.twist, atol=5e-3)


@every_observer
def test_a_step_changes_neither_its_state_nor_the_observer(name):
    case = CASES[name]
    state, seen = case.start(), case.seen(case.group.identity())
    kept = pickle.loads(pickle.dumps(state))
    first = case.observer.step(state, seen, seen, 0.05)
    case.observer.step(first, seen, seen, 0.05)
    assert pickle.dumps(copy.deepcopy(state)) == pickle.dumps(copy.deepcopy(kept))
    assert_array_equal(case.observer.step(kept, seen, seen, 0.05).estimate, first.estimate)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("svd", "qr")])
def test_without_vectors_it_follows_the_velocity(name):
    case = CASES[name]
    blind = Measurement(case.reading())
    state = case.observer.step(case.start(case.group.identity()), blind, blind, 0.1)
    assert case.error(state, case.group.exp(0.1 * case.twist)) < 1e-12


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("svd", "qr")])
def test_bad_input_is_refused(name):
    case = CASES[name]
    observer, state, seen = case.observer, case.start(), case.seen(case.group.identity())
    for h in (0.0, -0.1, np.nan):
        with pytest.raises(InputError, match="step h"):
            observer.step(state, seen, seen, h)
    wide = Measurement(case.twist, np.ones((1, 7)), np.ones((1, 7)))
    with pytest.raises(InputError, match="7 components"):
        observer.step(state, wide, wide, 0.1)
    fast = Measurement(np.ones(11), seen.reference, seen.measured)
    with pytest.raises(InputError, match="11 components"):
        observer.step(state, fast, fast, 0.1)
    with pytest.raises(InputError):
        observer.start(np.zeros_like(state.estimate))


@pytest.mark.parametrize(("count", "words"), [(2, "fewer"), (4, "more")])
def test_track_needs_one_measurement_a_time(count, words):
    case = CASES["attitude"]
    with pytest.raises(InputError, match=words):
        list(track(case.observer, case.start(), [0, 0.1, 0.2], [case.seen(np.eye(3))] * count))


def test_a_measurement_keeps_its_values_when_the_callers_arrays_change():
    gyro, rows = np.ones(3), np.eye(3)
    seen = Measurement(gyro, np.eye(3), rows)
    gyro[:] = rows[:] = 0
    assert_array_equal(seen.velocity @ seen.measured, np.ones(3))


@pytest.mark.parametrize(
    "arguments",
    [
        ([0, np.nan, 0],),
        ([0, 0, 0], np.eye(3)),
        ([0, 0, 0], np.eye(3), np.eye(3)[:2]),
        ([0, 0, 0], np.eye(3), np.full((3, 3), np.inf)),
        ([0, 0, 0], np.eye(3), np.eye(3), [1, -1, 1]),
    ],
)
def test_a_bad_measurement_is_refused(arguments):
    with pytest.raises(InputError):
        Measurement(*arguments)
