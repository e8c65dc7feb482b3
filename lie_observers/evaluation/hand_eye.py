"""Hand-eye calibration (AX = XB): the marker-to-sensor transform, with the fine time offset.

Over any span the marker body moves by (R, p) and the estimated body by (R', p'), each in its own
axes. With the sensor at the rotation Q and the lever arm b on the marker body,

    Q axis(R') = axis(R)        Q p' = p + (R - I) b

whatever the two world frames are. Fitting relative poses, and not absolute ones, keeps an
estimate's drift from passing for extrinsics or a delay. The fit is iteratively reweighted least
squares: each span has its own variance, and outliers get Cauchy's weight.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from lie_observers.arrays import Array, Mask, Stamps
from lie_observers.evaluation import poses as group
from lie_observers.evaluation.association import truth_is_sparser
from lie_observers.evaluation.pose_series import PoseSeries
from lie_observers.evaluation.poses import IDENTITY, Poses, norms, rotate
from lie_observers.geometry import so3
from lie_observers.samples import NANOSECONDS

_SPANS = (0.25, 1.0, 4.0)  # s
_MAX_ANCHORS = 800  # rows at which relative poses start: bounds the work
_MIN_MOTIONS = 6
_MAX_ITERATIONS = 15
_MAX_OFFSET_STEP = 0.1  # s
NOISE_FLOOR = np.array([np.radians(0.05), 0.0005])  # rad and m
# Errors are correlated in time, so a recording counts as one sample a second, up to this many.
_MAX_SAMPLES = 25
_MAX_ROTATION_STD = np.radians(10.0)  # the largest standard error of an observable direction
_MAX_LEVER_ARM_STD = 0.1  # m
_MIN_EXCITATION = np.radians(1.0)  # RMS, to show a lever arm
_LAG_SPAN, _LAG_ANCHORS = 1.0, 2000  # s, and how many motions of that span measure the lag
_LAG_PRIOR = 0.1  # s: the standard deviation that holds a lag which the motion does not show
_MATCH = 0.2  # of a motion: the residual at which it counts as half explained
NO_AXES = np.zeros((0, 3))


@dataclass(frozen=True, eq=False)
class HandEye:
    """`offset` in ns and `body`, with the null spaces: unit axes (k, 3) that are unobservable.

    `residual` is relative to the size of the motion, and infinite if nothing could be fitted.
    """

    offset: int
    body: Poses
    residual: float = np.inf
    null_rotation: Array = field(default_factory=NO_AXES.copy)
    null_translation: Array = field(default_factory=NO_AXES.copy)


@dataclass(frozen=True, eq=False)
class Lags:
    """A fit's residuals as evidence of a lag that remains, for each motion (n,).

    `stamps` are on the estimate's clock, and a motion stands for `period` s. With the lag x in s
    added to the offset, its weighted squared residual is `cost - 2 gradient x + information x²`.
    `sizes` are those of the motions themselves, weighted and squared alike.
    """

    stamps: Stamps
    period: float
    cost: Array
    gradient: Array
    information: Array
    sizes: Array

    @property
    def seconds(self) -> Array:
        """The times from the first."""
        return np.asarray((self.stamps - self.stamps[0]) / NANOSECONDS)

    @property
    def paired(self) -> float:
        """For how many s both sides are known."""
        return self.period * len(self.stamps)

    @property
    def matched(self) -> Array:
        """How many s of motion each explains: none at rest, or where the two differ."""
        return self.period * self.sizes / (self.sizes + self.cost / _MATCH**2)

    def between(self, first: int, last: int) -> "Lags":
        """The motions from the stamp `first` to the stamp `last`."""
        rows = (self.stamps >= first) & (self.stamps <= last)
        columns = (self.cost, self.gradient, self.information, self.sizes)
        return Lags(self.stamps[rows], self.period, *(each[rows] for each in columns))

    def regression(self, design: Array) -> tuple[Array, float]:
        """The lag's coefficients on `design` (n, k), and the share of the cost that they remove.

        That is of the cost which a constant lag leaves.
        """
        normal, right = (design.T * self.information) @ design, design.T @ self.gradient
        constant = self.gradient.sum() ** 2 / (self.information.sum() + _LAG_PRIOR**-2)
        found = np.linalg.solve(normal + np.diag(1e-9 * normal.diagonal() + _LAG_PRIOR**-2), right)
        return np.asarray(found, dtype=np.float64), float(
            (found @ right - constant) / (self.cost.sum() - constant)
        )


@dataclass(frozen=True, eq=False)
class _Motions:
    estimate: Poses
    truth: Poses
    known: Mask


class _Problem:
    """Relative poses between rows of the sparser side, with the denser one interpolated."""

    def __init__(
        self,
        estimate: PoseSeries,
        truth: PoseSeries,
        offset: int,
        with_position: bool,
        lengths: tuple[float, ...] = _SPANS,
        count: int = _MAX_ANCHORS,
    ) -> None:
        self.parts = 2 if with_position else 1  # rotation, then translation
        self._swapped = truth_is_sparser(estimate, truth)
        sparse, self._dense = (truth, estimate) if self._swapped else (estimate, truth)
        rows = np.flatnonzero(sparse.valid)
        times = sparse.stamps[rows] + (offset if self._swapped else -offset)
        rows = rows[(times >= self._dense.stamps[0]) & (times <= self._dense.stamps[-1])]
        stamps = sparse.stamps[rows]
        stride = max(1, -(-len(rows) // count))
        anchors, self.period = np.arange(0, len(rows), stride), stride * sparse.period
        starts = np.tile(anchors, len(lengths))
        spans = np.repeat(np.arange(len(lengths)), len(anchors))
        ends = np.searchsorted(stamps, stamps[starts] + np.int64(1e9 * np.take(lengths, spans)))
        inside = ends < len(rows)
        starts, ends, self.spans = starts[inside], ends[inside], spans[inside]
        # Many motions begin or end at one row, which is interpolated once.
        used, at = np.unique(np.append(starts, ends), return_inverse=True)
        self._times, self._ends = stamps[used], at.reshape(2, -1)
        self.middles = stamps[starts] + (stamps[ends] - stamps[starts]) // 2
        self.middles += offset if self._swapped else 0
        self._fixed = sparse.poses[rows[starts]].between(sparse.poses[rows[ends]])
        self.samples = min(max(len(rows) * sparse.period, 1.0), _MAX_SAMPLES)
        # Wide enough that the central difference is the motion's, and not the noise's.
        self.delta = round(max(self._dense.period, 0.02) * NANOSECONDS)

    def motions(self, offset: int) -> _Motions:
        lag = offset if self._swapped else -offset
        (poses, known), (starts, ends) = self._dense.interpolate(self._times + lag), self._ends
        pair = (poses[starts].between(poses[ends]), self._fixed)
        return _Motions(*(pair if self._swapped else pair[::-1]), known[starts] & known[ends])

    def residuals(self, motions: _Motions, body: Poses) -> tuple[Array, Array]:
        """The residuals, and the estimate's motions: each (parts, n, 3) in the marker's axes."""
        sensor, marker = motions.estimate, motions.truth
        vectors = np.array([group.sine_vectors(sensor.quaternions), sensor.positions])
        rotated = vectors[: self.parts] @ group.matrices(body.quaternions).T
        lever = rotate(marker.quaternions, body.positions) - body.positions
        expected = np.array([group.sine_vectors(marker.quaternions), marker.positions + lever])
        return rotated - expected[: self.parts], rotated

    def by_offset(self, fit: HandEye) -> Array:
        """The residuals' derivative by the time offset in s, and zero where that is not known."""
        early, late = (self.motions(fit.offset + sign * self.delta) for sign in (-1, 1))
        change = self.residuals(late, fit.body)[0] - self.residuals(early, fit.body)[0]
        return (early.known & late.known)[:, None] * change * NANOSECONDS / (2 * self.delta)

    def weights(self, residuals: Array, known: Mask) -> Array:
        """(parts, n): one over the variance, less for outliers, and zero where not known."""
        sizes, weights = norms(residuals), np.zeros(residuals.shape[:2])
        for span in np.unique(self.spans[known]):
            rows = known & (self.spans == span)
            # Not the median: a body may lie still, and fit perfectly, for most of a recording.
            usual = np.percentile(sizes[:, rows], 80, axis=1) / 2
            variance = (usual**2 + NOISE_FLOOR[: self.parts] ** 2)[:, None]
            weights[:, rows] = 1 / (variance + sizes[:, rows] ** 2 / 16)
        return weights


