"""Optical flow from one view to the next."""

import cv2
import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.vision.view import View

_WINDOW = (15, 15)
_LEVELS = 3
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.03)


def follow(before: View, after: View, pixels: Array, guess: Array) -> tuple[Array, Mask]:
    """Where `pixels` (n, 2) of one view are in the next, searching from `guess`, and which are."""
    if not len(pixels):
        return pixels, np.zeros(0, dtype=bool)
    found, status, _ = cv2.calcOpticalFlowPyrLK(
        before.pixels,
        after.pixels,
        pixels.astype(np.float32),
        guess.astype(np.float32),
        winSize=_WINDOW,
        maxLevel=_LEVELS,
        criteria=_STOP,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        minEigThreshold=1e-5,
    )
    moved = np.asarray(found, dtype=np.float64).reshape(-1, 2)
    return moved, (status.ravel() == 1) & after.camera.contains(moved, 2)
