"""Hard scenes, rendered and real."""

from dataclasses import replace
from itertools import count

import cv2
import numpy as np
import pytest
from vision.scenes import assert_same, changed, of_kind, pose_of, scene, track, without

from lie_observers.geometry import se3, so3
from lie_observers.recordings.opening import open_recording
from lie_observers.samples import (
    CameraSample,
    DepthSample,
    ImageSample,
    ImuSample,
    TransformSample,
)
from lie_observers.vision import debug_image
from lie_observers.vision.camera.frame import Frame
from lie_observers.vision.camera.pinhole import Pinhole
from lie_observers.vision.camera.preintegration import PreintegratedRotation
from lie_observers.vision.tracking.coarse_rotation import estimate_rotation
from lie_observers.vision.tracking.motion_model import MotionModel

FAST = {"turn_rate": 4.0, "exposure": 0.02, "shake": 0.01, "duration": 2.0}


def maps(results):
    return {each.map_id for each in results}


def fastest(samples):
    return max(np.degrees(np.linalg.norm(s.gyro)) for s in of_kind(samples, ImuSample))


@pytest.mark.parametrize("use_gyro", [True, False])
def test_fast_rotation_with_blur(use_gyro):
    room = scene(**FAST)
    assert fastest(room.samples) > 150
    results, _, notices = track(room.samples, use_gyro=use_gyro)
    assert not notices.all()
    metres, degrees = room.worst(results)
    assert metres < 0.05
    assert degrees < 1.0


def test_the_gyro_carries_matching_across_rotations_that_vision_cannot_predict():
    room = scene(**FAST)
    stamps = [image.stamp for image in of_kind(room.samples, ImageSample)][::5]
    samples = [s for s in room.samples if isinstance(s, ImuSample) or s.stamp in stamps]

    def searches(use_gyro):
        results, front_end, _ = track(samples, use_gyro=use_gyro)
        return front_end.status()["searches"], results

    with_gyro, results = searches(True)
    assert with_gyro == 0 < searches(False)[0]
    assert room.worst(results)[1] < 1.0


def test_unpredicted_rotations_with_long_blur_keep_the_map_without_a_gyro():
    room = scene(**{**FAST, "exposure": 0.035, "seed": 4, "frame_rate": 7.5, "duration": 3.0})
    results = track(room.samples, use_gyro=False)[0]
    assert len(maps(results)) == 1
    assert room.worst(results)[1] < 2.0


@pytest.mark.parametrize("vector", [(0, 0.3, 0), (0.15, -0.2, 0.14), (-0.2, 0, -0.25)])
def test_a_rotation_is_found_from_thumbnails(vector):
    pixels = of_kind(scene().samples, ImageSample)[0].pixels
    camera = Pinhole(400, 240, np.full(2, 400.0), np.array([199.5, 119.5]))
    rotation = so3.exp(np.array(vector, dtype=float))
    warp = camera.matrix @ rotation @ np.linalg.inv(camera.matrix)
    rotated = cv2.blur(cv2.warpPerspective(pixels, warp, (400, 240), borderValue=128), (15, 1))
    before, after = (Frame(0, each, camera, None, np.eye(3)) for each in (pixels, rotated))
    assert so3.angle(estimate_rotation(before, after).T @ rotation) < 0.07


def test_a_step_too_large_for_patches_is_tracked_frame_to_frame_in_the_same_map():
    far = of_kind(scene(width=640, height=360, duration=0.1).samples, ImageSample)[0].pixels
    near = cv2.resize(far[108:252, 192:448], (640, 360), interpolation=cv2.INTER_CUBIC)
    samples = [CameraSample(0, 640, 360, np.array([[500, 0, 319.5], [0, 500, 179.5], [0, 0, 1]]))]
    for stamp, pixels, metres in ((0, far, 2.5), (10**9, near, 1.0)):
        depth = np.full(pixels.shape, metres, dtype=np.float32)
        samples += [ImageSample(stamp, pixels), DepthSample(stamp, depth)]
    results = track(samples)[0]
    assert results[0].map_id == results[1].map_id
    np.testing.assert_allclose(pose_of(results[1])[:3, 3], [0, 0, 1.5], atol=0.03)


