"""Accuracy, and what is learnt about the IMU."""

from dataclasses import replace

import numpy as np
import pytest
from pose.scenes import LIVELY, Scene, rms, seconds, shifted
from scipy.signal import step

from lie_observers.estimators.pose.estimator import PoseEstimator
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.frames import FrameSettings
from lie_observers.geometry import se3, so3
from lie_observers.imu_units import ImuUnits
from lie_observers.observers import InertialPose, Measurement
from lie_observers.samples import ImuSample, RelativeVectors
from lie_observers.simulation.motion import route_motion, twist
from lie_observers.simulation.settings import SimulationSettings

GRAVITY = np.array([0, 0, 9.81])


@pytest.fixture(scope="module")
def lively():
    return Scene(duration=8, **LIVELY).run()


def with_imu(scene, gyro=lambda v: v, accel=lambda v: v):
    scene.imu = [replace(s, gyro=gyro(s.gyro), accel=accel(s.accel)) for s in scene.imu]
    return scene


def jitter(run, field):
    return rms(np.diff(run.errors(field=field), axis=0))


def test_the_observer_beats_the_frames_own_solutions(lively):
    assert lively.ate() < lively.ate("unfiltered")
    assert jitter(lively, "world_from_body") < 0.5 * jitter(lively, "unfiltered")
    assert not lively.said


def test_without_an_imu_it_smooths_and_does_not_lag():
    run = Scene(duration=8, imu_rate=0, frame_rate=30).run()
    assert run.ate() < 1.02 * run.ate("unfiltered")
    assert jitter(run, "world_from_body") < 0.8 * jitter(run, "unfiltered")
    assert len(run.odometry) == len(run.frames) == len(run.scene.frames)


@pytest.mark.parametrize("imu_rate", [0, 100])
def test_the_pose_drifts_away_when_the_observer_alone_gets_no_landmarks(monkeypatch, imu_rate):
    scene, correct = Scene(imu_rate=imu_rate, **LIVELY), InertialPose.correct
    assert scene.run().worst() < 0.01
    monkeypatch.setattr(
        InertialPose,
        "correct",
        lambda self, state, _, h: correct(self, state, Measurement(None), h),
    )
    run = scene.run()
    assert np.linalg.norm(run.errors(field="unfiltered"), axis=1).max() < 0.1
    away = [np.linalg.norm((e.world_from_body - e.unfiltered)[:3, 3]) for e in run.frames]
    assert max(away) > 0.3


def still_among_beacons(shift, imu, **settings):
    """The x of a body at 100 Hz, from when the landmarks all move by `shift` along it."""
    beacons = np.random.default_rng(0).uniform(-3, 3, (20, 3))
    beacons -= beacons.mean(axis=0)
    estimator = PoseEstimator(PoseSettings(frames=FrameSettings(body_frame="b"), **settings))
    estimates = []
    for tick in range(1000):
        stamp, world = tick * 10**7, beacons + np.array([shift * (tick >= 800), 0, 0])
        if imu:
            estimates += estimator.process(ImuSample(stamp, np.zeros(3), GRAVITY, "b"))
        weights = np.full(20, 1e4)
        vectors = RelativeVectors(stamp, beacons, world, np.ones(20), weights, 0, "b")
        estimates += estimator.process(vectors)
    return np.array([e.world_from_body[0, 3] for e in estimates if e.at_frame][800:])


@pytest.mark.parametrize("time_constant", [0.25, 0.6])
def test_a_fixed_time_constant_gives_the_step_response_of_the_equations(time_constant):
    found = still_among_beacons(0.002, True, adaptive_gains=False, time_constant=time_constant)
    d, alpha, gamma = np.array([3, 6, 4]) / time_constant ** np.arange(1, 4)
    times = 0.01 * np.arange(len(found) + 1)
    expected = step(([d, alpha, gamma], [1, d, alpha, gamma]), T=times)[1][1:]
    assert found / 0.002 == pytest.approx(expected, abs=0.05)


def test_more_smoothing_gives_less_jitter():
    scene = Scene(duration=8, **LIVELY)
    rough, smooth = (jitter(scene.run(smoothing=s), "world_from_body") for s in (0, 2))
    assert smooth < 0.95 * rough


