"""Unstable gains and collinear directions get an error that names the condition."""

import re

import numpy as np
import pytest
from observers import cases
from observers.cases import CASES

from lie_observers import InputError, SettingError
from lie_observers import observers as ob
from lie_observers.geometry import so3
from lie_observers.geometry.groups import SE3, SO3

INDEFINITE = [[1, 2, 0], [2, 1, 0], [0, 0, 1]]
SKEWED = [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]


@pytest.mark.parametrize(
    ("case", "condition"),
    [
        (cases.attitude(ob.VariationalAttitude(ob.AttitudeGains(1, 2))), "2hD/m + h²κ/m < 4"),
        (cases.attitude(ob.VariationalAttitude(ob.AttitudeGains(1, 2, 0.5))), "P > hD"),
        (CASES["multirate"], "k_p h²κ < 4l"),
        (cases.direction(ob.VariationalSphere(ob.SphereGains(1, 2, 9))), "h²k < 4J + 2hD"),
        (CASES["gradient sphere"], "hkκ < 2"),
        (CASES["gradient attitude"], "hkκ < 2"),
        (CASES["gradient on SE(3)"], "hkκ < 2"),
        (CASES["constant gain"], "h‖PS‖ < 2"),
        (cases.pose(ob.VariationalPose(ob.PoseGains(9, 1, 9, 1))), "h²α < 4M + 2hD_t"),
        (cases.pose(ob.VariationalPose(ob.PoseGains(1, 9, 1, 9))), "< 4J + 2hD_r"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_step_is_refused_just_where_the_scheme_becomes_unstable(case, condition):
    dimension = case.group.dimension
    at_rest = case.seen(case.group.identity(), np.zeros(dimension))
    start = case.start(case.group.exp(1e-6 * np.cos(np.arange(dimension))))
    stable, unstable = 1e-3, 20.0
    for _ in range(25):
        h = (stable + unstable) / 2
        try:
            case.observer.step(start, at_rest, at_rest, h)
            stable = h
        except SettingError:
            unstable = h
    with pytest.raises(SettingError, match=re.escape(condition)):
        case.observer.step(start, at_rest, at_rest, unstable)

    # On the boundary an error neither grows nor dies away.
    times = stable * np.arange(601)
    states = list(ob.track(case.observer, start, times, [at_rest] * len(times)))
    sizes = np.array([case.error(state, case.group.identity()) for state in states])
    assert sizes[-30:].max() == pytest.approx(sizes[400:430].max(), rel=0.1)
    assert sizes[-30:].max() > 1e-9


@pytest.mark.parametrize("matrix", [INDEFINITE, SKEWED, [1, 0, 1], -1, np.nan])
@pytest.mark.parametrize(
    "make",
    [
        lambda bad: ob.VariationalAttitude(ob.AttitudeGains(1, bad)),
        lambda bad: ob.ContinuousAttitude(ob.AttitudeGains(1, 1, bad)),
        lambda bad: ob.VariationalSphere(ob.SphereGains(bad, 1)),
        lambda bad: ob.ContinuousPose(ob.PoseGains(1, 1, 1, bad)),
        lambda bad: ob.VariationalObserver(SO3, ob.GroupGains(bad, 1)),
        lambda bad: ob.Game(ob.FilterGains(1, 1, bad)),
    ],
)
def test_a_matrix_that_is_not_positive_definite_is_refused(make, matrix):
    with pytest.raises(SettingError, match="not symmetric positive definite"):
        make(matrix)


@pytest.mark.parametrize("gains", [{}, {"damping": 1, "dissipation": 1}])
def test_the_multirate_gains_take_one_kind_of_damping(gains):
    with pytest.raises(SettingError, match="exactly one"):
        ob.MultirateAttitude(ob.MultirateGains(1, **gains))


def test_a_falling_potential_is_refused():
    falling = ob.Potential(np.negative, lambda cost: -1.0)
    with pytest.raises(SettingError, match="Φ′ > 0"):
        cases.attitude(ob.VariationalAttitude(ob.AttitudeGains(1, 1, None, falling))).run(0.1, 0.1)


def test_a_continuous_observer_subdivides_a_long_step_and_refuses_an_endless_one():
    case = CASES["continuous attitude"]
    at_rest = case.seen(np.eye(3), np.zeros(3))
    assert so3.angle(case.observer.step(case.start(), at_rest, at_rest, 8.0).estimate) < 1e-4
    with pytest.raises(SettingError, match="fastest mode"):
        case.observer.step(case.start(), at_rest, at_rest, 1e6)


@pytest.mark.parametrize(
    ("kind", "arguments", "group"),
    [
        (ob.VariationalAttitude, [cases.ATTITUDE_GAINS], SO3),
        (ob.ContinuousAttitude, [cases.ATTITUDE_GAINS], SO3),
        (ob.MultirateAttitude, [ob.MultirateGains(0.25, 2.0)], SO3),
        (ob.Game, [cases.FILTER_GAINS], SO3),
        (ob.Mekf, [cases.FILTER_GAINS], SO3),
        (ob.ConstantGain, [cases.FILTER_GAINS], SO3),
        (ob.VariationalPose, [cases.POSE_GAINS], SE3),
        (ob.ContinuousPose, [cases.POSE_GAINS], SE3),
        (ob.VariationalObserver, [SE3, ob.GroupGains(0.25, 2.0)], SE3),
    ],
)
def test_collinear_directions_are_refused_unless_asked_for(kind, arguments, group):
    line = np.c_[np.outer([1.0, -1.0, 0.5], [0.6, 0.0, 0.8]), np.ones(3)][:, : group.size]
    with pytest.raises(InputError, match="collinear"):
        cases.Case(kind(*arguments), group, line).run(0.1, 0.1)
    states, seen, _ = cases.Case(kind(*arguments, partial=True), group, line).run(8, 0.1)
    assert np.abs(seen[-1].measured @ states[-1].estimate.T - line).max() < 0.01
