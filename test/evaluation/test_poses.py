"""The quaternion arithmetic against SciPy's, which is too slow to take its place."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation, Slerp

from lie_observers.evaluation import poses
from lie_observers.evaluation.pose_series import PoseSeries

A, B = (Rotation.random(200, seed) for seed in (1, 2))
VECTORS = B.as_rotvec()


def assert_same_rotations(quaternions, expected):
    assert (Rotation.from_quat(quaternions) * expected.inv()).magnitude().max() < 1e-12


def test_each_operation_agrees_with_scipy_for_either_sign():
    assert_same_rotations(poses.exp(VECTORS), B)
    for quaternions in (A.as_quat(), -A.as_quat()):
        assert_same_rotations(poses.multiply(quaternions, B.as_quat()), A * B)
        assert_same_rotations(poses.conjugate(quaternions), A.inv())
        assert_allclose(poses.rotate(quaternions, VECTORS), A.apply(VECTORS), atol=1e-12)
        assert_allclose(poses.angles(quaternions), A.magnitude(), atol=1e-12)
        assert_allclose(poses.log(quaternions), A.as_rotvec(), atol=1e-12)
        assert_allclose(poses.matrices(quaternions), A.as_matrix(), atol=1e-12)


def test_interpolation_agrees_with_scipys_slerp():
    stamps = np.arange(200) * 10_000_000
    series = PoseSeries(stamps, poses.Poses(VECTORS, A.as_quat()), np.ones(200, dtype=bool))
    wanted = stamps[:-1] + 3_000_000
    found, known = series.interpolate(wanted)
    assert known.all()
    assert_same_rotations(found.quaternions, Slerp(stamps, A)(wanted))
