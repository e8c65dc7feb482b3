"""Two views of the same landmarks, and how nearly a rigid motion takes the one to the other.

A `Model` says what a view would have measured, were a fault of calibration mended. With the true
model a rigid motion leaves only noise. Residuals are in the units of the measurement as it came,
so that no model gains by shrinking them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3
from lie_observers.vision.camera.frame import UNKNOWN, Frame, Indices
from lie_observers.vision.camera.pinhole import pose_jacobian, project
from lie_observers.vision.tracking.least_squares import inverse_cholesky, regress, upper_median

_BEARING_SIGMA = 0.3  # pixels besides a patch's own σ: what a good lens model leaves
_FLOOR = 0.5  # χ² that is added to each, so that no fit gains by being better than the noise
_DAMPING = 1e-3  # 1/rad² and 1/m²: the information on the pose that keeps the system regular
_ITERATIONS = 6  # at most: bounds the time
_CONVERGED = 0.9  # of the misfit before a step: one that leaves more is the last
_MAX_LEVERAGE = 10.0  # times the median point's: a corner of the image has about half that
_STEP = 0.02  # rad or log ratio, of numerical derivatives: some pixels, so above depth's noise


class View(NamedTuple):
    """What a frame `measured` (n, 3) of some landmarks, as x/z, y/z, 1/z, and its covariance."""

    frame: Frame
    measured: Array
    covariance: Array
    twist: Array
    nearness: float  # 1/m, the median inverse depth

    def rows(self, chosen: Indices) -> "View":
        """Of these landmarks alone."""
        return self._replace(measured=self.measured[chosen], covariance=self.covariance[chosen])


# From a view and parameters: the mended measurements, and their derivatives by the given ones.
Model = Callable[[View, Array], tuple[Array, Array]]


def as_given(view: View, _: Array) -> tuple[Array, Array]:
    """No fault."""
    return view.measured, np.ones(3)


def other_intrinsics(view: View, parameters: Array) -> tuple[Array, Array]:
    """By the log ratios of focal length and of aspect, and the true principal point's ray."""
    focal, aspect, x, y = parameters.tolist()
    slope = np.exp([-focal - aspect, aspect - focal, 0.0])
    return (view.measured - [x, y, 0.0]) * slope, slope


def range_as_depth(view: View, _: Array) -> tuple[Array, Array]:
    """Depth is the distance along the ray."""
    slope = np.ones_like(view.measured)
    slope[:, 2] = np.sqrt(1 + (view.measured[:, :2] ** 2).sum(axis=1))
    return view.measured * slope, slope


def inverse_as_depth(view: View, _: Array) -> tuple[Array, Array]:
    """Depth is in proportion to its inverse, by a factor that rigidity cannot tell."""
    slope = np.ones_like(view.measured)
    slope[:, 2] = (view.nearness / view.measured[:, 2]) ** 2
    return view.measured * slope, slope


def unregistered(view: View, parameters: Array) -> tuple[Array, Array]:
    """Depth belongs to rays that are scaled by a log ratio and shifted, and is read again there."""
    frame, mended = view.frame, view.measured.copy()
    rays = mended[:, :2] * math.exp(parameters[0]) + parameters[1:]
    inverse, variance = frame.depth.measure(frame, frame.camera.pixels(rays), None, view.twist)
    mended[:, 2] = np.where(variance < UNKNOWN, inverse, mended[:, 2])
    return mended, np.ones(3)


@dataclass(frozen=True, eq=False)
class Fit:
    """`misfit` is the geometric mean of χ², which outliers hardly move: about one for noise."""

    misfit: float
    motion: Array
    parameters: Array


class TwoViews:
    """The same landmarks, row for row, with the tracked `motion` first_from_second."""

    def __init__(self, first: View, second: View, motion: Array) -> None:
        self._views, self.motion = (first, second._replace(nearness=first.nearness)), motion
        nearer = first.measured + np.outer(np.sqrt(first.covariance[:, 2, 2]), [0, 0, 1])
        carried = _moved(nearer, motion) - _moved(first.measured, motion)
        covariance = second.covariance + carried[:, :, None] * carried[:, None]
        covariance[:, [0, 1], [0, 1]] += (_BEARING_SIGMA / second.frame.camera.focal) ** 2
        self._whiten = inverse_cholesky(covariance)

    def fit_motion(self, model: Model, parameters: Array, motion: Array) -> Fit:
        """The best motion under a model whose parameters are fixed."""
        mended, best = self._mend(model, parameters), None
        for _ in range(_ITERATIONS):
            residual, expected = _residual(mended, motion)
            fit = Fit(_misfit(residual), motion, parameters)
            if best is not None and fit.misfit > _CONVERGED * best.misfit:
                return min(best, fit, key=lambda each: each.misfit)
            design, zero = mended[2] @ pose_jacobian(expected), np.zeros(6)
            step = regress(design, residual, _DAMPING * np.eye(6), zero, zero, 2)[0]
            best, motion = fit, motion @ se3.exp(step)
        return fit

    def fit_parameters(
        self, model: Model, start: Fit, mean: Array, prior: Array
    ) -> tuple[Fit, Array]:
        """The best parameters too, and their information (k, k), from that of a `prior`."""
        count, best = len(mean), start
        known = _DAMPING * np.eye(6 + count)
        known[6:, 6:] = prior
        for _ in range(_ITERATIONS):
            mended = self._mend(model, best.parameters)
            residual, expected = _residual(mended, best.motion)
            columns = [
                residual - _residual(self._mend(model, best.parameters + each), best.motion)[0]
                for each in _STEP * np.eye(count)
            ]
            design = np.dstack([mended[2] @ pose_jacobian(expected), np.dstack(columns) / _STEP])
            # A point whose depth jumps at an edge has a huge derivative, which would pin the fit.
            leverage = np.einsum("nik,nik->n", design[:, :, 6:], design[:, :, 6:])
            design[leverage > _MAX_LEVERAGE * upper_median(leverage)] = 0
            evidence = known[:, 6:] @ (mean - best.parameters)
            step, information, _ = regress(design, residual, known, evidence, 0 * evidence, 2)
            fit = self.fit_motion(
                model, best.parameters + step[6:], best.motion @ se3.exp(step[:6])
            )
            before, best = best.misfit, min(best, fit, key=lambda each: each.misfit)
            if best.misfit > _CONVERGED * before:
                break
        return best, np.linalg.inv(np.linalg.inv(information)[6:, 6:])

    def _mend(self, model: Model, parameters: Array) -> tuple[Array, Array, Array]:
        (first, _), (second, slope) = (model(view, parameters) for view in self._views)
        return first, second, self._whiten / slope[..., None, :]


def _moved(measured: Array, motion: Array) -> Array:
    points = np.ones((len(measured), 4))
    points[:, :2], points[:, 3] = measured[:, :2], measured[:, 2]
    return project(points, motion)


def _residual(mended: tuple[Array, Array, Array], motion: Array) -> tuple[Array, Array]:
    first, second, whiten = mended
    expected = _moved(first, motion)
    return np.einsum("nij,nj->ni", whiten, second - expected), expected


def _misfit(residual: Array) -> float:
    return float(np.exp(np.log(_FLOOR + np.einsum("ni,ni->n", residual, residual)).mean()))
