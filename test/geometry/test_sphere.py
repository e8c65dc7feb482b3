import numpy as np
import pytest
from geometry.strategies import angles, directions, rotations
from hypothesis import given
from numpy.testing import assert_allclose

from lie_observers import InputError
from lie_observers.geometry import so3, sphere


@given(directions, angles)
def test_an_arc_has_its_length_and_log_retraces_it(point, length):
    across = sphere.perpendicular(point)
    end = sphere.exp(point, length * across)
    assert_allclose(end, np.cos(length) * point + np.sin(length) * across, atol=3e-15)
    assert sphere.angle(point, end) == pytest.approx(length, abs=3e-15)
    assert_allclose(sphere.exp(point, sphere.log(point, end)), end, atol=5e-15)


@given(directions, rotations)
def test_rotation_between_is_the_smallest_rotation(start, rotation):
    for end in (rotation @ start, start, -start):
        between = sphere.rotation_between(3 * start, end)
        assert_allclose(between @ start, end, atol=5e-15)
        assert so3.angle(between) == pytest.approx(sphere.angle(start, end), abs=5e-15)


@pytest.mark.parametrize("vector", [[0, 0, 0], [np.nan, 0, 1], [np.inf, 0, 0]])
def test_a_vector_without_direction_is_refused(vector):
    with pytest.raises(InputError, match="no direction"):
        sphere.normalise(np.array(vector))
