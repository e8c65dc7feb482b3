"""Corners, the SIFT descriptors that identify them, and matching those."""

import cv2
import numpy as np

from lie_observers.arrays import Array
from lie_observers.samples import Pixels
from lie_observers.vision.camera.frame import Indices, View
from lie_observers.vision.tracking import patch_alignment as patches

_FAINTEST = 2e-5  # of OpenCV's corner measure: below this there is only sensor noise
_BLOCK = 5  # coarse pixels
_SIZE = 3.0  # coarse pixels; a descriptor spans six times this
_RATIO = 0.85  # Lowe's, of the distances to the nearest and the second nearest
_FARTHEST = 400.0  # between descriptors of length 512 that have nothing in common
_TWIN = 0.05  # m
_MOST_TWINS = 4
_TURN_RADIUS = patches.STORED_RADIUS
_OFFSETS = patches.grid(_TURN_RADIUS)
_MOMENTS = (_OFFSETS * np.exp(-(_OFFSETS**2).sum(axis=0) / (_TURN_RADIUS**2 / 3))).T


def corners(view: View) -> tuple[Array, Array]:
    """Pixels (n, 2) at which a patch can be placed well, and how well (n,)."""
    strength = cv2.cornerMinEigenVal(view.coarse, _BLOCK)
    peaks = (strength >= cv2.dilate(strength, np.ones((5, 5), np.uint8))) & (strength > _FAINTEST)
    places = np.flatnonzero(peaks)
    pixels = 2.0 * np.column_stack(np.divmod(places, strength.shape[1])[::-1])
    inside = view.camera.contains(pixels, 2 * patches.RADIUS)
    return pixels[inside], strength.ravel()[places[inside]].astype(np.float64)


def describe(view: View, pixels: Array, scale: float = 1.0) -> Pixels:
    """SIFT descriptors (n, 128), each turned towards the bright side of its corner."""
    if not len(pixels):
        return np.zeros((0, 128), dtype=np.uint8)
    across, down = (patches.cut(view.levels[1], pixels / 2, _TURN_RADIUS) @ _MOMENTS).T
    angles = np.degrees(np.arctan2(down, across)).round() % 360
    keypoints = [
        cv2.KeyPoint(x, y, _SIZE * scale, angle)
        for (x, y), angle in zip((pixels / 2).tolist(), angles.tolist(), strict=True)
    ]
    return np.asarray(cv2.SIFT.create().compute(view.coarse, keypoints)[1], dtype=np.uint8)


def match(first: Pixels, second: Pixels, places: Array) -> tuple[Indices, Indices]:
    """Rows of `first` and `second` that are clearly each other's nearest, the clearest first.

    Rows of `second` whose `places` (n, 3) nearly coincide are one thing, and no rivals.
    """
    if not len(first) or len(second) < 2:
        return np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp)
    a, b = first.astype(np.float32), second.astype(np.float32)
    # These sums of whole numbers are exact in float32, so no BLAS can change a match.
    distance = a @ (-2 * b.T)
    distance += np.einsum("ij,ij->i", b, b)
    rows, own = np.arange(len(a)), np.einsum("ij,ij->i", a, a)
    nearest = distance.argmin(axis=1)
    best = distance[rows, nearest] + own
    rival = nearest.copy()
    for _ in range(_MOST_TWINS):
        twins = rows[np.abs(places[rival] - places[nearest]).max(axis=1) < _TWIN]
        distance[twins, rival[twins]] = np.inf
        rival[twins] = distance[twins].argmin(axis=1)
    ratio = best / np.clip(distance[rows, rival] + own, 1, _FARTHEST**2)
    clear = np.argsort(ratio, kind="stable")[: np.count_nonzero(ratio < _RATIO**2)]
    kept = clear[np.sort(np.unique(nearest[clear], return_index=True)[1])]
    return kept, nearest[kept]
