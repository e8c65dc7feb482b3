"""Features: Shi-Tomasi corners, their distribution over the image, SIFT descriptors, matching."""

import math

import cv2
import numpy as np

from lie_observers.arrays import Array
from lie_observers.samples import Pixels
from lie_observers.vision.camera.frame import Frame, Indices
from lie_observers.vision.camera.pinhole import Pinhole
from lie_observers.vision.compiler import compilable
from lie_observers.vision.tracking.patch_alignment import RADIUS, STORED_RADIUS, extract, grid

_MIN_RESPONSE = 2e-5  # of OpenCV's corner measure: below this there is only sensor noise
_BLOCK = 5  # half-size pixels, of the measure and its non-maximum suppression: about one patch
CELLS_PER_POINT = 6  # of a grid with one point a cell at most: about a patch wide, by default
POINTS_PER_CELL = 3  # of the grid that is filled evenly: tuned, coverage against score
_KEYPOINT_SIZE = 3.0  # half-size pixels: a descriptor spans six times this, about a stored patch
_RATIO = 0.85  # Lowe's ratio test, a little looser than his 0.8 since RANSAC follows
_MAX_DISTANCE = 400.0  # between descriptors of length 512 that have nothing in common
_DUPLICATE = 0.05  # m between landmarks of one corner: tuned, drift against fine texture
_MAX_DUPLICATES = 4  # that the ratio test looks past: bounds its time
_OFFSETS = grid(STORED_RADIUS)
# For the intensity centroid, under a Gaussian that falls to e⁻³ at the patch's edge.
_MOMENTS = (_OFFSETS * np.exp(-(_OFFSETS**2).sum(axis=0) / (STORED_RADIUS**2 / 3))).T


def detect_corners(frame: Frame) -> tuple[Array, Array]:
    """Pixels (n, 2) at which a patch can be aligned well, and their corner response (n,)."""
    response = cv2.cornerMinEigenVal(frame.coarse, _BLOCK)
    highest = cv2.dilate(response, np.ones((_BLOCK, _BLOCK), np.uint8))
    peaks = np.flatnonzero((response >= highest) & (response > _MIN_RESPONSE))
    pixels = 2.0 * np.column_stack(np.divmod(peaks, response.shape[1])[::-1])
    inside = frame.sees(pixels, 2 * RADIUS)
    return pixels[inside], response.ravel()[peaks[inside]].astype(np.float64)


def grid_cells(camera: Pinhole, pixels: Array, count: int) -> Indices:
    """The number of each pixel's cell, in a grid of about `count` squares."""
    side = math.sqrt(camera.area / count)
    column, row = (pixels / side).astype(np.intp).T
    return np.asarray(row * math.ceil(camera.width / side) + column)


@compilable
def distribute(camera: Pinhole, pixels: Array, score: Array, most: int) -> Indices:
    """Bucketing: at most `most` of `pixels` (n, 2), the best of every cell, then the next, etc."""
    order = np.argsort(-score, kind="stable")
    # Two points within one patch of each other would repeat the same measurement.
    cell = grid_cells(camera, pixels[order], CELLS_PER_POINT * most)
    order = order[np.sort(np.unique(cell, return_index=True)[1])]
    cell = grid_cells(camera, pixels[order], most // POINTS_PER_CELL)
    by_cell = np.argsort(cell, kind="stable")
    rank = np.empty(len(order), dtype=np.intp)
    rank[by_cell] = np.arange(len(order)) - np.searchsorted(cell[by_cell], cell[by_cell])
    return np.asarray(order[np.argsort(rank, kind="stable")[:most]])


def describe(frame: Frame, pixels: Array, scale: float = 1.0) -> Pixels:
    """SIFT descriptors (n, 128), each oriented by its corner's intensity centroid."""
    if not len(pixels):
        return np.zeros((0, 128), dtype=np.uint8)
    across, down = (extract(frame.pyramid[1], pixels / 2, STORED_RADIUS) @ _MOMENTS).T
    angles = np.degrees(np.arctan2(down, across)).round() % 360
    keypoints = [
        cv2.KeyPoint(x, y, _KEYPOINT_SIZE * scale, angle)
        for (x, y), angle in zip((pixels / 2).tolist(), angles.tolist(), strict=True)
    ]
    return np.asarray(cv2.SIFT.create().compute(frame.coarse, keypoints)[1], dtype=np.uint8)


def match(query: Pixels, known: Pixels, positions: Array) -> tuple[Indices, Indices]:
    """Rows of `query` and `known` that match one to one by the ratio test, the clearest first.

    Rows of `known` whose `positions` (n, 3) nearly coincide are duplicates, and do not compete.
    """
    if not len(query) or len(known) < 2:
        return np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp)
    a, b = query.astype(np.float32), known.astype(np.float32)
    # These sums of whole numbers are exact in float32, so no BLAS can change a match.
    distance = a @ (-2 * b.T)
    distance += np.einsum("ij,ij->i", b, b)
    rows, own = np.arange(len(a)), np.einsum("ij,ij->i", a, a)
    nearest = distance.argmin(axis=1)
    best = distance[rows, nearest] + own
    second = nearest.copy()
    for _ in range(_MAX_DUPLICATES):
        same = rows[np.abs(positions[second] - positions[nearest]).max(axis=1) < _DUPLICATE]
        distance[same, second[same]] = np.inf
        second[same] = distance[same].argmin(axis=1)
    ratio = best / np.clip(distance[rows, second] + own, 1, _MAX_DISTANCE**2)
    clear = np.argsort(ratio, kind="stable")[: np.count_nonzero(ratio < _RATIO**2)]
    kept = clear[np.sort(np.unique(nearest[clear], return_index=True)[1])]
    return kept, nearest[kept]
