import numpy as np
import pytest
from numpy.testing import assert_allclose
from observers.cases import CASES, LANDMARKS

from lie_observers import observers as ob
from lie_observers.geometry import se3

TWIST, TIMES = CASES["pose"].twist, np.arange(0, 9, 0.1)
WORLD = LANDMARKS[:, :3]


def seen(t, velocity, rows=slice(None)):
    body = se3.apply(se3.exp(-t * TWIST), WORLD)
    return ob.Measurement.of_landmarks(velocity, WORLD[rows], body[rows])


@pytest.mark.parametrize("gyro", [None, TWIST[:3]], ids=["points alone", "with a gyro"])
@pytest.mark.parametrize("name", ["pose", "continuous pose"])
def test_pose_and_twist_converge_while_the_landmarks_in_view_change(name, gyro):
    observer, random = ob.PoseFromPoints(CASES[name].observer, 0.2), np.random.default_rng(0)
    measurements = [seen(t, gyro, random.permutation(6)[:4]) for t in TIMES]
    start = observer.start(CASES[name].start().estimate)
    *_, state = ob.track(observer, start, TIMES, measurements)
    assert_allclose(state.twist, TWIST, atol=1e-6)
    assert_allclose(state.estimate, se3.exp(TIMES[-1] * TWIST), atol=0.01)


def test_without_points_the_twist_is_held():
    observer, blind = ob.PoseFromPoints(CASES["pose"].observer, 0.2), ob.Measurement(None)
    state = observer.step(observer.start(np.eye(4), TWIST), seen(0, None), blind, 0.1)
    assert_allclose(state.estimate, se3.exp(0.1 * TWIST), atol=1e-14)
    assert_allclose(observer.velocity(state, blind), TWIST)


def test_landmarks_can_be_given_the_papers_weights():
    rows = ob.Measurement.of_landmarks(TWIST, WORLD, WORLD, stiffness=[30, 20, 10])
    assert_allclose(rows.reference[0], [*WORLD.mean(axis=0), 1])
    relative = rows.reference[1:, :3]
    assert_allclose(relative.T * rows.weights[1:] @ relative, np.diag([30, 20, 10]), atol=1e-12)
