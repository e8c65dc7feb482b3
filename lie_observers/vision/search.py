"""A rough pose, from optical flow or from SIFT descriptors, for the patches to start from."""

from dataclasses import dataclass, replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.samples import Pixels
from lie_observers.vision import features, flow, pose_fit
from lie_observers.vision.consensus import consensus
from lie_observers.vision.landmarks import Landmarks
from lie_observers.vision.pose_fit import Attempt, Sightings, Start, Sweep
from lie_observers.vision.projection import project
from lie_observers.vision.spread import spread
from lie_observers.vision.view import UNKNOWN, Indices, View

_FOLLOWED = 100  # landmarks
_TOLERANCE = 4.0  # pixels
_FLOW_TRIALS = 64
_FEWEST = 8
_MOST_MATCHES = 120
_MAPS_TRIED = 2


@dataclass(frozen=True, eq=False)
class Track:
    """A solved view, and the landmarks' rows (n,) that are at `pixels` (n, 2) in it."""

    view: View
    pose: Array
    rows: Indices
    pixels: Array


def by_flow(
    marks: Landmarks, last: Track, view: View, guess: Array, sweep: Sweep
) -> Attempt | None:
    """The pose from following the last view's landmarks, starting where `guess` puts them."""
    expected = project(marks.points[last.rows], guess)
    start = view.camera.pixels(expected[:, :2])
    chosen = np.flatnonzero(view.camera.contains(start, 0) & (marks.map_id[last.rows] > 0))
    if len(chosen) < _FEWEST:
        return None
    merit = marks.hits[last.rows[chosen]].astype(np.float64)
    chosen = chosen[spread(view.camera, start[chosen], merit, _FOLLOWED)]
    turn = guess[:3, :3].T @ last.pose[:3, :3]
    pixels, found = flow.follow(last.view, view, turn, last.pixels[chosen], start[chosen])
    rows = last.rows[chosen]
    measured = np.column_stack([view.camera.rays(pixels), expected[chosen, 2]])
    attempt = _solve(marks, view, rows[found], measured[found], guess, sweep, _FLOW_TRIALS)
    return None if attempt is None else replace(attempt, sought=rows)


def by_descriptor(
    marks: Landmarks,
    rows: Indices,
    view: View,
    pixels: Array,
    descriptors: Pixels,
    sweep: Sweep,
    trials: int,
    most: int = _MOST_MATCHES,
) -> list[Attempt]:
    """Poses from matching features of the view with landmarks, one for each likely map."""
    seen, kept = features.match(descriptors, marks.descriptor[rows], marks.positions(rows))
    seen, rows = seen[:most], rows[kept[:most]]
    measured = np.column_stack([view.camera.rays(pixels[seen]), marks.state[rows, 2]])
    _, first, counts = np.unique(marks.map_id[rows], return_index=True, return_counts=True)
    found = []
    for leader in first[np.lexsort([first, -counts])][:_MAPS_TRIED]:
        same = marks.map_id[rows] == marks.map_id[rows[leader]]
        found.append(_solve(marks, view, rows[same], measured[same], None, sweep, trials))
    return [each for each in found if each is not None]


def _solve(
    marks: Landmarks,
    view: View,
    rows: Indices,
    measured: Array,
    guess: Array | None,
    sweep: Sweep,
    trials: int,
) -> Attempt | None:
    if len(rows) < _FEWEST:
        return None
    pixel, phase = 1 / view.camera.focal[0], view.phase(measured[:, :2])
    rays = pose_fit.unswept(measured, phase, sweep.motion)[:, :2]
    pose, agrees = consensus(marks.points[rows], rays, _TOLERANCE * pixel, guess, trials)
    if agrees.sum() < _FEWEST:
        return None
    noise = np.tile(np.diag([pixel**2, pixel**2, UNKNOWN]), (len(rows), 1, 1))
    sightings = Sightings(rows, measured, noise, phase)[agrees]
    fit = pose_fit.refine(marks, sightings, Start(pose, sweep.motion), sweep, iterations=2)
    fit = replace(fit, agrees=np.ones(len(sightings), dtype=bool))
    return Attempt(rows, sightings, sweep, fit)
