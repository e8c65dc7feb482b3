import cv2
import numpy as np
import pytest

from lie_observers.errors import SettingError
from lie_observers.geometry import se3, so3
from lie_observers.samples import NANOSECONDS
from lie_observers.simulation import zed_recording as zed
from lie_observers.simulation.motion import GRAVITY, mounted, room_motion
from lie_observers.simulation.settings import SimulationSettings

CLEAN = {"pixel_noise": 0, "disparity_noise": 0, "gyro_noise": 0, "accel_noise": 0}
OPTICAL = zed.body_from(zed.OPTICAL_FRAMES["left"])


def record(**changes):
    settings = SimulationSettings(**{"width": 320, "height": 180, "duration": 0.2, **changes})
    streams = {role: [] for role in zed.TOPICS}
    roles = {topic: role for role, topic in zed.TOPICS.items()}
    for topic, sample in zed.zed_samples(settings):
        streams.get(roles.get(topic), []).append(sample)
    return streams, room_motion(settings)


def seconds(sample):
    return (sample.stamp - zed.START) / NANOSECONDS


def back_projected(streams, index):
    depth = streams["depth"][index].metres
    rows, columns = np.nonzero(np.isfinite(depth))
    pixels = np.column_stack([columns, rows, np.ones(len(rows))])
    rays = pixels @ np.linalg.inv(streams["camera_info"][0].intrinsics).T
    return rays * depth[rows, columns, None], (rows, columns)


def test_the_seed_decides_the_recording():
    first, again, other = (record(seed=seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(first["image"][2].pixels, again["image"][2].pixels)
    assert np.array_equal(first["imu"][9].accel, again["imu"][9].accel)
    assert not np.array_equal(first["image"][2].pixels, other["image"][2].pixels)


def test_the_imu_integrates_to_the_true_path():
    zero = (0, 0, 0)
    streams, body = record(duration=1.5, outputs=(), gyro_bias=zero, accel_bias=zero, **CLEAN)
    imu = mounted(body, zed.body_from(zed.IMU_FRAME))
    rotation, position, velocity = imu(0)[:3, :3], imu(0)[:3, 3], np.zeros(3)
    for before, after in zip(streams["imu"], streams["imu"][1:], strict=False):
        h = seconds(after) - seconds(before)
        rotated = rotation @ so3.exp(h * (before.gyro + after.gyro) / 2)
        increment = h * ((rotation @ before.accel + rotated @ after.accel) / 2 + GRAVITY)
        rotation, position = rotated, position + h * (velocity + increment / 2)
        velocity = velocity + increment
    assert np.linalg.norm(position - imu(0)[:3, 3]) > 0.05
    assert se3.from_parts(rotation, position) == pytest.approx(imu(seconds(after)), abs=2e-4)


@pytest.mark.parametrize("role", ["image", "right_image"])
def test_depth_and_truth_warp_one_image_onto_another(role):
    outputs = ("image", "depth", "right_image")
    streams, body = record(run_up=0, turn_rate=1.5, outputs=outputs, **CLEAN)
    points, where = back_projected(streams, 0)
    other = streams[role][2]
    moved = se3.inverse(body(seconds(other)) @ zed.body_from(other.frame)) @ body(0) @ OPTICAL
    projected = se3.apply(moved, points) @ streams["camera_info"][0].intrinsics.T
    x, y = np.float32(projected[::7, :2] / projected[::7, 2:]).T
    there = cv2.remap(other.pixels, x[None], y[None], cv2.INTER_LINEAR)[0].astype(float)
    here = streams["image"][0].pixels[where][::7]
    assert np.median(np.abs(there - here)) < 6
    assert np.median(np.abs(other.pixels[where][::7].astype(float) - here)) > 20


def test_the_wall_is_flat_and_the_cloud_is_the_depth_in_body_axes():
    streams, body = record(scene="wall", outputs=("image", "depth", "cloud"), **CLEAN)
    points, where = back_projected(streams, 0)
    assert np.ptp(se3.apply(body(0) @ OPTICAL, points)[:, 0]) < 1e-4
    cloud = streams["cloud"][0]
    in_body = se3.apply(zed.body_from(cloud.frame), cloud.points[where])
    assert np.abs(in_body - se3.apply(OPTICAL, points)).max() < 1e-4


def test_depth_noise_is_that_of_the_disparity():
    exact, noisy = (record(scene="wall", disparity_noise=each)[0] for each in (0, 0.2))
    scale = exact["camera_info"][0].intrinsics[0, 0] * zed.BASELINE
    error = scale / noisy["depth"][0].metres - scale / exact["depth"][0].metres
    assert np.nanstd(error) == pytest.approx(0.2, rel=0.15)


def test_blur_blank_frames_and_the_moving_object():
    def detail(streams, index):
        return np.abs(np.diff(streams["image"][index].pixels.astype(float), axis=1)).mean()

    fast = {"turn_rate": 6, "run_up": 0, "pixel_noise": 0}
    sharp, blurred = record(**fast)[0], record(exposure=0.04, blank=(0.1, 1), **fast)[0]
    assert 1 < detail(blurred, 0) < 0.7 * detail(sharp, 0)
    assert detail(blurred, 2) == 0
    assert np.isnan(blurred["depth"][2].metres).all()
    near = record(moving_object=True)[0]["depth"][0].metres < 1
    assert 0.3 < near.mean() < 0.4


def test_a_blank_time_that_ends_before_it_starts_is_refused():
    with pytest.raises(SettingError, match="ends before it starts"):
        SimulationSettings(blank=(2, 1))
