"""The observer beside its input, on real recordings."""

import numpy as np
import pytest
from pose.scenes import rms

from lie_observers.evaluation.scoring import score_trajectory
from lie_observers.pipeline import run_recording


@pytest.mark.parametrize(
    ("name", "frames", "metres"),
    [("rgbd_dataset_freiburg1_xyz", 399, 0.009), ("euroc_MH_01_clip", 160, 0.005)],
)
def test_the_observer_is_as_accurate_as_the_frames_and_jitters_less(data, name, frames, metres):
    result = run_recording([data / name])

    def errors(trajectory):
        score = score_trajectory(trajectory, result.truth, rule=result.alignment)
        return score.estimate.positions - score.truth.positions

    observed, raw = errors(result.trajectory), errors(result.unfiltered)
    assert len(result.trajectory.stamps) == frames
    assert rms(observed) <= min(metres, 1.02 * rms(raw))
    assert rms(np.diff(observed, axis=0)) < rms(np.diff(raw, axis=0))