def calibrate_hand_eye(
    estimate: PoseSeries,
    truth: PoseSeries,
    start: HandEye,
    *,
    with_position: bool,
    fit_time: bool,
    fit_body: bool,
) -> HandEye:
    """Refine `start`, whose offset is right to about 0.1 s. What is unobservable becomes zero."""
    problem = _Problem(estimate, truth, start.offset, with_position)
    motions = problem.motions(start.offset)
    if motions.known.sum() < _MIN_MOTIONS:
        unknown = np.eye(3) if fit_body else NO_AXES
        return replace(start, null_rotation=unknown, null_translation=unknown)
    if not fit_body:
        return _refine(problem, start, [NO_AXES, NO_AXES], fit_time)
    first = replace(start, body=Poses(np.zeros(3), _initial_rotation(problem, motions)))
    free = _refine(problem, first, [np.eye(3), np.eye(3)], fit_time)
    (rotation_axes, rotation_nulls), (lever_axes, lever_nulls) = _observability(problem, free)
    lever_arm = free.body.positions @ lever_axes.T @ lever_axes
    body = Poses(lever_arm, _swing(free.body.quaternions, rotation_nulls))
    found = HandEye(free.offset, body, free.residual, rotation_nulls, lever_nulls)
    if not len(rotation_nulls) and not (len(lever_nulls) and with_position):
        return found
    return _refine(problem, found, [rotation_axes, lever_axes], fit_time)


