"""Reset, a set pose, the room's frame and planar mode."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pose.scenes import Scene, seconds
from scipy.spatial.transform import Rotation

from lie_observers.errors import InputError, SettingError
from lie_observers.estimators.pose.estimator import PoseEstimator
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.estimators.room import RoomFrame, RoomSettings
from lie_observers.geometry import se3, so3
from lie_observers.messages.encode import pose_sample
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, PoseSample
from lie_observers.simulation.zed_recording import START

MOVING = {"duration": 3.0, "run_up": 0, "speed": 0.8}


def posed(x=0.0, y=0.0, z=0.0, yaw=0.0, pitch=0.0, roll=0.0):
    rotation = Rotation.from_euler("ZYX", [yaw, pitch, roll]).as_matrix()
    return se3.from_parts(rotation, np.array([x, y, z]))


def angles(pose):
    """Yaw, pitch and roll."""
    return Rotation.from_matrix(pose[:3, :3]).as_euler("ZYX")


ELSEWHERE = posed(10, -4, 2, yaw=2.0)


def driving(pitch=0.0, climb=0.0):
    """An arc on the floor, over small bumps."""

    def motion(t):
        bump = 0.01 * math.sin(9 * t)
        x, y = 2 * math.sin(0.3 * t) - 1, 2 - 2 * math.cos(0.3 * t)
        return posed(x, y, 1 + bump + climb * t, 0.3 * t, pitch + bump, bump)

    return motion


def run(scene, actions=(), **settings):
    """`actions` maps a time to what is done with the estimator then. Also gives what followed."""
    notices, due = Notices(), sorted(dict(actions).items())
    estimator = PoseEstimator(PoseSettings(**settings), notices)
    estimates, mark = [], 0
    for sample in scene.samples():
        if due and seconds(sample) >= due[0][0]:
            due.pop(0)[1](estimator)
            mark = len(estimates)
        estimates += estimator.process(sample)
    estimates += estimator.finish()
    return scene.scored(estimates), scene.scored(estimates[mark:]), notices


def off(result, truth, field="world_from_body"):
    """The largest error of any entry of the poses' matrices."""
    chosen = [each for each in result.estimates if getattr(each, field) is not None]
    assert len(chosen) > 5
    return max(np.abs(getattr(each, field) - truth(seconds(each))).max() for each in chosen)


@pytest.mark.parametrize("imu_rate", [0, 100])
def test_a_set_pose_holds_at_its_stamp_and_leaves_odom_and_the_twist_alone(imu_rate):
    scene = Scene(imu_rate=imu_rate, **MOVING)
    pose, stamp = ELSEWHERE @ scene.motion(1.03), START + 1_030_000_000
    whole, after, _ = run(scene, {2.0: lambda estimator: estimator.set_pose(pose, stamp)})
    for field in ("world_from_body", "unfiltered"):
        assert off(after, lambda t: ELSEWHERE @ scene.motion(t), field) < 0.04
    for one, other in zip(whole.odometry, scene.run().odometry, strict=True):
        assert np.array_equal(one.odom_from_body, other.odom_from_body)
        assert np.array_equal(one.twist, other.twist)


@pytest.mark.parametrize("stamp", [None, 0, START - 60 * NANOSECONDS, START + 60 * NANOSECONDS])
def test_a_pose_of_no_recent_time_holds_now(stamp):
    scene = Scene(**MOVING)
    pose = ELSEWHERE @ scene.motion(2.0)
    _, after, _ = run(scene, {2.0: lambda estimator: estimator.set_pose(pose, stamp)})
    assert off(after, lambda t: ELSEWHERE @ scene.motion(t)) < 0.04


@pytest.mark.parametrize(("pitch", "roll"), [(0.5, 0.0), (0.3, math.pi)])
def test_rvizs_flat_pose_leaves_a_levelled_world_level(pitch, roll):
    scene = Scene(lambda t: driving(pitch)(t) @ posed(roll=roll), **MOVING)
    _, after, notices = run(scene, {2.0: lambda estimator: estimator.set_pose(ELSEWHERE)})
    first = after.estimates[0].world_from_body
    assert first[:3, 3] == pytest.approx([10, -4, 2], abs=0.02)
    assert angles(first)[0] == pytest.approx(2.0, abs=0.02)
    assert max(map(after.tilt_deg, after.frames)) < 1.5
    assert "pose.tilt" not in notices


