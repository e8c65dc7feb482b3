"""A rough pose, from optical flow or from SIFT descriptors, for the patches to start from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3
from lie_observers.samples import Pixels
from lie_observers.vision.camera.frame import UNKNOWN, Indices, View
from lie_observers.vision.camera.pinhole import project
from lie_observers.vision.map.landmarks import Landmarks
from lie_observers.vision.spread import spread
from lie_observers.vision.tracking import features
from lie_observers.vision.tracking import optical_flow as flow
from lie_observers.vision.tracking import pose_optimisation as pose_fit
from lie_observers.vision.tracking.coarse_rotation import find_turn
from lie_observers.vision.tracking.pose_optimisation import Attempt, Sightings, Start, Sweep, better
from lie_observers.vision.tracking.ransac import consensus

_FOLLOWED = 100  # landmarks
_NOISE, _BLURRED_NOISE = 1.0, 2.0  # pixels
_TOLERANCE = 4.0  # times the noise
_FLOW_TRIALS = 64
_CONVINCING = 0.6  # the share of the followed landmarks in agreement that ends the search
_CREDIBLE = 0.3  # and the share that spares its wider steps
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


def follow(
    marks: Landmarks,
    last: Track,
    view: View,
    guesses: list[Array],
    sweep_at: Callable[[Array], Sweep],
) -> Attempt | None:
    """The best pose by optical flow, searching ever more widely while too few landmarks agree."""

    def improved(best: Attempt | None, starts: list[Array], blurred: bool) -> Attempt | None:
        for start in starts:
            rough = _by_flow(marks, last, view, start, sweep_at(start), blurred)
            if rough is not None and rough.share < _CONVINCING:
                pose = rough.fit.pose
                rough = better(rough, _by_flow(marks, last, view, pose, sweep_at(pose), blurred))
            best = better(best, rough)
            if _reaches(best, _CONVINCING):
                break
        return best

    best = improved(None, guesses, blurred=False)
    if _reaches(best, _CREDIBLE):
        return best
    turned = se3.from_parts(last.pose[:3, :3] @ find_turn(last.view, view).T, guesses[0][:3, 3])
    best = improved(best, [turned], blurred=False)
    if _reaches(best, _CREDIBLE):
        return best
    return improved(best, [turned, best.fit.pose if best else guesses[1], guesses[0]], blurred=True)


def _reaches(attempt: Attempt | None, share: float) -> bool:
    return attempt is not None and attempt.share >= share


def _by_flow(
    marks: Landmarks, last: Track, view: View, guess: Array, sweep: Sweep, blurred: bool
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
    pixels, found = flow.follow(last.view, view, turn, last.pixels[chosen], start[chosen], blurred)
    rows = last.rows[chosen]
    measured = np.column_stack([view.camera.rays(pixels), expected[chosen, 2]])
    noise = _BLURRED_NOISE if blurred else _NOISE
    attempt = _solve(marks, view, rows[found], measured[found], guess, sweep, _FLOW_TRIALS, noise)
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
    pixel_noise: float = _NOISE,
) -> Attempt | None:
    if len(rows) < _FEWEST:
        return None
    pixel, phase = pixel_noise / view.camera.focal[0], view.phase(measured[:, :2])
    rays = pose_fit.unswept(measured, phase, sweep.motion)[:, :2]
    pose, agrees = consensus(marks.points[rows], rays, _TOLERANCE * pixel, guess, trials)
    if agrees.sum() < _FEWEST:
        return None
    noise = np.tile(np.diag([pixel**2, pixel**2, UNKNOWN]), (len(rows), 1, 1))
    sightings = Sightings(rows, measured, noise, phase)[agrees]
    fit = pose_fit.refine(marks, sightings, Start(pose, sweep.motion), sweep, iterations=2)
    fit = replace(fit, agrees=np.ones(len(sightings), dtype=bool))
    return Attempt(rows, sightings, sweep, fit)
