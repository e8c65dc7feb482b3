"""Looking for landmarks where a pose says that they are."""

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.geometry import se3
from lie_observers.samples import Pixels
from lie_observers.vision.camera.frame import UNKNOWN, Indices, View
from lie_observers.vision.camera.pinhole import by_twist, project
from lie_observers.vision.map.landmarks import Landmarks
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.spread import spread
from lie_observers.vision.tracking import patch_alignment as patches
from lie_observers.vision.tracking.pose_optimisation import (
    Attempt,
    Sightings,
    Start,
    Sweep,
    refine_on_background,
)

_FLOOR = 0.45  # pixels, that no patch is placed better than
_CORRELATION = 0.9
_SURE = 0.96  # the correlation of a fine patch that needs no coarse one
_SCALES = (0.6, 1.8)  # of a patch against its first sight
_SECOND_LOOK = 0.5  # the share of the sought landmarks in agreement, below which there is one
_LOOKS = 3
_SCARCE = 0.3  # of `max_tracked`
_MOVED = 1.0  # pixels, by which the pose must have changed for that to find more
_VOUCHING = 0.2  # the share that bears out a recognised place


def settle(
    marks: Landmarks,
    rows: Indices,
    view: View,
    start: Start,
    sweep: Sweep,
    settings: VisionSettings,
    followed: Sightings | None = None,
) -> Attempt | None:
    """The exact pose from a rough one, or None if too few of these landmarks bear it out.

    Where blur leaves few patches recognisable, what optical flow `followed` fills in.
    """
    best = None
    for _ in range(_LOOKS):
        sought, sightings = _look(marks, rows, view, start, sweep.twist, settings.max_tracked)
        if followed is not None and len(sightings) < _SCARCE * settings.max_tracked:
            others = followed[~np.isin(followed.rows, sightings.rows)]
            sightings = sightings.joined(_with_depth(others, view, sweep.twist))
            sought = np.union1d(sought, sightings.rows)
        if len(sightings) < settings.min_tracked:
            break
        attempt = Attempt(
            sought, sightings, sweep, refine_on_background(marks, sightings, start, sweep)
        )
        if len(attempt.kept) >= (len(best.kept) if best else settings.min_tracked):
            best = attempt
        if attempt.share >= _SECOND_LOOK:
            break
        step = se3.log(se3.inverse(start.pose) @ attempt.fit.pose)
        moved = by_twist(sightings.measured)[:, :2] @ step * view.camera.focal
        if np.abs(moved).mean() < _MOVED:
            break
        start = attempt.fit
    return best


def vouches(attempt: Attempt, settings: VisionSettings) -> bool:
    """Whether enough landmarks agree to believe a place that only descriptors suggested."""
    return len(attempt.kept) >= 2 * settings.min_tracked and attempt.share >= _VOUCHING


def _look(
    marks: Landmarks, rows: Indices, view: View, start: Start, twist: Array, most: int
) -> tuple[Indices, Sightings]:
    """Those of `rows` that were looked for, and the sightings of those that were found."""
    camera = view.camera
    rows, expected = _choose(marks, rows, view, start.pose, most)
    drift, rays = by_twist(expected)[:, :2] @ start.sweep, expected[:, :2]
    for _ in range(2):  # the row decides when a point is seen, and that decides its row
        rays = expected[:, :2] + view.phase(rays)[:, None] * drift
    by_anchor = marks.jacobian(rows, start.pose, expected)[:, :2, :2]
    by_anchor *= camera.focal[:, None] / marks.focal[rows, None]
    warps = patches.inverted(by_anchor)
    pixels, covariance, found = _place(view, marks.patch[rows], warps, camera.pixels(rays))
    rays = camera.rays(pixels[found])
    noise = np.zeros((len(rays), 3, 3))
    noise[:, :2, :2] = covariance[found] / np.outer(camera.focal, camera.focal)
    measured = np.column_stack([rays, expected[found, 2]])
    return rows, _with_depth(Sightings(rows[found], measured, noise, view.phase(rays)), view, twist)


def _with_depth(bearings: Sightings, view: View, twist: Array) -> Sightings:
    """The sightings with measured depth in place of the expected, where there is any."""
    measured, noise = bearings.measured.copy(), bearings.noise.copy()
    pixels = view.camera.pixels(measured[:, :2])
    inverse, noise[:, 2, 2] = view.ranging.measure(view, pixels, measured[:, 2], twist)
    measured[:, 2] = np.where(noise[:, 2, 2] < UNKNOWN, inverse, measured[:, 2])
    return Sightings(bearings.rows, measured, noise, bearings.phase)


def _choose(
    marks: Landmarks, rows: Indices, view: View, pose: Array, most: int
) -> tuple[Indices, Array]:
    """The best proven landmarks all over the view, and what is expected (n, 3) of them."""
    camera, expected = view.camera, project(marks.points[rows], pose)
    pixels = camera.pixels(expected[:, :2])
    inside = camera.contains(pixels, patches.RADIUS)
    rows, expected, pixels = rows[inside], expected[inside], pixels[inside]
    scale = expected[:, 2] / marks.state[rows, 2] * camera.focal[0] / marks.focal[rows, 0]
    alike = np.flatnonzero((scale > _SCALES[0]) & (scale < _SCALES[1]))
    merit = (1.0 + marks.hits[rows]) / (1.0 + marks.misses[rows])
    chosen = alike[spread(camera, pixels[alike], merit[alike], most)]
    return rows[chosen], expected[chosen]


def _place(view: View, stored: Pixels, warps: Array, start: Array) -> tuple[Array, Array, Mask]:
    """Fine patches are the more exact, and coarse ones survive blur and a poor start."""
    fine = patches.place(view.levels[0], patches.warp(stored[:, 0], warps), start)
    pixels, covariance, found = fine.pixels, fine.covariance, fine.correlation > _CORRELATION
    unsure = np.flatnonzero(fine.correlation < _SURE)
    templates = patches.warp(stored[unsure, 1], warps[unsure])
    coarse = patches.place(view.levels[1], templates, start[unsure] / 2)
    sharper = 4 * np.einsum("nii->n", coarse.covariance) < np.einsum("nii->n", covariance[unsure])
    better = (coarse.correlation > _CORRELATION) & (sharper | ~found[unsure])
    chosen = unsure[better]
    pixels[chosen], covariance[chosen] = 2 * coarse.pixels[better], 4 * coarse.covariance[better]
    found[chosen] = True
    found &= view.camera.contains(pixels, patches.RADIUS)
    return pixels, covariance + _FLOOR**2 * np.eye(2), found
