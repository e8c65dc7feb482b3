"""The camera pose that best explains where landmarks were seen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.geometry import se3
from lie_observers.vision.landmarks import Landmarks
from lie_observers.vision.projection import by_twist, project
from lie_observers.vision.view import UNKNOWN, Indices

_BEARING_GATE = 12.0  # χ² with two degrees of freedom
_DEPTH_GATE = 9.0  # and with one
_KERNEL = 3.0  # the χ² at which a residual has lost half its weight


@dataclass(frozen=True, eq=False)
class Sightings:
    """Landmarks' rows (n,), what was measured (n, 3) as x/z, y/z, 1/z, and its covariance.

    `phase` (n,) is when in the readout each was seen, from -0.5 at the top to 0.5 at the bottom.
    """

    rows: Indices
    measured: Array
    noise: Array
    phase: Array

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Mask | Indices) -> "Sightings":
        return Sightings(
            self.rows[chosen], self.measured[chosen], self.noise[chosen], self.phase[chosen]
        )


@dataclass(frozen=True, eq=False)
class Sweep:
    """The camera's twist (6,), its motion (6,) during a readout, and the uncertainty of that."""

    twist: Array
    motion: Array
    spread: Array


GLOBAL_SHUTTER = Sweep(np.zeros(6), np.zeros(6), np.zeros(6))


@dataclass(frozen=True, eq=False)
class Start:
    """world_from_camera at the middle row, and the motion (6,) during the readout."""

    pose: Array
    sweep: Array


@dataclass(frozen=True, eq=False)
class Fit(Start):
    """The best of both, the pose's covariance (6, 6), and whose bearings and depths agree."""

    covariance: Array
    agrees: Mask
    depth_agrees: Mask


@dataclass(frozen=True, eq=False)
class Attempt:
    """The rows that were looked for, their sightings, the expected sweep, and the fit."""

    sought: Indices
    sightings: Sightings
    prior: Sweep
    fit: Fit

    @cached_property
    def kept(self) -> Sightings:
        """The sightings that agree with the pose, without the depths that do not."""
        kept = self.sightings[self.fit.agrees]
        kept.noise[~self.fit.depth_agrees[self.fit.agrees], 2, 2] = UNKNOWN
        return kept

    @cached_property
    def measured(self) -> Array:
        """What a global shutter would have measured (n, 3) of those."""
        return unswept(self.kept.measured, self.kept.phase, self.fit.sweep)

    @property
    def share(self) -> float:
        """How many of the sought landmarks agree."""
        return len(self.kept) / len(self.sought)

    @property
    def sweep(self) -> Sweep:
        """The sweep as fitted."""
        return replace(self.prior, motion=self.fit.sweep)


def unswept(measured: Array, phase: Array, sweep: Array) -> Array:
    """Measurements (n, 3) as they would be had all rows been exposed with the middle one."""
    return np.asarray(measured - phase[:, None] * (by_twist(measured) @ sweep))


def refine(
    landmarks: Landmarks, sightings: Sightings, start: Start, prior: Sweep, iterations: int = 8
) -> Fit:
    """Minimise the robust reprojection and inverse-depth error, over the pose and the sweep.

    Each residual is weighed by the sighting's noise plus the landmark's own uncertainty.
    """
    rows, pose, sweep = sightings.rows, start.pose, start.sweep
    points = landmarks.points[rows]
    expected = project(points, pose)
    by_state = landmarks.jacobian(rows, pose, expected)
    total = by_state @ landmarks.covariance[rows] @ by_state.transpose(0, 2, 1) + sightings.noise
    # Being triangular, this keeps depth out of the bearing's rows: each is an outlier on its own.
    whiten = _inverse_cholesky(total)
    by_pose = whiten @ by_twist(np.column_stack([sightings.measured[:, :2], expected[:, 2]]))
    by_sweep = (by_pose * sightings.phase[:, None, None]).reshape(-1, 6)
    jacobian = np.hstack([by_pose.reshape(-1, 6), by_sweep])
    stiffness = np.concatenate([np.full(6, 1e-3), (prior.spread + 1e-7) ** -2])

    def residuals() -> Array:
        plain = np.einsum("nij,nj->ni", whiten, sightings.measured - project(points, pose))
        return np.asarray(plain - (by_sweep @ sweep).reshape(-1, 3))

    residual, information = residuals(), np.eye(12)
    for _ in range(iterations):
        bearing, depth = residual[:, 0] ** 2 + residual[:, 1] ** 2, residual[:, 2] ** 2
        # While the pose is far off, the kernel widens to take in the better half.
        kernel = max(_KERNEL, float(np.partition(bearing, len(rows) // 2)[len(rows) // 2]))
        weight = 1 / (1 + np.stack([bearing, bearing, bearing + depth], axis=1) / kernel)
        weight[bearing > kernel * 8] = 0
        weighted = jacobian.T * weight.ravel()
        information = weighted @ jacobian + np.diag(stiffness)
        gradient = weighted @ residual.ravel()
        gradient[6:] += stiffness[6:] * (prior.motion - sweep)
        step = np.linalg.solve(information, gradient)
        pose, sweep = pose @ se3.exp(step[:6]), sweep + step[6:]
        residual = residuals()
        if step @ gradient < 0.1:
            break
    agrees = residual[:, 0] ** 2 + residual[:, 1] ** 2 < _BEARING_GATE
    covariance = np.asarray(np.linalg.inv(information)[:6, :6], dtype=np.float64)
    return Fit(pose, sweep, covariance, agrees, agrees & (residual[:, 2] ** 2 < _DEPTH_GATE))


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
