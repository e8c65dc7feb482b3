"""The image mask."""

import os
from dataclasses import replace

import cv2
import numpy as np
import pytest
from vision.scenes import assert_same, changed, of_kind, scene, track

from lie_observers.errors import InputError
from lie_observers.samples import DepthSample, ImageSample
from lie_observers.vision import debug_image
from lie_observers.vision.camera.mask import read_mask
from lie_observers.vision.front_end import FrontEnd
from lie_observers.vision.settings import VisionSettings

TOP = 90  # the row at which a bumper begins that fills most of the image


def written(folder, values):
    cv2.imwrite(str(folder / "mask.png"), values)
    return str(folder / "mask.png")


def shown_above(rows, shape):
    values = np.zeros(shape, np.uint8)
    values[:rows] = 255
    return values


def with_a_bumper(samples):
    texture = of_kind(samples, ImageSample)[0].pixels[::-1]
    below = np.arange(240)[:, None] >= TOP
    samples = changed(
        samples, ImageSample, lambda s: replace(s, pixels=np.where(below, texture, s.pixels))
    )
    return changed(
        samples, DepthSample, lambda s: replace(s, metres=np.where(below, np.float32(1), s.metres))
    )


@pytest.mark.parametrize("method", ["map", "frame_to_frame"])
def test_what_moves_with_the_camera_holds_the_pose_unless_it_is_masked(tmp_path, method):
    room = scene()
    samples, mask = with_a_bumper(room.samples), written(tmp_path, shown_above(TOP, (240, 400)))
    assert room.worst(track(samples, method=method)[0])[0] > 0.2
    results, front_end, _ = track(samples, method=method, mask=mask)
    assert room.worst(results)[0] < 0.06
    assert (front_end.debug_image()[TOP:] == debug_image.MASKED).all()


def test_a_mask_of_another_size_is_scaled(tmp_path):
    runs = [
        track(scene().samples, mask=written(tmp_path, shown_above(rows, shape)))[0]
        for rows, shape in ((TOP, (240, 400)), (3 * TOP, (720, 1280)), (3, (8, 8)))
    ]
    assert_same(runs[0], runs[1])
    assert_same(runs[0], runs[2])


def test_any_kind_of_picture_will_do(tmp_path):
    plain = shown_above(5, (10, 12))
    white = np.full_like(plain, 255)
    for values in (
        plain // 255,
        plain.astype(np.uint16) * 257,
        np.dstack([plain] * 3),
        np.dstack([plain] * 3 + [white]),
        np.dstack([white] * 3 + [plain]),
    ):
        np.testing.assert_array_equal(read_mask(written(tmp_path, values)), plain)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: None, "does not exist"),
        (lambda path: path.mkdir(), "no picture"),
        (os.mkfifo, "no picture"),
        (lambda path: path.touch(), "no picture"),
        (lambda path: path.write_text("white"), "no picture"),
        (lambda path: written(path.parent, shown_above(0, (50, 50))), "hides 100%"),
        (lambda path: written(path.parent, shown_above(2, (50, 50))), "hides 96%"),
    ],
)
def test_a_useless_mask_is_refused_at_the_start(tmp_path, make, words):
    make(tmp_path / "mask.png")
    with pytest.raises(InputError, match=f"{words}.*vision.mask"):
        FrontEnd(VisionSettings(mask=str(tmp_path / "mask.png")))
