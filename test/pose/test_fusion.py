"""Accuracy, and what is learnt about the IMU."""

from dataclasses import replace

import numpy as np
import pytest
from pose.scenes import LIVELY, Scene, rms, seconds, shifted

from lie_observers.estimators.pose import error_model, fusion
from lie_observers.estimators.pose.kinematics import Kinematics
from lie_observers.geometry import se3, so3
from lie_observers.imu_units import ImuUnits
from lie_observers.observers.variational_pose import VariationalPose
from lie_observers.samples import NANOSECONDS, TwistSample
from lie_observers.simulation.motion import route_motion, twist
from lie_observers.simulation.settings import SimulationSettings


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
def test_the_poses_come_out_of_the_variational_observer(monkeypatch, imu_rate):
    stepped = []

    class Watched(VariationalPose):
        def step(self, *arguments):
            stepped.append(super().step(*arguments))
            return stepped[-1]

    monkeypatch.setattr(fusion, "_OBSERVER", Watched(fusion._OBSERVER.gains))
    poses = Scene(duration=1, imu_rate=imu_rate, **LIVELY).run().poses()[1:]
    own = np.array([state.estimate for state in stepped[-len(poses) :]]) @ Scene.camera_from_body
    # They differ only by the rotation that levels the world.
    assert np.linalg.inv(poses[0]) @ poses == pytest.approx(np.linalg.inv(own[0]) @ own, abs=1e-4)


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
def test_a_measured_twist_carries_a_long_blank_time(imu_rate):
    scene = Scene(duration=6, blank=(1, 6), imu_rate=imu_rate, run_up=0)
    unaided = scene.run(coast_time=1.0)
    random, start = np.random.default_rng(1), scene.frames[0].stamp
    wheels = se3.adjoint(se3.inverse(scene.mount("wheels", [0.3, 0, 1.5, -0.4, 0.1, -0.3])))
    for index in range(181):
        measured = wheels @ twist(scene.motion, index / 30) + random.normal(0, 0.01, 6)
        stamp = start + index * NANOSECONDS // 30
        scene.twists.append(TwistSample(stamp, measured[:3], measured[3:], "wheels"))
    assert scene.run(coast_time=1.0).worst() < 0.06
    assert unaided.worst() > 0.3


def test_a_kilometre_drifts_by_under_one_percent_and_stays_level():
    run = Scene(route_motion(5.0), duration=176, frame_rate=6, imu_rate=25).run()
    length = np.linalg.norm(np.diff(run.poses()[:, :3, 3], axis=0), axis=1).sum()
    assert length > 1000
    assert run.worst() < 0.01 * length
    assert run.tilt_deg(run.frames[-1]) < 1.2
    away = [np.linalg.norm((e.world_from_body - e.unfiltered)[:3, 3]) for e in run.frames]
    assert max(away) < 0.02


@pytest.mark.parametrize("inertial", [False, True])
def test_the_error_model_is_the_slope_of_dead_reckoning(inertial):
    random = np.random.default_rng(3)
    start = error_model.corrected(Kinematics(np.eye(3), np.zeros(3)), random.normal(0, 0.01, 34))
    start.rotation, start.gravity = so3.exp(np.array([1, -2, 0.5])), np.array([1, 2, -9.0])
    readings = (np.tile(v, (10, 1)) if inertial else None for v in ([0.3, -0.5, 0.4], [2, 9, -3]))
    drive = error_model.Drive(np.full(10, 0.005), *readings, False)

    def driven(error):
        state = error_model.corrected(start, error)
        for h in drive.steps:
            state.advance(h, *(v if v is None else v[0] for v in drive[1:3]), False)
        return state

    end = driven(np.zeros(34))
    for column, slope in zip(np.eye(34), error_model.transition(start, end, drive).T, strict=True):
        other = driven(1e-6 * column)
        rotation = so3.log(other.rotation @ end.rotation.T)
        change = [*rotation, *(other.position - end.position), *(other.velocity - end.velocity)]
        assert np.array(change) / 1e-6 == pytest.approx(slope[:9], abs=1e-3, rel=0.03)
