"""Pose optimisation (motion-only bundle adjustment), with the motion during readout."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.geometry import se3
from lie_observers.vision.camera.frame import UNKNOWN, Indices, ReadoutMotion
from lie_observers.vision.camera.pinhole import pose_jacobian, project
from lie_observers.vision.compiler import compilable
from lie_observers.vision.map.landmarks import KNOWN_DEPTH, Landmarks, Observations
from lie_observers.vision.tracking.least_squares import inverse_cholesky, upper_median

_BEARING_GATE = 12.0  # χ² with two degrees of freedom, which 99.75% of inliers pass
_DEPTH_GATE = 9.0  # χ² with one: three σ
CAUCHY_WIDTH = 3.0  # χ² at which a residual has half its weight: tuned, outliers against noise
CUT_OFF = 8  # widths, beyond which a residual has no weight, so that gross outliers cannot pull
CONVERGED = 0.3  # χ² that a last step gains: it moves the pose by about half a σ
_ITERATIONS, _WARM_ITERATIONS = 8, 3  # at most, from a coarse and an optimised pose: bound time
_DAMPING = 1e-3  # 1/rad² and 1/m²: the information on the pose that keeps the system regular
_EXACT = 1e-7  # rad and m, the least σ of the motion during readout: its information stays finite
# Moving objects. Each is tuned, and trades following one against rejecting a still one.
_FAR, _NEAR = 0.55, 0.85  # quantiles of inverse depth: the background's end, and a near object
_DEPTH_RATIO = 1.4  # of the two, from which a false orbit can fit
_MIN_BACKGROUND = 40  # landmarks, to give a pose alone
_IMPROVEMENT = 2.5  # the ratio of the background's median χ² with and without what is nearer
_STATIC_GATE = 10.0  # times that median, within which a landmark belongs to the background
_OWN_MOTION = 0.25  # of its parallax, by which a near point is off: a poor lens gives half that


@dataclass(frozen=True, eq=False)
class TrackingResult:
    """A frame's pose with its inliers."""

    pose: Array  # world_from_camera at the middle row
    information: Array  # (12, 12), of the pose and the motion during readout
    readout: ReadoutMotion
    landmarks: Landmarks
    searched: Indices  # the landmarks that were searched for, found or not
    observations: Observations
    is_inlier: Mask  # (n,), by each observation's bearing
    is_depth_inlier: Mask

    @cached_property
    def covariance(self) -> Array:
        """Of the pose (6, 6)."""
        return np.asarray(np.linalg.inv(self.information)[:6, :6], dtype=np.float64)

    @cached_property
    def inliers(self) -> Observations:
        """The observations that agree with the pose, without the depths that do not."""
        inliers = self.observations[self.is_inlier]
        inliers.covariance[~self.is_depth_inlier[self.is_inlier], 2, 2] = UNKNOWN
        return inliers

    @cached_property
    def compensated(self) -> Array:
        """What a global shutter would have measured (n, 3) of the inliers."""
        return self.readout.compensate(self.inliers.measured, self.inliers.phase)

    @property
    def count(self) -> int:
        """The number of inliers."""
        return int(np.count_nonzero(self.is_inlier))

    @property
    def inlier_ratio(self) -> float:
        """Among the landmarks that were searched for."""
        return self.count / len(self.searched)

    @property
    def map_id(self) -> int:
        """The map that the inliers now belong to."""
        return int(self.landmarks.map_id[self.inliers.ids[0]])


def better(first: TrackingResult | None, second: TrackingResult | None) -> TrackingResult | None:
    """The one with more inliers, or else the first."""
    return max(first, second, key=lambda each: each.count if each else 0)


