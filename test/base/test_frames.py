import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lie_observers as lo
from lie_observers.errors import SettingError
from lie_observers.estimators.attitude.stream import estimate_recording
from lie_observers.frames import (
    Extrinsics,
    FrameSettings,
    FrameTree,
    format_transform,
    parse_transform,
)


def test_roll_pitch_and_yaw_are_about_fixed_axes_as_in_ros():
    pose = parse_transform("a b 1 2 3 0.1 0.2 0.3").parent_from_child
    assert np.allclose(pose[:3, :3], Rotation.from_euler("xyz", [0.1, 0.2, 0.3]).as_matrix())
    again = parse_transform(format_transform(parse_transform("a b 1 2 3 0.1 0.2 0.3")))
    assert np.allclose(again.parent_from_child, pose, atol=1e-14)


def test_lookup_goes_up_one_branch_and_down_another():
    mountings = (f"base camera 1 0 0 0 0 {np.pi / 2}", "/base imu 1 2 0 0 0 0")
    tree = FrameTree(FrameSettings(static_transforms=mountings))
    assert np.allclose(tree.lookup("camera", "/imu")[:3, 3], [2, 0, 0])
    assert (tree.root("imu"), tree.lookup("camera", "elsewhere")) == ("base", None)


def test_settings_beat_tf_and_a_loop_is_never_closed():
    tree = FrameTree(FrameSettings(static_transforms=("base imu 1 0 0 0 0 0",)))
    tree.add(parse_transform("base imu 5 0 0 0 0 0"))
    tree.add(parse_transform("imu base 5 0 0 0 0 0"))
    assert (tree.lookup("base", "imu")[0, 3], tree.root("imu")) == (1, "base")


@pytest.mark.parametrize("text", ["a b", "a b 1 2 3 0 0 0 0", "a b x 2 3 0 0 0", "a 1 2 3 0 0 0"])
def test_a_malformed_mounting_is_refused(text):
    with pytest.raises(SettingError, match="parent child x y z"):
        FrameSettings(static_transforms=(text,))


def test_an_assumed_mounting_is_reported_until_tf_gives_it():
    notices = lo.Notices(lambda _: None)
    extrinsics = Extrinsics(FrameSettings(), notices)
    assert extrinsics.rotation("body", "imu") is None
    assert extrinsics.rotation("", "imu") is None
    assert (extrinsics.rotation("imu", "imu") == np.eye(3)).all()  # a magnetometer in that frame
    assert notices.all() == []
    extrinsics.report()
    assert [(each.key, each.active) for each in notices.all()] == [("mounting imu", True)]

    extrinsics.add(parse_transform("body imu 0 0 0 0 0 1 0"))
    assert (extrinsics.rotation("body", "imu") == np.diag([-1, -1, 1])).all()
    extrinsics.report()
    assert [(each.key, each.active) for each in notices.all()] == [("mounting imu", False)]


@pytest.mark.parametrize("mag_frame", ["imu", "/imu", "compass"])
def test_attitude_warns_of_a_body_frame_that_nothing_joins(mag_frame):
    notices = lo.Notices(lambda _: None)
    samples = [lo.MagSample(1, np.array([0, 20, -40.0]), mag_frame)]
    samples += [lo.ImuSample(k * 10**7, np.zeros(3), np.eye(3)[2] * 9.81, "imu") for k in (1, 2, 3)]
    settings = lo.AttitudeSettings(frames=FrameSettings(body_frame="base_link"))
    estimate_recording(samples, settings, notices)
    assert "mounting imu" in notices
