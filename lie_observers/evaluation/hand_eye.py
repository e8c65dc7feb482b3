"""The marker-to-sensor transform and the fine clock offset, fitted together.

Over any span the marker body moves by (R, p) and the estimated body by (R', p'), each in its own
axes. With the sensor turned by Q and shifted by b on the marker body,

    Q axis(R') = axis(R)        Q p' = p + (R - I) b

whatever the two world frames are. Fitting these, and not the poses themselves, keeps an estimate's
drift from passing for a mounting or a delay. Each span is weighed by its own residual, and outliers
by Cauchy's function.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.evaluation import poses as group
from lie_observers.evaluation.pairing import truth_is_sparser
from lie_observers.evaluation.poses import IDENTITY, Poses, lengths, rotate
from lie_observers.evaluation.track import Track
from lie_observers.samples import NANOSECONDS

_SPANS = (0.25, 1.0, 4.0)  # s
_MOST_ANCHORS = 800
_LEAST_MOTIONS = 6
_MOST_ITERATIONS = 15
_LONGEST_CLOCK_STEP = 0.1  # s
_NOISE_FLOOR = np.array([np.radians(0.05), 0.0005])  # rad and m
# Errors are correlated in time, so a recording counts as one trial a second, up to this many.
_MOST_TRIALS = 25
_TOLD_ROTATION = np.radians(10.0)  # the largest standard error at which a part counts as found
_TOLD_TRANSLATION = 0.1  # m
_LEAST_TURN = np.radians(1.0)  # RMS, to show a lever arm


def _no_axes() -> Array:
    return np.zeros((0, 3))


@dataclass(frozen=True, eq=False)
class HandEye:
    """`offset` in ns and `body`, with the unit axes (k, 3) that the motion leaves open.

    `misfit` is the residual as a share of the motion, and is infinite if nothing could be fitted.
    """

    offset: int
    body: Poses
    misfit: float = np.inf
    open_rotation: Array = field(default_factory=_no_axes)
    open_translation: Array = field(default_factory=_no_axes)


@dataclass(frozen=True, eq=False)
class _Moves:
    estimate: Poses
    truth: Poses
    known: Mask


class _Problem:
    """Motions between rows of the sparser track, with the denser one read at the same times."""

    def __init__(self, estimate: Track, truth: Track, offset: int, with_position: bool) -> None:
        self.kinds = 2 if with_position else 1
        self._swapped = truth_is_sparser(estimate, truth)
        sparse, self._dense = (truth, estimate) if self._swapped else (estimate, truth)
        rows = np.flatnonzero(sparse.usable)
        times = sparse.stamps[rows] + (offset if self._swapped else -offset)
        rows = rows[(times >= self._dense.stamps[0]) & (times <= self._dense.stamps[-1])]
        stamps = sparse.stamps[rows]
        anchors = np.arange(0, len(rows), max(1, -(-len(rows) // _MOST_ANCHORS)))
        starts = np.tile(anchors, len(_SPANS))
        spans = np.repeat(np.arange(len(_SPANS)), len(anchors))
        ends = np.searchsorted(stamps, stamps[starts] + np.int64(1e9 * np.take(_SPANS, spans)))
        inside = ends < len(rows)
        starts, ends, self.spans = starts[inside], ends[inside], spans[inside]
        self._times = stamps[starts], stamps[ends]
        self._fixed = sparse.poses[rows[starts]].towards(sparse.poses[rows[ends]])
        self.trials = min(max(len(rows) * sparse.period, 1.0), _MOST_TRIALS)
        # Wide enough that the slope is the motion's, and not the noise's between two rows.
        self.nudge = round(max(self._dense.period, 0.02) * NANOSECONDS)

    def moves(self, offset: int) -> _Moves:
        shift = offset if self._swapped else -offset
        (start, has_start), (end, has_end) = (self._dense.at(t + shift) for t in self._times)
        pair = (start.towards(end), self._fixed)
        return _Moves(*(pair if self._swapped else pair[::-1]), has_start & has_end)

    def residuals(self, moves: _Moves, body: Poses) -> Array:
        """(kinds, n, 3), in the marker's axes."""
        marker = moves.truth
        swing = rotate(marker.quaternions, body.positions) - body.positions
        wanted = np.array([group.sine_vectors(marker.quaternions), marker.positions + swing])
        return self.seen(moves, body) - wanted[: self.kinds]

    def seen(self, moves: _Moves, body: Poses) -> Array:
        """The estimate's turns and shifts (kinds, n, 3), in the marker's axes."""
        vectors = np.array(
            [group.sine_vectors(moves.estimate.quaternions), moves.estimate.positions]
        )
        return vectors[: self.kinds] @ group.matrices(body.quaternions).T

    def weights(self, residuals: Array, known: Mask) -> Array:
        """(kinds, n): one over the variance, less for outliers, and zero where not known."""
        sizes, weights = lengths(residuals), np.zeros(residuals.shape[:2])
        for span in np.unique(self.spans[known]):
            rows = known & (self.spans == span)
            # Not the median: a body may lie still, and fit perfectly, for most of a recording.
            usual = np.percentile(sizes[:, rows], 80, axis=1) / 2
            variance = (usual**2 + _NOISE_FLOOR[: self.kinds] ** 2)[:, None]
            weights[:, rows] = 1 / (variance + sizes[:, rows] ** 2 / 16)
        return weights


