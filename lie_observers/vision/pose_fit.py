"""The camera pose that best explains where landmarks were seen."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.geometry import se3
from lie_observers.vision.landmarks import Landmarks, project
from lie_observers.vision.view import Indices

_BEARING_GATE = 12.0  # χ² with two degrees of freedom
_DEPTH_GATE = 9.0  # and with one
_KERNEL = 3.0  # the χ² at which a residual has lost half its weight
_BATCH = 16  # random triples between two looks at the consensus


@dataclass(frozen=True, eq=False)
class Sightings:
    """Landmarks' rows (n,), what was measured (n, 3) as x/z, y/z, 1/z, and its covariance."""

    rows: Indices
    measured: Array
    noise: Array

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Mask | Indices) -> "Sightings":
        return Sightings(self.rows[chosen], self.measured[chosen], self.noise[chosen])


@dataclass(frozen=True, eq=False)
class Fit:
    """world_from_camera, its information (6, 6), and whose bearings and depths agree with it."""

    pose: Array
    information: Array
    agrees: Mask
    depth_agrees: Mask


def refine(landmarks: Landmarks, sightings: Sightings, pose: Array, iterations: int = 8) -> Fit:
    """Minimise the robust reprojection and inverse-depth error, starting from `pose`.

    Each residual is weighed by the sighting's noise plus the landmark's own uncertainty.
    """
    rows = sightings.rows
    points = landmarks.points[rows]
    expected = project(points, pose)
    by_state = landmarks.jacobian(rows, pose, expected)
    total = by_state @ landmarks.covariance[rows] @ by_state.transpose(0, 2, 1) + sightings.noise
    # Being triangular, this keeps depth out of the bearing's rows: each is an outlier on its own.
    whiten = _inverse_cholesky(total)
    information = np.eye(6)
    for _ in range(iterations):
        residual = np.einsum("nij,nj->ni", whiten, sightings.measured - expected)
        bearing, depth = (residual[:, :2] ** 2).sum(axis=1), residual[:, 2] ** 2
        # While the pose is far off, the kernel widens to take in the better half.
        kernel = max(_KERNEL, float(np.partition(bearing, len(rows) // 2)[len(rows) // 2]))
        weight = 1 / (1 + np.stack([bearing, bearing, bearing + depth], axis=1) / kernel)
        weight[bearing > kernel * 8] = 0
        jacobian = (whiten @ _by_pose(expected)).reshape(-1, 6)
        weighted = jacobian.T * weight.ravel()
        information = weighted @ jacobian + 1e-3 * np.eye(6)
        step = np.linalg.solve(information, weighted @ residual.ravel())
        pose = pose @ se3.exp(step)
        expected = project(points, pose)
        if step @ information @ step < 0.05:
            break
    squares = np.einsum("nij,nj->ni", whiten, sightings.measured - expected) ** 2
    agrees = squares[:, :2].sum(axis=1) < _BEARING_GATE
    return Fit(pose, information, agrees, agrees & (squares[:, 2] < _DEPTH_GATE))


def consensus(
    points: Array, rays: Array, tolerance: float, guess: Array | None, most_trials: int
) -> tuple[Array, Mask]:
    """RANSAC: the pose under which most homogeneous `points` fall within `tolerance` of `rays`."""
    random = np.random.default_rng(len(points))
    positions = points[:, :3] / points[:, 3:]
    best, best_cost = np.eye(4), math.inf
    agrees = np.zeros(len(points), dtype=bool)
    candidates = [] if guess is None else [se3.inverse(guess)[:3]]
    for trials in range(_BATCH, most_trials + 1, _BATCH):
        for triple in random.integers(len(points), size=(_BATCH, 3)):
            candidates += _three_point_poses(positions[triple], rays[triple])
        if not candidates:
            continue
        local = np.array(candidates) @ points.T
        error = ((local[:, :2] / np.maximum(local[:, 2:], 1e-9) - rays.T) ** 2).sum(axis=1)
        cost = np.minimum(error, tolerance**2).sum(axis=1)
        winner = int(cost.argmin())
        if cost[winner] < best_cost:
            best = se3.inverse(np.vstack([candidates[winner], [0, 0, 0, 1]]))
            best_cost, agrees = cost[winner], error[winner] < tolerance**2
        candidates = []
        if (1 - agrees.mean() ** 3) ** trials < 0.002:
            break
    return best, agrees


def _three_point_poses(positions: Array, rays: Array) -> list[Array]:
    """Up to four of camera_from_world (3, 4)."""
    _, turns, shifts = cv2.solveP3P(positions, rays, np.eye(3), np.zeros(4), cv2.SOLVEPNP_AP3P)
    poses = [np.hstack([cv2.Rodrigues(r)[0], t]) for r, t in zip(turns, shifts, strict=True)]
    return [np.asarray(pose, dtype=np.float64) for pose in poses if np.isfinite(pose).all()]


def _by_pose(expected: Array) -> Array:
    """The derivative (n, 3, 6) of x/z, y/z, 1/z by a twist of the camera in its own axes."""
    x, y, d = expected.T
    zero = np.zeros(len(x))
    table = [
        [x * y, -1 - x * x, y, -d, zero, x * d],
        [1 + y * y, -x * y, -x, zero, -d, y * d],
        [d * y, -d * x, zero, zero, zero, d * d],
    ]
    return np.array(table).transpose(2, 0, 1)


def _inverse_cholesky(matrices: Array) -> Array:
    """L⁻¹ for each L Lᵀ (n, 3, 3), in closed form."""
    (xx, _, _), (yx, yy, _), (zx, zy, zz) = matrices.transpose(1, 2, 0)
    a = np.sqrt(xx)
    b, d = yx / a, zx / a
    c = np.sqrt(np.maximum(yy - b * b, 1e-12 * yy))
    e = (zy - b * d) / c
    f = np.sqrt(np.maximum(zz - d * d - e * e, 1e-12 * zz))
    zero = np.zeros(len(a))
    table = [
        [1 / a, zero, zero],
        [-b / (a * c), 1 / c, zero],
        [(b * e - c * d) / (a * c * f), -e / (c * f), 1 / f],
    ]
    return np.array(table).transpose(2, 0, 1)
