"""Late, repeated, missing and looping stamps."""

import numpy as np
import pytest
from pose.scenes import LIVELY, Scene, seconds, shifted

from lie_observers.estimators.pose.estimator import PoseEstimator
from lie_observers.samples import ImuSample, RelativeVectors


@pytest.mark.parametrize("delay", [0.1, 1.5, -0.2])
def test_a_late_or_early_frame_is_applied_at_its_own_stamp(delay):
    scene = Scene(duration=3, **LIVELY)
    prompt, late = scene.run(), scene.run(scene.samples(delay))
    assert np.array_equal(late.poses(), prompt.poses())
    assert [e.stamp for e in late.odometry] == [e.stamp for e in prompt.odometry]
    assert late.longest_odom_step()[0] < 0.02
    if delay < 1:
        assert (
            np.linalg.norm(late.errors(late.odometry[100:], "odom_from_body"), axis=1).max() < 0.02
        )


def test_odometry_waits_for_no_frame():
    scene, estimator = Scene(duration=2), PoseEstimator()
    for sample in scene.samples(0.1):
        stamps = [each.stamp for each in estimator.process(sample) if not each.at_frame]
        if isinstance(sample, ImuSample) and seconds(sample) > 1:
            assert stamps == [sample.stamp]


@pytest.mark.parametrize("delay", [0.0, 0.15])
def test_the_second_pass_of_a_looping_bag_equals_the_first(delay):
    scene = Scene(duration=2.5, **LIVELY)
    once = scene.samples(delay)
    # The last frames of the first pass arrive after the first IMU samples of the second.
    straggling = [s for s in once[-2:] if delay and isinstance(s, RelativeVectors)]
    run = scene.run([*once[: len(once) - len(straggling)], *once[:10], *straggling, *once[10:]])
    count = len(scene.frames)
    assert np.array_equal(run.poses()[-count:], scene.run(once).poses())
    assert len(run.frames) == 2 * count - len(straggling)
    assert "looping" in run.said["time_restart"]


def test_late_repeated_and_dropped_samples_cost_no_accuracy():
    scene, random = Scene(**LIVELY), np.random.default_rng(0)
    scene.imu = [sample for sample in scene.imu if random.uniform() > 0.1]
    samples = scene.samples()
    imu = [index for index, sample in enumerate(samples) if isinstance(sample, ImuSample)]
    samples.insert(imu[202], samples.pop(imu[200]))
    samples.insert(imu[150], samples[imu[150]])
    samples.insert(samples.index(scene.frames[20]), scene.frames[20])
    run = scene.run(samples)
    assert run.ate() < run.ate("unfiltered")
    assert list(run.said) == ["pose.order"]
    assert run.status["skipped_frames"] == 1
    assert (np.diff([each.stamp for each in run.odometry]) > 0).all()


@pytest.mark.parametrize("imu_rate", [0, 100])
def test_a_clock_that_steps_forward_is_not_integrated(imu_rate):
    scene = Scene(imu_rate=imu_rate, **LIVELY)
    run = scene.run([shifted(s, 1e6) if seconds(s) >= 2 else s for s in scene.samples()])
    gaps = [np.linalg.norm((e.world_from_body - e.unfiltered)[:3, 3]) for e in run.frames]
    assert max(gaps) < 0.01
    assert run.longest_odom_step()[0] < 0.12
    assert "not integrated" in run.said["time_gap"]


@pytest.mark.parametrize(("offset", "delay"), [(1000, 1000), (-1000, -1000), (0, 3)])
def test_frames_that_no_imu_sample_matches_go_without_and_say_so(offset, delay):
    scene = Scene(duration=7, frame_rate=10, imu_rate=50)
    scene.imu = [shifted(sample, offset) for sample in scene.imu]
    run = scene.run(scene.samples(delay))
    assert len(run.frames) == len(scene.frames)
    assert run.ate() < 0.005
    assert "pose.max_delay" in run.said["pose.imu"]
