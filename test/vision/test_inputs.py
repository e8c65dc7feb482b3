"""Every form of input gives the rendered motion, and bad input a clear message."""

from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from vision.scenes import assert_same, changed, of_kind, pose_of, scene, track, without

from lie_observers.errors import InputError
from lie_observers.geometry import se3, so3
from lie_observers.messages import decode
from lie_observers.samples import (
    CameraSample,
    CloudSample,
    DepthSample,
    ImageSample,
    ImuSample,
    TransformSample,
)
from lie_observers.vision.settings import VisionSettings

FRAMES = 9
LENSES = {
    "plumb_bob": np.array([-0.25, 0.07, 0.002, -0.001, 0.0]),
    "equidistant": np.array([0.05, -0.02, 0.0, 0.0]),
}


@pytest.fixture
def room():
    return scene(outputs=("image", "depth", "cloud", "right_image"), duration=0.6)


@pytest.fixture
def rgbd(room):
    return [s for s in without(room.samples, CloudSample) if getattr(s, "side", "") != "right"]


@pytest.fixture
def pair(room):
    return without(room.samples, CloudSample, DepthSample)


def assert_tracks(room, samples, chosen, **settings):
    results, front_end, notices = track(samples, **settings)
    assert front_end.status()["source"] == chosen
    assert len(results) == FRAMES
    assert not notices.all()
    np.testing.assert_allclose(pose_of(results[0]), np.eye(4), atol=1e-9)
    assert np.linalg.norm(pose_of(results[-1])[:3, 3]) > 0.15
    error = room.worst(results)
    assert error[0] < 0.01
    assert error[1] < 0.2


def through_lens(samples, model, rotations=None):
    """The same scene from cameras with distortion, each rotated by its rectified_from_raw."""
    ideal, distortion = of_kind(samples, CameraSample)[0], LENSES[model]
    rotations = rotations or {"left": np.eye(3)}
    matrix = ideal.intrinsics * [[1.35], [1.33], [1]]
    matrix[:2, 2] = 196, 123
    pixels = np.dstack(np.meshgrid(np.arange(400.0), np.arange(240.0))).reshape(-1, 1, 2)
    undistort = (cv2.fisheye if model == "equidistant" else cv2).undistortPoints
    maps = {
        side: undistort(pixels, matrix, distortion, R=rotation, P=ideal.intrinsics)
        .reshape(240, 400, 2)
        .astype(np.float32)
        for side, rotation in rotations.items()
    }
    lens = {"intrinsics": matrix, "distortion": distortion, "distortion_model": model}
    samples = changed(
        samples, CameraSample, lambda s: replace(s, rectification=rotations[s.side], **lens)
    )
    samples = changed(
        samples, ImageSample, lambda s: replace(s, pixels=resample(s.pixels, maps[s.side]))
    )
    return changed(
        samples, DepthSample, lambda s: replace(s, metres=resample(s.metres, maps["left"]))
    )


def resample(image, coordinates):
    return cv2.remap(image, coordinates, None, cv2.INTER_LINEAR)


@pytest.mark.parametrize("source", ["depth", "stereo", "cloud", "cloud_only"])
def test_each_source_can_be_chosen(room, source):
    assert_tracks(room, room.samples, source, source=source)


def test_auto_prefers_depth_whatever_comes_first(room, rgbd):
    late_depth = sorted(room.samples, key=lambda s: (s.stamp, isinstance(s, DepthSample)))
    assert_same(track(late_depth)[0], track(rgbd)[0])


def test_the_coloured_cloud_needs_no_calibration_and_no_tf(room):
    assert_tracks(room, of_kind(room.samples, CloudSample), "cloud_only")


def test_a_smaller_cloud_in_optical_axes(room, rgbd):
    def optical(cloud):
        points = cloud.points[::2, ::2][:, :, [1, 2, 0]] * np.float32([-1, -1, 1])
        return CloudSample(cloud.stamp, points, None, "unknown")

    clouds = [optical(each) for each in of_kind(room.samples, CloudSample)]
    assert_tracks(room, without(rgbd, DepthSample) + clouds, "cloud")


def test_an_unorganised_cloud_needs_the_image(room, rgbd):
    clouds = [
        replace(s, points=s.points.reshape(1, -1, 3), pixels=s.pixels.reshape(1, -1))
        for s in of_kind(room.samples, CloudSample)
    ]
    assert_tracks(room, without(rgbd, DepthSample) + clouds, "cloud")
    with pytest.raises(InputError, match=r"not organised.*image_topic"):
        track(clouds)


def test_depth_of_another_size_and_a_shrunk_image(room, rgbd):
    samples = changed(
        rgbd, DepthSample, lambda s: replace(s, metres=cv2.resize(s.metres, (200, 120)))
    )
    samples = changed(
        samples, ImageSample, lambda s: replace(s, pixels=cv2.resize(s.pixels, (1200, 720)))
    )
    assert_tracks(room, samples, "depth", max_pixels=100_000)


