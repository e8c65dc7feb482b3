"""Frames that get no pose are counted against CameraInfo."""

import re
from pathlib import Path

import numpy as np
import pytest

from lie_observers.notices import Notices
from lie_observers.ros.runtime.frame_loss import KEY, FrameLoss
from lie_observers.samples import CameraSample, DepthSample, ImageSample

RATE = 30
NEEDED = ("image_topic", "depth_topic")


def watch(image=lambda i: True, depth=lambda i: True, info=lambda i: True, dropped=lambda i: False):
    """Ten seconds, in which each function says whether frame i has that fate."""
    notices = Notices(lambda _: None)
    loss, drops = FrameLoss(notices), 0
    for index in range(10 * RATE):
        for key, arrives in (("camera_info", info), ("image", image), ("depth", depth)):
            if arrives(index):
                loss.hear(f"{key}_topic", index * 10**9 // RATE)
        drops += dropped(index)
        if index % RATE == 7:
            loss.check(NEEDED, drops)
    return loss, {notice.key: notice.active for notice in notices.all()}


@pytest.mark.parametrize(
    ("fates", "share"),
    [
        ({"image": lambda i: i % 4 == 0}, 0.75),
        ({"image": lambda i: False}, 1.0),
        ({"depth": lambda i: i % 10 != 0}, 0.1),
        ({"depth": lambda i: i % 10 in (0, 3, 4)}, 0.7),
        ({"dropped": lambda i: i % 2}, 0.5),
        ({"image": lambda i: i % 25 != 0, "dropped": lambda i: i % 25 == 9}, 0.08),
    ],
)
def test_a_loss_is_warned_of_with_its_share(fates, share):
    loss, active = watch(**fates)
    assert active == {KEY: True}
    assert loss.share == pytest.approx(share, rel=0.1)


@pytest.mark.parametrize(
    "fates",
    [
        {},
        {"info": lambda i: i == 0},
        {"info": lambda i: i % RATE == 0},
        {"depth": lambda i: i % 3 == 0},
        {"image": lambda i: i != 100},
        {"info": lambda i: i > 40, "image": lambda i: i > 60, "depth": lambda i: i > 65},
    ],
    ids=["none", "latched info", "slow info", "slow depth", "one frame", "found one by one"],
)
def test_what_is_no_loss_gets_no_warning(fates):
    assert watch(**fates)[1] == {}


def test_the_warning_ends_with_the_loss():
    assert watch(image=lambda i: not 60 < i < 100)[1] == {KEY: False}


def test_the_node_names_a_profile_that_exists(ros):
    from lie_observers.ros.runtime.message_types import ENCODER

    node = ros.start("feature_node")
    diagnostics = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
    info = ros.publisher("sensor_msgs/msg/CameraInfo", "camera_info")
    image, depth = (ros.publisher("sensor_msgs/msg/Image", topic) for topic in ("image", "depth"))
    intrinsics, stamps = np.array([[99.0, 0, 80], [0, 99, 60], [0, 0, 1]]), iter(range(1, 10**6))

    def warned():
        stamp = next(stamps) * 10**8
        info.publish(ENCODER.camera(CameraSample(stamp, 160, 120, intrinsics)))
        depth.publish(ENCODER.depth(DepthSample(stamp, np.ones((120, 160), np.float32))))
        if stamp % 3 == 0:
            image.publish(ENCODER.image(ImageSample(stamp, np.zeros((120, 160), np.uint8))))
        ros.spin(0.03)
        return diagnostics and "PROFILES_FILE" in diagnostics[-1].status[0].message

    ros.wait_until(warned, "the warning")
    assert f"warning: {KEY}" in [each.key for each in diagnostics[-1].status[0].values]
    assert "segment_size" in Path(re.search(r"PROFILES_FILE=(\S+xml)", node.log)[1]).read_text()
