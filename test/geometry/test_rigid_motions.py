import numpy as np
import pytest
from geometry.strategies import directions, poses, rotation_vectors, rotations, twists, vectors
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from lie_observers.geometry import se3, so3


@given(rotation_vectors)
def test_rotations_agree_with_scipy(vector):
    expected = Rotation.from_rotvec(vector)
    assert_allclose(so3.exp(vector), expected.as_matrix(), atol=2e-15)
    assert_allclose(so3.from_quaternion(-3 * expected.as_quat()), expected.as_matrix(), atol=2e-15)
    assert_allclose(so3.to_quaternion(expected.as_matrix()), expected.as_quat(), atol=2e-15)
    assert so3.angle(expected.as_matrix()) == pytest.approx(expected.magnitude(), abs=3e-15)


@given(rotation_vectors)
def test_log_keeps_every_digit_near_zero_and_near_pi(vector):
    error = np.linalg.norm(so3.log(so3.exp(vector)) - vector)
    assert error <= 2e-15 * np.linalg.norm(vector)


@given(directions)
def test_log_of_a_rotation_by_pi_is_one_of_its_two_vectors(axis):
    vector = so3.log(2 * np.outer(axis, axis) - np.eye(3))
    assert_allclose(vector * np.sign(vector @ axis), np.pi * axis, atol=4e-15)


@given(vectors(), vectors())
def test_hat_and_cross_are_the_cross_product(first, second):
    assert_allclose(so3.hat(first) @ second, np.cross(first, second), atol=1e-13)
    assert_allclose(so3.cross(first, second), np.cross(first, second), atol=1e-13)
    assert_allclose(so3.vee(so3.hat(first)), first)


@given(rotations, vectors(9, 1.0))
def test_renormalise_finds_the_nearest_rotation(rotation, noise):
    perturbed = rotation + 1e-9 * noise.reshape(3, 3)
    assert_allclose(so3.renormalise(perturbed), so3.nearest(perturbed), atol=1e-14)


@given(twists)
def test_rigid_motions_agree_with_scipy(twist):
    assert_allclose(se3.exp(twist), expm(se3.hat(twist)), atol=1e-12)
    assert_allclose(se3.log(se3.exp(twist)), twist, atol=1e-12)


@given(poses, poses, twists, vectors())
def test_rigid_motions_obey_the_group_identities(first, second, twist, point):
    assert_allclose(first @ se3.inverse(first), np.eye(4), atol=1e-13)
    assert_allclose(
        se3.apply(first @ second, point), se3.apply(first, se3.apply(second, point)), atol=1e-12
    )
    assert_allclose(
        se3.adjoint(first @ second), se3.adjoint(first) @ se3.adjoint(second), atol=1e-12
    )
    conjugate = first @ se3.hat(twist) @ se3.inverse(first)
    assert_allclose(se3.adjoint(first) @ twist, se3.vee(conjugate), atol=1e-12)
