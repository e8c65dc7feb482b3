import numpy as np
import pytest
from geometry.strategies import poses, rotations
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from lie_observers import InputError
from lie_observers.geometry import se3, so3, wahba

K = np.array([30.0, 20.0, 10.0])
RANDOM = np.random.default_rng(0)
WORLD, NOISE = RANDOM.normal(size=(2, 7, 3))
WEIGHTS = RANDOM.uniform(0.5, 2, 7)


@pytest.mark.parametrize("solve", [wahba.solve_svd, wahba.solve_qr])
@pytest.mark.parametrize("count", [2, 7])
@given(rotations)
def test_static_solutions_agree_with_scipy(solve, count, rotation):
    rows = WORLD[:count], (WORLD @ rotation + 0.05 * NOISE)[:count], WEIGHTS[:count]
    assert_allclose(solve(*rows), Rotation.align_vectors(*rows)[0].as_matrix(), atol=1e-12)


def test_mirrored_vectors_give_a_rotation_by_svd_and_an_error_by_qr():
    mirrored = WORLD * [1, 1, -1]
    assert np.linalg.det(wahba.solve_svd(WORLD, mirrored)) == pytest.approx(1)
    with pytest.raises(InputError, match="det L > 0"):
        wahba.solve_qr(WORLD, mirrored)


@pytest.mark.parametrize("count", [0, 1, 2, 3])
@pytest.mark.parametrize(
    "solve", [wahba.solve_svd, wahba.solve_qr, lambda *rows: wahba.design_weights(*rows, K)]
)
def test_collinear_directions_are_refused(solve, count):
    line = np.outer([1, -2, 3], WORLD[0])[:count]
    with pytest.raises(InputError, match="collinear"):
        solve(line, line)


@given(rotations)
def test_the_gradient_matches_finite_differences_of_the_cost(rotation):
    rows = WORLD, NOISE, WEIGHTS
    differences = [
        wahba.cost(rotation @ so3.exp(step), *rows) - wahba.cost(rotation @ so3.exp(-step), *rows)
        for step in 1e-5 * np.eye(3)
    ]
    assert_allclose(
        wahba.gradient(rotation, wahba.profile(*rows)), np.array(differences) / 2e-5, atol=1e-7
    )


@given(poses)
def test_rigid_fit_is_the_same_from_points_and_from_relative_vectors(pose):
    body = se3.apply(se3.inverse(pose), WORLD)
    assert_allclose(wahba.rigid_fit(WORLD, body, WEIGHTS), pose, atol=1e-12)
    body = body + 0.05 * NOISE
    centroids = [np.average(points, axis=0, weights=WEIGHTS) for points in (WORLD, body)]
    rows = [np.vstack([c, points - c]) for c, points in zip(centroids, (WORLD, body), strict=True)]
    relative = wahba.rigid_fit(*rows, np.append(0.3, WEIGHTS), w=np.eye(8)[0])
    assert_allclose(relative, wahba.rigid_fit(WORLD, body, WEIGHTS), atol=1e-12)


@given(rotations)
def test_designed_pairs_have_the_cost_of_the_papers_weight_matrix(rotation):
    inverse = np.linalg.solve(WORLD.T @ WORLD, WORLD.T)
    residual = WORLD.T - rotation @ NOISE.T
    expected = np.trace(residual.T @ residual @ inverse.T @ np.diag(K) @ inverse) / 2
    assert wahba.cost(rotation, *wahba.design_weights(WORLD, NOISE, K)) == pytest.approx(expected)


@pytest.mark.parametrize("count", [2, 7])
def test_the_design_in_own_axes_has_the_asked_eigenvalues(count):
    world, _, weights = wahba.design_weights(
        WORLD[:count], NOISE[:count], K, axes="own", floor=0.01
    )
    assert_allclose(np.linalg.eigvalsh(wahba.profile(world, world, weights)), K[::-1])


@pytest.mark.parametrize("thickness", [0.0, 0.003])
def test_the_floor_keeps_coplanar_vectors_from_amplifying_noise(thickness):
    wall = WORLD * [1, 1, thickness]
    seen = wall + 0.01 * NOISE
    assert so3.angle(wahba.solve_svd(*wahba.design_weights(wall, seen, K))) < np.radians(1)
    if thickness:
        unbounded = wahba.design_weights(wall, seen, K, floor=1e-9)
        assert so3.angle(wahba.solve_svd(*unbounded)) > np.radians(5)
