"""Stereo rectification, and sparse stereo matching along the rows."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.samples import Pixels
from lie_observers.vision.camera.calibration import Lens
from lie_observers.vision.camera.frame import UNKNOWN, Floats, Frame, Indices, smoothed
from lie_observers.vision.camera.pinhole import Pinhole
from lie_observers.vision.camera.synchroniser import SensorData
from lie_observers.vision.compiler import compilable
from lie_observers.vision.tracking.patch_alignment import RADIUS, match

MIN_CORRELATION = 0.85  # of a match: tuned, false depths against missing ones
UNIQUENESS = 0.04  # of correlation, by which the best disparity must beat any other: tuned alike
PEAK_RADIUS = 3  # pixels about the best disparity that belong to its own peak
DISPARITY_SIGMA = 0.15  # pixels beside a patch's own σ: tuned, depth's weight against bearing's
_MIN_DISPARITY = -1  # pixels: noise takes a far point a little below zero
_MAX_DISPARITY = 0.25  # of the image's width: bounds the search's time
HALF_HEIGHT, HALF_WIDTH = 4, 6  # pixels of the search window: a patch, but longer along the row
_WINDOW = 2 * HALF_HEIGHT + 1, 2 * HALF_WIDTH + 1
FLAT = 1.0  # grey levels squared, summed: a window with less correlates with nothing
DEGREE = 4  # of a misalignment, which so holds a wrong centre of distortion with two coefficients
POWERS = np.array([(total - j, j) for total in range(DEGREE + 1) for j in range(total + 1)])


def offsets(data: SensorData) -> list[float]:
    """Where each CameraInfo's P puts its camera along the rows, in m."""
    projections = [info.projection if info else None for info in (data.camera, data.right_camera)]
    return [0.0 if p is None else float(-p[0, 3] / (p[0, 0] or 1)) for p in projections]


def is_rotated_by_transform(data: SensorData, rectified: bool) -> bool:
    """Whether raw images are rectified by the cameras' transform, for want of a baseline in P."""
    return not rectified and len(set(offsets(data))) == 1


def rectify(lenses: list[Lens], data: SensorData, rectified: bool) -> list[Lens]:
    """The lenses rotated so that their rows correspond."""
    left_from_right = data.image_from_partner
    if len(set(offsets(data))) > 1:
        given = [info.rectification for info in (data.camera, data.right_camera) if info]
        rotations = [np.eye(3) if rectified or each is None else each for each in given]
    elif left_from_right is not None and left_from_right[:3, 3].any():
        across = left_from_right[:3, 3] / np.linalg.norm(left_from_right[:3, 3])
        down = np.cross(left_from_right[:3, 2] + [0, 0, 1], across)
        down /= np.linalg.norm(down)
        rotation = np.array([across, down, np.cross(across, down)])
        rotations = [np.eye(3)] * 2 if rectified else [rotation, rotation @ left_from_right[:3, :3]]
    else:
        raise InputError(
            "The stereo baseline is not known: P[0, 3] of the right CameraInfo is the left one's, "
            "and no transform joins the two cameras' frames. Calibrate the pair, check that each "
            "camera has its own CameraInfo, or give the mounting in static_transforms."
        )
    pairs = zip(lenses, rotations, strict=True)
    return [replace(lens, camera_from_lens=each) for lens, each in pairs]


def monomials(rays: Array) -> Array:
    """Each x^i y^j of `POWERS` (n, terms) of rays (n, 2): the terms of a misalignment."""
    x, y = (np.vander(axis, DEGREE + 1, increasing=True) for axis in rays.T)
    return np.asarray(x[:, POWERS[:, 0]] * y[:, POWERS[:, 1]])