def test_a_pose_given_before_the_first_frame_is_where_map_and_odom_begin():
    scene = Scene(imu_rate=0, blank=(0, 0.3), **MOVING)
    result, _, _ = run(scene, {0.0: lambda estimator: estimator.set_pose(ELSEWHERE)})
    assert result.frames[0].world_from_body == pytest.approx(ELSEWHERE)
    world = ELSEWHERE @ se3.inverse(scene.motion(seconds(result.odometry[0])))
    for field in ("world_from_body", "odom_from_body"):
        assert off(scene.scored(result.odometry), lambda t: world @ scene.motion(t), field) < 0.03


@pytest.mark.parametrize(
    "pose", [np.eye(3), np.zeros((4, 4)), np.eye(4) * np.nan, np.diag([1, 1, -1, 1]), 2 * np.eye(4)]
)
def test_what_is_no_pose_is_refused(pose):
    with pytest.raises(InputError, match="set pose"):
        PoseEstimator().set_pose(pose)


def test_the_estimator_does_not_look_at_pose_samples():
    scene = Scene(duration=1.5)
    truth = pose_sample(START, ELSEWHERE, "map", "")
    assert np.array_equal(scene.run([truth, *scene.samples()]).poses(), scene.run().poses())


def test_surveyed_landmarks_drop_an_earlier_set_pose():
    scene = Scene(imu_rate=0, **MOVING)
    scene.frames = [replace(frame, map_id=0) for frame in scene.frames]
    result, _, notices = run(scene, {0.0: lambda estimator: estimator.set_pose(ELSEWHERE)})
    assert np.array_equal(result.poses(), scene.run().poses())
    assert "pose.surveyed" in notices


@pytest.mark.parametrize("imu_rate", [0, 100])
def test_a_reset_starts_map_and_odom_at_the_body_though_the_landmarks_stay(imu_rate):
    def reset(estimator):
        estimator.reset()
        assert estimator.state == "starting"

    scene = Scene(imu_rate=imu_rate, **MOVING)
    _, after, _ = run(scene, {1.0: lambda estimator: estimator.set_pose(ELSEWHERE), 1.5: reset})
    began = seconds(after.frames[0])
    assert began < 1.6
    start = scene.motion(began)
    origin = posed(*start[:3, 3], yaw=angles(start)[0]) if imu_rate else start
    for field in ("world_from_body", "odom_from_body"):
        assert off(after, lambda t: se3.inverse(origin) @ scene.motion(t), field) < 0.04


def assert_planar(result, height):
    tilt = result.frames[0].world_from_body[2, :3]
    for each in result.estimates:
        assert each.world_from_body[2] == pytest.approx([*tilt, height], abs=1e-9)
        angular, linear = each.twist.reshape(2, 3) @ each.world_from_body[:3, :3].T
        assert [*angular[:2], linear[2]] == pytest.approx([0, 0, 0], abs=1e-9)
    for each in result.odometry:
        edge = each.world_from_body @ se3.inverse(each.odom_from_body)
        assert edge[2, :3] == pytest.approx([0, 0, 1], abs=1e-9)
        assert each.odom_from_body[2, 3] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("imu_rate", "pitch"), [(0, 0.0), (100, 0.0), (100, 0.4)])
def test_planar_mode_holds_height_and_tilt_and_keeps_the_rest(imu_rate, pitch):
    scene = Scene(driving(pitch), imu_rate=imu_rate, **MOVING)
    result, _, notices = run(scene, planar=True)
    assert np.ptp(scene.run().poses()[:, 2, 3]) > 0.015
    assert_planar(result, result.frames[0].world_from_body[2, 3])
    assert result.worst() < 0.04
    last = result.frames[-1]
    assert angles(last.world_from_body) == pytest.approx([0.3 * seconds(last), pitch, 0], abs=0.02)
    assert np.linalg.norm(last.twist[3:]) == pytest.approx(0.6, abs=0.05)
    assert "pose.planar" not in notices


