import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lie_observers.errors import SettingError
from lie_observers.frames import FrameSettings, FrameTree, format_transform, parse_transform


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
