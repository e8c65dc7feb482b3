"""SIFT features, and matching their descriptors."""

from dataclasses import dataclass

import cv2
import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.samples import Pixels
from lie_observers.vision.patches import RADIUS
from lie_observers.vision.view import Indices, View

_CONTRAST = 0.012  # under a third of OpenCV's default, for blurred and dim frames
_MOST_FEATURES = 1500
_HALVE_ABOVE = 150_000  # pixels
_RATIO = 0.8  # Lowe's, of the distances to the nearest and the second nearest


@dataclass(frozen=True, eq=False)
class Features:
    """Pixels (n, 2) of a view and their descriptors (n, 128)."""

    pixels: Array
    descriptors: Pixels


def detect(view: View) -> Features:
    """The view's SIFT features, in an order that does not depend on threads."""
    camera, image = view.camera, view.pixels
    # SIFT doubles its input first, so at half size its finest octave still has every pixel.
    factor = 2 if image.size > _HALVE_ABOVE else 1
    if factor == 2:
        even = image[: camera.height // 2 * 2, : camera.width // 2 * 2]
        image = np.asarray(cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
    sift = cv2.SIFT.create(_MOST_FEATURES, 3, _CONTRAST, 10, 1.6)
    keypoints, descriptors = sift.detectAndCompute(image, None)
    if not keypoints:
        return Features(np.zeros((0, 2)), np.zeros((0, 128), dtype=np.uint8))
    table = np.array([(*point.pt, point.size, point.angle) for point in keypoints])
    # OpenCV's doubling leaves keypoints a quarter of a pixel too far right and down.
    pixels = (table[:, :2] + 0.25) * factor - 0.5
    order = np.lexsort(table.T)
    order = order[camera.contains(pixels[order], RADIUS + 2)]
    return Features(pixels[order], descriptors[order].astype(np.uint8))


def match(first: Pixels, second: Pixels, allowed: Mask | None = None) -> tuple[Indices, Indices]:
    """Rows of `first` and `second` that are clearly each other's nearest.

    `allowed` (len(first), len(second)) limits the candidates.
    """
    if not len(first) or len(second) < 2:
        return np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp)
    a, b = first.astype(np.float32), second.astype(np.float32)
    # These sums of whole numbers are exact in float32, so no BLAS can change a match.
    distance = a @ (-2 * b.T)
    distance += np.einsum("ij,ij->i", b, b)
    if allowed is not None:
        distance[~allowed] = np.inf
    rows, own = np.arange(len(a)), np.einsum("ij,ij->i", a, a)
    nearest = distance.argmin(axis=1)
    best = distance[rows, nearest] + own
    distance[rows, nearest] = np.inf
    runner_up = np.minimum(distance.min(axis=1) + own, 400.0**2)
    clear = rows[best < _RATIO**2 * runner_up]
    clear = clear[np.argsort(best[clear], kind="stable")]
    kept = clear[np.unique(nearest[clear], return_index=True)[1]]
    return kept, nearest[kept]