def test_the_noise_settings_are_accepted_with_one_note_and_change_nothing():
    scene = Scene(duration=1)
    names = ["gyro_noise", "accel_noise", "gyro_bias_walk", "accel_bias_walk", "twist_noise"]
    plain, old = scene.run(), scene.run(**dict.fromkeys(names, 0.5))
    assert np.array_equal(plain.poses(), old.poses())
    assert old.noted.keys() - plain.noted.keys() == {"pose.unused_settings"}
    assert all(f"pose.{name}" in old.noted["pose.unused_settings"] for name in names)
    assert not old.said


@pytest.mark.parametrize("imu_rate", [0, 100])
@pytest.mark.parametrize("factor", [1e-5, 1e3])
def test_a_wrong_common_factor_of_the_weights_costs_little(factor, imu_rate):
    scene = Scene(imu_rate=imu_rate, **LIVELY)
    right = scene.run()
    scene.frames = [replace(each, weight=factor * each.weight) for each in scene.frames]
    assert scene.run().ate() < 1.05 * right.ate()


@pytest.mark.parametrize("factor", [0, 10])
def test_the_imus_noise_need_not_be_known(factor):
    usual = SimulationSettings()
    noise = {"gyro_noise": factor * usual.gyro_noise, "accel_noise": factor * usual.accel_noise}
    run = Scene(duration=6, **noise, **LIVELY).run()
    assert run.ate() < run.ate("unfiltered")
    assert not run.said


@pytest.mark.parametrize("imu_rate", [0, 200])
def test_a_camera_that_is_shaken_at_4_g_is_followed(imu_rate):
    def shaken(time):
        return se3.exp(np.array([0.3, 0, 0.2, 0, 0.15, 0.05]) * np.sin(19 * time))

    run = Scene(shaken, duration=6, frame_rate=20, imu_rate=imu_rate).run()
    assert run.ate() < 1.1 * run.ate("unfiltered")
    assert not run.said


def test_a_blow_that_the_imu_samples_badly_does_not_outvote_the_frames():
    scene = Scene(duration=3, **LIVELY)
    scene.imu[200] = replace(scene.imu[200], accel=np.array([100.0, 0, 0]))
    assert scene.run().worst() < 0.01


def test_odometry_comes_at_the_imu_rate_and_is_level(lively):
    assert [e.stamp for e in lively.odometry if seconds(e)] == [
        s.stamp for s in lively.scene.imu[1:]
    ]
    assert lively.tilt_deg(lively.frames[0]) < 1.5  # it starts in full motion
    assert lively.tilt_deg(lively.odometry[-1], "odom_from_body") < 0.3
    errors = [e.twist - twist(lively.scene.motion, seconds(e)) for e in lively.odometry[100::10]]
    assert rms(np.array(errors)) < 0.015


def test_the_biases_are_found(lively):
    last, settings = lively.frames[-1], SimulationSettings()
    assert last.gyro_bias == pytest.approx(settings.gyro_bias, abs=1e-3)
    assert last.accel_bias[2] == pytest.approx(settings.accel_bias[2], abs=0.03)


@pytest.mark.parametrize("offset", [0.02, -0.05])
def test_an_offset_between_the_clocks_is_found(offset):
    scene = Scene(**LIVELY)
    scene.imu = [shifted(sample, offset) for sample in scene.imu]
    run = scene.run()
    assert run.status["camera_time_offset_s"] == pytest.approx(offset, abs=1e-3)
    assert run.worst() < 0.015


def test_an_imu_two_degrees_off_its_mounting_still_carries_a_blank_time():
    rotation = so3.exp(np.radians([1.2, -1.2, 1.0]))
    run = with_imu(Scene(blank=(3, 3.5), **LIVELY), rotation.dot, rotation.dot).run()
    assert run.worst() < 0.02


def test_an_imu_ten_degrees_off_its_mounting_is_named_and_allowed_for():
    rotation = so3.exp(np.radians([6, -6, 5]))
    run = with_imu(Scene(duration=9, blank=(6, 6.5), **LIVELY), rotation.dot, rotation.dot).run()
    assert "pose.alignment" in run.said
    assert run.tilt_deg(run.odometry[-1], "odom_from_body") < 0.5
    assert run.ate() < 0.015


