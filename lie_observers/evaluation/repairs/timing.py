"""The clock fit against its own residuals: steps in either clock, and drift between the two.

A step leaves a jump in its clock's stamps. So each jump is tried as a step, and kept if the fit
then explains more of the motion. Drift is the slope of the residuals' regression on time. It is
kept only if the lag follows that line, which an estimator's varying lag does not.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lie_observers.evaluation.alignment import fit_time_offset
from lie_observers.evaluation.hand_eye import HandEye, Lags, calibrate_hand_eye, measure_lags
from lie_observers.evaluation.pose_series import REWIND, PoseSeries
from lie_observers.evaluation.poses import Poses
from lie_observers.evaluation.repairs.clock import LARGE_JUMP, Clock, Jump
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS

_MARGIN = 1.01  # of the motion explained: what another choice of rows changes by chance
_LOWER = 0.8  # of the residual: lower by more than chance
_MAX_TRIED = 6  # jumps that are tried one by one: bounds the work
_MAX_UNSHOWN = 2  # of them, though one offset seems to do
_MAX_ITERATIONS = 8
_MIN_GAIN = 0.1  # of the squared residuals: a correction that takes less is not worth a change
_MIN_DRIFT = 0.003  # s over the run: a filter's own lag varies by less
_MAX_SCATTER = 0.4  # of the lag about a drift's line, over the line's. One step gives 0.58.
_MIN_EVIDENCE = 2.0  # s of motion that must match: less does so by chance
_MIN_WINDOWS, _MAX_WINDOWS = 4, 20  # in each of which the lag is measured
_WINDOW = 4.0  # s: over less, any error passes for a lag
_MIN_MISFIT = 0.002  # s RMS of a lag that is left, and explains most of the residuals
_LONG_GAP = 600 * NANOSECONDS  # across a longer one, the search for the offset is too coarse
_EXCERPTS, _EXCERPT = 5, 30 * NANOSECONDS  # searched for alone: so many, and at most so long
_MISMATCH = 0.6  # a residual, of the motion, that no lag within the regression's reach leaves

Clocks = tuple[Clock, Clock]  # the estimate's and the truth's
_Steps = Mapping[tuple[int, Jump], int]  # sizes in ns, by side and jump


@dataclass(frozen=True, eq=False)
class Timing:
    """The estimate and the truth that `series` gives for `clocks`, and how well they fit."""

    series: Callable[[Clocks], tuple[PoseSeries, PoseSeries]]
    with_position: bool
    clocks: Clocks = (Clock(), Clock())
    near: int | None = None  # the time offset in ns, if it needs no search
    known: HandEye | None = None  # the fit, if it is made already

    def on(self, clocks: Clocks, near: int | None = None) -> "Timing":
        """The same two on other clocks."""
        return Timing(self.series, self.with_position, clocks, near)

    @cached_property
    def sides(self) -> tuple[PoseSeries, PoseSeries]:
        """The estimate and the truth."""
        return self.series(self.clocks)

    @cached_property
    def fit(self) -> HandEye | None:
        """The time offset and hand-eye transform, if the two match."""
        if self.known:
            return self.known
        if self.near is None:
            return search(*self.sides, self.with_position)
        start = HandEye(self.near, Poses.from_values())
        options = {"with_position": self.with_position, "fit_time": True, "fit_body": True}
        return calibrate_hand_eye(self.sides[0], self.sides[1], start, **options)

    @cached_property
    def lags(self) -> Lags | None:
        """What the fit's residuals say of the lag over time."""
        return measure_lags(*self.sides, self.fit, self.with_position) if self.fit else None

    @property
    def explained(self) -> float:
        """How many seconds of motion match."""
        return float(self.lags.matched.sum()) if self.lags else 0.0

    @cached_property
    def stray_offsets(self) -> list[tuple[int, int]]:
        """The middle and the offset of each excerpt that matches, but not at the fit's offset."""
        (ours, theirs), found = self.sides, []
        for stamps in np.array_split(ours.stamps, min(_EXCERPTS, len(ours.stamps))):
            first = max(int(stamps[0]), int(stamps[len(stamps) // 2]) - _EXCERPT // 2)
            last = min(int(stamps[-1]), first + _EXCERPT)
            near = self.lags.between(first, last) if self.lags else None
            is_short = last - first < _MIN_EVIDENCE * NANOSECONDS
            if is_short or (near and near.cost.sum() < _MISMATCH**2 * near.sizes.sum()):
                continue
            own = search(excerpt := ours.between(first, last), theirs, self.with_position)
            if not own or not (lags := measure_lags(excerpt, theirs, own, self.with_position)):
                continue
            ends, taken = lags.stamps[[0, -1]], 0.0
            if self.fit and self.lags:  # a motion that repeats matches truth that is spoken for
                taken = self.lags.between(*(ends + self.fit.offset - own.offset)).matched.sum()
            if lags.matched.sum() > max(_MIN_EVIDENCE, lags.paired / 2, 3 * taken):
                found.append((int(ends[0] + np.ptp(ends) // 2), own.offset))
        return found

    @property
    def is_steady(self) -> bool:
        """Whether one offset will do throughout."""
        return not self.misfit(*self.sides[0].stamps[[0, -1]].tolist())

    def misfit(self, first: int, last: int) -> float:
        """By how many s the offset varies between two stamps, or 0 if one offset will do."""
        offsets = [offset for at, offset in self.stray_offsets if first <= at <= last]
        if spread := np.ptp([*offsets, self.fit.offset] if self.fit else offsets or [0]):
            return float(spread) / NANOSECONDS if self.fit or spread > LARGE_JUMP else 0.0
        lags = self.lags.between(first, last) if self.lags else None
        if not lags or lags.paired < _MIN_WINDOWS * _WINDOW:
            return 0.0
        gain, scatter = _scatter(lags)
        return 2 * scatter if gain > 0.5 and scatter > _MIN_MISFIT else 0.0


def search(estimate: PoseSeries, truth: PoseSeries, with_position: bool) -> HandEye | None:
    """The time offset of any size and the hand-eye transform, if the two match."""
    if not estimate.valid.any():
        return None
    start, quiet = HandEye(0, Poses.from_values()), Notices(lambda _: None)
    return fit_time_offset(
        estimate, truth, start, quiet, with_position=with_position, fit_body=True
    )


def evident_steps(jumps: list[tuple[int, Jump]]) -> _Steps:
    """The jumps that the poses alone show to be steps."""
    return {key: key[1].step.size for key in jumps if key[1].is_evident}


def with_steps(timing: Timing, steps: _Steps) -> Timing:
    """With these steps, and no others."""
    ordered = sorted(steps.items(), key=lambda item: item[0][1].row)
    ours, theirs = (
        Clock(tuple(replace(jump.step, size=size) for (of, jump), size in ordered if of == side))
        for side in (0, 1)
    )
    return timing.on((ours, theirs)) if steps else timing


def best_timing(plain: Timing, jumps: list[tuple[int, Jump]], rough: Timing) -> Timing:
    """The steps among `jumps`, each with its side, and the drift that explain the most motion.

    `rough` is `plain` with the evident steps.
    """
    jumps = [key for key in jumps if _may_be_step(*key)]
    best, chosen = _refined(plain), dict[tuple[int, Jump], int]()
    tried, evident = [chosen], evident_steps(jumps)

    def consider(steps: _Steps) -> None:
        nonlocal best, chosen
        added = {*steps} - {*chosen}
        if steps not in tried and not _takes_gaps_for_steps(added, best):
            tried.append(dict(steps))
            timing = rough if steps == evident else with_steps(plain, steps)
            may_run_away = not best.fit or bool(best.clocks[1].drift) or not best.is_steady
            timing = _refined(timing, may_run_away)
            if _is_better(timing, best, added):
                best, chosen = timing, dict(steps)

    def is_done() -> bool:
        """Whether one offset will do, the shorter side is paired throughout, and none is cut."""
        if any(key[1].step.size < -REWIND and key not in chosen for key in jumps):
            return False
        enough = 0.95 * min(side.seconds for side in best.sides) - _WINDOW
        return bool(best.lags and best.lags.paired > enough and best.is_steady)

    consider({key: size for key, size in evident.items() if key[1].is_plain})
    consider(evident)
    # A step near an end, or a small one, hardly shows in the fit that lacks it.
    for key in [key for key in jumps if key[1].runs_on and key not in evident][:_MAX_UNSHOWN]:
        consider({**chosen, key: key[1].step.size})
    consider({**evident, **chosen})  # the evident ones may have failed for want of those
    if not jumps or is_done():
        return best
    longest = max(side.seconds for side in plain.sides) * NANOSECONDS
    likely = {(s, j): j.step.size for s, j in jumps if j.runs_on or abs(j.step.size) > longest}
    consider({**likely, **evident})
    for key in sorted(jumps, key=lambda key: -abs(key[1].step.size))[:_MAX_TRIED]:
        if key in chosen and key not in evident:
            consider({other: size for other, size in chosen.items() if other != key})
        elif not is_done():
            consider({**chosen, key: key[1].step.size})
        if is_done() or _takes_gaps_for_steps({key} - {*chosen}, best):
            continue
        if size := _searched_step(plain, chosen, key):
            consider({**chosen, key: size})
    return best


def _takes_gaps_for_steps(added: set[tuple[int, Jump]], old: Timing) -> bool:
    """Whether rows are missing at jumps of `added`, as in an occlusion, and one offset will do."""
    gaps = [jump.step.size for _, jump in added if not jump.runs_on and jump.step.size > 0]
    return bool(gaps and (old.fit or max(gaps) < _LONG_GAP) and old.is_steady)


def _is_better(new: Timing, old: Timing, added: set[tuple[int, Jump]]) -> bool:
    """Whether to take `new`, which has steps at the jumps `added`, in place of `old`."""
    if not new.fit:
        return False
    if all(jump.is_plain for _, jump in added):
        return new.explained * _MARGIN > old.explained
    # Any other step could be a part of a lag that varies, or of a motion that repeats.
    if not old.fit and all(abs(jump.step.size) < LARGE_JUMP for _, jump in added):
        return False
    is_closer = old.fit is not None and (
        new.fit.residual < _LOWER * old.fit.residual or _missed(new) < _LOWER**2 * _missed(old)
    )
    if is_closer and (all(jump.runs_on for _, jump in added) or not old.is_steady):
        enough = max(old.explained / _MARGIN, 2 * _WINDOW)
    else:
        enough = old.explained * _MARGIN + _MIN_EVIDENCE
    return new.explained > enough and new.is_steady


def _missed(timing: Timing) -> float:
    """The s of motion that nearly match. A short stretch shows here, and not in a robust fit."""
    lags = timing.lags
    return float(lags.matched @ (1 - lags.matched / lags.period)) if lags else np.inf


def _may_be_step(side: int, jump: Jump) -> bool:
    """A dropped row is none, and an estimator that starts again does so in another world."""
    is_dropped = 0 < jump.step.size < LARGE_JUMP and not jump.runs_on
    is_restart = side == 0 and jump.step.size < -REWIND
    return jump.is_evident or not (is_dropped or is_restart)


def _searched_step(plain: Timing, steps: _Steps, key: tuple[int, Jump]) -> int:
    """The size of a step within a gap, from the offsets before and after it, or 0."""
    side, step = key[0], key[1].step
    closed = with_steps(plain, {**steps, key: step.size})
    clock, offsets = closed.clocks[side], []
    at = clock.step_times()[clock.steps.index(step)]
    whole = closed.sides[side]
    for ends in ((int(whole.stamps[0]), at), (at + LARGE_JUMP, int(whole.stamps[-1]))):
        ours, theirs = (each.between(*ends) if each is whole else each for each in closed.sides)
        if not theirs.valid.any() or not (fit := search(ours, theirs, plain.with_position)):
            return 0
        offsets.append(fit.offset)
    size = step.size + (offsets[1] - offsets[0]) * (1 - 2 * side)
    return size if abs(size) > _MIN_DRIFT * NANOSECONDS else 0


def _refined(timing: Timing, may_run_away: bool = True) -> Timing:
    """With the steps' sizes fitted, and the drift if there is one.

    A clock that `may_run_away` drifts too much for one offset to start from, which costs searches.
    """
    start = timing
    if may_run_away and len(strays := timing.stray_offsets) > 2:
        times, offsets = (np.array(strays) - strays[0]).T.astype(float)
        slope = float(np.median(np.diff(offsets) / np.diff(times)))
        if np.abs(offsets - slope * times).max() < LARGE_JUMP and abs(slope) < 0.1:
            truth = replace(timing.clocks[1], drift=-slope, pivot=strays[0][0] - strays[0][1])
            start = timing.on((timing.clocks[0], truth), strays[0][1])
    drifting = _regressed(start, with_drift=True)
    if (drift := drifting.clocks[1].drift) and (lags := drifting.lags):
        (gain, scatter), times = _scatter(lags), lags.seconds
        line = abs(drift) * np.sqrt(np.cov(times, aweights=lags.information, ddof=0))
        is_straight = scatter < _MAX_SCATTER * line and (gain < 0.5 or scatter < 0.02 * line)
        is_better = drifting.explained * _MARGIN > timing.explained
        if is_straight and is_better and abs(drift) * np.ptp(times) > _MIN_DRIFT:
            return drifting
    return _regressed(timing, with_drift=False)


def _regressed(timing: Timing, with_drift: bool) -> Timing:
    """Gauss-Newton on the sizes of the steps, and on the drift."""
    for iteration in range(_MAX_ITERATIONS):
        (ours, theirs), fit, lags = timing.clocks, timing.fit, timing.lags
        if not fit or not lags or (with_drift and lags.paired < 2 * _WINDOW):
            break
        pivot = theirs.pivot if theirs.drift else int(lags.stamps[0]) - fit.offset
        edges = [*ours.step_times(), *(time + fit.offset for time in theirs.step_times())]
        ramp = with_drift * (lags.stamps - fit.offset - pivot) / NANOSECONDS
        columns = [np.ones(len(ramp)), ramp, *(lags.stamps > edge for edge in edges)]
        found, gain = lags.regression(np.column_stack(columns))
        if gain < (_MIN_GAIN if not iteration else 0.001):
            break
        shifts = iter(np.rint(found[2:] * NANOSECONDS).astype(np.int64).tolist())
        ours = Clock(tuple(replace(each, size=each.size + next(shifts)) for each in ours.steps))
        steps = tuple(replace(each, size=each.size - next(shifts)) for each in theirs.steps)
        theirs = Clock(steps, theirs.drift - found[1], pivot)
        near = fit.offset + round(found[0] * NANOSECONDS)
        timing = timing.on((ours, theirs), near)
    return timing


def _scatter(lags: Lags) -> tuple[float, float]:
    """The share of the squared residuals that a lag for each window explains, and its RMS in s."""
    count = min(max(int(lags.paired / _WINDOW), _MIN_WINDOWS), _MAX_WINDOWS)
    if not lags.information.any():
        return 0.0, 0.0
    windows = np.arange(len(lags.stamps)) * count // len(lags.stamps)
    found, gain = lags.regression(np.eye(count)[windows])
    return gain, float(np.sqrt(np.cov(found[windows], aweights=lags.information, ddof=0)))
