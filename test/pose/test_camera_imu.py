"""The check of the camera against the IMU: each fault gets its own notice, and no other."""

import math
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pose.scenes import LIVELY, OPTICAL, Scene, seconds, shifted
from scipy.io import loadmat

from lie_observers.checks.camera_imu import CameraImuCheck
from lie_observers.checks.camera_imu_faults import Rig
from lie_observers.checks.imu import ImuMonitor
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.estimators.schemes.pose import pose_estimator
from lie_observers.estimators.schemes.settings import PoseSchemeSettings
from lie_observers.files.config import Config
from lie_observers.frames import BODY_FROM_OPTICAL, FrameSettings
from lie_observers.geometry import se3, so3
from lie_observers.notices import Notices
from lie_observers.offline.job import open_job
from lie_observers.offline.pipeline import track_images
from lie_observers.samples import ImuSample, RelativeVectors, TransformSample
from lie_observers.simulation import zed_recording as zed
from lie_observers.simulation.landmarks import landmark_vectors
from lie_observers.simulation.motion import mounted
from lie_observers.simulation.settings import SimulationSettings
from lie_observers.stamps.imu_buffer import ImuBuffer

SAME = np.eye(3)


@cache
def lively():
    return Scene(**LIVELY)


def changed(samples, kind, change):
    return [change(each) if isinstance(each, kind) else each for each in samples]


def with_imu(samples, gyro=SAME, accel=SAME):
    def change(sample):
        return replace(sample, gyro=np.dot(gyro, sample.gyro), accel=np.dot(accel, sample.accel))

    return changed(samples, ImuSample, change)


def with_delay(samples, delay):
    samples = changed(samples, ImuSample, lambda sample: shifted(sample, delay))
    return sorted(samples, key=lambda s: 0 if isinstance(s, TransformSample) else s.stamp)


def with_scale(samples, scale):
    def change(frame):
        measured, reference = scale * frame.measured, scale * frame.reference
        return replace(
            frame, measured=measured, reference=reference, weight=frame.weight / scale**2
        )

    return changed(samples, RelativeVectors, change)


def seeing(camera):
    """The lively scene's samples, with the frames of a camera that believes it has this motion."""
    settings = SimulationSettings(duration=4.0)
    frames = landmark_vectors(camera, settings, zed.START, OPTICAL)
    return changed(lively().samples(), RelativeVectors, lambda _: next(frames))


def warnings(samples, settings=None, observer="inertial", by_vision=()):
    notices = Notices(lambda _: None)
    for key in by_vision:
        notices.warn(key, "")
    scheme = PoseSchemeSettings(observer=observer)
    estimator = pose_estimator(settings or PoseSettings(), scheme, notices)
    for sample in samples:
        estimator.process(sample)
    estimator.finish()
    return {each.key: each.text for each in notices.all() if each.warning}


def number(text):
    return float(re.search(r"\d[\d.]*", text)[0])


def on_the_ground(t):
    position = np.array([0.5 * t + 0.2 * math.sin(2 * t), 0.3 * math.sin(1.5 * t), 0.0])
    return se3.from_parts(so3.exp(np.array([0, 0, 0.6 * math.sin(1.3 * t)])), position)


@pytest.mark.parametrize(
    "matrix",
    [
        57.3,
        1 / 57.3,
        2.0,
        0.6,
        0.0,
        -1.0,
        np.diag([1, -1, 1]),
        np.diag([1, 1, -1]),
        SAME[[2, 1, 0]],
        *(np.diag(np.roll([scale, 1, 1], axis)) for scale in (0, 2) for axis in range(3)),
    ],
)
def test_a_gyro_with_the_wrong_scale_signs_or_axes_is_named(matrix):
    assert set(warnings(with_imu(lively().samples(), gyro=matrix))) == {"pose.gyro"}


@pytest.mark.parametrize("matrix", [-1.0, 57.3])
@pytest.mark.parametrize("motion", [on_the_ground, lambda t: se3.exp(t * np.eye(6)[2] * 0.6)])
def test_rotation_about_one_axis_shows_a_wrong_gyro_too(motion, matrix):
    assert set(warnings(with_imu(Scene(motion).samples(), gyro=matrix))) == {"pose.gyro"}


@pytest.mark.parametrize(
    ("degrees", "key"),
    [
        ([180, 0, 0], "pose.gyro"),
        ([0, 0, -90], "pose.gyro"),
        ([30, -40, 20], "pose.gyro"),
        ([0, 15, 5], "pose.alignment"),
    ],
)
def test_a_wrong_mounting_comes_with_the_transform_that_mends_it(degrees, key):
    rotation = so3.exp(np.radians(degrees))
    samples = with_imu(lively().samples(), rotation, rotation)
    said = warnings(samples)
    assert set(said) == {key}
    frames = FrameSettings(static_transforms=(re.search(r"'(.+)'", said[key])[1],))
    mended = lively().run(samples, frames=frames)
    assert not mended.said
    assert mended.status["imu"]