@pytest.mark.parametrize("imu_rate", [0, 100])
def test_a_set_pose_gives_planar_mode_its_height_and_no_other_tilt(imu_rate):
    scene, pose = Scene(driving(), imu_rate=imu_rate, **MOVING), ELSEWHERE @ posed(pitch=0.05)
    whole, after, _ = run(scene, {2.0: lambda estimator: estimator.set_pose(pose)}, planar=True)
    assert_planar(after, 2.0)
    assert after.estimates[0].world_from_body[:2, 3] == pytest.approx([10, -4], abs=0.06)
    assert whole.longest_odom_step()[0] < 0.06


def test_a_first_pose_tells_planar_mode_the_pitch_that_no_imu_does():
    scene = Scene(driving(0.4), imu_rate=0, **MOVING)
    assert "pose.planar" in run(scene, planar=True)[2]
    first = {0.0: lambda estimator: estimator.set_pose(scene.motion(0))}
    result, _, notices = run(scene, first, planar=True)
    assert "pose.planar" not in notices
    for field in ("world_from_body", "odom_from_body"):
        assert off(result, scene.motion, field) < 0.03


def test_planar_mode_warns_of_a_climb():
    assert "pose.planar" in run(Scene(driving(climb=0.25), **MOVING), planar=True)[2]


def in_room(scene, room, *, request_at=None, **settings):
    """`room` gives the sample of the motion capture at a time, or None."""
    notices = Notices()
    estimator = PoseEstimator(notices=notices)
    frame = RoomFrame(estimator, RoomSettings(**settings), notices, 2.0, lambda: 1)
    marks = [each for t in np.arange(0.003, 9, 0.02) if (each := (t, room(t)))[1]]
    estimates = []
    for sample in scene.samples():
        while marks and marks[0][0] <= seconds(sample):
            frame.add_pose(marks.pop(0)[1])
        if request_at and seconds(sample) >= request_at:
            frame.want(True)
            request_at = None
        estimates += frame.admit(estimator.process(sample))
    return scene.scored(estimates), notices


def marked(pose, t, child=""):
    return pose_sample(START + round(t * NANOSECONDS), pose, "vicon", child)


@pytest.mark.parametrize("imu_rate", [0, 100])
def test_map_and_odom_begin_in_the_room_and_its_later_poses_are_not_used(imu_rate):
    scene, body = Scene(imu_rate=imu_rate, **MOVING), posed(0.1, 0, -0.2, yaw=1.0, roll=0.5)

    def room(t):
        marker = ELSEWHERE @ scene.motion(t) @ se3.inverse(body)
        return marked(marker if t < 1 else np.eye(4), t - 0.4)

    transform = (*body[:3, 3], *so3.to_quaternion(body[:3, :3]))
    result, notices = in_room(scene, room, room_body_transform=transform, room_time_offset=0.4)
    assert seconds(result.estimates[0]) < 0.7
    assert off(result, lambda t: ELSEWHERE @ scene.motion(t)) < 0.02
    assert off(result, lambda t: ELSEWHERE @ scene.motion(t), "odom_from_body") < 0.04
    assert [each.key for each in notices.all()] == ["pose.room_start"]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda sample: None,
        lambda sample: PoseSample(sample.stamp, np.zeros(3), np.zeros(4)),
        lambda sample: replace(sample, position=sample.position * np.nan),
        lambda sample: replace(sample, position=sample.position * 1000),
        lambda sample: replace(marked(ELSEWHERE, 0), stamp=sample.stamp),
        lambda sample: replace(sample, stamp=sample.stamp + 3600 * NANOSECONDS),
        lambda sample: replace(sample, child="wand"),
    ],
    ids=["silent", "zeros", "NaN", "millimetres", "frozen", "another clock", "another body"],
)
def test_nothing_is_given_out_until_the_rooms_poses_can_be_trusted(spoil):
    scene = Scene(driving(), imu_rate=0, duration=4)

    def room(t):
        sample = marked(ELSEWHERE @ scene.motion(t), t, "zed")
        return spoil(sample) if t < 2.5 else sample

    result, notices = in_room(scene, room, room_marker_frame="zed")
    assert 2.5 < seconds(result.estimates[0]) < 3.1
    assert off(result, lambda t: ELSEWHERE @ scene.motion(t)) < 0.02
    assert [each.active for each in notices.all() if each.key == "pose.room_wait"] == [False]