@pytest.mark.parametrize("model", LENSES)
def test_distortion_is_honoured(room, rgbd, model):
    assert_tracks(room, through_lens(rgbd, model), "depth")


@pytest.mark.parametrize("geometry", ["camera_info", "tf"])
def test_an_unrectified_pair(room, pair, geometry):
    rotations = {"left": np.eye(3), "right": so3.exp(np.array([0.02, -0.015, 0.03]))}
    samples = through_lens(pair, "plumb_bob", rotations)
    if geometry == "tf":
        rotation = se3.from_parts(rotations["right"], np.zeros(3))
        samples = changed(
            samples, CameraSample, lambda s: replace(s, rectification=None, projection=None)
        )
        samples = [
            replace(s, parent_from_child=s.parent_from_child @ rotation)
            if getattr(s, "child", "") == "zed_right_camera_frame_optical"
            else s
            for s in samples
        ]
    assert_tracks(room, samples, "stereo")


def test_a_rectified_topic_is_not_undistorted_again(rgbd):
    samples = changed(rgbd, CameraSample, lambda s: replace(s, distortion=LENSES["plumb_bob"]))
    images = VisionSettings().for_image_topic("/camera/image_rect_color").images
    assert_same(track(samples, images=images)[0], track(rgbd)[0])
    assert VisionSettings().for_image_topic("/directional/image_raw").images == "auto"


def test_every_depth_encoding_gives_the_same_trajectory(rgbd):
    def encoded(encoding, dtype, padding):
        def change(sample):
            values = np.rint(sample.metres * 1000)
            missing = ~np.isfinite(values)
            values[missing] = 0
            if encoding == "32FC1":
                values /= np.float32(1000)
                values[missing] = np.resize([np.nan, np.inf, -np.inf], missing.sum())
            rows = np.pad(values.astype(dtype).view(np.uint8), [(0, 0), (0, padding)])
            time = SimpleNamespace(sec=sample.stamp // 10**9, nanosec=sample.stamp % 10**9)
            message = SimpleNamespace(
                header=SimpleNamespace(stamp=time, frame_id=sample.frame),
                height=len(rows),
                width=values.shape[1],
                step=rows.shape[1],
                encoding=encoding,
                is_bigendian=dtype.startswith(">"),
                data=rows.tobytes(),
            )
            return decode.depth(message)

        return track(changed(rgbd, DepthSample, change))[0]

    plain = encoded("32FC1", "<f4", 0)
    for form in [("32FC1", ">f4", 12), ("16UC1", "<u2", 6), ("mono16", ">u2", 0)]:
        assert_same(encoded(*form), plain)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"intrinsics": np.zeros((3, 3))}, "no calibration"),
        ({"intrinsics": np.full((3, 3), np.nan)}, "no calibration"),
        ({"distortion": np.ones(3), "distortion_model": "omni"}, "'omni'"),
    ],
)
def test_a_bad_calibration_is_refused(rgbd, change, words):
    with pytest.raises(InputError, match=words):
        track(changed(rgbd, CameraSample, lambda s: replace(s, **change)))


def test_a_pair_with_no_baseline_is_refused(pair):
    samples = changed(pair, CameraSample, lambda s: replace(s, projection=None))
    with pytest.raises(InputError, match=r"baseline.*static_transforms"):
        track(without(samples, TransformSample))


@pytest.mark.parametrize(
    ("kind", "setting"),
    [(DepthSample, "depth_topic"), (ImageSample, "image_topic"), (CameraSample, "camera_info")],
)
def test_a_missing_input_is_named(rgbd, kind, setting):
    results, _, notices = track(without(rgbd, kind))
    assert not results
    assert setting in notices.all()[0].text


def test_depth_on_another_clock_names_the_tolerance(rgbd):
    samples = changed(rgbd, DepthSample, lambda s: replace(s, stamp=s.stamp + 30_000_000))
    results, front_end, notices = track(samples)
    assert not results
    assert front_end.status()["unpaired_images"] == FRAMES
    assert "vision.pairing_tolerance" in notices.all()[0].text


def test_unregistered_depth_is_reported(rgbd):
    samples = changed(rgbd, DepthSample, lambda s: replace(s, metres=s.metres[:, :320]))
    assert "vision.unregistered" in track(samples)[2]


def test_depth_in_the_wrong_unit_is_reported(rgbd):
    samples = changed(rgbd, DepthSample, lambda s: replace(s, metres=s.metres * 1000))
    assert "millimetres" in " ".join(notice.text for notice in track(samples)[2].all())


def test_a_gyro_full_of_nan_is_passed_over(rgbd):
    broken = changed(rgbd, ImuSample, lambda s: replace(s, gyro=np.full(3, np.nan)))
    assert_same(track(broken)[0], track(without(rgbd, ImuSample))[0])