@pytest.mark.parametrize("delay", [0.15, -0.2, 0.5])
def test_a_delay_is_measured(delay):
    said = warnings(with_delay(lively().samples(), delay))
    assert set(said) == {"check.camera_delay"}
    assert number(said["check.camera_delay"]) == pytest.approx(1000 * abs(delay), abs=5)


@pytest.mark.parametrize("scale", [1000, 5, 2, 0.5, 0.1])
def test_the_scale_of_depth_is_measured(scale):
    said = warnings(with_scale(lively().samples(), scale))
    assert set(said) == {"check.depth_scale"}
    assert number(said["check.depth_scale"]) == pytest.approx(scale, rel=0.1)


@pytest.mark.parametrize("scale", [-1.0, 2.0, 0.5])
def test_an_accelerometers_scale_is_not_blamed_on_depth(scale):
    assert set(warnings(with_imu(lively().samples(), accel=scale))) == {"check.accel_scale"}


@pytest.mark.parametrize("matrix", [SAME[[1, 0, 2]], np.diag([-1, 1, 1])])
def test_an_accelerometers_axes_are_not_blamed_on_a_gyro_that_the_camera_bears_out(matrix):
    def nodding(t):
        return se3.exp(np.array([0.5 * math.sin(2 * t), 0.5 * math.sin(1.3 * t), 0, 0, 0, 0]))

    samples = with_imu(Scene(nodding, duration=8).samples(), accel=matrix)
    assert set(warnings(samples)) == {"check.accel_axes"}


@pytest.mark.parametrize("ratio", [0.5, 0.75, 1.5])
def test_a_camera_that_pans_and_tilts_too_far_has_the_wrong_focal_length(ratio):
    true = mounted(lively().motion, zed.body_from(OPTICAL))
    believed = [np.eye(4)]
    for tick in range(60):
        step = se3.log(se3.inverse(true(tick / 15)) @ true((tick + 1) / 15))
        believed.append(believed[-1] @ se3.exp(step * [ratio, ratio, 1, 1, 1, 1]))
    samples = seeing(lambda t: believed[round(15 * t)])
    assert set(warnings(samples)) == {"check.focal_length"}
    said = warnings(samples, by_vision=["check.depth_kind"])
    assert set(said) == {"check.depth_kind", "check.camera_rotation"}


def test_a_fault_of_the_camera_does_not_hide_a_negated_gyro():
    samples = with_imu(lively().samples(), gyro=-1.0)
    assert "pose.gyro" in warnings(samples, by_vision=["check.intrinsics"])


@pytest.mark.parametrize("observer", ["inertial", "variational"])
@pytest.mark.parametrize("start", [0.0, 1.5])
def test_a_camera_that_stays_still_is_blamed_and_the_gyro_is_not(start, observer):
    true = mounted(lively().motion, zed.body_from(OPTICAL))
    samples = seeing(lambda t: true(min(t, start)))
    assert set(warnings(samples, observer=observer)) == {"check.camera_pattern"}


def in_the_x_forward_frame(samples):
    return changed(samples, RelativeVectors, lambda frame: replace(frame, frame=zed.CLOUD_FRAME))


@pytest.mark.parametrize("imu_rate", [0, 100])
def test_images_in_the_x_forward_frame_are_put_in_its_optical_child(imu_rate):
    scene = Scene(duration=1.5, imu_rate=imu_rate, **LIVELY)
    run = scene.run(in_the_x_forward_frame(scene.samples()))
    assert set(run.said) == {"check.optical_frame"}
    assert run.poses() == pytest.approx(scene.run().poses(), abs=1e-6)


def test_vectors_that_do_have_x_forward_are_left_so_even_after_an_empty_frame():
    def with_x_forward(frame):
        return replace(frame, measured=frame.measured @ BODY_FROM_OPTICAL[:3, :3].T)

    samples = Scene(duration=2, blank=(0, 0.2), **LIVELY).samples()
    samples = changed(in_the_x_forward_frame(samples), RelativeVectors, with_x_forward)
    assert set(warnings(samples)) == {"pose.lost"}


def test_without_such_a_child_a_proven_gyro_shows_the_optical_frame():
    scene = Scene(duration=8, speed=0.2, turn_rate=1.5, run_up=0)
    samples = [s for s in scene.samples() if "optical" not in getattr(s, "child", "")]
    run, sound = scene.run(in_the_x_forward_frame(samples)), scene.run()
    assert set(run.said) == {"check.optical_frame"}
    assert run.status["imu"]
    assert run.poses()[-1] == pytest.approx(sound.poses()[-1], abs=0.03)
    assert (
        np.linalg.norm(
            np.diff([e.odom_from_body[:3, 3] for e in run.odometry], axis=0), axis=1
        ).max()
        < 0.2
    )


def test_an_imu_that_sends_optical_axes_under_another_name_is_told_so():
    rotation = BODY_FROM_OPTICAL[:3, :3].T
    assert set(warnings(with_imu(lively().samples(), rotation, rotation))) == {
        "check.optical_frame"
    }


