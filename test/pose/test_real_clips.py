"""The observer beside its input, on real recordings."""

from dataclasses import replace

import numpy as np
import pytest
from pose.scenes import rms

from lie_observers.evaluation.results.pose_log import PoseLog
from lie_observers.evaluation.scoring import score_trajectory
from lie_observers.files.config import Config
from lie_observers.notices import Notices
from lie_observers.offline.job import open_job
from lie_observers.offline.pipeline import PosePipeline, run_recording
from lie_observers.samples import ImageSample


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


def test_real_frames_resume_in_the_same_world_after_each_half_second_of_black(data):
    job = open_job([data / "euroc_MH_01_clip"], Config(), Notices())
    pipeline, log, start = PosePipeline(job.config), PoseLog(), None
    for sample in job.samples():
        if isinstance(sample, ImageSample):
            start = start or sample.stamp
            if 6 <= (halves := (sample.stamp - start) // 500_000_000) <= 24 and halves % 6 == 0:
                sample = replace(sample, pixels=np.zeros_like(sample.pixels))
        log.add_estimates(pipeline.process(sample))
    log.add_estimates(pipeline.finish())
    result = log.result("", pipeline.status(), {})
    score = score_trajectory(result.trajectory, job.recording.truth(), rule="world")
    assert len(result.trajectory.stamps) - len(result.unfiltered.stamps) == 20
    assert score.metrics["ate_max_m"] < 0.03
    assert result.status["maps"] == 1
