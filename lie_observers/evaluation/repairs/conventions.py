"""A trajectory's attitudes against its positions and the other trajectory.

Each way to misread a file is a hypothesis, scored by the residual of the hand-eye fit to relative
poses (`hand_eye.py`) that it leaves. A quaternion in the wrong order is the inverse rotation
between two constant ones, so several hypotheses often fit alike. The likeliest is applied,
and the others are named.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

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
_READINGS: dict[str, Callable[[Poses], Poses]] = {
    _SCALAR_FIRST: lambda p: replace(p, quaternions=np.roll(p.quaternions, -1, axis=-1)),
    "inverted attitudes (the world in the body)": lambda p: replace(
        p, quaternions=conjugate(p.quaternions)
    ),
    "quaternions x y z w that are read as w x y z": lambda p: replace(
        p, quaternions=np.roll(p.quaternions, 1, axis=-1)
    ),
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

    def __str__(self) -> str:
        subject = f"{SIDES[self.sides[0]]} has" if len(self.sides) == 1 else "both have"
        if self.turn is None:
            return f"{subject} {self.reading}"
        how = "mirrored" if np.linalg.det(self.turn) < 0 else f"{_degrees(self.turn):.0f}° apart"
        return f"{subject} positions and attitudes in different worlds ({how})"


@dataclass(frozen=True, eq=False)
class _Trial:
    convention: Convention
    residuals: Array  # RMS, of the rotations and then the translations
    motion: Array  # likewise, of the side that has less
    shared: int  # how many of these the two share: the worlds' z, and the bodies' axes
    drives: int  # how many of the two move along one of their own axes

    @property
    def cost(self) -> float:
        """One over the likelihood, where neither part's variance is known."""
        return float(np.hypot(self.residuals, _MIN_RESIDUAL * self.motion).prod())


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
    hypotheses = [Convention(), *(Convention((s,), each) for each in readings for s in suspects)]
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
            tables.append([_tried(each, pairs[rows.ravel()], with_position) for each in hypotheses])
    seconds = min(each.valid.sum() * each.period for each in (estimate, truth))
    if not tables or seconds < _SHORT / 2:
        return []
    trials = [min(each, key=lambda trial: trial.cost) for each in zip(*tables, strict=True)]
    plain = min((each for each in trials if _is_harmless(each.convention)), key=lambda t: t.cost)
    trials = [plain, *(each for each in trials if _is_credible(each, plain))]
    least = min(each.cost for each in trials)
    alike = [each for each in trials if each.cost < _ALIKE * least]
    if plain.cost * seconds < _BETTER * (seconds + _SHORT) * least:
        alike = [each for each in alike if _is_borne_out(each, plain)]
    most = max((each.drives for each in alike), default=0)
    alike = [each for each in alike if each.drives == most]
    closest = 1.1 * min((each.residuals.prod() for each in alike), default=0.0)
    alike.sort(
        key=lambda each: (-each.shared, len(each.convention.sides), each.residuals.prod() > closest)
    )
    return [each.convention for each in alike]


def _is_credible(trial: _Trial, plain: _Trial) -> bool:
    """Whether it is a misreading, and what it improves then matches."""
    improved = trial.residuals * _ALIKE < plain.residuals
    is_poor = (trial.residuals > _MAX_RESIDUAL * trial.motion)[improved].any()
    return not (is_poor or _is_harmless(trial.convention))


def _is_borne_out(trial: _Trial, plain: _Trial) -> bool:
    """Whether more than its residual, which is hardly lower, speaks for the hypothesis."""
    # Two that are misread alike still match, and only a body that drives gives them away.
    if trial.drives == 2 and not plain.drives:
        return True
    is_order = trial.convention.reading == _SCALAR_FIRST and len(trial.convention.sides) == 1
    return is_order and trial.shared > plain.shared and trial.cost * _ALIKE < plain.cost


def _is_harmless(convention: Convention) -> bool:
    """Whether it is no misreading, or a turn that is within an estimator's error."""
    if (turn := convention.turn) is None:
        return not convention.sides
    return bool(np.linalg.det(turn) > 0 and _degrees(turn) < _MIN_TURN)


def _drives(motions: Poses) -> bool:
    """Whether the body moves along one of its own axes, as a car does."""
    chords = group.rotate(group.exp(-group.log(motions.quaternions) / 2), motions.positions)
    spread = np.linalg.eigvalsh(chords.T @ chords)
    return bool(spread[:2].sum() < _MAX_SIDESLIP * spread.sum())


def _degrees(rotation: Array) -> float:
    return float(np.degrees(group.angles(so3.to_quaternion(rotation))))


def _tried(convention: Convention, pairs: Pairs, with_position: bool) -> _Trial:
    """Fit the hand-eye transform, and any turn, to the motions from one half of `pairs` on."""
    half, parts = len(pairs) // 2, 1 + with_position
    sides = [convention.undone(at, each) for at, each in enumerate((pairs.estimate, pairs.truth))]
    if convention.turn is not None and convention.sides == (1,):
        sides.reverse()  # the side whose positions are turned comes first
    ours, theirs = (each[:half].between(each[half:]) for each in sides)
    a, b = (np.array([group.sine_vectors(m.quaternions), m.positions]) for m in (ours, theirs))
    attitudes = matrices(sides[0].quaternions[:half])
    moved = sides[0].positions[half:] - sides[0].positions[:half]
    levers = matrices(theirs.quaternions) - np.eye(3)
    motion = np.sqrt(np.mean(norms(b) ** 2, axis=1))
    # The rotations come first, since the lever arm and the turn are not known yet.
    weights = 1 / (motion + NOISE_FLOOR)[:, None] ** 2 * [[1.0], [1e-4]] * np.ones(half)
    expected, turn = b.copy(), convention.turn
    for _ in range(_ITERATIONS):
        weights[parts:] = 0
        body = so3.nearest(np.einsum("kn,kni,knj->ij", weights, expected, a) + 1e-9 * np.eye(3))
        if turn is not None:
            wanted = np.einsum("nij,nj->ni", attitudes, expected[1] @ body)
            covariance = (weights[1] * wanted.T) @ moved
            # What a flat or straight path leaves open is neither turned nor mirrored.
            covariance += 1e-3 * np.linalg.norm(covariance) * np.eye(3)
            left, _, right = np.linalg.svd(covariance)
            turn = left @ right
            a[1] = np.einsum("nji,nj->ni", attitudes, moved @ turn.T)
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
    verticals = (matrices(sides[1].quaternions[:half]) @ body)[:, 2] * attitudes[:, 2]
    cosines = np.array([verticals.sum(axis=1).mean(), (np.trace(body) - 1) / 2])
    turned = Poses(a[1], ours.quaternions)
    drives = sum(map(_drives, (turned, theirs))) if with_position else 0
    residuals = np.sqrt(variance[:parts])
    least = np.minimum(motion, np.sqrt(np.mean(norms(a) ** 2, axis=1)))[:parts]
    shared = int((cosines > _PARALLEL).sum())
    return _Trial(replace(convention, turn=turn), residuals, least, shared, drives)
