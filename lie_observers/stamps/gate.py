"""Outlier rejection for one stream's stamps: a jump counts only once the next stamp confirms it.

A sample whose step is ordinary for its stream passes at once. Any other is held. If the next stamp
goes on from it, both pass, and `clock` tells a gap from a restart. If not, it is an outlier, which
is dropped, and counted as `wild`.
"""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.notices import Notices
from lie_observers.stamps.clock import GAP, LONGEST_STEP, classify

T = TypeVar("T")

# No usual period divides these two, so rounding never decides whether a step is ordinary.
JITTER = 0.0407  # s between two stamps that a busy host puts off by 20 ms each
_MAX_STEP_RATIO = 2.7  # usual steps: one dropped sample is ordinary, and two in a row are not
# The usual step is the third longest of the last 64, so it follows an irregular stream or one in
# bursts, and is not moved by a gap or two. Of fewer, one is skipped for each 24.
_WINDOW = 64
_STEPS_PER_OUTLIER = 24
_RANK = _WINDOW // _STEPS_PER_OUTLIER + 1
WARM_UP = 4 * _RANK + 1  # consecutive rows that must have passed before `irregular_rows` holds
_TOLERANCE = 0.25  # of a jump, by which a stamp that confirms it may fall short, as by jitter
_MAX_STAMP = 1e20  # past any clock, even in ns


class FalseStart(NamedTuple):
    """Says that the one or two samples of `sensor` so far, which passed unchecked, are invalid."""

    sensor: str


