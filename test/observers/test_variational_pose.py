import numpy as np
import pytest
from numpy.testing import assert_allclose

from lie_observers import SettingError
from lie_observers.geometry import se3
from lie_observers.observers.measurement import Measurement
from lie_observers.observers.variational_pose import PoseGains, VariationalPose

GAINS = PoseGains([0.9, 0.6, 0.3], [0.06, 0.05, 0.04], [2.7, 2.2, 1.5], [0.4, 0.45, 0.5], 1 / 6)
POINTS = np.c_[np.random.default_rng(1).normal(size=(6, 3)), np.ones(6)]
TWIST = np.array([0.2, -0.1, 0.3, 0.3, 0.1, -0.2])


def final_error(observer, shift, steps=800, h=0.02):
    moved = se3.from_parts(np.eye(3), np.array(shift))
    world, truth = POINTS @ moved.T, moved
    state = observer.start(truth @ se3.exp(np.array([0.5, 0.9, 0.3, 1.0, -2.0, 0.5])))
    for _ in range(steps):
        truth = truth @ se3.exp(h * TWIST)
        seen = Measurement(TWIST, world, world @ se3.inverse(truth).T)
        state = observer.step(state, seen, seen, h)
    return se3.log(se3.inverse(truth) @ state.estimate)


def test_it_converges_alike_near_and_far_from_the_origin():
    near = final_error(VariationalPose(GAINS), [0, 0, 0])
    assert np.linalg.norm(near) < 1e-5
    assert_allclose(
        final_error(VariationalPose(GAINS), [5e5, 4e6, 100], 30),
        final_error(VariationalPose(GAINS), [0, 0, 0], 30),
        atol=1e-6,
    )


def test_a_step_that_is_too_long_names_the_condition():
    with pytest.raises(SettingError, match="h²α < 4M"):
        final_error(VariationalPose(GAINS), [0, 0, 0], h=2.0)