def measure_lags(
    estimate: PoseSeries, truth: PoseSeries, fit: HandEye, with_position: bool
) -> Lags | None:
    """The residuals of `fit` over time, or None if the two hardly overlap."""
    problem = _Problem(estimate, truth, fit.offset, with_position, (_LAG_SPAN,), _LAG_ANCHORS)
    motions = problem.motions(fit.offset)
    if (known := motions.known).sum() < _MIN_MOTIONS:
        return None
    residuals, rotated = problem.residuals(motions, fit.body)
    weights, slopes = problem.weights(residuals, known), problem.by_offset(fit)
    # A gyro's bias leaves a constant residual, which in slow motion would pass for a lag.
    shares = weights / weights.sum(axis=1, keepdims=True)
    residuals, slopes = (
        each - np.einsum("kn,kni->ki", shares, each)[:, None] for each in (residuals, slopes)
    )
    products = ((residuals,) * 2, (-slopes, residuals), (slopes, slopes), (rotated, rotated))
    cost, *rest = (np.einsum("kn,kni,kni->n", weights, a, b)[known] for a, b in products)
    floor = NOISE_FLOOR[: problem.parts] ** 2 @ weights[:, known]
    return Lags(problem.middles[known], problem.period, cost + floor, *rest)


def _initial_rotation(problem: _Problem, motions: _Motions) -> Array:
    """The closed-form solution, as of Wahba's problem, with no lever arm."""
    residuals, ours = problem.residuals(motions, Poses.from_values())
    theirs = ours - residuals
    # Translations count less than rotations, since the lever arm is not known yet.
    weights = problem.weights(theirs, motions.known) * np.array([1.0, 0.05])[: problem.parts, None]
    covariance = np.einsum("kn,kni,knj->ij", weights, theirs, ours)
    return so3.to_quaternion(so3.nearest(covariance + 1e-9 * np.eye(3)))