def test_pose_goes_without_a_frozen_imu():
    last = next(each for each in lively().imu if seconds(each) > 2)

    def freeze(sample):
        return replace(last, stamp=sample.stamp) if seconds(sample) > 2 else sample

    run = lively().run(changed(lively().samples(), ImuSample, freeze))
    assert set(run.said) == {"check.gyro_frozen", "check.accel_frozen"}
    assert not run.status["imu"]
    assert run.worst() < 0.02


def test_a_notice_ends_with_its_fault():
    scene, notices = Scene(duration=12, frame_rate=8, imu_rate=50, **LIVELY), Notices()
    estimator = pose_estimator(PoseSettings(), PoseSchemeSettings(), notices)
    for sample in scene.samples():
        is_wrong = isinstance(sample, ImuSample) and seconds(sample) < 3
        estimator.process(replace(sample, gyro=-sample.gyro) if is_wrong else sample)
    assert {each.key: each.active for each in notices.all()}["pose.gyro"] is False
    assert not [each.key for each in notices.all() if each.active and each.warning]
    assert estimator.status()["imu"]


@pytest.mark.parametrize(
    "changes",
    [
        {"speed": 0, "turn_rate": 0},
        {"speed": 0, "turn_rate": 2},
        {"motion": lambda t: se3.exp(t * np.eye(6)[3])},
        {"motion": lambda t: se3.exp(t * np.array([0, 0, 0.6, 1, 0, 0]))},
        {"motion": on_the_ground},
        {"gyro_noise": 0, "accel_noise": 0, "gyro_bias": (0, 0, 0), "accel_bias": (0, 0, 0)},
        {"gyro_bias": (0.1, -0.1, 0.05), "accel_bias": (0.5, -0.4, 0.6), "frame_rate": 5},
        {"blank": (1.5, 2.2), **LIVELY},
    ],
)
def test_sound_sensors_get_no_warning(changes):
    scene = Scene(**changes)
    scene.new_map(3)
    assert set(warnings(scene.samples())) <= {"pose.lost"}


def test_an_unknown_lever_arm_is_not_taken_for_a_scale():
    scene = Scene(imu_mounting=[0, 0, 0, 0.3, -0.1, 0.1], speed=0, turn_rate=2)
    scene.transforms.pop()
    assert not warnings(scene.samples())


def against_the_reference(times, gyro, accel, quaternions, positions, every, jitter=0.0):
    """The warnings of a real IMU, with its reference as the camera."""
    notices, rng, buffer = Notices(lambda _: None), np.random.default_rng(0), ImuBuffer()
    check = CameraImuCheck(notices, ImuMonitor(notices), Rig())
    stamps = np.rint(1e9 * times).astype(np.int64).tolist()
    for stamp, row in zip(stamps, np.hstack([gyro, accel]).astype(float), strict=True):
        buffer.add(stamp, row)
    last = stamps[0]
    for at in range(every, len(stamps), every):
        stamp = stamps[at] + round(1e9 * jitter * rng.normal())
        check.add_readings(buffer.span(last, stamp), last := stamp)
        if np.isfinite([*quaternions[at], *positions[at]]).all():
            attitude = so3.from_quaternion(quaternions[at].astype(float))
            check.add_pose(stamp, se3.from_parts(attitude, positions[at]))
        else:
            check.drop_pose()
    check.finish()
    return {each.key for each in notices.all()}


@pytest.mark.parametrize(("gain", "keys"), [(1.0, set()), (2.0, {"pose.gyro"})])
def test_a_slow_imu_on_a_rough_road_is_sound(data, gain, keys):
    drive = np.load(data / "imu/car_kitti/2011_09_30_drive_0034.npz")
    readings = drive["t"], gain * drive["gyro"], drive["accel"], drive["quaternion"]
    assert against_the_reference(*readings, np.zeros((len(drive["t"]), 3)), 1) == keys


@pytest.mark.parametrize(
    "name", ["07_undisturbed_fast_rotation_B", "29_disturbed_stationary_magnet_B"]
)
def test_stamps_that_jitter_in_violent_motion_blame_no_sensor(data, name):
    trial = loadmat(data / f"broad/{name}.mat")
    times = np.arange(len(trial["imu_gyr"])) / trial["sampling_rate"].item()
    reference = trial["opt_quat"][:, [1, 2, 3, 0]], trial["opt_pos"]
    readings = times, trial["imu_gyr"], trial["imu_acc"], *reference
    assert not against_the_reference(*readings, 19, jitter=0.01)


@pytest.fixture(scope="module")
def euroc(data):
    notices = Notices()
    job = open_job([data / "euroc_MH_01_clip"], Config(), notices)
    return track_images(job, notices).samples, job.config.settings(PoseSettings, "pose_node")


@pytest.mark.parametrize(
    ("fault", "keys"),
    [
        (list, set()),
        (lambda samples: with_imu(samples, gyro=np.diag([-1, 1, 1])), {"pose.gyro"}),
        (lambda samples: with_delay(samples, -0.25), {"check.camera_delay"}),
        (lambda samples: with_scale(samples, 0.5), {"check.depth_scale"}),
    ],
)
def test_a_real_recording_gets_the_warning_of_its_fault(euroc, fault, keys):
    samples, settings = euroc
    assert set(warnings(fault(samples), settings)) == keys
