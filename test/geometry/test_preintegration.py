import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from lie_observers.geometry import so3
from lie_observers.geometry.preintegration import increment, preintegrate

RATE, FORCE = np.array([0.6, -0.3, 0.74]), np.array([2.0, 9.0, -3.0])


@pytest.mark.parametrize("speed", [0, 1e-9, 0.059, 0.061, 1, 20])
def test_an_increment_is_the_matrix_exponential(speed):
    generator = np.zeros((5, 5))
    generator[:3, :3], generator[:3, 3], generator[3, 4] = so3.hat(speed * RATE), FORCE, 1
    found = increment(speed * RATE, FORCE, 0.5)
    assert_allclose(np.column_stack(found[1:]), expm(0.5 * generator)[:3], atol=1e-12)


def test_many_short_steps_give_the_exact_increment():
    steps = np.random.default_rng(0).uniform(0, 0.004, 250)
    found, _ = preintegrate(steps, np.tile(RATE, (250, 1)), np.tile(FORCE, (250, 1)))
    for ours, exact in zip(found, increment(RATE, FORCE, steps.sum()), strict=True):
        assert_allclose(ours, exact, atol=1e-5)


def test_the_jacobian_is_that_of_the_increment():
    steps = np.full(20, 0.005)
    readings = np.array([RATE, FORCE]) + np.random.default_rng(1).normal(size=(20, 2, 3))

    def integrated(errors):
        bias, matrix = errors.reshape(2, 4, 3)[:, 0], errors.reshape(2, 4, 3)[:, 1:]
        return preintegrate(steps, *np.einsum("sij,nsj->sni", np.eye(3) + matrix, readings - bias))

    plain, jacobian = integrated(np.zeros(24))
    for index, errors in enumerate(1e-6 * np.eye(24)):
        other, _ = integrated(errors)
        rotated = so3.log(other.rotation @ plain.rotation.T)
        change = [rotated, other.position - plain.position, other.velocity - plain.velocity]
        assert_allclose(np.array(change) / 1e-6, jacobian[:, :, index], atol=2e-5)