def _refine(problem: _Problem, fit: HandEye, axes: list[Array], fit_time: bool) -> HandEye:
    """Gauss-Newton on the rotation about `axes[0]`, the lever arm along `axes[1]`, and time."""
    for _ in range(_MAX_ITERATIONS):
        motions = problem.motions(fit.offset)
        if motions.known.sum() < _MIN_MOTIONS:
            return replace(fit, residual=np.inf)
        residuals, rotated = problem.residuals(motions, fit.body)
        columns = [np.cross(axis, rotated) for axis in axes[0]]
        for axis in axes[1]:
            lever = axis - rotate(motions.truth.quaternions, axis)
            columns.append(np.array([np.zeros_like(lever), lever])[: problem.parts])
        if fit_time:
            columns.append(problem.by_offset(fit))
        root = np.sqrt(problem.weights(residuals, motions.known))[..., None]
        size = np.linalg.norm(root * rotated) + 1e-9
        fit = replace(fit, residual=float(np.linalg.norm(root * residuals) / size))
        if not columns:
            break
        jacobian = (np.array(columns) * root).reshape(len(columns), -1)
        damped = jacobian @ jacobian.T + np.eye(len(columns))
        step = np.linalg.solve(damped, -jacobian @ (root * residuals).ravel())
        rotvec, translation, delay = np.split(step, np.cumsum([len(axes[0]), len(axes[1])]))
        quaternion = group.multiply(group.exp(rotvec @ axes[0]), fit.body.quaternions)
        body = Poses(fit.body.positions + translation @ axes[1], quaternion)
        seconds = float(np.clip(delay.sum(), -_MAX_OFFSET_STEP, _MAX_OFFSET_STEP))
        fit = replace(fit, offset=fit.offset + round(seconds * NANOSECONDS), body=body)
        if np.abs(step).max() < 2e-5:
            break
    return fit


def _observability(problem: _Problem, fit: HandEye) -> list[tuple[Array, Array]]:
    """For the rotation and for the lever arm: the observable axes (k, 3), and the others.

    The information matrix is taken between the two sides, so that one's noise is no excitation.
    """
    motions = problem.motions(fit.offset)
    residuals, rotated = problem.residuals(motions, fit.body)
    fractions = motions.known / max(motions.known.sum(), 1)
    weights = problem.weights(residuals, motions.known) * fractions * problem.samples
    covariance = np.einsum("kn,kni,knj->ij", weights, rotated - residuals, rotated)
    information, axes = _eigen(np.trace(covariance) * np.eye(3) - covariance)
    observable = information > _MAX_ROTATION_STD**-2
    rotation = (axes[observable], axes[~observable]) if observable.sum() > 1 else (NO_AXES, axes)
    if problem.parts == 1:
        return [rotation, (NO_AXES, np.eye(3))]
    body = group.matrices(fit.body.quaternions)
    ours = body @ group.matrices(motions.estimate.quaternions) @ body.T - np.eye(3)
    gram = np.swapaxes(group.matrices(motions.truth.quaternions) - np.eye(3), 1, 2) @ ours
    information, axes = _eigen(np.tensordot(weights[1], gram, 1))
    excitation = np.einsum("ai,ij,aj->a", axes, np.tensordot(fractions, gram, 1), axes)
    observable = (information > _MAX_LEVER_ARM_STD**-2) & (excitation > _MIN_EXCITATION**2)
    return [rotation, (axes[observable], axes[~observable])]


def _eigen(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix + matrix.T)
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(3)])
    return values / 2, (vectors * signs).T


def _swing(quaternion: Array, axes: Array) -> Array:
    """The swing of a swing-twist decomposition: `quaternion` less its rotation about `axes`."""
    if len(axes) != 1:
        return IDENTITY if len(axes) else quaternion
    twist = np.append(axes[0] * (axes[0] @ quaternion[:3]), quaternion[3])
    size = norms(twist)
    return group.multiply(group.conjugate(twist / size), quaternion) if size > 1e-6 else quaternion
