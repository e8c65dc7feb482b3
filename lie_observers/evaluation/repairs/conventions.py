"""A trajectory's attitudes against its positions and the other trajectory.

Each way to misread a file is a hypothesis, scored by the residual of the hand-eye fit to relative
poses (`hand_eye.py`) that it leaves. A quaternion in the wrong order is the inverse rotation
between two constant ones, so several hypotheses often fit alike. The likeliest is applied,
and the others are named.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from lie_observers.arrays import Array
from lie_observers.evaluation import poses as group
from lie_observers.evaluation.association import Pairs, associate_interpolated
from lie_observers.evaluation.hand_eye import NOISE_FLOOR
from lie_observers.evaluation.pose_series import PoseSeries
from lie_observers.evaluation.poses import Poses, conjugate, matrices, norms
from lie_observers.geometry import so3
from lie_observers.samples import NANOSECONDS

_SPAN = NANOSECONDS  # of a relative pose: long against the poses' noise, short against drift
_MIN_MOTIONS, _MAX_MOTIONS = 10, 300
_ITERATIONS = 5
_HOPELESS = 3.0  # times the plain reading's cost: a hypothesis that is worse is iterated no more
_BETTER = 2.0  # the factor by which a hypothesis must lower the residual
_SHORT = 10.0  # s: a run of this length fits by chance more easily, and needs twice that factor
_MIN_RESIDUAL = 0.003  # of the motion: interpolation alone leaves as much
_ALIKE = 1.2  # residuals within this factor cannot be told apart
_MAX_RESIDUAL = 0.4  # of the motion, in what a hypothesis claims to explain
_PARALLEL = np.cos(np.radians(10.0))  # two axes that are nearer are one
_MIN_TURN = 5.0  # degrees between two worlds: less is an estimator's own error
_MAX_SIDESLIP = 0.03  # of the squared speed, off one axis of a body that drives: 10° RMS

SIDES = ("the estimate", "the truth")
_SCALAR_FIRST = "quaternions with the scalar first (w x y z, not x y z w)"
_SCALAR_LAST = "quaternions x y z w that are read as w x y z"
_INVERTED = "inverted attitudes (the world in the body)"
_READINGS: dict[str, Callable[[Poses], Poses]] = {
    _SCALAR_FIRST: lambda p: Poses(p.positions, np.roll(p.quaternions, -1, axis=-1)),
    _INVERTED: lambda p: Poses(p.positions, conjugate(p.quaternions)),
    _SCALAR_LAST: lambda p: Poses(p.positions, np.roll(p.quaternions, 1, axis=-1)),
    "inverted poses (the world in the body)": lambda p: p.between(Poses.from_values()),
    "left-handed axes (one is mirrored)": lambda p: replace(p, positions=-p.positions),
}
_OF_ATTITUDE = 3  # the first so many need no positions


@dataclass(frozen=True, eq=False)
class Convention:
    """How `sides` are misread: by one of `_READINGS`, or with positions that lack a `turn`."""

    sides: tuple[int, ...] = ()
    reading: str = ""
    turn: Array | None = field(default=None, repr=False)  # (3, 3), a rotation or a reflection

    def undone(self, side: int, poses: Poses) -> Poses:
        """The poses of the estimate (0) or of the truth (1), as they were meant."""
        if side not in self.sides:
            return poses
        if self.turn is None:
            return _READINGS[self.reading](poses)
        return replace(poses, positions=poses.positions @ self.turn.T)

    @property
    def degrees(self) -> float:
        """The angle of the `turn`. Infinite for a reflection or any other misreading."""
        if self.turn is None or np.linalg.det(self.turn) < 0:
            return np.inf if self.sides else 0.0
        return float(np.degrees(group.angles(so3.to_quaternion(self.turn))))

    def __str__(self) -> str:
        subject = f"{SIDES[self.sides[0]]} has" if len(self.sides) == 1 else "both have"
        if self.turn is None:
            return f"{subject} {self.reading}"
        how = "mirrored" if np.isinf(self.degrees) else f"{self.degrees:.0f}° apart"
        return f"{subject} positions and attitudes in different worlds ({how})"


class _Motions:
    """One side's relative poses, from each of the first half of `poses` to one of the second."""

    def __init__(self, poses: Poses) -> None:
        half = len(poses.positions) // 2
        relative = poses[:half].between(poses[half:])
        self.quaternions = relative.quaternions
        self.vectors = np.array([group.sine_vectors(relative.quaternions), relative.positions])
        self.sizes = np.sqrt(np.mean(norms(self.vectors) ** 2, axis=1))
        self.moved = poses.positions[half:] - poses.positions[:half]
        self.attitudes = matrices(poses.quaternions[:half])
        self.levers = matrices(relative.quaternions) - np.eye(3)