def fit_hand_eye(
    estimate: Track,
    truth: Track,
    start: HandEye,
    *,
    with_position: bool,
    fit_clock: bool,
    fit_body: bool,
) -> HandEye:
    """Refine `start`, whose offset is right to about 0.1 s. Open parts of the body become zero."""
    problem = _Problem(estimate, truth, start.offset, with_position)
    moves = problem.moves(start.offset)
    if moves.known.sum() < _LEAST_MOTIONS:
        unknown = np.eye(3) if fit_body else _no_axes()
        return replace(start, open_rotation=unknown, open_translation=unknown)
    if not fit_body:
        return _refine(problem, start, [_no_axes(), _no_axes()], fit_clock)
    first = replace(start, body=Poses(np.zeros(3), _first_rotation(problem, moves)))
    free = _refine(problem, first, [np.eye(3), np.eye(3)], fit_clock)
    (turn_axes, turn_told), (shift_axes, shift_told) = _told_axes(problem, free)
    if turn_told.sum() < 2:
        turn_told[:] = False
    body = Poses(
        free.body.positions @ shift_axes[shift_told].T @ shift_axes[shift_told],
        _without_turns(free.body.quaternions, turn_axes[~turn_told]),
    )
    found = HandEye(free.offset, body, free.misfit, turn_axes[~turn_told], shift_axes[~shift_told])
    if turn_told.all() and (shift_told.all() or not with_position):
        return found
    return _refine(problem, found, [turn_axes[turn_told], shift_axes[shift_told]], fit_clock)


def _first_rotation(problem: _Problem, moves: _Moves) -> Array:
    ours = problem.seen(moves, Poses.from_values())
    theirs = ours - problem.residuals(moves, Poses.from_values())
    # Shifts count less than turns, since the lever arm is not known yet.
    weights = problem.weights(theirs, moves.known) * np.array([1.0, 0.05])[: problem.kinds, None]
    profile = np.einsum("kn,kni,knj->ij", weights, theirs, ours)
    return group.best_rotation(profile + 1e-9 * np.eye(3))


