"""Regressions of the camera's motion on the IMU's: rotation on the gyro, position on the force."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.geometry import so3

MAX_BIAS = 0.2  # rad/s: a smaller difference of rates may be the gyro's bias
_GLITCHES = 0.05  # the share of steps left out for jumps of the map, beside a wild frame's two
_NOISE_MARGIN = 2.0  # times the noise, which a few dozen steps tell only roughly
_DELAYS = np.arange(-100, 101) / 100  # s: beyond a second, a hand's motion repeats itself
_RIDGE = 0.002  # of the camera's power: an axis with less has shown no scale
_LATENCY = 0.05  # s by which a sound camera may lag, beside another fault
# The usual sizes of what else the force holds, which damp the fit: gravity and bias in m/s², and
# the error of the lever arm in m. They weigh against a noise of the next size, in m/s².
_NUISANCE, _FORCE_NOISE = np.repeat([100.0, 0.3, 0.3], 3), 0.05


class Steps(NamedTuple):
    """From frame to frame: the stamps (n, 2) in s, and both rotation vectors (n, 3).

    The IMU's `position` (n, 3) and `attitude` (n, 3, 3) at the end are as the camera gives them,
    and `velocity` (n, 3) is the integral of the specific force in the map's axes. `run` (n,) is
    the same along unbroken tracking.
    """

    times: Array
    camera: Array
    gyro: Array
    position: Array
    attitude: Array
    velocity: Array
    run: Array

    def spaced(self, span: float, stride: bool) -> tuple[NDArray[np.intp], int]:
        """The first indices of unbroken stretches of about `span` s, and their count of steps."""
        periods = np.sort(self.times[:, 1] - self.times[:, 0])
        count = max(round(span / periods[len(periods) // 2]), 1)
        first = np.arange(len(periods) - count, -1, -count if stride else -1)[::-1]
        return first[self.run[first] == self.run[first + count - 1]], count


class RotationFit:
    """The angular velocities `camera` and `gyro` (n, 3) over `times` (n, 2), less their means.

    Both are in the IMU's axes as the mounting has them. Residuals are shares of the camera's power.
    The gyro is sampled with a `period` in s.
    """

    def __init__(self, steps: Steps, first: NDArray[np.intp], count: int, period: float) -> None:
        chosen = first[:, None] + np.arange(count)
        times = np.column_stack([steps.times[first, 0], steps.times[first + count - 1, 1]])
        h = times[:, 1:] - times[:, :1]
        camera, gyro = steps.camera[chosen].sum(axis=1) / h, steps.gyro[chosen].sum(axis=1) / h
        varying = np.hstack([camera, gyro])
        varying -= varying.mean(axis=0)
        # A steady rotation shows only in the means. Else they go, and the gyro's bias with them.
        steady = math.hypot(*(camera - gyro).mean(axis=0))
        self.is_steady = steady > max(MAX_BIAS, 3 * _rms(varying))
        x, y = varying[:, 3:], varying[:, :3]
        fitted = x @ np.linalg.solve(x.T @ x + 1e-3 * (np.vdot(x, x) + 1e-9) * np.eye(3), x.T @ y)
        kept = np.square(y - fitted).sum(axis=1).argsort()[: -2 - int(_GLITCHES * len(y))]
        self.times, self.camera, self.gyro = times[kept], camera[kept], gyro[kept]
        if not self.is_steady:
            self.camera -= self.camera.mean(axis=0)
            self.gyro -= self.gyro.mean(axis=0)
        # A frame's noise, and the jitter of its stamp, enter two steps with opposite signs.
        errors = steps.camera - steps.gyro
        errors -= errors.mean(axis=0)
        # Jitter grows with the rate, so the median alone misses it where the motion is brief.
        undone = np.sort(-(errors[1:] * errors[:-1]).sum(axis=1))
        variance = 2 * max(undone[len(errors) // 2], undone[2:-2].mean(), 0.0)
        # A slow IMU misses that part of a vehicle's bouncing which falls between its samples.
        missed = _rms(np.diff(steps.gyro, 2, axis=0)) * period / float(h.mean()) * count / 2
        self.noise = math.sqrt(variance + missed**2) / float(h.mean())
        self.misfit = _rms(self.camera - self.gyro)
        self.size = max(_rms(self.camera), _rms(self.gyro))
        self.delay, self.delay_residual = 0.0, math.inf

    @property
    def power(self) -> float:
        """The sum of the camera's squares, which is never zero."""
        return float(np.vdot(self.camera, self.camera)) + 1e-12

    @property
    def scale(self) -> float:
        """How many times as fast as the gyro the camera rotates."""
        return math.sqrt(self.power / (np.vdot(self.gyro, self.gyro) + 1e-12))

    def exceeds(self, rate: float, share: float) -> bool:
        """Whether the misfit is `rate` in rad/s over the noise, and over `share` of the size."""
        return self.misfit > max(_NOISE_MARGIN * self.noise + rate, share * self.size)

    def residual(self, matrix: Array) -> float:
        """That of camera = `matrix` (3, 3) · gyro."""
        return float(np.square(self.camera - self.gyro @ matrix.T).sum()) / self.power

    def slope(self, projection: Array) -> tuple[float, float]:
        """The camera's slope on the gyro within a `projection` (3, 3), and their r²."""
        x, y = self.gyro @ projection, self.camera @ projection
        xx, xy, yy = np.vdot(x, x) + 1e-12, np.vdot(x, y), np.vdot(y, y) + 1e-12
        return float(xy / xx), float(xy * xy / (xx * yy))

    def axis_scales(self) -> tuple[Array, float]:
        """The gyro's slope (3,) on the camera about each axis, or 1, and the residual."""
        ridge = _RIDGE * self.power
        scales = ((self.gyro * self.camera).sum(axis=0) + ridge) / ((self.camera**2).sum(0) + ridge)
        return scales, float(np.square(self.gyro - scales * self.camera).sum()) / self.power

    def shift(self, times: Array, angles: Array, offset: float) -> None:
        """Find the `delay` in s that fits the gyro's integral `angles` (m, 3) at `times` (m,).

        `gyro` becomes that of the delay near `offset` which fits best in any axes and unit.
        """
        ends = self.times + (offset + _DELAYS)[:, None, None]
        rotated = np.stack([np.interp(ends, times, each) for each in angles.T], axis=-1)
        gyro = (rotated[:, :, 1] - rotated[:, :, 0]) / np.diff(self.times)
        known = ((ends[..., 0] > times[0] - 1e-3) & (ends[..., 1] < times[-1] + 1e-3))[..., None]
        both = np.concatenate([np.broadcast_to(self.camera, gyro.shape), gyro], axis=-1) * known
        counts = known.sum(axis=1, keepdims=True)
        if not self.is_steady:
            both -= known * both.sum(axis=1, keepdims=True) / np.maximum(counts, 1)
        moments = both.transpose(0, 2, 1) @ both
        squares = np.einsum("dii->di", moments)
        yy, xx = squares[:, :3].sum(axis=1) + 1e-12, squares[:, 3:].sum(axis=1) + 1e-12
        shared, enough = moments[:, :3, 3:], counts.ravel() > len(self.times) / 2
        residuals = np.where(enough, 1 + (xx - 2 * np.einsum("dii->d", shared)) / yy, np.inf)
        before, middle, after = residuals[:-2], residuals[1:-1], residuals[2:]
        dips = np.flatnonzero((middle < before) & (middle <= after) & np.isfinite(before + after))
        if len(dips):  # of the periods of a motion that repeats itself, the nearest is taken
            best = dips[(middle[dips] + 0.01 * np.abs(_DELAYS[dips + 1])).argmin()]
            fall, rise = before[best] - middle[best], after[best] - middle[best]
            vertex = (fall - rise) / (2 * (fall + rise)) * (_DELAYS[1] - _DELAYS[0])
            self.delay, self.delay_residual = offset + _DELAYS[best + 1] + vertex, middle[best]
        near = np.flatnonzero(enough & (np.abs(_DELAYS) <= _LATENCY))
        if len(near):
            aligned = np.linalg.svd(shared[near], compute_uv=False).sum(axis=1)
            best = near[(aligned**2 / (xx * yy)[near]).argmax()]
            inside = known[best, :, 0]
            self.times, (self.camera, self.gyro) = (
                self.times[inside],
                np.hsplit(both[best, inside], 2),
            )

    def rotation(self, mirrored: bool = False) -> Array:
        """The rotation (3, 3), or reflection, that takes the gyro nearest to the camera.

        Where all rotation is about one axis, it is the smallest of those that do.
        """
        sign, shared = -1 if mirrored else 1, self.camera.T @ self.gyro
        return sign * so3.nearest(sign * shared + 1e-3 * np.linalg.norm(shared) * np.eye(3))


