"""Place recognition by SIFT descriptors: for relocalisation, loop closure and merging maps."""

from collections.abc import Iterator

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3, so3
from lie_observers.samples import Pixels
from lie_observers.vision.camera.frame import Indices, TrackedFrame
from lie_observers.vision.camera.pinhole import project
from lie_observers.vision.map.landmarks import Landmarks
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.tracking.local_map import ProjectionSearch, has_enough_inliers
from lie_observers.vision.tracking.pose_optimisation import TrackingResult
from lie_observers.vision.tracking.ransac import PnpSolver

_MIN_UNSEEN = 10  # frames: a landmark that was seen since is still the local map's to find
_OLDEST = 10  # percentile of the tracked landmarks' births: a few old ones must not hide a loop
_MARGIN = 0.25  # of the image's width, that drift may have put a landmark outside it
_MAX_CANDIDATES = 2500  # landmarks: bounds the time of matching
_TRIALS = 64  # of RANSAC: enough for an inlier ratio of 0.43, and a later frame tries again
_MIN_DRIFT = 1.5  # pixels: patch alignment takes up less by itself
_DRIFT_SIGMA = np.repeat([0.02, 0.03], 3)  # rad and m: tuned, slow corrections against noisy ones
_MAX_DRIFT = (0.25, 0.6)  # rad and m: more is taken for another place that looks alike
_INFLATION = 25  # of a pose's covariance, since neighbouring landmarks err alike: tuned
_STEPS = 16  # rigid groups of landmarks that share out a correction: smoothness against time


def localise(
    solver: PnpSolver, ids: Indices, pixels: Array, descriptors: Pixels, settings: VisionSettings
) -> Iterator[TrackingResult]:
    """The poses among landmarks `ids` that descriptors suggest and a projection search verifies."""
    landmarks, frame, prior = solver.landmarks, solver.frame, solver.prior
    for coarse in solver.match_descriptors(ids, pixels, descriptors):
        own, pose = ids[landmarks.map_id[ids] == coarse.map_id], coarse.pose
        search = ProjectionSearch(landmarks, own, frame, pose, coarse.readout, prior, settings)
        result = search.optimise_pose()
        if result is not None and has_enough_inliers(result, settings):
            yield result


def close_loop(
    current: TrackedFrame, result: TrackingResult, number: int, settings: VisionSettings
) -> Array | None:
    """If older landmarks put frame `number` elsewhere, correct the map and give that pose.

    The frame's landmarks then belong to the older landmarks' map.
    """
    landmarks = result.landmarks
    solver = PnpSolver(landmarks, current.frame, result.readout, _TRIALS)
    ids = _candidates(landmarks, current, number)
    for old in localise(solver, ids, current.pixels, landmarks.descriptor[current.ids], settings):
        same_map = old.map_id == landmarks.map_id[current.ids[0]]
        pose = _without_drift(current, old) if same_map else old.pose
        if pose is not None:
            _correct_map(landmarks, old.inliers.ids, current, pose)
            return pose
    return None


def _candidates(landmarks: Landmarks, current: TrackedFrame, number: int) -> Indices:
    confirmed = current.ids[landmarks.hits[current.ids] > 0]
    earlier = landmarks.born < np.percentile(landmarks.born[confirmed], _OLDEST)
    ids = np.flatnonzero(earlier & (landmarks.map_id > 0) & (landmarks.hits > 0))
    camera = current.frame.camera
    pixels = camera.pixels(project(landmarks.points[ids], current.pose)[:, :2])
    near = camera.contains(pixels, -_MARGIN * camera.width)
    near &= landmarks.seen[ids] < number - _MIN_UNSEEN
    ids = ids[near | (landmarks.map_id[ids] != landmarks.map_id[confirmed[0]])]
    # Of too many, each call takes other ones.
    return np.random.default_rng(number).permutation(ids)[:_MAX_CANDIDATES]


def _without_drift(current: TrackedFrame, old: TrackingResult) -> Array | None:
    """The frame's pose moved towards the old landmarks', as far as its covariance warrants."""
    step = se3.inverse(current.pose) @ old.pose
    if so3.angle(step[:3, :3]) > _MAX_DRIFT[0] or np.linalg.norm(step[:3, 3]) > _MAX_DRIFT[1]:
        return None
    points = old.landmarks.points[old.inliers.ids]
    moved = (project(points, current.pose) - project(points, old.pose))[:, :2]
    if np.median(np.hypot(*(moved * current.frame.camera.focal).T)) < _MIN_DRIFT:
        return None
    prior = np.diag(_DRIFT_SIGMA**2)
    total = prior + _INFLATION * old.covariance
    return current.pose @ se3.exp(prior @ np.linalg.solve(total, se3.log(step)))


def _correct_map(landmarks: Landmarks, old: Indices, current: TrackedFrame, pose: Array) -> None:
    """The frame's landmarks move with it, the old ones stay, and those between take a share."""
    map_id, current_id = int(landmarks.map_id[old[0]]), int(landmarks.map_id[current.ids[0]])
    ids = landmarks.of_map(current_id)
    share = np.full(len(ids), _STEPS)
    if map_id == current_id:
        first, last = np.median(landmarks.born[old]), np.median(landmarks.born[current.ids])
        share = np.rint(np.interp(landmarks.born[ids], [first, last], [0, _STEPS])).astype(int)
        share[np.isin(ids, current.ids)] = _STEPS
        share[np.isin(ids, old)] = 0
    correction = se3.log(se3.inverse(current.pose) @ pose)
    for step in np.unique(share[share > 0]):
        motion = current.pose @ se3.exp(correction * step / _STEPS) @ se3.inverse(current.pose)
        landmarks.transform(ids[share == step], motion, map_id)
    landmarks.misses[old] = 0