@dataclass(frozen=True, eq=False)
class _Trial:
    convention: Convention
    costs: list[float]  # at each iteration: one over the likelihood, with no variance known
    residuals: Array  # RMS, of the rotations and then the translations
    motion: Array  # likewise, of the side that has less
    shared: int  # how many of these the two share: the worlds' z, and the bodies' axes
    drives: int  # how many of the two move along one of their own axes

    @property
    def cost(self) -> float:
        return self.costs[-1]


def find_conventions(
    estimate: PoseSeries,
    truth: PoseSeries,
    offsets: Iterable[int],
    with_position: bool,
    suspects: Sequence[int],
) -> list[Convention]:
    """The misreadings of the sides `suspects` that fit far better than none, the likeliest first.

    `offsets` are the time offsets at which the two may match.
    """
    readings = list(_READINGS)[: None if with_position else _OF_ATTITUDE]
    hypotheses = [Convention((side,), each) for each in readings for side in suspects]
    hypotheses += [Convention((side,), turn=np.eye(3)) for side in suspects if with_position]
    if len(suspects) == 2:
        hypotheses += [Convention((0, 1), each) for each in readings[:4]]
    tables = []
    for offset in offsets:
        pairs = associate_interpolated(estimate, truth, offset)
        starts = np.arange(0, len(pairs), max(1, len(pairs) // _MAX_MOTIONS))
        ends = np.searchsorted(pairs.stamps, pairs.stamps[starts] + _SPAN)
        rows = np.array([starts, ends])[:, ends < len(pairs)]
        if rows.shape[1] >= _MIN_MOTIONS:
            tables.append(_trials(hypotheses, pairs[rows.ravel()], with_position))
    seconds = min(estimate.seconds, truth.seconds)
    if not tables or seconds < _SHORT / 4:
        return []
    trials = [min(each, key=lambda trial: trial.cost) for each in zip(*tables, strict=True)]
    plain = min((t for t in trials if t.convention.degrees < _MIN_TURN), key=lambda t: t.cost)
    trials = [plain, *(each for each in trials if _is_credible(each, plain))]
    least = min(each.cost for each in trials)
    alike = [each for each in trials if each.cost < _ALIKE * least]
    if plain.cost * seconds < _BETTER * (seconds + _SHORT) * least:
        alike = [each for each in alike if seconds > _SHORT / 2 and _is_borne_out(each, plain)]
    most = max((each.drives for each in alike), default=0)
    alike = [each for each in alike if each.drives == most]
    closest = 1.1 * min((each.residuals.prod() for each in alike), default=0.0)
    alike.sort(key=lambda t: (-t.shared, len(t.convention.sides), t.residuals.prod() > closest))
    return [each.convention for each in alike]


def _is_credible(trial: _Trial, plain: _Trial) -> bool:
    """Whether it is a misreading, and what it improves then matches."""
    improved = trial.residuals * _ALIKE < plain.residuals
    is_poor = (trial.residuals > _MAX_RESIDUAL * trial.motion)[improved].any()
    return not is_poor and trial.convention.degrees >= _MIN_TURN


def _is_borne_out(trial: _Trial, plain: _Trial) -> bool:
    """Whether more than its residual, which is hardly lower, speaks for the hypothesis."""
    # Two that are misread alike still match, and only a body that drives gives them away.
    if trial.drives == 2 and not plain.drives:
        return True
    is_order = trial.convention.reading == _SCALAR_FIRST and len(trial.convention.sides) == 1
    return is_order and trial.shared > plain.shared and trial.cost * _ALIKE < plain.cost


def _drives(motions: _Motions, translations: Array) -> bool:
    """Whether the body moves along one of its own axes, as a car does."""
    chords = group.rotate(group.exp(-group.log(motions.quaternions) / 2), translations)
    spread = np.linalg.eigvalsh(chords.T @ chords)
    return bool(spread[:2].sum() < _MAX_SIDESLIP * spread.sum())


def _trials(hypotheses: list[Convention], pairs: Pairs, with_position: bool) -> list[_Trial]:
    """Of the plain reading, and then of each hypothesis."""

    @cache
    def read(side: int, reading: str) -> _Motions:
        poses = pairs.truth if side else pairs.estimate
        return _Motions(_READINGS[reading](poses) if reading else poses)

    def tried(each: Convention, rivals: list[float]) -> _Trial:
        sides = [read(side, each.reading * (side in each.sides)) for side in (0, 1)]
        return _tried(each, sides, with_position, rivals)

    plain = tried(Convention(), [np.inf] * _ITERATIONS)
    return [plain, *(tried(each, plain.costs) for each in hypotheses)]


def _tried(
    convention: Convention, sides: list[_Motions], with_position: bool, rivals: list[float]
) -> _Trial:
    """Fit the hand-eye transform and any turn, while that keeps up with the costs `rivals`."""
    turn, parts, costs = convention.turn, 1 + with_position, []
    # The side whose positions are turned comes first.
    ours, theirs = sides[::-1] if turn is not None and convention.sides == (1,) else sides
    a, b, levers, half = ours.vectors.copy(), theirs.vectors, theirs.levers, len(ours.moved)
    motion = np.minimum(ours.sizes, theirs.sizes)[:parts]
    # The rotations come first, since the lever arm and the turn are not known yet.
    weights = 1 / (theirs.sizes + NOISE_FLOOR)[:, None] ** 2 * [[1.0], [1e-4]] * np.ones(half)
    expected = b.copy()
    for rival in rivals:
        weights[parts:] = 0
        body = so3.nearest(np.einsum("kn,kni,knj->ij", weights, expected, a) + 1e-9 * np.eye(3))
        if turn is not None:
            wanted = np.einsum("nij,nj->ni", ours.attitudes, expected[1] @ body)
            covariance = (weights[1] * wanted.T) @ ours.moved
            # What a flat or straight path leaves open is neither turned nor mirrored.
            covariance += 1e-3 * np.linalg.norm(covariance) * np.eye(3)
            left, _, right = np.linalg.svd(covariance)
            turn = left @ right
            a[1] = np.einsum("nji,nj->ni", ours.attitudes, ours.moved @ turn.T)
        rotated = a @ body.T
        weighted = (levers * weights[1][:, None, None]).reshape(-1, 3).T
        normal = weighted @ levers.reshape(-1, 3) + np.eye(3)
        lever_arm = np.linalg.solve(normal, weighted @ (rotated[1] - b[1]).ravel())
        expected[1] = b[1] + levers @ lever_arm
        squares = norms(rotated - expected) ** 2
        # Winsorised, so that a jump or a transient decides nothing.
        largest = np.sort(squares, axis=1)[:, half - 1 - half // 10, None]
        variance = np.minimum(squares, largest).mean(axis=1) + NOISE_FLOOR**2
        weights = 1 / (variance[:, None] + squares / 4)
        residuals = np.sqrt(variance[:parts])
        costs.append(float(np.hypot(residuals, _MIN_RESIDUAL * motion).prod()))
        if turn is None and costs[-1] > _HOPELESS * rival:  # a turn waits for the lever arm
            break
    verticals = theirs.attitudes[:, 2] @ body * ours.attitudes[:, 2]
    cosines = np.array([verticals.sum(axis=1).mean(), (np.trace(body) - 1) / 2])
    shared = int((cosines > _PARALLEL).sum())
    is_finished = with_position and len(costs) == _ITERATIONS
    drives = _drives(ours, a[1]) + _drives(theirs, b[1]) if is_finished else 0
    return _Trial(replace(convention, turn=turn), costs, residuals, motion, shared, drives)
