"""Optical flow from one view to the next."""

import cv2
import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.vision.camera.frame import View
from lie_observers.vision.tracking import patch_alignment as patches

_WINDOW = (11, 11)
_LEVELS = 3
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.05)
_ALIKE = 0.6  # the correlation of what a point left and what it arrives at


def follow(
    before: View, after: View, turn: Array, pixels: Array, guess: Array, blurred: bool
) -> tuple[Array, Mask]:
    """Where `pixels` (n, 2) of one view are in the next, searching from `guess`, and which are.

    Flow knows only shifts and constant brightness, so the earlier image is first turned by `turn`
    (3, 3), which is after_from_before, and given the later one's exposure. It runs at half
    size, or at a quarter if the views are taken to be `blurred`.
    """
    old, new, factor = before.coarse, after.coarse, 2
    if blurred:
        old, new, factor = np.asarray(cv2.pyrDown(old)), np.asarray(cv2.pyrDown(new)), 4
    shrink = np.diag([1 / factor, 1 / factor, 1.0])
    warp = shrink @ after.camera.matrix @ turn @ np.linalg.inv(shrink @ before.camera.matrix)
    turned = cv2.warpPerspective(old, warp, new.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
    start = cv2.perspectiveTransform(pixels[None] / factor, warp)[0].astype(np.float32)
    x, y = (guess / factor).astype(np.intp).T
    was, now = (cv2.blur(image, (15, 15)) for image in (turned, new))
    x, y = x.clip(0, now.shape[1] - 1), y.clip(0, now.shape[0] - 1)
    gain = float(np.median((now[y, x] + 1.0) / (was[y, x] + 1.0)))
    found, status, _ = cv2.calcOpticalFlowPyrLK(
        cv2.convertScaleAbs(turned, alpha=gain),
        new,
        start,
        (guess / factor).astype(np.float32),
        winSize=_WINDOW,
        maxLevel=_LEVELS,
        criteria=_STOP,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        minEigThreshold=1e-5,
    )
    moved = np.asarray(found, dtype=np.float64).reshape(-1, 2)
    # Flow settles somewhere even on a blank image.
    left = patches.cut(turned.astype(np.float32), start.astype(np.float64), patches.RADIUS)
    alike = patches.correlate(left, patches.cut(new.astype(np.float32), moved, patches.RADIUS))
    moved *= factor
    return moved, (status.ravel() == 1) & after.camera.contains(moved, 2) & (alike > _ALIKE)