class StampGate(Generic[T]):
    """Passes on a stream's samples in their order, except those whose stamp is an outlier.

    `unit` is a stamp's, in s. `held` is the sample that waits, `newest` the stamp that passed last,
    and `wild` the number of outliers.
    """

    def __init__(self, notices: Notices, sensor: str, unit: float = 1e-9) -> None:
        self._notices, self._sensor, self._unit = notices, sensor, unit
        self.wild = 0
        self.reset()

    def reset(self) -> None:
        """Forget all stamps, and keep the count."""
        self.held: T | None = None
        self.newest: float | None = None
        self._held_stamp: float = 0
        self._before: float = 0
        self._reference: float | None = None
        self._steps: deque[float] = deque(maxlen=_WINDOW)
        self._is_confirmed = self._is_counted = False

    @property
    def lead(self) -> float:
        """How far in s the held sample is ahead, if lost samples could explain that. Else 0."""
        if self.held is None or self.newest is None:
            return 0.0
        step = (self._held_stamp - self.newest) * self._unit
        return step if step > 0 and classify(step, self._period()) != GAP else 0.0

    def push(
        self, stamp: float, sample: T, reference: float | None = None
    ) -> Sequence[T | FalseStart]:
        """Take a sample, and give those that pass.

        `reference` is the newest stamp of another stream on the same clock. A step that it has made
        too needs no successor. A stamp that is no time at all is left to the caller.
        """
        newest = self.newest
        if self._is_confirmed and self.held is None and newest is not None:
            step = (stamp - newest) * self._unit
            if 0 <= step <= JITTER:  # nearly every sample of an IMU, so `_accept` is inlined
                self._steps.append(step)
                self._before = self.newest = stamp
                self._reference = reference
                return (sample,)
        if not abs(stamp) < _MAX_STAMP:
            return (sample,) if self.held is None else ()
        passed = [] if self.held is None else self._resolve_held(stamp)
        agrees = self._agrees(stamp, reference)
        if not (agrees or self._is_ordinary(stamp)):
            self.held, self._held_stamp = sample, stamp
            return passed
        if self._began_too_early(stamp):
            passed.append(self._start_again(self._steps[0]))
        elif agrees:
            self._is_confirmed = True
        self._accept(stamp, reference)
        return [*passed, sample]

    def release(self, reference: float | None) -> list[T]:
        """The held sample, if the `reference` stream has now made the same jump."""
        agrees = self.held is not None and self._agrees(self._held_stamp, reference)
        return [self._pass_held(reference)] if agrees else []

    def finish(self) -> list[T]:
        """At the end, or a pause: the held sample if it has a `lead`. A jump is an outlier."""
        if self.lead:
            return [self._pass_held(None)]
        if self.held is not None:
            self._count_held()  # and held on to, in case the stream does go on from there
        return []

    def skip(self, stamps: Array) -> None:
        """Pass `stamps` (n,) that are known to be ordinary, while nothing is held."""
        *earlier, last = stamps[-_WINDOW - 1 :].tolist()
        if earlier:
            self._accept(earlier[0], None)
            self._steps.extend([abs(b - a) * self._unit for a, b in pairwise(earlier)])
            self.newest = earlier[-1]
        self._accept(last, None)

    def _accept(self, stamp: float, reference: float | None) -> None:
        before = stamp if self.newest is None else self.newest
        if self.newest is not None:
            self._is_confirmed = self._is_confirmed or bool(self._steps)
            self._steps.append(abs(stamp - before) * self._unit)
        self._before, self.newest, self._reference = max(before, stamp), stamp, reference

    def _period(self) -> float:
        return sum(self._steps) / max(len(self._steps), 1)

    def _is_ordinary(self, stamp: float) -> bool:
        if self.newest is None:
            return True
        # After a late sample, the stream goes on from the one before.
        step = min(abs(stamp - self.newest), abs(stamp - self._before)) * self._unit
        if not self._is_confirmed and stamp < self.newest:
            return (self.newest - stamp) * self._unit <= JITTER
        steps = sorted(self._steps, reverse=True)
        usual = steps[len(steps) // _STEPS_PER_OUTLIER] if steps else 0.0
        is_near = not usual or step <= max(JITTER, _MAX_STEP_RATIO * usual)
        return is_near and classify(step, self._period()) != GAP

    def _agrees(self, stamp: float, reference: float | None) -> bool:
        if reference is None or self._reference is None or self.newest is None:
            return False
        step = stamp - self.newest
        return abs(step - (reference - self._reference)) < _TOLERANCE * abs(step)

    def _began_too_early(self, stamp: float) -> bool:
        """Whether the first step was a gap, for a stream whose second step ends at `stamp`."""
        if self._is_confirmed or not self._steps or self.newest is None:
            return False
        return classify(self._steps[0], (stamp - self.newest) * self._unit) == GAP

    def _resolve_held(self, successor: float) -> list[T | FalseStart]:
        assert self.newest is not None
        jump, onward = self._held_stamp - self.newest, successor - self._held_stamp
        continues = onward >= -_TOLERANCE * jump if jump > 0 else successor <= self.newest
        if not continues or not successor:  # a zero is the lack of a stamp, and proves nothing
            self._count_held()
            self.held, self._is_counted = None, False
            self._is_confirmed = self._is_confirmed or bool(self._steps)
            return []
        seconds = abs(jump) * self._unit
        is_false_start = not self._is_confirmed and (
            jump < 0 or (not self._steps and classify(seconds, onward * self._unit) == GAP)
        )
        stamp, sample = self._held_stamp, self._pass_held(None)
        if not is_false_start:
            return [sample]
        false_start = self._start_again(seconds)
        self._accept(stamp, None)
        return [false_start, sample]

    def _pass_held(self, reference: float | None) -> T:
        sample, self.held = self.held, None
        assert sample is not None
        self.wild -= self._is_counted
        self._is_counted = False
        self._accept(self._held_stamp, reference)
        self._before = self._held_stamp
        return sample

    def _start_again(self, seconds: float) -> FalseStart:
        self._count(seconds)
        self.reset()
        return FalseStart(self._sensor)

    def _count_held(self) -> None:
        if not self._is_counted and self.newest is not None:
            self._is_counted = True
            self._count(abs(self._held_stamp - self.newest) * self._unit)

    def _count(self, seconds: float) -> None:
        self.wild += 1
        key = f"wild_stamp {self._sensor}"
        self._notices.warn(
            key,
            f"A lone stamp from {self._sensor} lies {seconds:.3g} s from its neighbour, so that "
            f"sample is left out ({self.wild} so far). Check the driver's clock, and for a second "
            "publisher.",
        )
        self._notices.clear(key)


def irregular_rows(t: Array) -> NDArray[np.intp]:
    """The rows of times (n,) in s that must be pushed one by one, after the first WARM_UP."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.abs(t[1:] - t[:-1])
        rows = np.flatnonzero(~(steps[WARM_UP - 1 :] <= JITTER)) + WARM_UP - 1
        # The usual step is at least the shortest of _RANK that are each the longest of a run.
        for run in (1, (WARM_UP - 1) // _RANK):
            back = np.arange(1, run * _RANK + 1).reshape(_RANK, run, 1)
            usual = steps[rows - back].max(axis=1).min(axis=0)
            rows = rows[~(steps[rows] <= np.minimum(_MAX_STEP_RATIO * usual, LONGEST_STEP))]
        return rows + 1
