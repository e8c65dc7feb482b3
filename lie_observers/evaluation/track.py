"""A trajectory made fit for look-up: in time order, with its unusable rows and gaps marked."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Mask, Stamps, checked_array
from lie_observers.errors import InputError
from lie_observers.evaluation.poses import IDENTITY, Poses, conjugate, exp, lengths, log, multiply
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, Trajectory

_SAME_STAMP = 2_000  # ns: seconds since 1970 in a float are only good to a quarter of a µs
_RESTART = NANOSECONDS  # a longer step back is a new pass, and a shorter one is disorder
_FARTHEST = 1e9  # m: beyond it a position is a driver's mark for "unknown"


@dataclass(frozen=True, eq=False)
class Track:
    """Strictly rising stamps (n,) with finite poses, of which those marked `usable` are real."""

    stamps: Stamps
    poses: Poses
    usable: Mask
    max_gap: float = 0.0  # s, or 0 to judge by the usual step

    @cached_property
    def period(self) -> float:
        """The usual step in seconds. Stamps that come in bursts have a tiny median, so not that."""
        steps = np.diff(self.stamps)
        if not len(steps):
            return 0.0
        median = float(np.median(steps))
        usual = steps[steps <= min(np.percentile(steps, 95), max(3 * median, 5e7))]
        return max(median, float(usual.mean())) / NANOSECONDS

    @cached_property
    def gaps(self) -> Mask:
        """Which of the n - 1 steps have rows missing."""
        steps = np.diff(self.stamps) / NANOSECONDS
        if not len(steps):
            return np.zeros(0, dtype=bool)
        bursts = min(1.5 * float(np.percentile(steps, 90)), 0.05)
        return steps > (self.max_gap or max(2.5 * self.period, bursts))

    @cached_property
    def has_position(self) -> bool:
        """Attitude alone is written with zero positions."""
        return bool((self.poses.positions.any(axis=1) & self.usable).any())

    @cached_property
    def _bridged(self) -> Mask:
        return np.append(self.usable[:-1] & self.usable[1:] & ~self.gaps, False)

    def at(self, stamps: Stamps) -> tuple[Poses, Mask]:
        """The poses at `stamps`, and which are known: none is read across a gap or a hidden row."""
        last = len(self.stamps) - 1
        before = np.clip(np.searchsorted(self.stamps, stamps + _SAME_STAMP, "right") - 1, 0, last)
        after = np.minimum(before + 1, last)
        elapsed = stamps - self.stamps[before]
        between = self._bridged[before] & (elapsed > 0)
        known = between | (self.usable[before] & (np.abs(elapsed) <= _SAME_STAMP))
        step = np.maximum(self.stamps[after] - self.stamps[before], 1)
        share = np.where(between, elapsed / step, 0.0)[:, None]
        start, end = self.poses[before], self.poses[after]
        turn = log(multiply(conjugate(start.quaternions), end.quaternions))
        positions = start.positions + share * (end.positions - start.positions)
        return Poses(positions, multiply(start.quaternions, exp(share * turn))), known


def make_track(
    trajectory: Trajectory, name: str, notices: Notices, max_gap: float = 0.0
) -> tuple[Track, Mask]:
    """Check and order `trajectory`, the "estimate" or "truth". Also gives its scored rows."""
    stamps = np.asarray(trajectory.stamps)
    if not stamps.size:
        raise InputError(f"The {name} has no rows. Check the program that wrote it.")
    if stamps.ndim != 1 or stamps.dtype.kind not in "iu":
        raise InputError(f"The {name} has no stamps. Give it a row of integer nanoseconds.")
    count, stamps = len(stamps), stamps.astype(np.int64, copy=False)
    rows = _rows_in_order(stamps, name, notices)
    positions = checked_array(f"The {name}'s positions", trajectory.positions, (count, 3))[rows]
    turns = checked_array(f"The {name}'s quaternions", trajectory.quaternions, (count, 4))[rows]
    with np.errstate(over="ignore", invalid="ignore"):
        size = lengths(turns)
        usable = (size > 0.1) & (size < 10) & (lengths(positions) < _FARTHEST)
    if not usable.all():
        positions = np.where(usable[:, None], positions, 0.0)
        turns, size = np.where(usable[:, None], turns, IDENTITY), np.where(usable, size, 1.0)
    if np.abs(size - 1).max() > 1e-12:
        turns = turns / size[:, None]
    scored = np.ones(count, dtype=bool) if trajectory.scored is None else trajectory.scored
    return Track(stamps[rows], Poses(positions, turns), usable, max_gap), scored[rows]


def _rows_in_order(stamps: Stamps, name: str, notices: Notices) -> NDArray[np.intp] | slice:
    steps = np.diff(stamps)
    if (steps > 0).all():
        return slice(None)
    passes = np.split(np.arange(len(stamps)), np.flatnonzero(steps < -_RESTART) + 1)
    rows = np.concatenate(passes)
    longest = max(passes, key=len)
    # Parts that were only joined in the wrong order, or a stray stamp, cover no time twice.
    spans = sorted(
        np.percentile(stamps[part], [5, 95]).tolist() for part in passes if len(part) > 9
    )
    if any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
        rows = longest
        notices.warn(
            f"compare.{name}_restarts",
            f"The {name}'s clock starts again {len(passes) - 1} time(s), so only its longest pass "
            f"of {len(rows)} rows is scored. Split the recording to score the others.",
        )
    return rows[np.unique(stamps[rows], return_index=True)[1]]
