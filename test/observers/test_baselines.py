import numpy as np
import pytest
from numpy.testing import assert_allclose
from observers import cases
from scipy.integrate import solve_ivp

from lie_observers import observers as ob
from lie_observers.geometry import so3

Q, R, P0 = np.diag([0.01, 0.02, 0.03]), 0.05, np.diag([0.05, 0.02, 0.08])


def sym(matrix):
    return (matrix + matrix.T) / 2


@pytest.mark.parametrize("kind", [ob.ConstantGain, ob.Mekf, ob.Game])
def test_a_filter_approaches_its_differential_equation_at_first_order(kind):
    case = cases.Case(kind(ob.FilterGains(Q, R, P0)), cases.SO3, np.eye(3)[:2])
    gyro = case.twist

    def derivative(t, x):
        rotation, p = x.reshape(2, 3, 3)
        pairs = list(zip(rotation[:2], so3.exp(t * gyro)[:2], strict=True))
        innovation = sum(np.cross(y_hat - y, y_hat) for y_hat, y in pairs) / R
        s = sum(so3.hat(y_hat).T @ so3.hat(y_hat) for y_hat, _ in pairs) / R
        c = sym(sum(np.outer(y_hat - y, y_hat) for y_hat, y in pairs)) / R
        curvature = p @ (np.trace(c) * np.eye(3) - c) @ p
        p_rate = {
            ob.ConstantGain: 0 * p,
            ob.Mekf: Q + sym(2 * p @ so3.hat(gyro)) - p @ s @ p,
            ob.Game: Q + sym(p @ so3.hat(2 * gyro - p @ innovation)) - p @ s @ p + curvature,
        }[kind]
        return np.append(rotation @ so3.hat(gyro - p @ innovation), p_rate)

    start = np.append(case.start().estimate, P0)
    limit = solve_ivp(derivative, (0, 0.5), start, rtol=1e-9, atol=1e-11).y[:, -1]
    ends = (case.run(0.5, h)[0][-1] for h in (0.01, 0.005))
    coarse, fine = (np.linalg.norm(np.append(s.estimate, s.covariance) - limit) for s in ends)
    assert coarse / fine == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("kind", [ob.Mekf, ob.Game])
def test_a_huge_initial_covariance_converges_to_the_riccati_solution(kind):
    case = cases.Case(kind(ob.FilterGains(1e-4, 1e-4, 100.0)), cases.SO3, np.eye(3))
    states, _, truth = case.run(6, 0.02)
    assert case.error(states[-1], truth) < 1e-4
    assert_allclose(states[-1].covariance, 1e-4 / np.sqrt(2) * np.eye(3), atol=2e-6)
