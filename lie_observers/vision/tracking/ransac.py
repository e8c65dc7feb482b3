"""RANSAC over three-point poses."""

import math

import cv2
import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.geometry import se3

_FIRST_BATCH = 8  # random triples before the first look at the consensus; each next is twice that
_RISK = 0.005  # of having drawn no triple of inliers
_IDEAL = np.eye(3), np.zeros(4)


def consensus(
    points: Array, rays: Array, tolerance: float, guess: Array | None, most_trials: int
) -> tuple[Array, Mask]:
    """The pose under which most homogeneous `points` (n, 4) fall within `tolerance` of `rays`."""
    random = np.random.default_rng(len(points))
    positions = points[:, :3] / points[:, 3:]
    best, best_cost = np.eye(4), math.inf
    agrees = np.zeros(len(points), dtype=bool)
    trials = 0
    while trials < most_trials and (1 - agrees.mean() ** 3) ** trials > _RISK:
        triples = random.integers(len(points), size=(max(trials, _FIRST_BATCH), 3))
        candidates = _three_point_poses(positions[triples], rays[triples])
        if guess is not None and not trials:
            candidates = np.concatenate([candidates, se3.inverse(guess)[None, :3]])
        trials += len(triples)
        local = (candidates.reshape(-1, 4) @ points.T).reshape(-1, 3, len(points))
        error = ((local[:, :2] / np.maximum(local[:, 2:], 1e-9) - rays.T) ** 2).sum(axis=1)
        cost = np.minimum(error, tolerance**2).sum(axis=1)
        if len(cost) and cost.min() < best_cost:
            winner = int(cost.argmin())
            best = se3.inverse(candidates[winner])
            best_cost, agrees = cost[winner], error[winner] < tolerance**2
    return best, agrees


def _three_point_poses(positions: Array, rays: Array) -> Array:
    """Each camera_from_world (m, 3, 4) that fits a triple of `positions` (n, 3, 3) to its rays."""
    turns: list[object] = []
    shifts: list[object] = []
    for triple, seen in zip(positions, rays, strict=True):
        _, some_turns, some_shifts = cv2.solveP3P(triple, seen, *_IDEAL, cv2.SOLVEPNP_AP3P)
        turns += some_turns
        shifts += some_shifts
    table = np.hstack([np.array(each, dtype=np.float64).reshape(-1, 3) for each in (turns, shifts)])
    table = table[np.abs(table).max(axis=1, initial=0) < 1e9]
    if not len(table):
        return np.zeros((0, 3, 4))
    rotations = np.array([cv2.Rodrigues(turn)[0] for turn in table[:, :3]])
    return np.concatenate([rotations, table[:, 3:, None]], 2)
