"""Stereo rectification, and sparse stereo matching along the rows."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.samples import CameraSample
from lie_observers.vision.camera.calibration import Lens
from lie_observers.vision.camera.frame import UNKNOWN, Floats, Frame
from lie_observers.vision.tracking.patch_alignment import RADIUS, align, extract

_MIN_CORRELATION = 0.85  # of a match: tuned, false depths against missing ones
_UNIQUENESS = 0.04  # of correlation, by which the best disparity must beat any other: tuned alike
_PEAK_RADIUS = 3  # pixels about the best disparity that belong to its own peak
_DISPARITY_SIGMA = 0.15  # pixels beside a patch's own σ: tuned, depth's weight against bearing's
_MIN_DISPARITY = -1  # pixels: noise takes a far point a little below zero
_MAX_DISPARITY = 0.25  # of the image's width: bounds the search's time
_HALF_HEIGHT, _HALF_WIDTH = 4, 6  # pixels of the search window: a patch, but longer along the row


def rectify(
    lenses: list[Lens], infos: list[CameraSample], left_from_right: Array | None, rectified: bool
) -> tuple[list[Lens], float]:
    """The lenses rotated so that their rows correspond, and the baseline in m."""
    offsets = [
        0.0 if info.projection is None else -info.projection[0, 3] / (info.projection[0, 0] or 1)
        for info in infos
    ]
    if offsets[1] > offsets[0]:
        baseline = float(offsets[1] - offsets[0])
        rotations = [
            np.eye(3) if rectified or info.rectification is None else info.rectification
            for info in infos
        ]
    elif left_from_right is not None and left_from_right[:3, 3].any():
        baseline = float(np.linalg.norm(left_from_right[:3, 3]))
        across = left_from_right[:3, 3] / baseline
        down = np.cross(left_from_right[:3, 2] + [0, 0, 1], across)
        down /= np.linalg.norm(down)
        rotation = np.array([across, down, np.cross(across, down)])
        rotations = [np.eye(3)] * 2 if rectified else [rotation, rotation @ left_from_right[:3, :3]]
    else:
        raise InputError(
            "The stereo baseline is not known: the right CameraInfo has no negative P[0, 3], and "
            "no transform joins the two cameras' frames. Calibrate the pair, check that left and "
            "right are not swapped, or give the mounting in static_transforms."
        )
    pairs = zip(lenses, rotations, strict=True)
    return [replace(lens, camera_from_lens=each) for lens, each in pairs], baseline


@dataclass(frozen=True, eq=False)
class StereoDepth:
    """The smoothed right image of a rectified pair, with the baseline and least depth in m."""

    smooth: Floats
    baseline: float
    min_depth: float

    def measure(
        self, frame: Frame, pixels: Array, expected: Array | None, twist: Array
    ) -> tuple[Array, Array]:
        """See `DepthSource`. Without an expected depth, the whole row is searched."""
        scale = frame.camera.focal[0] * self.baseline
        if expected is None:
            widest = int(min(scale / self.min_depth, frame.camera.width * _MAX_DISPARITY))
            disparity = self._search(frame.pyramid[0], pixels, widest)
        else:
            disparity = expected * scale
        start = pixels.copy()
        start[:, 0] -= np.nan_to_num(disparity)
        templates = extract(frame.pyramid[0], pixels, RADIUS + 1)
        right, covariance, correlation = align(self.smooth, templates, start, along_rows=True)
        found = pixels[:, 0] - right[:, 0]
        known = np.isfinite(disparity) & (correlation > _MIN_CORRELATION) & (found > _MIN_DISPARITY)
        known &= frame.camera.contains(right, RADIUS)
        variance = (covariance[:, 0, 0] + _DISPARITY_SIGMA**2) / scale**2
        return np.where(known, found / scale, 0.0), np.where(known, variance, UNKNOWN)

    def quality(self, frame: Frame, pixels: Array, twist: Array) -> Array:
        """See `DepthSource`. Only a search could tell."""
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
            score[max(best - _PEAK_RADIUS, 0) : best + _PEAK_RADIUS + 1] = -1
            if peak - score.max() > _UNIQUENESS:
                disparity[index] = first - begin - best
        return disparity
