"""The rotation between two frames with no prediction, by correlating their thumbnails."""

import cv2
import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3
from lie_observers.vision.camera.frame import Floats, Frame
from lie_observers.vision.camera.pinhole import Pinhole

_WIDTH = 96  # pixels of a thumbnail, in which motion blur is too short to matter
_MIN_HEIGHT = 8  # pixels, so that the thumbnail of a very wide image still has a middle
_SHADING = 4.0  # pixels: what varies more slowly than this is lighting
_NOISE = 4  # grey levels squared: contrast below this is not amplified
_ROLLS = (0.0, -0.14, 0.14, -0.28, 0.28)  # rad: half a step moves a template's side by 2 pixels


def estimate_rotation(before: Frame, after: Frame) -> Array:
    """The after_from_before (3, 3) under which the middle of one frame is most like the other."""
    size = _WIDTH, max(round(_WIDTH * after.camera.height / after.camera.width), _MIN_HEIGHT)
    (old, old_camera), (new, camera) = _thumbnail(before, size), _thumbnail(after, size)
    half = np.array(size) // 4
    width, height = (2 * half + 1).tolist()
    middle = Pinhole(width, height, camera.focal, half.astype(np.float64))
    # The border lets half of the middle slide out of the image.
    new = np.pad(new, [(half[1], half[1]), (half[0], half[0])])
    found = []
    for angle in _ROLLS:
        roll = so3.exp(np.array([0.0, 0.0, angle]))
        warp = middle.matrix @ roll @ np.linalg.inv(old_camera.matrix)
        template = cv2.warpPerspective(old, warp, (width, height))
        _, score, _, peak = cv2.minMaxLoc(cv2.matchTemplate(new, template, cv2.TM_CCORR))
        found.append((score, peak, roll))
    _, peak, roll = max(found, key=lambda each: each[0])
    x, y = camera.rays(np.array(peak, dtype=np.float64))
    radius = float(np.hypot(x, y)) + 1e-9  # keeps a zero shift from dividing by zero
    return so3.exp(np.array([-y, x, 0.0]) * np.arctan(radius) / radius) @ roll


def _thumbnail(frame: Frame, size: tuple[int, int]) -> tuple[Floats, Pinhole]:
    """With even contrast all over, so that no one bright edge decides the match."""
    small = cv2.resize(frame.pyramid[1], size, interpolation=cv2.INTER_AREA)
    detail = small - cv2.GaussianBlur(small, (0, 0), _SHADING)
    if frame.clearance is not None:
        shown = cv2.resize(frame.clearance, size, interpolation=cv2.INTER_NEAREST)
        detail *= shown > _SHADING * frame.camera.width / _WIDTH
    contrast = np.sqrt(cv2.GaussianBlur(detail * detail, (0, 0), _SHADING) + _NOISE)
    return np.asarray(detail / contrast, dtype=np.float32), frame.camera.resized(*size)
