"""The camera pose that best explains where landmarks were seen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.geometry import se3
from lie_observers.vision.camera.frame import UNKNOWN, Indices
from lie_observers.vision.camera.pinhole import by_twist, project
from lie_observers.vision.map.landmarks import Landmarks

_BEARING_GATE = 12.0  # χ² with two degrees of freedom
_DEPTH_GATE = 9.0  # and with one
_KERNEL = 3.0  # the χ² at which a residual has lost half its weight
_CONVERGED = 0.3  # the χ² that a last step gains
_FAR, _NEAR = 0.55, 0.85  # quantiles of nearness: the end of the background, and a near object
_LAYERS = 1.4  # their least ratio, for a false orbit to fit
_FEWEST_FAR = 40
_MUCH_BETTER = 2.5  # the ratio of the background's median χ² with and without what is nearer
_STILL = 10.0  # times that median, within which a landmark belongs to the background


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

    def joined(self, other: "Sightings") -> "Sightings":
        """These, and then the others."""
        columns = zip(vars(self).values(), vars(other).values(), strict=True)
        return Sightings(*map(np.concatenate, columns))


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


def better(first: Attempt | None, second: Attempt | None) -> Attempt | None:
    """The one with which more landmarks agree."""
    return max(first, second, key=lambda each: len(each.kept) if each else 0)


def unswept(measured: Array, phase: Array, sweep: Array) -> Array:
    """Measurements (n, 3) as they would be had all rows been exposed with the middle one."""
    return np.asarray(measured - phase[:, None] * (by_twist(measured) @ sweep))


def refine(
    landmarks: Landmarks, sightings: Sightings, start: Start, prior: Sweep, iterations: int = 8
) -> Fit:
    """Minimise the robust reprojection and inverse-depth error, over the pose and the sweep."""
    problem = _Problem(landmarks, sightings, start.pose, prior)
    return problem.solve(start, np.ones(len(sightings), dtype=bool), iterations)[0]


def refine_on_background(
    landmarks: Landmarks, sightings: Sightings, start: Start, prior: Sweep
) -> Fit:
    """As `refine`, but not swayed by something near that moves.

    A false orbit about a near object explains both it and the background almost well, so no
    single residual gives it away. It shows in that the far landmarks alone fit much better.
    """
    problem = _Problem(landmarks, sightings, start.pose, prior)
    fit, misfit = problem.solve(start, np.ones(len(sightings), dtype=bool), 8)
    nearness = sightings.measured[:, 2]
    middle, near = np.sort(nearness)[[int(share * len(nearness)) for share in (_FAR, _NEAR)]]
    far = nearness <= middle
    if near < _LAYERS * middle or far.sum() < _FEWEST_FAR:
        return fit
    far_fit, far_misfit = problem.solve(fit, far, 3)
    usual = np.median(far_misfit[far])
    if np.median(misfit[far]) < _MUCH_BETTER * usual:
        return fit
    still = far_misfit < _STILL * usual
    fit = problem.solve(far_fit, still, 3)[0]
    return replace(fit, agrees=fit.agrees & (still | far))


class _Problem:
    """Each residual is weighed by the sighting's noise plus the landmark's own uncertainty."""

    def __init__(self, marks: Landmarks, sightings: Sightings, pose: Array, prior: Sweep) -> None:
        rows = sightings.rows
        self._points, self._measured, self._prior = marks.points[rows], sightings.measured, prior
        expected = project(self._points, pose)
        by_state = marks.jacobian(rows, pose, expected)
        total = by_state @ marks.covariance[rows] @ by_state.transpose(0, 2, 1) + sightings.noise
        # Being triangular, this keeps depth out of the bearing's rows: each is an outlier alone.
        self._whiten = _inverse_cholesky(total)
        by_pose = self._whiten @ by_twist(np.column_stack([self._measured[:, :2], expected[:, 2]]))
        self._by_sweep = (by_pose * sightings.phase[:, None, None]).reshape(-1, 6)
        self._jacobian = np.hstack([by_pose.reshape(-1, 6), self._by_sweep])
        self._stiffness = np.concatenate([np.full(6, 1e-3), (prior.spread + 1e-7) ** -2])

    def solve(self, start: Start, voters: Mask, iterations: int) -> tuple[Fit, Array]:
        """The fit to the `voters` (n,), and the χ² (n,) of every bearing."""
        pose, sweep, middle = start.pose, start.sweep, np.count_nonzero(voters) // 2
        residual, bearing, depth = self._residuals(pose, sweep)
        information, weight = np.eye(12), np.empty((len(voters), 3))
        for _ in range(iterations):
            # While the pose is far off, the kernel widens to take in the better half.
            kernel = max(_KERNEL, float(np.partition(bearing[voters], middle)[middle]))
            vote = (voters & (bearing < 8 * kernel)) * kernel
            weight[:, 0] = weight[:, 1] = vote / (kernel + bearing)
            weight[:, 2] = vote / (kernel + bearing + depth)
            weighted = self._jacobian.T * weight.ravel()
            information = weighted @ self._jacobian + np.diag(self._stiffness)
            gradient = weighted @ residual
            gradient[6:] += self._stiffness[6:] * (self._prior.motion - sweep)
            step = np.linalg.solve(information, gradient)
            pose, sweep = pose @ se3.exp(step[:6]), sweep + step[6:]
            residual, bearing, depth = self._residuals(pose, sweep)
            if step @ gradient < _CONVERGED:
                break
        agrees = bearing < _BEARING_GATE
        covariance = np.asarray(np.linalg.inv(information)[:6, :6], dtype=np.float64)
        return Fit(pose, sweep, covariance, agrees, depth < _DEPTH_GATE), bearing

    def _residuals(self, pose: Array, sweep: Array) -> tuple[Array, Array, Array]:
        """All of them (3n,), and the χ² (n,) of each bearing and of each depth."""
        difference = self._measured - project(self._points, pose)
        residual = np.einsum("nij,nj->ni", self._whiten, difference).ravel()
        residual -= self._by_sweep @ sweep
        squares = residual * residual
        return residual, squares[0::3] + squares[1::3], squares[2::3]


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
