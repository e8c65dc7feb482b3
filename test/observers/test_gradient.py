"""The theorems of the gradient observers on homogeneous spaces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from observers import cases
from observers.cases import CASES

from lie_observers import observers as ob
from lie_observers.geometry import so3, sphere
from lie_observers.geometry.groups import SE3, SO3, MatrixGroup

Y0 = np.array([0.0, 0.6, 0.8])
GAINS = ob.GradientGains(2.0)
GRADIENT = [name for name in CASES if name.startswith("gradient")]


def driven(case, seed, steps=40, h=0.05):
    """Estimates and truths under a random input."""
    inputs = np.random.default_rng(seed).normal(size=(steps + 1, case.group.dimension))
    truths = [case.group.identity()]
    for twist in inputs[:-1]:
        truths.append(truths[-1] @ case.group.exp(h * twist))
    times, seen = h * np.arange(steps + 1), map(case.seen, truths, inputs)
    states = ob.track(case.observer, case.start(), times, seen)
    return np.array([state.estimate for state in states]), np.array(truths)


def errors(case, seed):
    estimates, truths = driven(case, seed)
    if case.on_sphere:
        return (truths @ estimates[:, :, None])[..., 0]
    return estimates @ np.linalg.inv(truths)


def one_direction(observer, group=SO3):
    return cases.Case(observer, group, Y0[None])


@pytest.mark.parametrize("name", GRADIENT)
def test_the_error_does_not_depend_on_the_input(name):
    first, second = errors(CASES[name], 1), errors(CASES[name], 2)
    assert_allclose(first, second, atol=1e-11)
    assert np.abs(first[-1] - first[0]).max() > 0.3


@pytest.mark.parametrize(
    "case",
    [
        cases.direction(ob.GradientSphere(ob.GradientGains(0))),
        cases.attitude(ob.GradientAttitude(ob.GradientGains(0))),
        cases.general(ob.GradientObserver, SE3, ob.GradientGains(0)),
    ],
)
def test_with_zero_gain_the_error_is_constant(case):
    assert np.ptp(errors(case, 1), axis=0).max() < 1e-12


def test_the_lift_projects_onto_the_observer_on_the_sphere():
    points, _ = driven(cases.direction(ob.GradientSphere(GAINS)), 3)
    rotations, _ = driven(one_direction(ob.GradientAttitude(GAINS)), 3)
    assert_allclose(Y0 @ rotations, points, atol=1e-13)


def test_the_lifts_error_ends_in_the_stabiliser():
    estimates, truths = driven(one_direction(ob.GradientAttitude(GAINS)), 4, steps=200)
    remaining = so3.log(estimates[-1] @ truths[-1].T)
    assert np.linalg.norm(remaining) > 0.5
    assert_allclose(np.cross(remaining, Y0), 0, atol=1e-8)


def test_the_general_observer_on_so3_is_the_lift_in_any_basis():
    lift = ob.GradientAttitude(GAINS)
    expected, _ = driven(one_direction(lift), 5)
    assert_allclose(
        driven(one_direction(ob.GradientObserver(SO3, GAINS)), 5)[0], expected, atol=1e-13
    )
    skewed = MatrixGroup(np.tensordot([[2, 0, 0], [1, 1, 0], [0, 3, 0.5]], SO3.basis, 1))
    seen, start = ob.Measurement(np.zeros(3), [Y0], [[1, 0, 0]]), lift.start(np.eye(3))
    assert_allclose(
        ob.GradientObserver(skewed, GAINS).step(start, seen, seen, 0.1).estimate,
        lift.step(start, seen, seen, 0.1).estimate,
        atol=1e-14,
    )


def test_the_step_approaches_the_papers_flow_at_first_order():
    """The flow's angle obeys tan(θ/2) = tan(θ₀/2) exp(−k t)."""
    case = cases.direction(ob.GradientSphere(GAINS))
    exact = 2 * np.arctan(np.tan(sphere.angle(case.start().estimate, Y0) / 2) * np.exp(-2.0))
    differences = []
    for h in (0.02, 0.01):
        states, _, truth = case.run(1.0, h)
        differences.append(case.error(states[-1], truth) - exact)
    assert differences[0] / differences[1] == pytest.approx(2, abs=0.05)
