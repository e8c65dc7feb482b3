"""Finding a turn that nothing predicted, by sliding one thumbnail over another."""

import cv2
import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3
from lie_observers.vision.camera.frame import Floats, Pinhole, View

_WIDTH = 96  # pixels of a thumbnail, in which motion blur is too short to matter
_SHADING = 4.0  # pixels: what varies more slowly than this is lighting
_ROLLS = (0.0, -0.14, 0.14, -0.28, 0.28)  # rad


def find_turn(before: View, after: View) -> Array:
    """The after_from_before (3, 3) under which the middle of one view is most like the other."""
    size = _WIDTH, max(round(_WIDTH * after.camera.height / after.camera.width), 8)
    (old, old_camera), (new, camera) = _thumbnail(before, size), _thumbnail(after, size)
    half = np.array(size) // 4
    width, height = (2 * half + 1).tolist()
    middle = Pinhole(width, height, camera.focal, half.astype(np.float64))
    # The border lets half of the middle slide out of the view.
    new = np.pad(new, [(half[1], half[1]), (half[0], half[0])])
    found = []
    for angle in _ROLLS:
        roll = so3.exp(np.array([0.0, 0.0, angle]))
        warp = middle.matrix @ roll @ np.linalg.inv(old_camera.matrix)
        template = cv2.warpPerspective(old, warp, (width, height))
        _, score, _, place = cv2.minMaxLoc(cv2.matchTemplate(new, template, cv2.TM_CCORR))
        found.append((score, place, roll))
    _, place, roll = max(found, key=lambda each: each[0])
    x, y = camera.rays(np.array(place, dtype=np.float64))
    axis = np.array([-y, x, 0.0])
    reach = float(np.hypot(x, y)) + 1e-9
    return so3.exp(axis * np.arctan(reach) / reach) @ roll


def _thumbnail(view: View, size: tuple[int, int]) -> tuple[Floats, Pinhole]:
    """With even contrast all over, so that no one bright edge decides the match."""
    small = cv2.resize(view.levels[1], size, interpolation=cv2.INTER_AREA)
    detail = small - cv2.GaussianBlur(small, (0, 0), _SHADING)
    contrast = np.sqrt(cv2.GaussianBlur(detail * detail, (0, 0), _SHADING) + 4)
    return np.asarray(detail / contrast, dtype=np.float32), view.camera.resized(*size)
