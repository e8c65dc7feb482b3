"""A trajectory for interpolation: in time order, with its invalid rows and gaps marked."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Mask, Stamps, checked_array
from lie_observers.errors import InputError
from lie_observers.evaluation.poses import IDENTITY, Poses, conjugate, exp, log, multiply, norms
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, Trajectory

_SAME_STAMP = 2_000  # ns: seconds since 1970 in a float are only good to a quarter of a µs
REWIND = NANOSECONDS  # a longer step back is a new pass, and a shorter one is disorder
_MAX_POSITION = 1e9  # m: beyond it a position is a driver's mark for "unknown"


@dataclass(frozen=True, eq=False)
class PoseSeries:
    """Strictly rising stamps (n,) with finite poses, of which the `valid` ones are measured."""

    stamps: Stamps
    poses: Poses
    valid: Mask
    max_gap: float = 0.0  # s, or 0 to judge by the sample period

    @cached_property
    def period(self) -> float:
        """The sample period in s. Not the median step, which is tiny if stamps come in bursts."""
        steps = np.diff(self.stamps)
        if not len(steps):
            return 0.0
        median = float(np.median(steps))
        usual = steps[steps <= min(np.percentile(steps, 95), max(3 * median, 5e7))]
        return max(median, float(usual.mean())) / NANOSECONDS

    @property
    def seconds(self) -> float:
        """For how long it is measured."""
        return float(self.valid.sum()) * self.period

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
        return bool((self.poses.positions.any(axis=1) & self.valid).any())

    @cached_property
    def _can_interpolate(self) -> Mask:
        return np.append(self.valid[:-1] & self.valid[1:] & ~self.gaps, False)

    def between(self, first: int, last: int) -> "PoseSeries":
        """The rows from the stamp `first` to the stamp `last`."""
        rows = slice(*np.searchsorted(self.stamps, [first - _SAME_STAMP, last + _SAME_STAMP + 1]))
        if rows.stop - rows.start == len(self.stamps):
            return self
        return PoseSeries(self.stamps[rows], self.poses[rows], self.valid[rows], self.max_gap)

    def interpolate(self, stamps: Stamps) -> tuple[Poses, Mask]:
        """The poses at `stamps` by slerp, and which are known: none across gaps or invalid rows."""
        last = len(self.stamps) - 1
        before = np.clip(np.searchsorted(self.stamps, stamps + _SAME_STAMP, "right") - 1, 0, last)
        after = np.minimum(before + 1, last)
        elapsed = stamps - self.stamps[before]
        inside = self._can_interpolate[before] & (elapsed > 0)
        known = inside | (self.valid[before] & (np.abs(elapsed) <= _SAME_STAMP))
        step = np.maximum(self.stamps[after] - self.stamps[before], 1)
        fraction = np.where(inside, elapsed / step, 0.0)[:, None]
        start, end = self.poses[before], self.poses[after]
        rotvec = log(multiply(conjugate(start.quaternions), end.quaternions))
        positions = start.positions + fraction * (end.positions - start.positions)
        return Poses(positions, multiply(start.quaternions, exp(fraction * rotvec))), known


def checked_series(
    trajectory: Trajectory, name: str, notices: Notices, max_gap: float = 0.0
) -> tuple[PoseSeries, Mask]:
    """Check and order `trajectory`, the "estimate" or "truth". Also gives its scored rows."""
    stamps = np.asarray(trajectory.stamps)
    if not stamps.size:
        raise InputError(f"The {name} has no rows. Check the program that wrote it.")
    if stamps.ndim != 1 or stamps.dtype.kind not in "iu":
        raise InputError(f"The {name} has no stamps. Give it a row of integer nanoseconds.")
    count, stamps = len(stamps), stamps.astype(np.int64, copy=False)
    rows = rows_in_order(stamps, name, notices)
    positions = checked_array(f"The {name}'s positions", trajectory.positions, (count, 3))[rows]
    quats = checked_array(f"The {name}'s quaternions", trajectory.quaternions, (count, 4))[rows]
    with np.errstate(over="ignore", invalid="ignore"):
        norm = norms(quats)
        valid = (norm > 0.1) & (norm < 10) & (norms(positions) < _MAX_POSITION)
    if not valid.all():
        positions = np.where(valid[:, None], positions, 0.0)
        quats, norm = np.where(valid[:, None], quats, IDENTITY), np.where(valid, norm, 1.0)
    if np.abs(norm - 1).max() > 1e-12:
        quats = quats / norm[:, None]
    scored = np.ones(count, dtype=bool) if trajectory.scored is None else trajectory.scored
    return PoseSeries(stamps[rows], Poses(positions, quats), valid, max_gap), scored[rows]


def rows_in_order(stamps: Stamps, name: str, notices: Notices) -> NDArray[np.intp] | slice:
    """The rows by rising stamp, each stamp once. Of a clock that restarts, the longest pass."""
    steps = np.diff(stamps)
    if (steps > 0).all():
        return slice(None)
    rows = np.arange(len(stamps))
    passes = np.split(rows, np.flatnonzero(steps < -REWIND) + 1)
    # Parts that were only joined in the wrong order, or a stray stamp, cover no time twice.
    spans = sorted(
        np.percentile(stamps[part], [5, 95]).tolist() for part in passes if len(part) > 9
    )
    if any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
        rows = max(passes, key=len)
        notices.warn(
            f"compare.{name}_restarts",
            f"The {name}'s clock starts again {len(passes) - 1} time(s), so only its longest pass "
            f"of {len(rows)} rows is scored. Split the recording to score the others.",
        )
    return rows[np.unique(stamps[rows], return_index=True)[1]]
