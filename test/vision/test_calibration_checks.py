"""Faults of a camera or its calibration are named, and unusual sound cameras are left alone."""

from dataclasses import replace
from itertools import islice

import cv2
import numpy as np
import pytest
from vision.scenes import assert_same, changed, of_kind, pose_of, scene, track, without
from vision.test_inputs import LENSES, through_lens

from lie_observers.geometry import so3
from lie_observers.recordings.opening import open_recording
from lie_observers.samples import (
    CameraSample,
    CloudSample,
    DepthSample,
    ImageSample,
    ImuSample,
    TransformSample,
)

BASELINE, SWAPPED, SAME = "check.baseline", "check.stereo_swapped", "check.stereo_same"
INTRINSICS, KIND = "check.intrinsics", "check.depth_kind"
REGISTRATION, FROZEN = "check.depth_registration", "check.camera_frozen"
OTHER = {"left": "right", "right": "left"}
TUM, EUROC, KITTI = "rgbd_dataset_freiburg1_xyz", "euroc_MH_01_clip", "kitti_0001"


@pytest.fixture
def pair():
    return scene(outputs=("image", "right_image"), duration=0.4).samples


@pytest.fixture
def room():
    return scene(duration=2.6, turn_rate=0.8)


def findings(samples):
    return {notice.key for notice in track(samples)[2].all() if notice.key.startswith("check.")}


def clip(data, name, frames):
    kept = (s for s in open_recording([data / name]).samples() if not isinstance(s, ImuSample))
    return list(islice(kept, 2 * frames + 4))


def with_projection_times(samples, factor):
    scale = np.array([1, 1, 1, factor])
    return changed(samples, CameraSample, lambda s: replace(s, projection=s.projection * scale))


def with_transform_times(samples, factor):
    """With one transform between the two images' frames in place of the tree."""
    frames = {s.side: s.frame for s in of_kind(samples, ImageSample)}
    projection = next(s for s in of_kind(samples, CameraSample) if s.side == "right").projection
    left_from_right = np.eye(4)
    left_from_right[0, 3] = -factor * projection[0, 3] / projection[0, 0]
    mounting = TransformSample(0, frames["left"], frames["right"], left_from_right)
    return [mounting, *without(samples, TransformSample)]


def last_pose(samples):
    return pose_of(track(samples)[0][-1])


@pytest.mark.parametrize("factor", [1000, 100, 0.001, 1 / 200, -1])
@pytest.mark.parametrize("spoil", [with_projection_times, with_transform_times])
def test_an_absurd_baseline_gives_way_to_the_other(pair, spoil, factor):
    results, _, notices = track(spoil(pair, factor))
    assert BASELINE in notices
    np.testing.assert_allclose(pose_of(results[-1]), last_pose(pair), atol=1e-3)


@pytest.mark.parametrize("factor", [0.9, 1.1, 2, 1.01])
@pytest.mark.parametrize("spoil", [with_projection_times, with_transform_times])
def test_two_plausible_baselines_have_to_agree(pair, spoil, factor):
    assert findings(spoil(pair, factor)) == (set() if factor == 1.01 else {BASELINE})


@pytest.mark.parametrize("factor", [1000, 1 / 200, -1])
def test_an_absurd_baseline_is_named_without_tf(pair, factor):
    assert BASELINE in findings(without(with_projection_times(pair, factor), TransformSample))


def exchanged(samples, kinds, with_frames):
    frames = {s.side: s.frame for s in of_kind(samples, ImageSample)}

    def exchange(sample):
        side = OTHER[sample.side]
        return replace(sample, side=side, frame=sample.frame if with_frames else frames[side])

    return changed(samples, kinds, exchange)


@pytest.mark.parametrize("with_frames", [False, True])
@pytest.mark.parametrize("kinds", [ImageSample, ImageSample | CameraSample])
def test_swapped_cameras_are_swapped_back(pair, kinds, with_frames):
    results, _, notices = track(exchanged(pair, kinds, with_frames))
    assert [notice.key for notice in notices.all()] == [SWAPPED]
    assert results[-1].frame == of_kind(pair, ImageSample)[0].frame
    np.testing.assert_allclose(pose_of(results[-1]), last_pose(pair), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "kinds"),
    [(EUROC, ImageSample), (EUROC, CameraSample), (EUROC, ImageSample | CameraSample),
     (KITTI, ImageSample)],
)  # fmt: skip
def test_real_cameras_are_swapped_back(data, name, kinds):
    samples = clip(data, name, 4)
    results, _, notices = track(exchanged(samples, kinds, False))
    assert SWAPPED in notices
    assert_same(results, track(samples)[0])