def test_only_a_proven_gyro_contradicts_a_pose():
    def model_after_wobbling(gyro_scale):
        model = MotionModel()
        for frame in range(12):
            rotation = np.array([0, 0.1 * (frame % 2), 0])
            gyro = PreintegratedRotation(so3.exp(gyro_scale * rotation), np.zeros(3), 0)
            model.predict(Frame(frame * 10**8, None, None, None, np.eye(3), "", gyro, np.eye(4)))
            pose = se3.from_parts(so3.exp(rotation), np.zeros(3))
            if frame < 11:
                (model.update if frame else model.reset)(pose)
        return model, pose

    model, pose = model_after_wobbling(1)
    assert not model.contradicts(pose)
    assert model.contradicts(np.eye(4))
    assert not model_after_wobbling(-3)[0].contradicts(np.eye(4))


def test_a_gyro_in_degrees_is_left_out():
    room = scene(**FAST)
    samples = changed(room.samples, ImuSample, lambda s: replace(s, gyro=np.degrees(s.gyro)))
    results, front_end, _ = track(samples)
    assert not front_end.status()["gyro_in_use"]
    assert room.worst(results)[0] < 0.05


def test_a_gyro_with_no_extrinsics_has_them_learnt():
    rotation = so3.exp(np.array([2.0, 0.5, -1.0]))
    samples = without(scene(**FAST).samples, TransformSample)
    samples = changed(samples, ImuSample, lambda s: replace(s, gyro=rotation @ s.gyro))
    assert track(samples)[1].status()["gyro_in_use"]


def test_a_rolling_shutter_is_learnt_and_a_global_one_is_left_alone():
    room, readout = scene(turn_rate=1.5, shake=0.02, duration=2.0, speed=0.05), 0.03
    matrix = of_kind(room.samples, CameraSample)[0].intrinsics
    pixels = np.dstack(np.meshgrid(np.arange(400.0), np.arange(240.0)))
    rays = np.dstack([pixels, np.ones((240, 400))]) @ np.linalg.inv(matrix).T

    def rolled(sample, image):
        later = room.truth(replace(sample, stamp=sample.stamp + 1_000_000))
        rate = se3.log(se3.inverse(room.truth(sample)) @ later)[:3] * 1000
        rotated = (rays + np.cross(rate, rays) * readout * (pixels[..., 1:] / 240 - 0.5)) @ matrix.T
        coordinates = (rotated[..., :2] / rotated[..., 2:]).astype(np.float32)
        return cv2.remap(image, coordinates, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)

    samples = changed(room.samples, ImageSample, lambda s: replace(s, pixels=rolled(s, s.pixels)))
    samples = changed(samples, DepthSample, lambda s: replace(s, metres=rolled(s, s.metres)))
    results, front_end, _ = track(samples)
    assert front_end.status()["readout_time"] == pytest.approx(readout, abs=0.006)
    assert room.worst(results)[0] < room.worst(track(samples, readout_time=0.0)[0])[0] / 2
    assert abs(track(room.samples)[1].status()["readout_time"]) < 0.002


@pytest.mark.parametrize("use_gyro", [True, False])
def test_relocalisation_after_ten_blank_frames_finds_the_same_world(use_gyro):
    room = scene(blank=(0.5, 1.17), duration=1.6)
    results, _, notices = track(room.samples, use_gyro=use_gyro)
    assert [len(each.w) > 0 for each in results] == [True] * 8 + [False] * 10 + [True] * 6
    seen = [each for each in results if len(each.w)]
    assert len(maps(seen)) == 1
    assert room.worst(seen)[0] < 0.015
    assert [(notice.key, notice.active) for notice in notices.all()] == [("vision.lost", False)]


def test_an_unknown_view_starts_a_map_that_joins_the_old_one_later():
    room = scene(turn_rate=3.0, speed=0.2, duration=2.6, seed=1)
    # A glimpse of one end of a pan, then a cut to the other end, and the pan back.
    frames = of_kind(room.samples, ImageSample)
    yaw = [so3.log(room.truth(f)[:3, :3] @ room.truth(frames[0])[:3, :3].T)[2] for f in frames]
    left, right = int(np.argmax(yaw)), int(np.argmin(yaw))
    order = [left, left + 1, *range(right, left, 1 if left > right else -1)]
    depths = of_kind(room.samples, DepthSample)
    samples = of_kind(room.samples, CameraSample)[:1]
    for number, index in enumerate(order):
        samples += [replace(each[index], stamp=number * 66_000_000) for each in (frames, depths)]
    results, _, notices = track(samples)
    assert results[2].map_id != results[0].map_id == results[-1].map_id
    assert "vision.map_changed" in notices
    results = [replace(r, stamp=frames[i].stamp) for r, i in zip(results, order, strict=True)]
    assert room.worst(results[-1:], results[0])[0] < 0.03


