"""Bringing an estimate and a truth to the same instants."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Mask, Stamps
from lie_observers.evaluation.poses import Poses
from lie_observers.evaluation.track import Track
from lie_observers.samples import NANOSECONDS

_NEAREST_WITHIN = 0.01  # s, evo's default


@dataclass(frozen=True, eq=False)
class Pairs:
    """Both poses at each of `stamps` (n,), which are on the estimate's clock."""

    stamps: Stamps
    estimate: Poses
    truth: Poses

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, rows: Mask | NDArray[np.intp] | slice) -> "Pairs":
        return Pairs(self.stamps[rows], self.estimate[rows], self.truth[rows])


def truth_is_sparser(estimate: Track, truth: Track) -> bool:
    """Whether the estimate is the one to interpolate, which it is only if clearly denser."""
    return truth.period > 1.5 * estimate.period > 0 or len(truth.stamps) == 1


def pair_interpolated(estimate: Track, truth: Track, offset: int) -> Pairs:
    """Read the denser track at the other's stamps. `offset` is added to the truth's."""
    if truth_is_sparser(estimate, truth):
        poses, known = estimate.at(truth.stamps + offset)
        return Pairs(truth.stamps + offset, poses, truth.poses)[known & truth.usable]
    poses, known = truth.at(estimate.stamps - offset)
    return Pairs(estimate.stamps, estimate.poses, poses)[known & estimate.usable]


def pair_nearest(estimate: Track, truth: Track, offset: int) -> Pairs:
    """Give each row of the shorter track the other's nearest within 10 ms, as benchmarks do."""
    if len(truth.stamps) > len(estimate.stamps):
        ours, theirs = _nearest(estimate.stamps, truth.stamps + offset)
    else:
        theirs, ours = _nearest(truth.stamps + offset, estimate.stamps)
    pairs = Pairs(estimate.stamps[ours], estimate.poses[ours], truth.poses[theirs])
    return pairs[estimate.usable[ours] & truth.usable[theirs]]


def _nearest(few: Stamps, many: Stamps) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    # In float seconds, as a reader of the TUM files has them, so that ties fall the same way.
    wanted, offered = (s // NANOSECONDS + s % NANOSECONDS / NANOSECONDS for s in (few, many))
    after = np.minimum(np.searchsorted(offered, wanted, "right"), len(offered) - 1)
    before = np.maximum(after - 1, 0)
    earlier = np.abs(wanted - offered[before]) <= np.abs(offered[after] - wanted)
    nearest = np.where(earlier, before, after)
    close = np.flatnonzero(np.abs(offered[nearest] - wanted) <= _NEAREST_WITHIN)
    return close, nearest[close]