@pytest.mark.parametrize("model", LENSES)
def test_raw_cameras_are_swapped_back(pair, model):
    rotations = {"left": np.eye(3), "right": so3.exp(np.array([0.02, -0.015, 0.03]))}
    samples = through_lens(pair, model, rotations)
    sound, _, notices = track(samples)
    assert not notices.all()
    assert_same(track(exchanged(samples, ImageSample, False))[0], sound)


def test_cameras_that_change_places_while_running_are_swapped_back():
    room = scene(outputs=("image", "right_image"), duration=2.0, speed=1.0)
    images = of_kind(room.samples, ImageSample)
    before = [s for s in room.samples if s.stamp < images[20].stamp]
    after = [s for s in room.samples if s.stamp >= images[20].stamp]
    results, _, notices = track(before + exchanged(after, ImageSample, False))
    assert SWAPPED in notices
    assert room.worst(results[-10:], results[0])[0] < 0.03


@pytest.mark.parametrize("gain", [1.0, 0.8])
def test_one_camera_on_both_topics(pair, gain):
    left = {s.stamp: s.pixels for s in of_kind(pair, ImageSample) if s.side == "left"}

    def copy(image):
        dimmed = cv2.convertScaleAbs(left[image.stamp], alpha=gain)
        return replace(image, pixels=dimmed) if image.side == "right" else image

    assert findings(changed(pair, ImageSample, copy)) == {SAME}


def with_intrinsics(samples, change):
    def spoil(info):
        entries, matrix = ([0, 1, 0, 1], [0, 1, 2, 2]), info.intrinsics.copy()
        matrix[entries] = change(matrix[entries])
        if info.projection is None:
            return replace(info, intrinsics=matrix)
        projection = matrix @ np.linalg.solve(info.intrinsics, info.projection)
        return replace(info, intrinsics=matrix, projection=projection)

    return changed(samples, CameraSample, spoil)


@pytest.mark.parametrize(
    "factors",
    [
        0.5,
        1.5,
        (0.7, 0.7, 1, 1),
        (1.4, 1.4, 1, 1),
        (1, 1, 0.4, 1),
        (0.01, 0.01, 1, 1),
        (1, 1, 0, 0),
    ],
)
def test_intrinsics_that_are_far_off(room, factors):
    assert findings(with_intrinsics(room.samples, lambda k: k * factors)) == {INTRINSICS}


@pytest.mark.parametrize("factors", [0.8, 1.3, (0.5, 0.5, 1, 1), (1.5, 1.5, 1, 1)])
def test_a_clip_that_ends_before_the_full_proof_still_names_the_intrinsics(factors):
    samples = with_intrinsics(
        scene(duration=3.0, run_up=1.0, seed=1).samples, lambda k: k * factors
    )
    assert findings(samples) == {INTRINSICS}


def test_cx_and_cy_exchanged(pair):
    assert INTRINSICS in findings(with_intrinsics(pair, lambda k: k[[0, 1, 3, 2]]))


def test_the_calibration_of_another_shape_of_image(pair):
    assert INTRINSICS in findings(changed(pair, CameraSample, lambda s: replace(s, height=300)))


@pytest.mark.parametrize(("name", "factor"), [(TUM, 0.5), (KITTI, 1.5)])
def test_the_intrinsics_of_another_size_in_a_real_clip(data, name, factor):
    assert findings(with_intrinsics(clip(data, name, 30), lambda k: k * factor)) == {INTRINSICS}


def with_arrays(samples, change):
    samples = changed(samples, ImageSample, lambda s: replace(s, pixels=change(s.pixels)))
    return with_depth(samples, change)


def with_depth(samples, change):
    return changed(samples, DepthSample, lambda s: replace(s, metres=change(s.metres)))


@pytest.mark.parametrize(("x", "y"), [(0, 0), (130, 80), (130, 0)])
def test_a_cropped_camera_is_sound(room, x, y):
    samples = with_intrinsics(room.samples, lambda k: k - [0, 0, x, y])
    samples = changed(samples, CameraSample, lambda s: replace(s, width=270, height=160))
    assert not findings(with_arrays(samples, lambda a: a[y : y + 160, x : x + 270].copy()))