class PoseOptimiser:
    """Gauss-Newton on the robust reprojection and inverse-depth error, linearised at `pose`.

    A normalised residual is whitened by its observation's covariance plus its landmark's.
    """

    def __init__(
        self, landmarks: Landmarks, observations: Observations, pose: Array, prior: ReadoutMotion
    ) -> None:
        self._landmarks, self._observations = landmarks, observations
        self._pose, self._prior = pose, prior
        self._points = landmarks.points[observations.ids]
        linearised = linearise(landmarks, observations, pose)
        self._problem = self._points, observations.measured, *linearised
        self._information = np.concatenate([np.full(6, _DAMPING), (prior.sigma + _EXACT) ** -2])

    def solve_static(self, readout: ReadoutMotion) -> TrackingResult:
        """The pose against the static scene, even where something near moves.

        A false orbit about a near object explains both it and the background almost well, so no
        single residual gives it away. It shows in that the far landmarks alone fit much better.
        They do through a poorly calibrated lens too, but that puts a near, still object off by
        only a small share of its parallax.
        """
        inverse_depth = self._observations.measured[:, 2]
        count = len(inverse_depth)
        # A guessed depth would scale the step, so it counts only where known ones are scarce.
        variance = self._landmarks.covariance[self._observations.ids, 2, 2]
        used = variance < KNOWN_DEPTH
        used |= np.count_nonzero(used) < _MIN_BACKGROUND
        result, chi2 = self.solve(self._pose, readout, used, _ITERATIONS)
        middle, near = np.sort(inverse_depth)[[int(_FAR * count), int(_NEAR * count)]]
        far = used & (inverse_depth <= middle)
        if near < _DEPTH_RATIO * middle or far.sum() < _MIN_BACKGROUND:
            return result
        background, far_chi2 = self.solve(result.pose, result.readout, far, _WARM_ITERATIONS)
        median = upper_median(far_chi2[far])
        if upper_median(chi2[far]) < _IMPROVEMENT * median:
            return result
        static = far_chi2 < _STATIC_GATE * median
        if not self._moves(~static & ~far, background.pose):
            return result
        result = self.solve(background.pose, background.readout, static, _WARM_ITERATIONS)[0]
        return replace(result, is_inlier=result.is_inlier & (static | far))

    def solve(
        self, pose: Array, readout: ReadoutMotion, used: Mask, iterations: int
    ) -> tuple[TrackingResult, Array]:
        """The optimum over the `used` observations (n,), and the χ² (n,) of every bearing."""
        prior, start = (self._prior.motion, self._information), (pose, readout.motion)
        pose, motion, information, bearing, depth = gauss_newton(
            self._problem, prior, start, used, iterations
        )
        readout, seen = replace(self._prior, motion=motion), self._observations
        gates = bearing < _BEARING_GATE, depth < _DEPTH_GATE
        result = TrackingResult(pose, information, readout, self._landmarks, seen.ids, seen, *gates)
        return result, bearing

    def _moves(self, suspects: Mask, pose: Array) -> bool:
        """Whether the `suspects` are further off at `pose` than errors of calibration put them."""
        seen, expected = self._observations[suspects], project(self._points[suspects], pose)
        travel = self._landmarks.anchor[seen.ids, :, 3] - pose[:3, 3]
        parallax = np.linalg.norm(travel, axis=1) * expected[:, 2]
        error = np.hypot(*(seen.measured - expected)[:, :2].T)
        return bool(2 * np.count_nonzero(error > _OWN_MOTION * parallax) > len(seen))


@compilable
def linearise(landmarks: Landmarks, seen: Observations, pose: Array) -> tuple[Array, Array]:
    """The residuals' whitening (n, 3, 3), and Jacobian's columns (12, 3n) by pose and readout."""
    expected = project(landmarks.points[seen.ids], pose)
    jacobian = landmarks.jacobian(seen.ids, pose, expected)
    projected = jacobian @ landmarks.covariance[seen.ids] @ jacobian.transpose(0, 2, 1)
    # Being triangular, this keeps depth out of the bearing's rows: each is an outlier alone.
    whiten = inverse_cholesky(projected + seen.covariance)
    jacobian = whiten @ pose_jacobian(np.column_stack([seen.measured[:, :2], expected[:, 2]]))
    columns = np.concatenate([jacobian, jacobian * seen.phase[:, None, None]], axis=2)
    return np.ascontiguousarray(whiten), np.ascontiguousarray(columns.reshape(-1, 12).T)


@compilable
def gauss_newton(
    problem: tuple[Array, Array, Array, Array],
    prior: tuple[Array, Array],
    start: tuple[Array, Array],
    used: Mask,
    iterations: int,
) -> tuple[Array, Array, Array, Array, Array]:
    """Pose, motion during readout, information (12, 12), and χ² (n,) of bearings and of depths.

    `problem` is the points, what was measured, and `linearise`'s result. `prior` is the expected
    motion (6,) and the diagonal information (12,), and `start` a pose and a motion.
    """
    points, measured, whiten, columns = problem
    (pose, motion), gain = start, np.inf
    information, weight = np.zeros((12, 12)), np.empty((len(used), 3))
    for iteration in range(iterations + 1):
        residual = np.einsum("nij,nj->ni", whiten, measured - project(points, pose)).ravel()
        residual -= motion @ columns[6:]
        squares = residual * residual
        bearing, depth = squares[0::3] + squares[1::3], squares[2::3]
        if iteration == iterations or gain < CONVERGED:
            break
        # While the pose is far off, the kernel widens to take in the better half.
        width = max(CAUCHY_WIDTH, upper_median(bearing[used]))
        scale = (used & (bearing < CUT_OFF * width)) * width
        weight[:, 0] = weight[:, 1] = scale / (width + bearing)
        weight[:, 2] = scale / (width + bearing + depth)
        weighted = columns * weight.ravel()
        information, gradient = weighted @ columns.T + np.diag(prior[1]), weighted @ residual
        gradient[6:] += prior[1][6:] * (prior[0] - motion)
        step = np.linalg.solve(information, gradient)
        pose, motion, gain = pose @ se3.exp(step[:6]), motion + step[6:], step @ gradient
    return pose, motion, information, bearing, depth