@dataclass(frozen=True, eq=False)
class StereoDepth:
    """The right image of a rectified pair, with the baseline and least depth in m.

    `misalignment` (2, terms) takes a ray's `monomials` to how far the right image shows it off,
    in x/z and y/z. Positions are corrected by it, so the image is never resampled.
    """

    pixels: Pixels
    baseline: float
    min_depth: float
    misalignment: Array = field(default_factory=lambda: np.zeros((2, len(POWERS))))

    @cached_property
    def smooth(self) -> Floats:
        """The image as patches are aligned in it."""
        return smoothed(self.pixels)

    def measure(
        self, frame: Frame, pixels: Array, expected: Array | None, twist: Array
    ) -> tuple[Array, Array]:
        """See `DepthSource`. Without an expected depth, the whole row is searched."""
        scale = frame.camera.focal[0] * self.baseline
        disparity = self._search(frame, pixels) if expected is None else expected * scale
        start = self.locate(frame.camera, pixels, np.where(np.isnan(disparity), 0.0, disparity))
        right, covariance, correlation = match(frame.pyramid[0], pixels, self.smooth, start, True)
        found = disparity + start[:, 0] - right[:, 0]
        known = (correlation > MIN_CORRELATION) & (found > _MIN_DISPARITY)
        known &= frame.camera.contains(right, RADIUS)
        variance = (covariance[:, 0, 0] + DISPARITY_SIGMA**2) / scale**2
        return np.where(known, found / scale, 0.0), np.where(known, variance, UNKNOWN)

    def quality(self, frame: Frame, pixels: Array, twist: Array) -> Array:
        """See `DepthSource`. Only a search could tell."""
        return np.ones(len(pixels))

    def locate(self, camera: Pinhole, pixels: Array, disparity: Array) -> Array:
        """Where the right image shows the left one's `pixels` (n, 2), at this disparity (n,)."""
        ideal = pixels.copy()
        ideal[:, 0] -= disparity
        return np.asarray(
            ideal + monomials(camera.rays(ideal)) @ self.misalignment.T * camera.focal
        )

    def widest_disparity(self, camera: Pinhole) -> int:
        """The most pixels that a search has to span."""
        nearest = camera.focal[0] * self.baseline / self.min_depth
        return int(min(nearest, camera.width * _MAX_DISPARITY))

    def _search(self, frame: Frame, pixels: Array) -> Array:
        """The disparity (n,) that clearly fits best, to a pixel, else NaN."""
        camera, half = frame.camera, np.array([HALF_WIDTH, HALF_HEIGHT])
        size, every = np.array([camera.width, camera.height]), np.arange(len(pixels))
        count = min(self.widest_disparity(camera) + 2, camera.width - 2 * HALF_WIDTH)
        at_infinity = self.locate(camera, pixels, np.zeros(len(pixels)))
        last = np.rint(at_infinity).astype(np.intp) - [_MIN_DISPARITY, 0]
        first = (last - [count - 1, 0]).clip(half, size - half - [count, 1])
        x, y = (np.rint(pixels).astype(np.intp).clip(half, size - half - 1) - half).T
        windows = sliding_window_view(frame.pyramid[0], _WINDOW)[y, x].reshape(
            -1, math.prod(_WINDOW)
        )
        windows = windows - windows.mean(axis=1, keepdims=True)
        windows /= np.sqrt(np.maximum(np.einsum("ij,ij->i", windows, windows), FLAT))[:, None]
        score, steps = correlate_rows(windows, self.smooth, first, count), np.arange(count)
        score[steps > (last - first)[:, :1]] = -1
        best = score.argmax(axis=1)
        peak, around = score[every, best], np.arange(-PEAK_RADIUS, PEAK_RADIUS + 1)
        score[every[:, None], (best[:, None] + around).clip(0, count - 1)] = -1
        column = first[:, 0] + best
        disparity = at_infinity[:, 0] - column
        # The misalignment differs a little between infinity and the match.
        disparity += self.locate(camera, pixels, disparity)[:, 0] - column
        return np.where(peak - score.max(axis=1) > UNIQUENESS, disparity, np.nan)


@compilable
def correlate_rows(windows: Floats, image: Floats, first: Indices, count: int) -> Floats:
    """The correlation (n, count) of zero-mean unit `windows` at pixels from `first` (n, 2) on."""
    rows, columns = _WINDOW
    x, y = (first - [HALF_WIDTH, HALF_HEIGHT]).T
    strips = sliding_window_view(image, (rows, count + columns - 1))[y, x]
    strips -= strips[:, :1, :1].copy()  # so that float32 holds the sums of squares
    by_column = windows.reshape(-1, rows, columns).transpose(0, 2, 1) @ strips
    score = by_column[:, 0, :count].copy()
    for column in range(1, columns):
        score += by_column[:, column, column : column + count]
    sums = np.stack([np.ones(rows, np.float32) @ strips, np.einsum("nij,nij->nj", strips, strips)])
    if len(first):
        flat = sums.reshape(2 * len(first), -1)
        sums = cv2.boxFilter(flat, -1, (columns, 1), normalize=False).reshape(sums.shape)
    total, square = sums[:, :, HALF_WIDTH : HALF_WIDTH + count]
    return np.asarray(score / np.sqrt(np.maximum(square - total * total / (rows * columns), FLAT)))
