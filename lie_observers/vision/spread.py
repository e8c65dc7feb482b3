"""Choosing points so that they cover the image evenly."""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.vision.camera.frame import Indices, Pinhole


def cells(camera: Pinhole, pixels: Array, count: int) -> Indices:
    """The number of each pixel's cell, in a grid of about `count` squares."""
    side = math.sqrt(camera.width * camera.height / count)
    column, row = (pixels / side).astype(np.intp).T
    return np.asarray(row * math.ceil(camera.width / side) + column)


def spread(camera: Pinhole, pixels: Array, merit: Array, most: int) -> Indices:
    """At most `most` of `pixels` (n, 2): the best of every cell, then the second best, etc."""
    order = np.argsort(-merit, kind="stable")
    # Two points within one patch of each other would repeat the same measurement.
    first = np.unique(cells(camera, pixels[order], 6 * most), return_index=True)[1]
    order = order[np.sort(first)]
    cell = cells(camera, pixels[order], most // 3)
    by_cell = np.argsort(cell, kind="stable")
    rank = np.empty(len(order), dtype=np.intp)
    rank[by_cell] = np.arange(len(order)) - np.searchsorted(cell[by_cell], cell[by_cell])
    return np.asarray(order[np.argsort(rank, kind="stable")[:most]])
