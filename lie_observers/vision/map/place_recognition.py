"""Recognising a place that was mapped before, and closing the drift since then."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3, so3
from lie_observers.vision import search
from lie_observers.vision.camera.frame import Indices
from lie_observers.vision.camera.pinhole import project
from lie_observers.vision.map.landmarks import Landmarks
from lie_observers.vision.search import Track
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.tracking import local_map as sighting
from lie_observers.vision.tracking.pose_optimisation import Attempt, Sweep

_FORGOTTEN = 10  # frames unseen, after which a landmark is looked for by its descriptor
_OLDEST = 10  # the percentile of the tracked landmarks' births that an earlier visit precedes
_MARGIN = 0.25  # of the image's width, that drift may have put a landmark outside it
_MOST_CANDIDATES = 2500
_TRIALS = 64
_ABSORBED = 1.5  # pixels of drift, that the patches take up by themselves
_LIKELY_DRIFT = np.repeat([0.02, 0.03], 3)  # rad and m
_MOST_DRIFT = (0.25, 0.6)  # rad and m: more is taken for another place that looks alike
_OVERCONFIDENCE = 25  # of a fit's covariance, since neighbouring landmarks err alike
_STEPS = 16  # in which a correction is shared out


def recall(
    marks: Landmarks, track: Track, sweep: Sweep, frame: int, settings: VisionSettings
) -> Array | None:
    """If older landmarks show the camera to be elsewhere, mend the map and give that pose.

    The track's landmarks then belong to the older landmarks' map.
    """
    rows = _candidates(marks, track, frame)
    descriptors = marks.descriptor[track.rows]
    for rough in search.by_descriptor(
        marks, rows, track.view, track.pixels, descriptors, sweep, _TRIALS
    ):
        map_id = marks.map_id[rough.sought[0]]
        old = sighting.settle(
            marks, rows[marks.map_id[rows] == map_id], track.view, rough.fit, sweep, settings
        )
        if old is None or not sighting.vouches(old, settings):
            continue
        same_map = map_id == marks.map_id[track.rows[0]]
        pose = _without_drift(marks, track, old) if same_map else old.fit.pose
        if pose is not None:
            _mend(marks, old.kept.rows, track, pose)
            return pose
    return None


def _candidates(marks: Landmarks, track: Track, frame: int) -> Indices:
    proven = track.rows[marks.hits[track.rows] > 0]
    earlier = marks.born < np.percentile(marks.born[proven], _OLDEST)
    rows = np.flatnonzero(earlier & (marks.map_id > 0) & (marks.hits > 0))
    camera = track.view.camera
    pixels = camera.pixels(project(marks.points[rows], track.pose)[:, :2])
    near = camera.contains(pixels, -_MARGIN * camera.width)
    near &= marks.seen[rows] < frame - _FORGOTTEN
    rows = rows[near | (marks.map_id[rows] != marks.map_id[proven[0]])]
    # Of too many, each call takes other ones.
    return np.random.default_rng(frame).permutation(rows)[:_MOST_CANDIDATES]


def _without_drift(marks: Landmarks, track: Track, old: Attempt) -> Array | None:
    """The track's pose moved towards the old landmarks', as far as they are sure of it."""
    step = se3.inverse(track.pose) @ old.fit.pose
    if so3.angle(step[:3, :3]) > _MOST_DRIFT[0] or np.linalg.norm(step[:3, 3]) > _MOST_DRIFT[1]:
        return None
    points = marks.points[old.kept.rows]
    moved = (project(points, track.pose) - project(points, old.fit.pose))[:, :2]
    if np.median(np.hypot(*(moved * track.view.camera.focal).T)) < _ABSORBED:
        return None
    likely = np.diag(_LIKELY_DRIFT**2)
    total = likely + _OVERCONFIDENCE * old.fit.covariance
    return track.pose @ se3.exp(likely @ np.linalg.solve(total, se3.log(step)))


def _mend(marks: Landmarks, old: Indices, track: Track, pose: Array) -> None:
    """The track's landmarks move with it, the old ones stay, and those between take a share."""
    map_id, recent_id = int(marks.map_id[old[0]]), int(marks.map_id[track.rows[0]])
    rows = marks.of_map(recent_id)
    share = np.full(len(rows), _STEPS)
    if map_id == recent_id:
        first, last = np.median(marks.born[old]), np.median(marks.born[track.rows])
        share = np.rint(np.interp(marks.born[rows], [first, last], [0, _STEPS])).astype(int)
        share[np.isin(rows, track.rows)] = _STEPS
        share[np.isin(rows, old)] = 0
    correction = se3.log(se3.inverse(track.pose) @ pose)
    for step in np.unique(share[share > 0]):
        motion = track.pose @ se3.exp(correction * step / _STEPS) @ se3.inverse(track.pose)
        marks.move(rows[share == step], motion, map_id)
    marks.misses[old] = 0
