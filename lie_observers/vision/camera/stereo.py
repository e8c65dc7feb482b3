"""Depth from a second camera, for single pixels."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.samples import CameraSample
from lie_observers.vision.camera.calibration import Lens
from lie_observers.vision.camera.frame import UNKNOWN, Floats, View
from lie_observers.vision.tracking import patch_alignment as patches

_CORRELATION = 0.85
_DISPARITY_NOISE = 0.15  # pixels, beside what a patch's own fit shows
_MARGIN = 0.04  # of correlation, by which the best disparity must beat any other
_HALF_HEIGHT, _HALF_WIDTH = 4, 6  # of the window that searches along a row


def rectify(
    lenses: tuple[Lens, Lens],
    infos: tuple[CameraSample, CameraSample],
    left_from_right: Array | None,
    rectified: bool,
) -> tuple[list[Lens], float]:
    """The lenses turned so that their rows correspond, and the baseline in m."""
    shifts = [
        0.0 if info.projection is None else -info.projection[0, 3] / (info.projection[0, 0] or 1)
        for info in infos
    ]
    if shifts[1] > shifts[0]:
        baseline = float(shifts[1] - shifts[0])
        turns = [
            np.eye(3) if rectified or info.rectification is None else info.rectification
            for info in infos
        ]
    elif left_from_right is not None and left_from_right[:3, 3].any():
        baseline = float(np.linalg.norm(left_from_right[:3, 3]))
        across = left_from_right[:3, 3] / baseline
        down = np.cross(left_from_right[:3, 2] + [0, 0, 1], across)
        down /= np.linalg.norm(down)
        turn = np.array([across, down, np.cross(across, down)])
        turns = [np.eye(3)] * 2 if rectified else [turn, turn @ left_from_right[:3, :3]]
    else:
        raise InputError(
            "The stereo baseline is not known: the right CameraInfo has no negative P[0, 3], and "
            "no transform joins the two cameras' frames. Calibrate the pair, check that left and "
            "right are not swapped, or give the mounting in static_transforms."
        )
    return [replace(a, view_from_lens=b) for a, b in zip(lenses, turns, strict=True)], baseline


@dataclass(frozen=True, eq=False)
class RightImage:
    """The smoothed right image of a rectified pair, with the baseline and least depth in m."""

    smooth: Floats
    baseline: float
    min_depth: float

    def measure(
        self, view: View, pixels: Array, expected: Array | None, twist: Array
    ) -> tuple[Array, Array]:
        """See `Ranging`. Without an expected depth, the whole row is searched."""
        scale = view.camera.focal[0] * self.baseline
        if expected is None:
            widest = int(min(scale / self.min_depth, view.camera.width / 4))
            disparity = self._search(view.levels[0], pixels, widest)
        else:
            disparity = expected * scale
        start = pixels.copy()
        start[:, 0] -= np.nan_to_num(disparity)
        templates = patches.cut(view.levels[0], pixels, patches.RADIUS + 1)
        placed = patches.place(self.smooth, templates, start, along_rows=True)
        found = pixels[:, 0] - placed.pixels[:, 0]
        known = np.isfinite(disparity) & (placed.correlation > _CORRELATION) & (found > -1)
        known &= view.camera.contains(placed.pixels, patches.RADIUS)
        variance = (placed.covariance[:, 0, 0] + _DISPARITY_NOISE**2) / scale**2
        return np.where(known, found / scale, 0.0), np.where(known, variance, UNKNOWN)

    def promise(self, view: View, pixels: Array, twist: Array) -> Array:
        """See `Ranging`. Only a search could tell."""
        return np.ones(len(pixels))

    def _search(self, left: Floats, pixels: Array, widest: int) -> Array:
        """The whole disparity that clearly fits best, else NaN."""
        disparity = np.full(len(pixels), np.nan)
        for index, (x, y) in enumerate(np.rint(pixels).astype(int).tolist()):
            rows = slice(max(y - _HALF_HEIGHT, 0), y + _HALF_HEIGHT + 1)
            first, last = max(x - _HALF_WIDTH, 0), x + _HALF_WIDTH + 1
            begin = max(first - widest, 0)
            strip, window = self.smooth[rows, begin : last + 1], left[rows, first:last]
            score = cv2.matchTemplate(strip, window, cv2.TM_CCOEFF_NORMED)[0]
            best = int(score.argmax())
            peak = score[best]
            score[max(best - 3, 0) : best + 4] = -1
            if peak - score.max() > _MARGIN:
                disparity[index] = first - begin - best
        return disparity