def test_a_warning_of_intrinsics_names_the_other_suspects(data, room):
    def said(samples, factor):
        notices = track(with_intrinsics(samples, lambda k: k * factor))[2]
        return next(each.text for each in notices.all() if each.key == INTRINSICS)

    assert "vision.mask" in said(room.samples, (0.7, 0.7, 1, 1))
    assert "cropped" in said(clip(data, KITTI, 30), 1.5)


@pytest.mark.parametrize(("count", "radius", "gain"), [(1000, 1, 0.4), (400, 2, 0.5)])
def test_a_pattern_that_moves_with_the_camera_is_named_without_an_imu(room, count, radius, gain):
    dots = np.zeros((240, 400), np.uint8)
    for centre in np.random.default_rng(0).integers(0, (400, 240), (count, 2)).tolist():
        cv2.circle(dots, centre, radius, 150, -1)

    def dotted(image):
        return replace(image, pixels=cv2.addWeighted(image.pixels, gain, dots, 1, 0))

    samples = changed(without(room.samples, ImuSample), ImageSample, dotted)
    assert findings(samples) == {"check.fixed_pattern"}


def test_a_lamp_that_is_switched_is_no_pattern():
    samples = scene(duration=2.6, speed=0.0, turn_rate=0.0).samples
    after = of_kind(samples, ImageSample)[12].stamp
    shade = 0.6 + 0.4 * np.sin(np.arange(400) / 15)

    def lit(image):
        return replace(image, pixels=(image.pixels * shade).astype(np.uint8))

    assert not findings(changed(samples, ImageSample, lambda s: lit(s) if s.stamp > after else s))


@pytest.mark.parametrize("kind", [ImageSample, CloudSample])
def test_a_cloud_and_an_image_that_name_the_same_frame_with_other_axes(kind):
    sound = scene(outputs=("image", "cloud"), duration=0.4).samples
    other = of_kind(sound, CloudSample if kind is ImageSample else ImageSample)[0]
    samples = changed(sound, kind, lambda sample: replace(sample, frame=other.frame))
    assert findings(samples) == {"check.cloud_axes"}
    np.testing.assert_allclose(last_pose(samples), last_pose(sound), atol=1e-3)


@pytest.mark.parametrize("size", [(200, 120), (400, 120)])
def test_a_binned_camera_is_sound(room, size):
    area = {"interpolation": cv2.INTER_AREA}
    assert not findings(with_arrays(room.samples, lambda a: cv2.resize(a, size, **area)))


def as_range(samples):
    info = of_kind(samples, CameraSample)[0]
    pixels = np.dstack([*np.meshgrid(range(info.width), range(info.height))])
    rays = (pixels - info.intrinsics[:2, 2]) / info.intrinsics.diagonal()[:2]
    length = np.sqrt(1 + (rays**2).sum(axis=2), dtype=np.float32)
    return with_depth(samples, lambda z: z * length)


def test_range_is_converted_to_depth(room):
    results, _, notices = track(as_range(room.samples))
    assert KIND in notices
    converted = [each for each in results if each.map_id == results[-1].map_id]
    assert len(converted) >= 15
    assert room.worst(converted)[0] < 0.01


@pytest.mark.parametrize("factor", [1, 40, 5000])
def test_disparity_in_place_of_depth(room, factor):
    assert findings(with_depth(room.samples, lambda z: factor / z)) == {KIND}


@pytest.mark.parametrize("spoil", [as_range, lambda s: with_depth(s, lambda z: 40 / z)])
def test_another_kind_of_depth_in_a_real_clip(data, spoil):
    assert findings(spoil(clip(data, TUM, 40))) == {KIND}


@pytest.mark.parametrize(("scale", "shift"), [(0.7, 0), (1.3, 0), (0.8, -10)])
def test_depth_through_another_lens(room, scale, shift):
    warp = cv2.getRotationMatrix2D((200, 120), 0, scale)
    warp[0, 2] += shift
    samples = with_depth(
        room.samples, lambda z: cv2.warpAffine(z, warp, (400, 240), flags=cv2.INTER_NEAREST)
    )
    assert findings(samples) == {REGISTRATION}


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_depth_of_an_absurd_scale(factor):
    samples = with_depth(scene(duration=0.2).samples, lambda z: z * factor)
    assert "vision.depth_unit" in track(samples)[2]


