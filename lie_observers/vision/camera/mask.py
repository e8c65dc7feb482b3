"""The image mask, which hides what moves with the camera: propellers, legs or a bumper."""

import os
from pathlib import Path

import cv2
import numpy as np

from lie_observers.errors import InputError
from lie_observers.messages.images import decompress
from lie_observers.samples import Pixels
from lie_observers.vision.camera.calibration import Undistorter
from lie_observers.vision.camera.frame import Floats

_MIN_SHOWN = 0.1  # of the image: less holds too few landmarks, and is likelier an inverted mask
_MAX_BYTES = 1 << 28  # of a file: more than the largest image that is read takes


def read_mask(name: str) -> Pixels:
    """The mask (height, width): 255 where the file is bright and opaque, and 0 where it hides."""
    path = Path(os.path.expanduser(name))
    remedy = "Set vision.mask to a PNG that is black where the image is to be ignored, else white."
    try:
        is_small_file = path.is_file() and 0 < path.stat().st_size < _MAX_BYTES
        data = np.fromfile(path, np.uint8) if is_small_file else None
    except OSError as error:
        raise InputError(f"Cannot read the mask {path}: {error.strerror}. {remedy}") from None
    values = None if data is None else decompress(data, cv2.IMREAD_UNCHANGED, f"The mask {path}")
    if values is None:
        what = "is no picture, or is damaged" if os.path.exists(path) else "does not exist"
        raise InputError(f"The mask {path} {what}. {remedy}")
    channels = values.reshape(*values.shape[:2], -1)
    level = channels[:, :, :3].mean(axis=2, dtype=np.float32)
    if channels.shape[2] == 4:
        level *= channels[:, :, 3]
    shown = level > level.max() / 2  # so that zeros and ones do as well as black and white
    if shown.mean() < _MIN_SHOWN:
        raise InputError(f"The mask {path} hides {1 - shown.mean():.0%} of the image. {remedy}")
    return np.asarray(shown * np.uint8(255))


def clearance(mask: Pixels, shape: tuple[int, ...], undistorter: Undistorter) -> Floats:
    """How far each rectified pixel is from the mask, which is stretched over images of `shape`."""
    scaled = np.asarray(cv2.resize(mask, shape[::-1], interpolation=cv2.INTER_AREA), np.uint8)
    shown = (undistorter(scaled) == 255).astype(np.uint8)
    # By the larger of the two offsets, since patches are square.
    return np.asarray(cv2.distanceTransform(shown, cv2.DIST_C, 3), dtype=np.float32)
