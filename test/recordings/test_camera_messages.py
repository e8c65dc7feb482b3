"""What a camera's messages say beside their pixels: a region of interest, and the unit of depth."""

import numpy as np
import pytest
from recordings.bag_files import ROS2, bag, records, rewritten

from lie_observers.messages import decode
from lie_observers.notices import Notices
from lie_observers.recordings.bags.reader import open_bag
from lie_observers.recordings.settings import InputSettings
from lie_observers.samples import CameraSample, DepthSample, ImageSample

K = np.array([[500.0, 0, 320], [0, 500, 240], [0, 0, 1]])
CAMERA = CameraSample(1, 640, 480, K, np.zeros(5), projection=np.c_[K, [-50.0, 0, 0]])


@pytest.mark.parametrize(
    ("roi", "corner", "size"),
    [
        ((100, 40, 320, 400), (100, 40), (320, 400)),
        ((0, 0, 0, 0), (0, 0), (640, 480)),
        ((100, 40, 640, 480), (0, 0), (640, 480)),  # by a driver that has cropped K itself
    ],
)
def test_a_region_of_interest_moves_the_principal_point(tmp_path, roi, corner, size):
    ((_, kind, _, data),) = records(bag(tmp_path, {"camera_info": [CAMERA]}))
    message = ROS2.deserialize_cdr(data, kind)
    message.roi.x_offset, message.roi.y_offset, message.roi.width, message.roi.height = roi
    camera = decode.camera(message)
    assert (camera.width, camera.height) == size
    assert np.array_equal(camera.intrinsics[:2, 2], K[:2, 2] - corner)
    assert np.array_equal(camera.projection, np.c_[camera.intrinsics, [-50, 0, 0]])


@pytest.mark.parametrize(
    ("scale", "encoding", "warns"),
    [(5000.0, "16UC1", True), (5000.0, "32FC1", False), (0.0, "16UC1", False)],
)
def test_the_tum_folders_unit_is_questioned_on_a_bags_integers(tmp_path, scale, encoding, warns):
    image = ImageSample(1, np.zeros((4, 4), np.uint8), "left")
    depth = DepthSample(1, np.ones((4, 4), np.float32))
    messages = records(bag(tmp_path, {"camera_info": [CAMERA], "image": [image], "depth": [depth]}))
    message = ROS2.deserialize_cdr(messages[-1][3], messages[-1][1])
    assert message.encoding == "32FC1"
    message.encoding = encoding
    messages[-1] = (*messages[-1][:3], ROS2.serialize_cdr(message, messages[-1][1]))
    notices = Notices(lambda _: None)
    open_bag(
        [rewritten(tmp_path / "run", messages, "mcap")], InputSettings(depth_scale=scale), notices
    )
    assert ("check.depth_scale_setting" in notices) == warns
