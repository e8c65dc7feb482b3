"""How the map grows, and what each frame teaches it."""

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.vision.camera.frame import UNKNOWN, Indices, View
from lie_observers.vision.camera.pinhole import by_twist
from lie_observers.vision.map.landmarks import LANDMARK, MOST_MISSES, Landmarks
from lie_observers.vision.spread import spread
from lie_observers.vision.tracking import features
from lie_observers.vision.tracking import patch_alignment as patches
from lie_observers.vision.tracking.pose_optimisation import Attempt, Sweep, unswept

_ANCHOR_NOISE = 0.3  # pixels
_GUESSED = (0.3, 0.25)  # the inverse depth of a landmark that has none, and its variance


def new_landmarks(
    view: View, taken: Array, most: int, sweep: Sweep
) -> tuple[NDArray[np.void], Array]:
    """Records and pixels of the corners that fill the gaps between `taken` (n, 2), up to `most`."""
    camera = view.camera
    pixels, merit = features.corners(view)
    merit *= view.ranging.promise(view, pixels, sweep.twist)
    merit = np.concatenate([np.full(len(taken), np.inf), merit])
    chosen = spread(camera, np.vstack([taken, pixels]), merit, most) - len(taken)
    pixels = pixels[chosen[chosen >= 0]]
    rays = camera.rays(pixels)
    inverse, variance = view.ranging.measure(view, pixels, None, sweep.twist)
    measured = np.column_stack([rays, np.where(variance < UNKNOWN, inverse, _GUESSED[0])])
    phase = view.phase(rays)
    doubt = by_twist(measured) * phase[:, None, None] * sweep.spread
    records = np.zeros(len(pixels), dtype=LANDMARK)
    records["state"] = unswept(measured, phase, sweep.motion)
    records["covariance"] = doubt @ doubt.transpose(0, 2, 1)
    records["covariance"][:, [0, 1], [0, 1]] += (_ANCHOR_NOISE / camera.focal) ** 2
    records["covariance"][:, 2, 2] += np.minimum(variance, _GUESSED[1])
    records["focal"] = camera.focal
    records["descriptor"] = features.describe(view, pixels)
    for level, image in enumerate(view.levels):
        records["patch"][:, level] = patches.cut_to_keep(image, pixels / 2**level)
    return records, pixels


def learn(marks: Landmarks, attempt: Attempt, frame: int) -> None:
    """Refine the landmarks that were found, and retire those that keep failing."""
    kept, sought = attempt.kept, attempt.sought
    marks.refine(kept.rows, attempt.fit.pose, attempt.measured, kept.noise)
    marks.tried[sought] = marks.seen[kept.rows] = frame
    marks.misses[sought] += 1
    marks.misses[kept.rows] = 0
    marks.hits[kept.rows] += 1
    marks.retire(sought[marks.misses[sought] > np.minimum(marks.hits[sought], MOST_MISSES)])


def due(marks: Landmarks, map_id: int, frame: int) -> Indices:
    """The rows worth looking for: each miss doubles a landmark's rest."""
    rested = frame - marks.tried >= (1 << marks.misses) - 1
    return np.flatnonzero((marks.map_id == map_id) & rested)
