"""One suite of identities for every group."""

import numpy as np
import pytest
from geometry.strategies import rotation_vectors, vectors
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.linalg import expm

from lie_observers import InputError
from lie_observers.geometry import se3, so3
from lie_observers.geometry.groups import SE2, SE3, SE23, SL3, SO2, SO3, MatrixGroup

AFFINE_LINE = MatrixGroup([[[1, 0], [0, 0]], [[0, 3], [0, 0]]], "Aff(1)")
GROUPS = [SO2, SE2, SO3, SE3, SE23, SL3, AFFINE_LINE]
every_group = pytest.mark.parametrize("group", GROUPS, ids=lambda group: group.name)


@every_group
@settings(max_examples=25)
@given(vectors(27, 0.9))
def test_the_group_identities(group, numbers):
    a, b, c = numbers.reshape(3, 9)[:, : group.dimension]
    g, k = group.exp(a), group.exp(b)
    assert_allclose(g, expm(group.hat(a)), atol=1e-13)
    assert_allclose(group.log(g), a, atol=1e-11)
    assert_allclose(group.vee(group.hat(a)), a, atol=1e-15)
    assert_allclose(g @ group.inverse(g), group.identity(), atol=1e-13)
    assert_allclose(group.advance(g, b), g @ k, atol=1e-12)
    assert_allclose(group.checked("g", g), g, atol=1e-13)
    assert_allclose(group.exp(group.adjoint(g) @ c), g @ group.exp(c) @ np.linalg.inv(g), atol=1e-9)
    assert_allclose(group.adjoint(g @ k), group.adjoint(g) @ group.adjoint(k), atol=1e-10)
    assert_allclose(group.adjoint(g), expm(group.ad(a)), atol=1e-11)


@settings(max_examples=50)
@given(rotation_vectors, vectors(6))
def test_the_rigid_groups_are_exact_near_zero_and_near_pi(angular, rest):
    angle = np.linalg.norm(angular)
    for group, head in (
        (SO2, [angle]),
        (SE2, [-angle]),
        (SO3, angular),
        (SE3, angular),
        (SE23, angular),
    ):
        vector = np.append(head, rest)[: group.dimension]
        back = group.log(group.exp(vector))
        assert_allclose(back[: len(head)], head, atol=2e-15 * angle)
        assert_allclose(back, vector, atol=1e-12)


def test_the_bases_are_those_of_so3_and_se3():
    twist = np.arange(1.0, 7.0)
    assert_allclose(SO3.hat(twist[:3]), so3.hat(twist[:3]))
    assert_allclose(SE3.hat(twist), se3.hat(twist))


@pytest.mark.parametrize(
    ("basis", "words"),
    [
        (SO3.basis[:2], "not closed under the bracket"),
        ([SO3.basis[0], 2 * SO3.basis[0]], "not linearly independent"),
        (np.ones((1, 2, 3)), "square"),
        (np.full((1, 2, 2), np.nan), "finite"),
        (np.eye(3), "shape"),
    ],
)
def test_a_basis_of_no_algebra_is_refused(basis, words):
    with pytest.raises(InputError, match=words):
        MatrixGroup(basis)


@every_group
def test_a_matrix_off_the_group_is_refused(group):
    for matrix in (np.tril(np.full((group.size,) * 2, 2.0)), group.identity() * np.nan):
        with pytest.raises(InputError, match="not an element of"):
            group.checked("estimate", matrix)


def test_a_rotation_typed_with_four_decimals_is_made_orthogonal():
    rotation = SO3.checked("estimate", so3.exp(np.array([1.0, -2.0, 0.5])).round(4))
    assert_allclose(rotation.T @ rotation, np.eye(3), atol=1e-14)


def test_an_element_without_a_real_logarithm_is_refused():
    with pytest.raises(InputError, match="no principal logarithm"):
        SL3.log(np.diag([-2.0, -1.0, 0.5]))