class ScaleFit(NamedTuple):
    """The camera's accelerations are `scale` times the accelerometer's, with a correlation `r2`.

    `felt` is their size, and `gravity` that of the constant force, by the accelerometer in m/s².
    """

    scale: float
    r2: float
    felt: float
    gravity: float


def fit_scale(steps: Steps, span: float) -> ScaleFit | None:
    """Regress second differences of the camera's position on those of the force's double integral.

    Each reaches `span` s to either side. Gravity, the bias and the lever arm are partialled out of
    both. None stands for too few frames.
    """
    first, count = steps.spaced(2 * span, stride=False)
    half = max(count // 2, 1)
    first = first[first + 2 * half < len(steps.run)]
    first = first[steps.run[first] == steps.run[first + 2 * half]]
    if len(first) < 2 * half or not np.isfinite(steps.velocity).all():
        return None
    h = steps.times[:, 1:] - steps.times[:, :1]
    axes = steps.attitude.reshape(-1, 9)
    gained = np.hstack([steps.velocity, h * axes])
    integrals = np.cumsum(h * (np.cumsum(gained, axis=0) - gained / 2), axis=0)
    table = np.hstack([steps.times[:, 1:], steps.position, integrals, axes])
    middle = table[first + half]
    before, after = middle - table[first], table[first + 2 * half] - middle
    second = 2 * (after / after[:, :1] - before / before[:, :1]) / (after + before)[:, :1]
    camera, force, by_bias, by_lever = np.split(second[:, 1:], [3, 6, 15], axis=1)
    by_gravity = np.tile(np.eye(3), (len(first), 1))
    others = np.hstack([by_gravity, by_bias.reshape(-1, 3), by_lever.reshape(-1, 3)])
    both = np.column_stack([camera.ravel(), force.ravel()])
    damping = np.diag(half * (_FORCE_NOISE / _NUISANCE) ** 2)  # `half` in a row share their noise
    taken = np.linalg.solve(others.T @ others + damping, others.T @ both)
    (yy, xy), (_, xx) = both.T @ (both - others @ taken) + 1e-12 * np.eye(2)
    scale = math.copysign(math.sqrt(abs(yy / xx)), xy)
    gravity = math.hypot(*(taken[:3, 1] - taken[:3, 0] / scale))
    return ScaleFit(scale, xy * xy / (xx * yy), math.sqrt(abs(xx) / len(first)), gravity)


def _rms(vectors: Array) -> float:
    return math.sqrt(np.vdot(vectors, vectors) / len(vectors))
