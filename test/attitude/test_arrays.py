import numpy as np
import pytest

import lie_observers as lo


def test_level_and_facing_east_is_the_identity():
    rows = np.ones((50, 1))
    out = lo.estimate_attitude(
        np.arange(50) / 100, rows * [0, 0, 0], rows * [0, 0, 9.81], rows * [0, 20, -40]
    )
    np.testing.assert_allclose(out.quaternion, rows * [0, 0, 0, 1], atol=1e-12)


def test_a_wrong_shape_is_named():
    with pytest.raises(lo.InputError, match="gyro has shape"):
        lo.estimate_attitude(np.arange(5), np.zeros((3, 5)), np.zeros((5, 3)))