def test_a_cheap_imus_biases_and_scales_are_learnt():
    bias, usual = np.array([0.1, -0.15, 0.05]), SimulationSettings()
    run = with_imu(
        Scene(duration=9, blank=(8, 8.5), **LIVELY),
        lambda rate: rate * [1.03, 0.97, 1.02] + bias,
        lambda force: force * [1.03, 0.98, 0.96] + [0.5, -0.4, 0.8],
    ).run()
    assert run.frames[-1].gyro_bias == pytest.approx(bias + usual.gyro_bias, abs=3e-3)
    assert run.worst(8) - run.worst(7.5, 8) < 0.03
    assert list(run.said) == ["pose.lost"]


@pytest.mark.parametrize(
    ("gyro", "accel", "key", "remedy"),
    [
        (np.degrees, np.positive, "pose.gyro", "gyro_unit"),
        (lambda v: v * [1, -1, -1], lambda v: v * [1, -1, -1], "pose.gyro", "static_transforms"),
        (np.positive, lambda v: v / 9.81, "pose.accel", "accel_unit"),
        (np.positive, np.zeros_like, "pose.accel", "gravity"),
        (lambda v: v * np.nan, np.positive, "pose.bad_imu", "driver"),
    ],
)
def test_a_wrong_imu_is_named_and_does_no_harm(gyro, accel, key, remedy):
    run = with_imu(Scene(duration=2, **LIVELY), gyro, accel).run()
    assert remedy in run.said[key]
    assert run.worst() < 0.01


def test_the_unit_settings_convert():
    plain = Scene(duration=1, **LIVELY).run()
    scene = with_imu(Scene(duration=1, **LIVELY), np.degrees, lambda v: v / 9.80665)
    converted = scene.run(units=ImuUnits("deg/s", "g"))
    assert converted.poses() == pytest.approx(plain.poses())


def test_one_wild_frame_is_outvoted_by_the_imu():
    scene = Scene(duration=3, **LIVELY)
    scene.frames[30] = replace(scene.frames[30], measured=scene.frames[30].measured + 0.3)
    run = scene.run()
    assert np.linalg.norm(run.errors(field="unfiltered")[30]) > 0.5
    assert run.worst() < 0.01


@pytest.mark.parametrize("imu_rate", [0, 100])
@pytest.mark.parametrize("wild", [[30], [30, 31], [30, 32], [3]])
@pytest.mark.parametrize("size", [0.5, 1e6])
def test_wild_frames_are_not_taken_for_motion(size, wild, imu_rate):
    scene, random = Scene(imu_rate=imu_rate, **LIVELY), np.random.default_rng(0)
    for index in wild:
        frame = scene.frames[index]
        scene.frames[index] = replace(frame, measured=frame.measured + random.normal(0, size, 3))
    run = scene.run()
    for each in run.odometry:
        if seconds(each) > 0.6:
            assert np.abs(each.twist - twist(scene.motion, seconds(each))).max() < 1
    assert (
        max(np.linalg.norm((e.world_from_body - e.unfiltered)[:3, 3]) for e in run.frames[35:])
        < 0.01
    )


@pytest.mark.parametrize("index", [0, 20, 200])
def test_one_reading_without_an_accelerometer_costs_nothing(index):
    scene = Scene(duration=3, **LIVELY)
    scene.imu[index] = replace(scene.imu[index], accel=np.full(3, np.nan))
    assert scene.run().worst() < 0.015


@pytest.mark.parametrize("imu_rate", [0, 100])
def test_a_run_may_begin_at_the_speed_of_a_car(imu_rate):
    scene = Scene(route_motion(15.0), duration=2, frame_rate=10, imu_rate=imu_rate)
    run = scene.run()
    assert np.linalg.norm(run.errors(run.odometry, "odom_from_body"), axis=1).max() < 0.5
    assert run.frames[3].twist == pytest.approx(twist(scene.motion, 0.3), abs=1)


def test_a_kilometre_drifts_by_under_one_percent_and_stays_level():
    run = Scene(route_motion(5.0), duration=176, frame_rate=6, imu_rate=25).run()
    length = np.linalg.norm(np.diff(run.poses()[:, :3, 3], axis=0), axis=1).sum()
    assert length > 1000
    assert run.worst() < 0.01 * length
    assert run.tilt_deg(run.frames[-1]) < 1.2
    away = [np.linalg.norm((e.world_from_body - e.unfiltered)[:3, 3]) for e in run.frames]
    assert max(away) < 0.02
