import numpy as np
import pytest
from geometry.strategies import rotations, vectors
from hypothesis import given
from numpy.testing import assert_allclose

from lie_observers import SettingError
from lie_observers.geometry import implicit, so3

INERTIA = np.diag([0.9, 0.6, 0.4])


@given(rotations, vectors())
def test_the_solution_satisfies_the_integrators_equation(axes, rate):
    inertia = axes @ INERTIA @ axes.T
    increment = implicit.solve(inertia, rate, 0.01)
    shifted = np.trace(inertia) / 2 * np.eye(3) - inertia
    assert_allclose(
        increment @ shifted - shifted @ increment.T, so3.hat(0.01 * inertia @ rate), atol=1e-14
    )


def test_a_sphere_rotates_by_the_arc_sine():
    increment = implicit.solve(2 * np.eye(3), np.array([0.0, 0.0, 8.0]), 0.1)
    assert_allclose(so3.log(increment), [0, 0, np.arcsin(0.8)], atol=1e-13)


def test_a_step_without_solution_is_subdivided():
    rate = np.array([0.0, 0.0, 12.0])
    assert implicit.solve(INERTIA, rate, 0.1) is None
    increment = implicit.rotation(INERTIA, rate, 0.1)
    assert_allclose(so3.log(increment), [0, 0, 2 * np.arcsin(0.6)], atol=1e-13)


def test_a_diverged_rate_is_an_error():
    with pytest.raises(SettingError, match="no solution"):
        implicit.rotation(INERTIA, np.array([1e9, 0.0, 0.0]), 0.1)