def test_of_several_bodies_none_is_guessed():
    scene = Scene(imu_rate=0, speed=0, turn_rate=0)
    result, notices = in_room(scene, lambda t: marked(ELSEWHERE, t, f"body{round(t * 50) % 2}"))
    assert not result.estimates
    assert "pose.room_wait" in notices


@pytest.mark.parametrize("stamp", [lambda t: t + 3600, lambda t: t - 5, lambda t: -START / 1e9])
def test_on_another_clock_the_room_is_taken_at_rest(stamp):
    scene = Scene(lambda t: driving()(max(t - 1.5, 0)), imu_rate=0)
    ticks = iter(range(1, 10**12, 20_000_000))
    notices = Notices()
    estimator = PoseEstimator(notices=notices)
    frame, estimates = RoomFrame(estimator, RoomSettings(), notices, 2.0, ticks.__next__), []
    for sample in scene.samples():
        t = seconds(sample)
        frame.add_pose(marked(ELSEWHERE @ scene.motion(t), stamp(t)))
        estimates += frame.admit(estimator.process(sample))
    assert off(scene.scored(estimates), lambda t: ELSEWHERE @ scene.motion(t)) < 0.02
    assert "pose.room_clock" in notices


def test_a_room_with_y_up_is_taken_as_it_is_with_a_warning():
    scene, y_up = Scene(**MOVING), posed(roll=-math.pi / 2)
    result, notices = in_room(scene, lambda t: marked(y_up @ scene.motion(t), t))
    assert off(result, lambda t: y_up @ scene.motion(t)) < 0.02
    assert "pose.tilt" in notices


def test_on_request_the_pose_moves_to_the_room_and_odom_does_not():
    scene = Scene(**MOVING)
    room = lambda t: marked(ELSEWHERE @ scene.motion(t), t)  # noqa: E731
    result, notices = in_room(scene, room, request_at=1.5, room_at_start=False)
    assert len(result.frames) >= len(scene.frames) - 1
    late = scene.scored([each for each in result.estimates if seconds(each) > 2.1])
    assert off(late, lambda t: ELSEWHERE @ scene.motion(t)) < 0.02
    assert result.longest_odom_step()[0] < 0.02
    assert ("pose.room_request" in notices, "pose.room_start" in notices) == (True, False)


def test_the_room_may_be_slower_than_the_camera():
    scene = Scene(driving(), imu_rate=0, duration=2)

    def room(t):
        return None if round(t * 50) % 10 else marked(ELSEWHERE @ scene.motion(t), t)

    assert off(in_room(scene, room)[0], lambda t: ELSEWHERE @ scene.motion(t)) < 0.04


def test_a_bag_that_loops_starts_in_the_room_again():
    scene, notices = Scene(imu_rate=0, **MOVING), Notices()
    estimator = PoseEstimator(notices=notices)
    frame, estimates = RoomFrame(estimator, RoomSettings(), notices, 2.0, lambda: 1), []
    for sample in 2 * scene.samples():
        frame.add_pose(marked(ELSEWHERE @ scene.motion(seconds(sample)), seconds(sample)))
        estimates += frame.admit(estimator.process(sample))
    assert frame.taken == 2
    assert off(scene.scored(estimates), lambda t: ELSEWHERE @ scene.motion(t)) < 0.02


def test_a_body_transform_without_a_rotation_is_refused():
    with pytest.raises(SettingError, match="room_body_transform"):
        RoomSettings(room_body_transform=(0.0,) * 7)


@pytest.mark.parametrize("imu_rate", [0, 100])
def test_surveyed_landmarks_that_come_second_drop_a_set_pose(imu_rate):
    scene = Scene(imu_rate=imu_rate, **MOVING)
    scene.new_map(2.0, number=0)
    result, _, notices = run(scene, {1.0: lambda estimator: estimator.set_pose(ELSEWHERE)})
    assert np.array_equal(result.poses()[-10:], scene.run().poses()[-10:])
    assert "pose.surveyed" in notices