def replayed(samples, streams, choose):
    """With frame `choose(n)` of these streams in place of their frame n, under its stamp."""
    played, past = [], {name: [] for name in streams}
    for sample in samples:
        name = getattr(sample, "side", None) if isinstance(sample, ImageSample) else type(sample)
        if name in past:
            past[name].append(sample)
            played.append(replace(past[name][choose(len(past[name]) - 1)], stamp=sample.stamp))
        else:
            played.append(sample)
    return played


@pytest.mark.parametrize("speed", [0.0, 0.5])
@pytest.mark.parametrize(
    ("partner", "streams"),
    [
        ("depth", ["left", DepthSample]),
        ("depth", ["left"]),
        ("depth", [DepthSample]),
        ("right_image", ["right"]),
        ("cloud", [CloudSample]),
    ],
)
def test_a_frozen_camera_does_not_pass_as_rest(partner, streams, speed):
    samples = scene(outputs=("image", partner), duration=1.2, speed=speed, turn_rate=speed).samples
    samples = replayed(without(samples, ImuSample), streams, lambda n: min(n, 6) if n < 17 else n)
    results, _, notices = track(samples)
    assert [(notice.key, notice.active) for notice in notices.all()] == [(FROZEN, False)]
    assert not any(len(each.w) for each in results[8:17])
    assert len(results[17].w)


@pytest.mark.parametrize("name", [TUM, EUROC, KITTI])
def test_a_real_camera_that_freezes(data, name):
    streams = ["left", "right", DepthSample]
    assert findings(replayed(clip(data, name, 20), streams, lambda n: min(n, 8))) == {FROZEN}


def assert_tracks_in_silence(samples):
    results, _, notices = track(samples)
    assert not notices.all()
    assert all(len(each.w) for each in results)


@pytest.mark.parametrize("copies", [2, 3])
def test_a_driver_may_send_each_frame_again(room, copies):
    streams = ["left", DepthSample]
    assert_tracks_in_silence(
        replayed(without(room.samples, ImuSample), streams, lambda n: n - n % copies)
    )


@pytest.mark.parametrize(
    "order",
    [[0] * 20, [*range(8, 0, -1), *[0] * 12], [*[0] * 4, *range(1, 9), *[8] * 12]],
    ids=["at rest", "braking to rest", "from rest to a dead stop"],
)
def test_a_noiseless_camera_may_rest(order):
    samples = scene(pixel_noise=0.0, disparity_noise=0.0, run_up=1.0, duration=0.6).samples
    frames = list(zip(of_kind(samples, ImageSample), of_kind(samples, DepthSample), strict=True))
    played = [
        replace(each, stamp=frames[0][0].stamp + step * 66_000_000)
        for step, number in enumerate(order)
        for each in frames[number]
    ]
    assert_tracks_in_silence(of_kind(samples, CameraSample)[:1] + played)


def stopping_dead(partner, frames, **noise):
    samples = scene(outputs=("image", partner), duration=1.4, **noise).samples
    return replayed(samples, ["left", "right", DepthSample, CloudSample], lambda n: min(n, frames))


@pytest.mark.parametrize("frames", [3, 8])
@pytest.mark.parametrize("partner", ["depth", "right_image", "cloud"])
def test_a_noiseless_camera_may_stop_dead_unless_the_gyro_goes_on(partner, frames):
    samples = stopping_dead(partner, frames, pixel_noise=0.0, disparity_noise=0.0)
    assert_tracks_in_silence(without(samples, ImuSample))
    assert findings(samples) == {FROZEN}


@pytest.mark.parametrize("frames", [2, 8])
def test_a_camera_with_little_noise_may_not(frames):
    assert findings(without(stopping_dead("depth", frames, pixel_noise=1), ImuSample)) == {FROZEN}


@pytest.mark.parametrize("level", [0, 255])
def test_a_blank_image_is_not_frozen(level):
    samples = scene(duration=1.2, speed=0.5, turn_rate=0.5, outputs=("image", "depth")).samples
    after = of_kind(samples, ImageSample)[6].stamp

    def blank(image):
        return replace(image, pixels=np.full_like(image.pixels, level))

    assert not findings(changed(samples, ImageSample, lambda s: blank(s) if s.stamp > after else s))


@pytest.mark.parametrize("name", [TUM, EUROC, KITTI, "karlsruhe_0019_clip", "sand_rover"])
def test_real_cameras_are_sound(data, name):
    assert not findings(clip(data, name, 40))
