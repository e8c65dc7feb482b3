"""Association: pairs of an estimated and a true pose at the same instant."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Mask, Stamps
from lie_observers.evaluation.pose_series import PoseSeries
from lie_observers.evaluation.poses import Poses
from lie_observers.samples import NANOSECONDS

_MAX_DIFFERENCE = 0.01  # s, evo's default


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


def truth_is_sparser(estimate: PoseSeries, truth: PoseSeries) -> bool:
    """Whether the estimate is the one to interpolate, which it is only if clearly denser."""
    return truth.period > 1.5 * estimate.period > 0 or len(truth.stamps) == 1


def associate_interpolated(estimate: PoseSeries, truth: PoseSeries, offset: int) -> Pairs:
    """Interpolate the denser side at the other's stamps. `offset` is added to the truth's."""
    if truth_is_sparser(estimate, truth):
        poses, known = estimate.interpolate(truth.stamps + offset)
        return Pairs(truth.stamps + offset, poses, truth.poses)[known & truth.valid]
    poses, known = truth.interpolate(estimate.stamps - offset)
    return Pairs(estimate.stamps, estimate.poses, poses)[known & estimate.valid]


def associate_nearest(estimate: PoseSeries, truth: PoseSeries, offset: int) -> Pairs:
    """Give each row of the shorter side the other's nearest within 10 ms, as evo does."""
    if len(truth.stamps) > len(estimate.stamps):
        ours, theirs = _nearest(estimate.stamps, truth.stamps + offset)
    else:
        theirs, ours = _nearest(truth.stamps + offset, estimate.stamps)
    pairs = Pairs(estimate.stamps[ours], estimate.poses[ours], truth.poses[theirs])
    return pairs[estimate.valid[ours] & truth.valid[theirs]]


def _nearest(few: Stamps, many: Stamps) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    # In float seconds, as a reader of the TUM files has them, so that ties fall the same way.
    query, times = (s // NANOSECONDS + s % NANOSECONDS / NANOSECONDS for s in (few, many))
    after = np.minimum(np.searchsorted(times, query, "right"), len(times) - 1)
    before = np.maximum(after - 1, 0)
    earlier = np.abs(query - times[before]) <= np.abs(times[after] - query)
    nearest = np.where(earlier, before, after)
    close = np.flatnonzero(np.abs(times[nearest] - query) <= _MAX_DIFFERENCE)
    return close, nearest[close]
