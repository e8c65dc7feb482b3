"""A clock that steps or drifts, and the jumps in a trajectory's stamps that may be its steps."""

from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.evaluation.outliers import distance
from lie_observers.evaluation.pose_series import REWIND
from lie_observers.evaluation.poses import Poses
from lie_observers.samples import NANOSECONDS, Trajectory

_AROUND = 8  # rows on either side of a jump, which tell it from a wild stamp and show the motion
_MIN_JUMP = 2_000_000  # ns: a smaller step costs 2 mm at 1 m/s
_MAX_JUMPS = 200  # the largest that are looked at: bounds the work
LARGE_JUMP = NANOSECONDS // 4  # beyond what late delivery does to stamps, or a lag to an estimate


@dataclass(frozen=True)
class Step:
    """Between the stamps `before` and `after`, the clock was set forward by `size` ns."""

    before: int
    after: int
    size: int

    def row(self, stamps: Stamps) -> int:
        """The first row after the step, in any stream of this clock in its recorded order."""
        before = np.append(REWIND, np.abs(stamps - float(self.before)))
        return int(np.argmin(before + np.append(np.abs(stamps - float(self.after)), REWIND)))


@dataclass(frozen=True)
class Clock:
    """Its `steps` in their order, and the share `drift` that it gains from the stamp `pivot` on."""

    steps: tuple[Step, ...] = ()
    drift: float = 0.0
    pivot: int = 0

    def steady(self, stamps: Stamps) -> Stamps:
        """A stream's stamps, in their recorded order, without the steps and the drift."""
        if not self.steps and not self.drift:
            return stamps
        found = np.array(stamps, dtype=np.int64)
        for step in self.steps:
            found[step.row(stamps) :] -= step.size
        return found - np.rint(self.drift * (found - self.pivot)).astype(np.int64)

    def step_times(self) -> list[int]:
        """When each step happens, without the steps before it and the drift."""
        times, shift = [], 0
        for step in self.steps:
            time = step.before - shift
            times.append(time - round(self.drift * (time - self.pivot)))
            shift += step.size
        return times

    def recorded(self, steady: Stamps) -> Stamps:
        """The inverse of `steady`, for a clock that does not drift."""
        shifts = np.cumsum([0, *(step.size for step in self.steps)])
        return np.asarray(steady + shifts[np.searchsorted(self.step_times(), steady)])

    def error(self, stamp: int) -> int:
        """By how many ns a stamp from after the last step is ahead."""
        shift = sum(step.size for step in self.steps)
        return shift + round(self.drift * (stamp - shift - self.pivot))


@dataclass(frozen=True)
class Jump:
    """A lasting jump in the stamps at `row`: the `step` of the clock, or else a gap or a restart.

    The pose `runs_on` if it changes as from any row to the next. That `is_evident` if the body
    moves meanwhile, or the stamps go back to anywhere but their start.
    """

    row: int
    step: Step
    runs_on: bool
    is_evident: bool

    @property
    def is_plain(self) -> bool:
        """Whether it is an evident step, and one that no late delivery gives."""
        step = self.step
        return self.is_evident and (step.size > LARGE_JUMP or step.after < step.before)


def find_jumps(trajectory: Trajectory) -> list[Jump]:
    """The jumps that stand out of the stamps' jitter, the largest first."""
    stamps = np.asarray(trajectory.stamps, dtype=np.int64)
    if len(stamps) <= 4 * _AROUND:
        return []
    period = round(float(np.median(stamps[_AROUND:] - stamps[:-_AROUND])) / _AROUND)
    excess = np.abs(np.diff(stamps) - period)
    rows = 1 + np.flatnonzero(excess > max(_MIN_JUMP, 3 * np.percentile(excess, 90)))
    rows = rows[(rows > _AROUND) & (rows < len(stamps) - _AROUND)]
    poses = Poses(np.asarray(trajectory.positions), np.asarray(trajectory.quaternions))
    found = []
    for row in rows[np.argsort(-excess[rows - 1], kind="stable")][:_MAX_JUMPS].tolist():
        around = np.arange(row - _AROUND - 1, row + _AROUND + 1)
        before, after = stamps[row - 1 : row + 1].tolist()
        size = after - before - period
        early, late = np.median(np.reshape(stamps[around] - period * around, (2, -1)), axis=1)
        if abs(late - early - size) > abs(size) / 2:
            continue
        with np.errstate(all="ignore"):
            moves: Array = distance(poses[around[:-1]], poses[around[1:]])
            paths = distance(poses[around[[0, -1]]], poses[[row - 1, row]])
        runs_on = moves[_AROUND] <= 1.5 * np.delete(moves, _AROUND).max()
        is_moving = moves[_AROUND] < 1.4 * paths.min() / _AROUND
        is_back = size < 0 and (size > -REWIND or abs(after - int(stamps[0])) > REWIND)
        is_evident = runs_on and (is_moving or is_back)
        found.append(Jump(row, Step(before, after, size), bool(runs_on), bool(is_evident)))
    return found
