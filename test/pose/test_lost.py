"""Coasting, finding the map again, and new maps."""

from dataclasses import replace

import numpy as np
import pytest
from pose.scenes import LIVELY, Scene, seconds

from lie_observers.geometry import se3
from lie_observers.offline.pipeline import PosePipeline
from lie_observers.samples import ImuSample, PoseSample, RelativeVectors
from lie_observers.simulation.motion import twist
from lie_observers.simulation.settings import SimulationSettings
from lie_observers.simulation.zed_recording import zed_samples


def glides(run, rate):
    """Whether no step of odometry is longer than the body's top speeds and the glide allow."""
    moved, rotated = run.longest_odom_step()
    return moved < 2.2 / rate and rotated < 2.8 / rate


def test_half_a_second_of_blank_images_leaves_under_5_cm_and_the_same_world():
    changes = {"duration": 3.0, "blank": (1.5, 2.0), "speed": 1.0, "turn_rate": 1.0, "run_up": 0}
    pipeline, settings = PosePipeline(), SimulationSettings(width=384, height=216, **changes)
    samples = (sample for _, sample in zed_samples(settings) if not isinstance(sample, PoseSample))
    estimates = [each for sample in samples for each in pipeline.process(sample)]
    run = Scene(**changes).scored(estimates + pipeline.finish())
    lost = [each for each in run.frames if each.unfiltered is None]
    assert len(lost) >= 7
    assert np.linalg.norm((lost[0].world_from_body - lost[-1].world_from_body)[:3, 3]) > 0.15
    assert run.worst() < 0.05
    assert pipeline.status()["maps"] == 1
    assert pipeline.status()["tracking"]


@pytest.mark.parametrize(("imu_rate", "coasting_error"), [(100, 0.02), (0, 0.4)])
def test_ten_blank_frames_coast_and_recover_in_the_same_world(imu_rate, coasting_error):
    run = Scene(duration=5, blank=(2, 2.65), imu_rate=imu_rate, **LIVELY).run()
    assert run.status["lost_frames"] == 10
    assert "lost" in run.said["pose.lost"]
    assert len(run.frames) == len(run.scene.frames)
    assert np.linalg.det(run.poses()) == pytest.approx(1)
    assert run.worst() < coasting_error
    assert run.worst(start=2.65) < 0.01
    assert glides(run, imu_rate or 15)
    assert max(each.coasted for each in run.odometry) == pytest.approx(0.7, abs=0.05)
    assert run.frames[-1].coasted == 0
    # Only odometry is levelled anew, by up to a degree, and it ends about a metre from the start.
    assert np.linalg.norm(run.errors(run.odometry[-1:], "odom_from_body")) < 0.02


@pytest.mark.parametrize(("imu_rate", "error"), [(100, 0.01), (0, 0.05)])
def test_a_new_map_goes_on_from_the_coasted_pose(imu_rate, error):
    scene = Scene(imu_rate=imu_rate, **LIVELY)
    scene.new_map(2.0)
    run = scene.run()
    assert run.status["maps"] == 2
    assert run.worst() < error
    assert glides(run, imu_rate or 15)


def test_going_back_to_an_old_map_mends_the_pose_and_the_younger_map():
    scene = Scene(duration=6, imu_rate=0, blank=(1.5, 2.5), **LIVELY)
    scene.new_map(2.5, end=3.5)
    scene.new_map(5.0)
    run = scene.run()
    assert run.worst(2.5, 3.5) > 0.1
    assert run.worst(3.5, 5.0) < 0.01
    assert run.worst(5.0) < 0.05
    assert glides(run, 15)


@pytest.mark.parametrize("silent", [[RelativeVectors], [ImuSample], [RelativeVectors, ImuSample]])
def test_odom_does_not_jump_when_a_sensor_stops_for_five_seconds(silent):
    scene = Scene(duration=9, imu_rate=50)
    for kind in silent:
        scene.without(kind, 2, 7)
    run = scene.run()
    assert run.longest_odom_step()[0] < 0.08
    assert run.worst(start=7) < 0.02
    assert run.status["imu"]
    assert (np.diff([each.stamp for each in run.odometry]) > 0).all()
    if silent == [RelativeVectors]:
        assert len(run.odometry) >= len(scene.imu) - 1


def test_a_pose_that_coasts_for_long_comes_to_rest_and_keeps_its_attitude():
    scene = Scene(duration=16, imu_rate=50)
    scene.without(RelativeVectors, 3, 16)
    run = scene.run(coast_time=2.0)
    assert np.linalg.norm(run.odometry[-1].twist[3:]) < 0.01
    assert run.tilt_deg(run.odometry[-1], "odom_from_body") < 1


def test_a_leap_of_the_map_moves_the_pose_at_once_and_never_odom():
    scene = Scene(imu_rate=0)
    scene.new_map(2.0, number=scene.frames[0].map_id)
    run = scene.run()
    assert max(np.linalg.norm((e.world_from_body - e.unfiltered)[:3, 3]) for e in run.frames) < 0.01
    assert np.linalg.norm(run.errors(run.odometry, "odom_from_body"), axis=1).max() < 0.05


@pytest.mark.parametrize(
    "leap", [[0, 0, 0, 0.05, 0, 0], [0.05, 0, 0, 0, 0, 0], [0.5, 0, 2, 3, 0, 0]]
)
def test_with_an_imu_a_leap_of_the_map_is_taken_at_its_second_frame_and_not_for_motion(leap):
    scene, moved = Scene(duration=8, **LIVELY), se3.exp(np.array(leap, float))
    scene.frames[45:] = [
        replace(each, reference=se3.apply(moved, each.reference)) for each in scene.frames[45:]
    ]
    run = scene.run()
    away = [np.linalg.norm((e.world_from_body - e.unfiltered)[:3, 3]) for e in run.frames]
    assert np.flatnonzero(np.array(away) > 0.008).tolist() == [45]
    late = [each for each in run.odometry if seconds(each) > 3.7]
    assert max(np.abs(e.twist - twist(scene.motion, seconds(e))).max() for e in late) < 0.1
    assert run.tilt_deg(run.odometry[-1], "odom_from_body") < 0.5
    assert glides(run, 100)


def test_a_new_map_after_a_time_that_no_sensor_saw_is_levelled_anew():
    scene = Scene(duration=10, **LIVELY)
    for kind in (ImuSample, RelativeVectors):
        scene.without(kind, 3, 5)
    scene.new_map(5)
    run = scene.run()
    assert run.tilt_deg(next(each for each in run.frames if seconds(each) >= 5)) > 5
    assert run.tilt_deg(run.frames[-1]) < 1.5


def test_frames_that_are_lost_from_the_start_get_a_pose_and_no_odometry():
    run = Scene(duration=2, blank=(0, 0.5)).run()
    assert len(run.frames) == len(run.scene.frames)
    assert seconds(run.odometry[0]) > 0.5
    assert np.isfinite(run.poses()).all()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda f: replace(f, measured=f.measured * np.nan),
        lambda f: replace(f, weight=0 * f.weight),
        lambda f: replace(f, w=0 * f.w),
        lambda f: replace(f, reference=f.reference * [1, 0, 0]),
        lambda f: replace(f, measured=f.measured * 1e200),
    ],
)
def test_vectors_that_give_no_pose_count_as_lost_and_are_named(spoil):
    scene = Scene(duration=1.5)
    scene.frames[12] = spoil(scene.frames[12])
    run = scene.run()
    assert "no pose" in run.said["pose.vectors"]
    assert run.status["lost_frames"] == 1
    assert run.worst() < 0.01
