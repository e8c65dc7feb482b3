"""A coarse pose from 2D-3D matches with outliers (PnP), by RANSAC over three-point poses (P3P)."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.geometry import se3
from lie_observers.samples import Pixels
from lie_observers.vision.camera.frame import UNKNOWN, Frame, Indices, ReadoutMotion
from lie_observers.vision.map.landmarks import Landmarks, Observations
from lie_observers.vision.tracking import features
from lie_observers.vision.tracking.pose_optimisation import PoseOptimiser, TrackingResult

MIN_MATCHES = 8  # three fit any pose, so five more must bear it out

_SIGMA = 1.0  # pixels, of a match: a corner is found in a half-size image
_THRESHOLD = 4.0  # σ of a match: wide, since a pose from three points is itself noisy
_RISK = 0.005  # the probability of having drawn no triple of inliers, at which sampling stops
_FIRST_BATCH = 8  # triples, which meets that risk from an inlier ratio of 0.8; batches then double
_ITERATIONS = 2  # of pose optimisation: a coarse pose needs no more
_CLEAR_RATIO = 0.7  # inlier ratio near the guess that spares the sampling: no rival can have half
_MAX_MATCHES = 120  # the most distinct descriptor matches: tuned, inlier ratio against support
_MAX_MAPS = 2  # that are tried, by their number of matches: bounds a frame's time
_IDEAL_CAMERA = np.eye(3), np.zeros(4)
_NEAREST, _LARGEST = 1e-9, 1e9  # m: bounds on a depth and a solution, which keep errors finite


@dataclass(frozen=True, eq=False)
class PnpSolver:
    """Finds a frame's pose from matches with the landmarks, in at most `trials` of RANSAC."""

    landmarks: Landmarks
    frame: Frame
    prior: ReadoutMotion
    trials: int

    def match_descriptors(
        self, ids: Indices, pixels: Array, descriptors: Pixels, most: int = _MAX_MATCHES
    ) -> list[TrackingResult]:
        """Poses from matching the frame's keypoints with landmarks, one for each likely map."""
        landmarks, rays = self.landmarks, self.frame.camera.rays(pixels)
        seen, to = features.match(descriptors, landmarks.descriptor[ids], landmarks.positions(ids))
        seen, ids = seen[:most], ids[to[:most]]
        measured = np.column_stack([rays[seen], landmarks.state[ids, 2]])
        maps = landmarks.map_id[ids]
        _, first, counts = np.unique(maps, return_index=True, return_counts=True)
        likeliest = maps[first[np.lexsort([first, -counts])][:_MAX_MAPS]]
        found = [self.solve(ids[maps == each], measured[maps == each]) for each in likeliest]
        return [each for each in found if each is not None]

    def solve(
        self, ids: Indices, measured: Array, guess: Array | None = None, pixel_sigma: float = _SIGMA
    ) -> TrackingResult | None:
        """The pose from the bearings in `measured` (n, 3), optimised over RANSAC's inliers."""
        if len(ids) < MIN_MATCHES:
            return None
        sigma, phase = pixel_sigma / self.frame.camera.focal[0], self.frame.phase(measured[:, :2])
        covariance = np.zeros((len(ids), 3, 3))
        covariance[:] = np.diag([sigma**2, sigma**2, UNKNOWN])
        observations = Observations(ids, measured, covariance, phase)
        if guess is not None:
            # Where most agree with a pose near the guess, no sample can find a rival.
            optimiser = PoseOptimiser(self.landmarks, observations, guess, self.prior)
            every = np.ones(len(ids), dtype=bool)
            result = optimiser.solve(guess, self.prior, every, 2 * _ITERATIONS)[0]
            if result.inlier_ratio >= _CLEAR_RATIO:
                return result
        points, rays = self.landmarks.points[ids], self.prior.compensate(measured, phase)[:, :2]
        pose, inliers = _ransac(points, rays, _THRESHOLD * sigma, guess, self.trials)
        if inliers.sum() < MIN_MATCHES:
            return None
        observations = observations[inliers]
        optimiser = PoseOptimiser(self.landmarks, observations, pose, self.prior)
        every = np.ones(len(observations), dtype=bool)
        result = optimiser.solve(pose, self.prior, every, _ITERATIONS)[0]
        return replace(result, searched=ids, is_inlier=every)


def _ransac(
    points: Array, rays: Array, threshold: float, guess: Array | None, max_trials: int
) -> tuple[Array, Mask]:
    """The pose under which most homogeneous `points` (n, 4) fall within `threshold` of `rays`."""
    random = np.random.default_rng(len(points))
    positions = points[:, :3] / points[:, 3:]
    best, best_cost = np.eye(4), math.inf
    inliers = np.zeros(len(points), dtype=bool)
    trials = 0
    while trials < max_trials and (1 - inliers.mean() ** 3) ** trials > _RISK:
        triples = random.integers(len(points), size=(max(trials, _FIRST_BATCH), 3))
        hypotheses = _p3p(positions[triples], rays[triples])
        if guess is not None and not trials:
            hypotheses = np.concatenate([hypotheses, se3.inverse(guess)[None, :3]])
        trials += len(triples)
        local = (hypotheses.reshape(-1, 4) @ points.T).reshape(-1, 3, len(points))
        error = ((local[:, :2] / np.maximum(local[:, 2:], _NEAREST) - rays.T) ** 2).sum(axis=1)
        cost = np.minimum(error, threshold**2).sum(axis=1)
        if len(cost) and cost.min() < best_cost:
            winner = int(cost.argmin())
            best = se3.inverse(hypotheses[winner])
            best_cost, inliers = cost[winner], error[winner] < threshold**2
    return best, inliers


def _p3p(positions: Array, rays: Array) -> Array:
    """Each camera_from_world (m, 3, 4) that fits a triple of `positions` (n, 3, 3) to its rays."""
    solutions: list[object] = []
    for triple, seen in zip(positions, rays, strict=True):
        _, rotations, translations = cv2.solveP3P(triple, seen, *_IDEAL_CAMERA, cv2.SOLVEPNP_AP3P)
        solutions += zip(rotations, translations, strict=True)
    table = np.array(solutions, dtype=np.float64).reshape(-1, 6)
    table = table[np.abs(table).max(axis=1, initial=0) < _LARGEST]  # a degenerate triple gives NaN
    matrices = np.array([cv2.Rodrigues(rotation)[0] for rotation in table[:, :3]])
    return np.concatenate([matrices.reshape(-1, 3, 3), table[:, 3:, None]], 2)
