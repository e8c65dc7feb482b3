"""Choosing points: those in view, and the best of them all over the image."""

from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.vision.camera.frame import Floats, Frame, Indices
from lie_observers.vision.camera.pinhole import Pinhole
from lie_observers.vision.compiler import helper, loop, replaces
from lie_observers.vision.kernels.geometry import project_one
from lie_observers.vision.map import mapping
from lie_observers.vision.map.landmarks import Landmarks
from lie_observers.vision.tracking import features, local_map
from lie_observers.vision.tracking.features import CELLS_PER_POINT, POINTS_PER_CELL
from lie_observers.vision.tracking.local_map import SCALE_RANGE
from lie_observers.vision.tracking.patch_alignment import RADIUS

_NO_MASK = np.zeros((0, 0), dtype=np.float32)


@helper
def _sorted(order: Indices, key: Array) -> Indices:
    """`order` by rising `key`, stably: a merge sort, which compiles far sooner than Numba's."""
    count, spare, run = len(order), np.empty(len(order), np.intp), 1
    while run < count:
        for begin in range(0, count, 2 * run):
            middle, end = min(begin + run, count), min(begin + 2 * run, count)
            i, j = begin, middle
            for k in range(begin, end):
                if j == end or (i < middle and key[order[i]] <= key[order[j]]):
                    spare[k], i = order[i], i + 1
                else:
                    spare[k], j = order[j], j + 1
        order, spare, run = spare, order, 2 * run
    return order


@helper
def _cells(width: int, height: int, pixels: Array, count: int) -> tuple[Indices, int]:
    """`grid_cells`, and how many cells there are."""
    side = np.sqrt(width * height / count)
    columns, rows = int(np.ceil(width / side)), int(np.ceil(height / side))
    cells = np.empty(len(pixels), np.intp)
    for n in range(len(pixels)):
        cell = int(pixels[n, 1] / side) * columns + int(pixels[n, 0] / side)
        cells[n] = min(max(cell, 0), rows * columns - 1)
    return cells, rows * columns


@replaces(features.distribute)
def _distribute(camera: Pinhole, pixels: Array, score: Array, most: int) -> Indices:
    return _bucket(camera.width, camera.height, pixels, score, most)


@loop("intp intp f8:2 f8:1 intp")
def _bucket(width: int, height: int, pixels: Array, score: Array, most: int) -> Indices:
    cells, size = _cells(width, height, pixels, CELLS_PER_POINT * most)
    best = np.zeros(size, np.intp)  # each cell's point, counted from 1
    for n in range(len(pixels)):
        if not best[cells[n]] or score[n] > score[best[cells[n]] - 1]:
            best[cells[n]] = n + 1
    order, key, count = np.empty(size, np.intp), np.empty(len(pixels)), 0
    for n in range(len(pixels)):
        if best[cells[n]] == n + 1:
            order[count], key[n], count = n, -score[n], count + 1
    order = _sorted(order[:count], key)
    cells, size = _cells(width, height, pixels, most // POINTS_PER_CELL)
    taken = np.zeros(size, np.intp)
    for point in order:
        key[point] = taken[cells[point]]
        taken[cells[point]] += 1
    return _sorted(order, key)[:most]


@replaces(mapping.due)
def _due(landmarks: Landmarks, map_id: int, number: int) -> Indices:
    return _waited(landmarks.map_id, landmarks.tried, landmarks.misses, map_id, number)


@loop("u4:1c i8:1c i8:1c i8 i8")
def _waited(maps: Any, tried: Indices, misses: Indices, map_id: int, number: int) -> Indices:
    ids, count = np.empty(len(maps), np.intp), 0
    for n in range(len(maps)):
        if maps[n] == map_id and number - tried[n] >= (1 << misses[n]) - 1:
            ids[count], count = n, count + 1
    return ids[:count]


@replaces(local_map.in_view)
def _in_view(
    landmarks: Landmarks, ids: Indices, frame: Frame, pose: Array
) -> tuple[Indices, Array, Array]:
    camera, clearance = frame.camera, _NO_MASK if frame.clearance is None else frame.clearance
    columns = landmarks.points, landmarks.focal, landmarks.hits, landmarks.misses
    image = camera.focal, camera.centre, camera.width, camera.height
    return _cull(columns, ids, pose, image, clearance)


@loop("f8:2c,f8:2c,i8:1c,i8:1c intp:1 f8:2 f8:1,f8:1,intp,intp f4:2")
def _cull(
    landmarks: tuple[Array, Array, Indices, Indices],
    ids: Indices,
    pose: Array,
    camera: tuple[Array, Array, int, int],
    clearance: Floats,
) -> tuple[Indices, Array, Array]:
    points, anchor_focal, hits, misses = landmarks
    focal, centre, width, height = camera
    kept, pixels, score = np.empty(len(ids), np.intp), np.empty((len(ids), 2)), np.empty(len(ids))
    count = 0
    for row in ids:
        x, y, inverse = project_one(points, row, pose)
        x, y = x * focal[0] + centre[0], y * focal[1] + centre[1]
        if not (RADIUS <= x <= width - 1 - RADIUS and RADIUS <= y <= height - 1 - RADIUS):
            continue
        if clearance.size and clearance[int(np.rint(y)), int(np.rint(x))] <= RADIUS:
            continue
        scale = inverse * focal[0] / (points[row, 3] * anchor_focal[row, 0])
        if SCALE_RANGE[0] < scale < SCALE_RANGE[1]:
            kept[count], pixels[count, 0], pixels[count, 1] = row, x, y
            score[count], count = (1.0 + hits[row]) / (1.0 + misses[row]), count + 1
    return kept[:count], pixels[:count], score[:count]