def test_a_single_flat_wall_is_tracked():
    room = scene(scene="wall", duration=2.0)
    results = track(room.samples, use_gyro=False)[0]
    assert len(maps(results)) == 1
    assert room.worst(results)[0] < 0.02


@pytest.mark.parametrize("seed", [0, 1])
def test_a_moving_object_over_a_third_of_the_view_is_rejected(seed):
    room = scene(moving_object=True, duration=3.0, seed=seed)
    results = track(room.samples, use_gyro=False)[0]
    assert len(maps(results)) == 1
    assert room.worst(results)[0] < 0.03


def test_the_map_drifts_less_than_frame_to_frame_tracking():
    room = scene(scene="wall", duration=2.0)
    frame_to_frame, front_end, _ = track(room.samples, method="frame_to_frame")
    assert len(maps(frame_to_frame)) == 1
    assert front_end.status()["landmarks_kept"] <= 1000
    assert room.worst(track(room.samples)[0])[0] < room.worst(frame_to_frame)[0] < 0.1


def test_results_do_not_depend_on_opencvs_threads():
    threads = cv2.getNumThreads()
    try:
        cv2.setNumThreads(1)
        alone = track(scene().samples)[0]
        cv2.setNumThreads(4)
        assert_same(track(scene().samples)[0], alone)
    finally:
        cv2.setNumThreads(threads)


def test_the_vectors_are_a_centroid_and_offsets_that_weigh_less_when_blurred():
    sharp = track(scene().samples)[0][-1]
    assert sharp.w.tolist() == [1] + [0] * (len(sharp.w) - 1)
    np.testing.assert_allclose(
        sharp.weight[1:] @ sharp.reference[1:] / sharp.weight.sum(), 0, atol=1e-9
    )

    def blur_last(image):
        size = 7 if image.stamp == sharp.stamp else 1
        return replace(image, pixels=cv2.blur(image.pixels, (size, size)))

    blurred = track(changed(scene().samples, ImageSample, blur_last))[0][-1]
    assert blurred.weight[0] < sharp.weight[0] / 2
    assert blurred.weight[1:].sum() < sharp.weight[1:].sum() / 2


def test_the_debug_outputs_show_inliers_outliers_and_the_wall():
    front_end = track(scene(moving_object=True, duration=3.0, seed=0).samples)[1]
    image = front_end.debug_image()
    for colour in (debug_image.INLIER, debug_image.OUTLIER):
        assert (image[30:] == colour).all(axis=2).sum() > 20
    wall = scene(scene="wall", duration=2.0)
    cloud = track(wall.samples)[1].landmark_cloud()
    world = se3.apply(wall.truth(cloud), cloud.points[0])
    assert len(world) > 200
    assert np.percentile(np.abs(world[:, 0] - 2.5), 90) < 0.05


@pytest.mark.parametrize(
    ("name", "step", "metres"),
    [("rgbd_dataset_freiburg1_xyz", 10, 0.009), ("euroc_MH_01_clip", 4, 0.005)],
)
def test_real_clips_at_a_fraction_of_their_rate(data, name, step, metres):
    recording = open_recording([data / name])
    images = count()
    results = track(
        sample
        for sample in recording.samples()
        if not (isinstance(sample, ImageSample) and sample.side == "left" and next(images) % step)
    )[0]
    assert len(results) == -(-next(images) // step)
    assert len(maps(results)) == 1
    mounting = [t.parent_from_child for t in recording.transforms if t.child == results[0].frame]
    lever = se3.inverse(mounting[0])[:3, 3] if mounting else np.zeros(3)
    estimate = np.array([se3.apply(pose_of(each), lever) for each in results])
    truth, stamps = recording.truth(), [each.stamp for each in results]
    true = np.column_stack([np.interp(stamps, truth.stamps, axis) for axis in truth.positions.T])
    estimate, true = estimate - estimate.mean(axis=0), true - true.mean(axis=0)
    error = estimate @ so3.nearest(true.T @ estimate).T - true
    assert np.sqrt((error**2).sum(axis=1).mean()) < metres
