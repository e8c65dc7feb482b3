"""Stereo rigs that are not what their calibration says."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from vision.scenes import assert_same, changed, of_kind, pose_of, scene, track

from lie_observers.geometry import so3
from lie_observers.notices import Notices
from lie_observers.offline.pipeline import run_recording
from lie_observers.recordings.opening import open_recording
from lie_observers.samples import CameraSample, ImageSample, TransformSample

MISALIGNED, SCARCE = "vision.stereo_misaligned", "vision.stereo_matches"


@pytest.fixture
def room():
    return scene(outputs=("image", "right_image"), duration=2.0, speed=1.0)


def right_changed(samples, change, after=-1.0):
    start = of_kind(samples, ImageSample)[0].stamp + after * 1e9
    return changed(
        samples,
        ImageSample,
        lambda s: (
            replace(s, pixels=change(s.pixels)) if s.side == "right" and s.stamp > start else s
        ),
    )


def turned(samples, degrees, after=-1.0):
    """With the right camera rotated about its x, y and z."""
    matrix = of_kind(samples, CameraSample)[0].intrinsics
    warp = matrix @ so3.exp(np.radians(degrees)).T @ np.linalg.inv(matrix)
    options = {"flags": cv2.INTER_CUBIC, "borderMode": cv2.BORDER_REPLICATE}
    return right_changed(
        samples, lambda p: cv2.warpPerspective(p, warp, p.shape[::-1], **options), after
    )


def angles(front_end):
    return [front_end.status()[f"stereo_{name}_deg"] for name in ("pitch", "yaw", "roll")]


def test_a_good_rig_is_left_alone(room):
    results, front_end, notices = track(room.samples)
    assert not notices.all()
    assert angles(front_end) == [0, 0, 0]
    assert front_end.status()["stereo_matched"] > 0.8
    assert_same(results, track(room.samples, correct_stereo=False)[0])


@pytest.mark.parametrize("degrees", [(0.9, 0, 0), (-0.5, 0, 0.8), (0, 0, -1.0)])
def test_pitch_and_roll_are_corrected_from_the_first_frame(room, degrees):
    results, front_end, notices = track(turned(room.samples, degrees))
    assert [notice.key for notice in notices.all()] == [MISALIGNED]
    np.testing.assert_allclose(angles(front_end), degrees, atol=0.04)
    assert room.worst(results)[0] < 0.02


def test_frame_to_frame_tracking_has_its_rows_corrected_too(room):
    samples = turned(room.samples[: len(room.samples) // 2], (0.9, 0, 0))
    results, front_end, _ = track(samples, method="frame_to_frame")
    np.testing.assert_allclose(angles(front_end), (0.9, 0, 0), atol=0.04)
    assert room.worst(results)[0] < 0.1


def test_with_the_correction_off_tracking_fails_and_the_user_is_told(room):
    results, _, notices = track(turned(room.samples, (0.9, 0, 0)), correct_stereo=False)
    assert MISALIGNED in notices
    assert not any(len(each.w) for each in results)


@pytest.mark.parametrize("yaw", [0.4, -0.4])
def test_yaw_is_learnt_from_the_motion(yaw):
    room = scene(outputs=("image", "right_image"), duration=4.0, speed=1.0)
    _, front_end, notices = track(turned(room.samples, (0, yaw, 0)))
    assert MISALIGNED in notices
    np.testing.assert_allclose(angles(front_end), (0, yaw, 0), atol=0.06)


def test_yaw_is_not_guessed_by_a_camera_that_stands_still():
    still = scene(outputs=("image", "right_image"), speed=0.0, turn_rate=0.0)
    pitch, yaw, _ = angles(track(turned(still.samples, (0.5, 0.4, 0)))[1])
    assert (pitch, yaw) == pytest.approx((0.5, 0), abs=0.03)


@pytest.mark.parametrize("degrees", [(0.35, 0, 0), (-0.8, 0, 0.5)])
def test_a_knock_while_running_is_corrected(room, degrees):
    results, front_end, notices = track(turned(room.samples, degrees, after=0.8))
    assert MISALIGNED in notices
    np.testing.assert_allclose(angles(front_end), degrees, atol=0.05)
    assert len({each.map_id for each in results}) == 1
    assert room.worst(results)[0] < 0.03


@pytest.mark.parametrize(
    "fault", [np.zeros_like, np.flipud, lambda pixels: np.roll(pixels, 40, axis=0)]
)
def test_a_right_image_that_matches_little_is_reported(room, fault):
    _, front_end, notices = track(right_changed(room.samples, fault))
    assert SCARCE in notices
    assert MISALIGNED not in notices
    assert front_end.status()["stereo_matched"] < 0.2


def positions(results):
    return np.array([pose_of(each)[:3, 3] for each in results])


def ate(estimate, true):
    estimate, true = estimate - estimate.mean(axis=0), true - true.mean(axis=0)
    error = estimate @ so3.nearest(true.T @ estimate).T - true
    return np.sqrt((error**2).sum(axis=1).mean())


@pytest.mark.parametrize("degrees", [(0, 0, 0), (0.4, 0, -0.5)])
def test_a_car_among_far_points(data, degrees):
    recording = open_recording([data / "kitti_0001"])
    results, front_end, _ = track(turned(list(recording.samples()), degrees))
    assert front_end.status()["readout_time"] == 0
    assert ate(positions(results), recording.truth().positions) < 0.15


def test_parked_cars_do_not_make_the_pose_jump(data):
    results = track(open_recording([data / "karlsruhe_0019_clip"]).samples())[0]
    assert np.linalg.norm(np.diff(positions(results), 2, axis=0), axis=1).max() < 0.15


def test_a_rover_whose_rows_are_three_pixels_apart(data):
    result = run_recording([data / "sand_rover"], notices=(notices := Notices(lambda _: None)))
    assert MISALIGNED in notices
    assert np.radians(result.status["stereo_pitch_deg"]) * 257.7 == pytest.approx(3.2, abs=0.2)
    true = np.loadtxt(data / "sand_rover" / "positions.csv", delimiter=",", skiprows=1)[:, 1:]
    assert ate(result.trajectory.positions, true) < 0.35


def test_a_take_off_from_a_floor_too_near_for_stereo_has_its_true_size(data):
    recording = open_recording([data / "euroc_MH_01_clip"])
    samples, truth = list(recording.samples()), recording.truth()
    landing = of_kind(samples, ImageSample)[-60:]
    mirror = landing[0].stamp + landing[-1].stamp
    images = [replace(each, stamp=mirror - each.stamp) for each in reversed(landing)]
    results = track(of_kind(samples, CameraSample | TransformSample) + images)[0]
    ends = [
        np.interp([landing[0].stamp, landing[-1].stamp], truth.stamps, a) for a in truth.positions.T
    ]
    flown = np.linalg.norm(positions(results)[-1])
    assert flown == pytest.approx(np.linalg.norm(np.diff(ends)), rel=0.2)  # the IMU's, 7 cm away
