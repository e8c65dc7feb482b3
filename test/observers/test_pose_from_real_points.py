"""`PoseFromPoints` on the front end's own vectors from the TUM clip, against motion capture."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from lie_observers import observers as ob
from lie_observers.files.config import Config
from lie_observers.geometry import se3, so3
from lie_observers.notices import Notices
from lie_observers.offline.job import open_job
from lie_observers.samples import NANOSECONDS
from lie_observers.vision.front_end import FrontEnd

PAPER_GAINS = ob.PoseGains(
    [2.1, 2.0, 1.6], [0.095, 0.037, 0.019], [59.01, 42.63, 25.86], [0.184, 0.294, 0.357]
)
PAPER_START = se3.from_parts(so3.exp(np.pi / 28 * np.array([3, 6, 2])), np.array([2.5, 0.5, -1.8]))
STIFFNESS = np.array([30.0, 20.0, 10.0])


@pytest.fixture(scope="module")
def clip(data):
    """The frames' vectors, their times, and the true poses from the first, where the map starts."""
    job = open_job([data / "rgbd_dataset_freiburg1_xyz"], Config(), Notices())
    front_end, truth = FrontEnd(), job.recording.truth()
    frames = [each for sample in job.samples() for each in front_end.process(sample)]
    return frames, *true_poses(frames, truth)


def true_poses(frames, truth):
    times = np.array([each.stamp - frames[0].stamp for each in frames]) / NANOSECONDS
    known = (truth.stamps - frames[0].stamp) / NANOSECONDS
    rotations = Slerp(known, Rotation.from_quat(truth.quaternions))(times).as_matrix()
    positions = np.column_stack([np.interp(times, known, axis) for axis in truth.positions.T])
    poses = np.array(list(map(se3.from_parts, rotations, positions)))
    return times, se3.inverse(poses[0]) @ poses


def scaled(vectors):
    """The rows as they come, a centroid and vectors from it, at the paper's total stiffness."""
    spread = vectors.weight[1:] @ np.square(vectors.reference[1:]).sum(axis=1)
    rows = (np.column_stack([each, vectors.w]) for each in (vectors.reference, vectors.measured))
    weights = np.append(1.0, vectors.weight[1:] * STIFFNESS.sum() / spread)
    return ob.Measurement(None, *rows, weights, map_id=vectors.map_id)


def designed(vectors):
    points = (each[0] + each[1:] for each in (vectors.reference, vectors.measured))
    return ob.Measurement.of_landmarks(
        None, *points, vectors.weight[1:], STIFFNESS, map_id=vectors.map_id
    )


def rms(rows):
    return np.sqrt(np.mean(np.sum(np.square(rows), axis=1)))


def twists(times, poses):
    steps = np.linalg.inv(poses[:-1]) @ poses[1:]
    return np.array([se3.log(each) for each in steps]) / np.diff(times)[:, None]


@pytest.mark.parametrize("rows", [scaled, designed])
def test_twist_and_pose_follow_the_truth_from_the_papers_first_estimate(clip, rows):
    frames, times, truth = clip
    observer = ob.PoseFromPoints(ob.VariationalPose(PAPER_GAINS), 0.05)
    states = list(ob.track(observer, observer.start(PAPER_START), times, map(rows, frames)))
    assert all(state.twist_age == 0 for state in states[1:])

    true_twists = twists(times, truth)
    errors = np.array([state.twist for state in states[1:]]) - true_twists
    assert rms(errors[:, :3]) < 0.4 * rms(true_twists[:, :3])
    assert rms(errors[:, 3:]) < 0.2 * rms(true_twists[:, 3:])

    last_quarter = slice(3 * len(times) // 4, None)
    offsets = (np.linalg.inv(truth) @ [state.estimate for state in states])[last_quarter]
    assert rms(offsets[:, :3, 3]) < 0.03
    assert rms([so3.log(each[:3, :3]) for each in offsets]) < np.radians(2)
