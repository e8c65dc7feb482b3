"""Which body is estimated, and in which world."""

from dataclasses import replace

import numpy as np
import pytest
from pose.scenes import LIVELY, OPTICAL, Scene, seconds

from lie_observers.frames import FrameSettings
from lie_observers.geometry import se3
from lie_observers.samples import TransformSample
from lie_observers.simulation import zed_recording as zed


def forward(time):
    return se3.from_parts(np.eye(3), np.array([0.5 * time, 0, 0]))


@pytest.mark.parametrize(
    ("frame", "with_tf", "body_frame", "named"),
    [
        (OPTICAL, True, "", zed.BODY_FRAME),
        (OPTICAL, False, "", "camera_link"),
        ("cam0", False, "", "camera_link"),
        (OPTICAL, False, "base_link", "base_link"),
    ],
)
@pytest.mark.parametrize("imu_rate", [0, 100])
def test_motion_along_optical_z_is_along_body_x(frame, with_tf, body_frame, named, imu_rate):
    scene = Scene(forward, duration=1.5, imu_rate=imu_rate)
    scene.frames = [replace(each, frame=frame) for each in scene.frames]
    scene.transforms = scene.transforms if with_tf else []
    run = scene.run(frames=FrameSettings(body_frame=body_frame))
    last = run.odometry[-1]
    assert last.frame == named
    assert last.odom_from_body == pytest.approx(forward(seconds(last)), abs=0.015)
    assert last.twist == pytest.approx([0, 0, 0, 0.5, 0, 0], abs=0.04)
    assert ("pose.mounting camera" in run.said) == bool(body_frame)
    assert ("pose.mounting IMU" in run.said | run.noted) == bool(imu_rate and not with_tf)


@pytest.mark.parametrize(
    ("frame", "warned"), [(zed.IMU_FRAME, False), ("imu_link", True), ("base_imu_link", True)]
)
def test_the_guessed_mounting_of_a_zeds_own_imu_is_only_noted(frame, warned):
    scene = Scene(duration=2.5, blank=(1.5, 2), **LIVELY)
    scene.transforms = [each for each in scene.transforms if each.child != zed.IMU_FRAME]
    scene.imu = [replace(each, frame=frame) for each in scene.imu]
    run = scene.run()
    assert frame in (run.said if warned else run.noted)["pose.mounting IMU"]
    assert run.worst() < 0.05


def test_an_imu_that_is_mounted_upside_down_far_from_the_camera():
    scene = Scene(blank=(3, 3.5), imu_mounting=[np.pi, 0, 0, -0.4, 0.2, 0.1], **LIVELY)
    run = scene.run()
    assert run.worst() < 0.015
    assert list(run.said) == ["pose.lost"]


def test_a_body_that_starts_upside_down_gets_a_level_world():
    rolled = se3.exp(np.array([np.pi, 0, 0, 0, 0, 0]))
    last = Scene(lambda time: forward(time) @ rolled, duration=1.5).run().frames[-1]
    assert last.world_from_body == pytest.approx(forward(seconds(last)) @ rolled, abs=0.02)


def test_a_start_in_the_middle_of_a_map_is_in_the_same_world():
    scene = Scene(duration=5)
    whole = scene.run()
    later = scene.run([*scene.transforms, *(s for s in scene.samples() if seconds(s) >= 3)])
    assert np.linalg.norm(later.frames[0].world_from_body[:3, 3]) > 0.3
    assert later.poses()[-1] == pytest.approx(whole.poses()[-1], abs=0.02)


def test_surveyed_landmarks_far_away_and_without_weights_keep_their_world():
    scene, far = Scene(**LIVELY), se3.exp(np.array([0, 0, 1.0, 4e5, -3e5, 100]))
    world_from_map = far @ scene.motion(0) @ zed.body_from(OPTICAL)
    scene.frames = [
        replace(f, reference=se3.apply(world_from_map, f.reference), weight=f.w, map_id=0)
        for f in scene.frames
    ]
    for each in scene.run().frames:
        assert each.world_from_body == pytest.approx(far @ scene.motion(seconds(each)), abs=0.02)


@pytest.mark.parametrize("imu_rate", [0, 100])
@pytest.mark.parametrize("origin", [[0, 0, 1.5, 0.3, 0, 0], [np.pi / 2, 0, 0, 100, 50, 0]])
@pytest.mark.parametrize("blank", [(), (1.6, 2)])
def test_surveyed_landmarks_that_come_second_set_the_world_and_leave_odom(imu_rate, origin, blank):
    scene, room = (
        Scene(duration=5, imu_rate=imu_rate, blank=blank),
        se3.exp(np.array(origin, float)),
    )
    own, room_from_map = scene.run(), room @ scene.motion(0) @ zed.body_from(OPTICAL)
    scene.frames = [
        replace(f, reference=se3.apply(room_from_map, f.reference), map_id=0)
        if 2 <= seconds(f) < 3 or seconds(f) >= 4
        else f
        for f in scene.frames
    ]
    run = scene.run()
    for each in run.frames:
        if seconds(each) >= 2:
            expected = room @ scene.motion(seconds(each))
            assert each.world_from_body == pytest.approx(expected, abs=0.02)
    coasted = 0.1 if blank and not imu_rate else 0.02
    for ours, theirs in zip(run.odometry, own.odometry, strict=True):
        assert ours.odom_from_body == pytest.approx(theirs.odom_from_body, abs=coasted)


def test_a_mounting_that_arrives_late_is_taken_up():
    scene = Scene(duration=2)
    samples, lever = scene.samples(), se3.exp(np.array([0, 0, 0, 0.5, 0, 0.2]))
    samples.insert(150, TransformSample(0, "base_link", zed.BODY_FRAME, lever))
    run = scene.run(samples)
    assert (run.frames[0].frame, run.frames[-1].frame) == (zed.BODY_FRAME, "base_link")
    expected = scene.run().poses()[-1] @ se3.inverse(lever)
    assert run.poses()[-1] == pytest.approx(expected, abs=1e-6)