def _refine(problem: _Problem, fit: HandEye, axes: list[Array], fit_clock: bool) -> HandEye:
    """Gauss-Newton, which turns the body about `axes[0]` and shifts it along `axes[1]`."""
    for _ in range(_MOST_ITERATIONS):
        moves = problem.moves(fit.offset)
        residuals, seen = problem.residuals(moves, fit.body), problem.seen(moves, fit.body)
        columns = [np.cross(axis, seen) for axis in axes[0]]
        for axis in axes[1]:
            swing = axis - rotate(moves.truth.quaternions, axis)
            columns.append(np.array([np.zeros_like(swing), swing])[: problem.kinds])
        known = moves.known
        if fit_clock:
            early, late = (problem.moves(fit.offset + sign * problem.nudge) for sign in (-1, 1))
            change = problem.residuals(late, fit.body) - problem.residuals(early, fit.body)
            sloped = (early.known & late.known)[:, None]
            columns.append(sloped * change * NANOSECONDS / (2 * problem.nudge))
        if known.sum() < _LEAST_MOTIONS:
            return replace(fit, misfit=np.inf)
        root = np.sqrt(problem.weights(residuals, known))[..., None]
        size = np.linalg.norm(root * seen) + 1e-9
        fit = replace(fit, misfit=float(np.linalg.norm(root * residuals) / size))
        if not columns:
            break
        jacobian = (np.array(columns) * root).reshape(len(columns), -1)
        damped = jacobian @ jacobian.T + np.eye(len(columns))
        step = np.linalg.solve(damped, -jacobian @ (root * residuals).ravel())
        turn, shift, delay = np.split(step, np.cumsum([len(axes[0]), len(axes[1])]))
        body = Poses(
            fit.body.positions + shift @ axes[1],
            group.multiply(group.exp(turn @ axes[0]), fit.body.quaternions),
        )
        seconds = float(np.clip(delay.sum(), -_LONGEST_CLOCK_STEP, _LONGEST_CLOCK_STEP))
        fit = replace(fit, offset=fit.offset + round(seconds * NANOSECONDS), body=body)
        if np.abs(step).max() < 2e-5:
            break
    return fit


def _told_axes(problem: _Problem, fit: HandEye) -> list[tuple[Array, Mask]]:
    """For the turn and for the shift: three axes as rows, and whether each is well determined.

    The information is taken between the two tracks, so that the noise of one is not taken for
    motion.
    """
    moves = problem.moves(fit.offset)
    residuals, seen = problem.residuals(moves, fit.body), problem.seen(moves, fit.body)
    share = moves.known / max(moves.known.sum(), 1)
    weights = problem.weights(residuals, moves.known) * share * problem.trials
    profile = np.einsum("kn,kni,knj->ij", weights, seen - residuals, seen)
    information, axes = _principal(np.trace(profile) * np.eye(3) - profile)
    turns = (axes, information > _TOLD_ROTATION**-2)
    if problem.kinds == 1:
        return [turns, (np.eye(3), np.zeros(3, dtype=bool))]
    body = group.matrices(fit.body.quaternions)
    ours = body @ group.matrices(moves.estimate.quaternions) @ body.T - np.eye(3)
    swings = np.swapaxes(group.matrices(moves.truth.quaternions) - np.eye(3), 1, 2) @ ours
    information, axes = _principal(np.tensordot(weights[1], swings, 1))
    turned = np.einsum("ai,ij,aj->a", axes, np.tensordot(share, swings, 1), axes)
    return [turns, (axes, (information > _TOLD_TRANSLATION**-2) & (turned > _LEAST_TURN**2))]


def _principal(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix + matrix.T)
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(3)])
    return values / 2, (vectors * signs).T


def _without_turns(quaternion: Array, axes: Array) -> Array:
    """The smallest rotation that differs from `quaternion` only by turns about `axes`."""
    if len(axes) != 1:
        return IDENTITY if len(axes) else quaternion
    twist = np.append(axes[0] * (axes[0] @ quaternion[:3]), quaternion[3])
    size = lengths(twist)
    return group.multiply(group.conjugate(twist / size), quaternion) if size > 1e-6 else quaternion
