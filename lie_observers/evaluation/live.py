"""Scoring while the body moves, in bounded memory.

The alignment and the running RMS come from `score_trajectory` on segments of the run: all of it
at first, then ever fewer, evenly spread. Each new estimate is compared with the latest truth.
"""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.errors import InputError
from lie_observers.evaluation import poses as group
from lie_observers.evaluation.association import Pairs
from lie_observers.evaluation.outliers import reject_outliers
from lie_observers.evaluation.pose_series import REWIND, checked_series
from lie_observers.evaluation.poses import Poses
from lie_observers.evaluation.repairs.clock import Clock
from lie_observers.evaluation.repairs.diagnosis import Repairs
from lie_observers.evaluation.scoring import Score, score_trajectory
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.notices import Notice, Notices
from lie_observers.samples import NANOSECONDS, PoseSample, Trajectory

KEY_PREFIX = "live "  # of the notices that the final score supersedes

_SEGMENT = 8 * NANOSECONDS
_MAX_SEGMENTS = 16
_KEPT_JUMPS = 3  # segments with the largest jumps in their stamps, which are kept besides
_MIN_STEP = 6_000_000  # ns between the rows that are kept
_FITS_A_RUN = 5  # a new fit is due once the run has grown by a fifth
_MIN_WAIT = NANOSECONDS // 5
_MAX_WAIT = 20 * NANOSECONDS
_RECENT_ROWS = 1000  # of the truth
_MAX_WAITING = 5000  # estimates that the truth has not caught up with
_MARGIN = NANOSECONDS // 2  # of truth around the estimates, to tell flips and gaps by
# Every run starts with too little motion to fit by, which is worth saying only if it lasts.
_GRACE_PERIOD = 20 * NANOSECONDS
_REPORTED_AT_ONCE = (
    *("compare.hidden", "compare.flipped", "compare.estimate_invalid"),
    *("compare.convention", "compare.clock_step", "compare.clock_drift"),
)
_RMS = ("ate_rmse_m", "attitude_rmse_deg")
_CAUSED_BY_DECIMATION = ("compare.hidden", "compare.coverage")

_Row = tuple[int, list[float]]


@dataclass(eq=False)
class _Segment:
    number: int
    jump: int = 0  # ns: the largest in its stamps, which may be a step of a clock
    rows: dict[str, list[_Row]] = field(default_factory=lambda: {"estimate": [], "truth": []})


@dataclass(frozen=True, eq=False)
class LiveFit:
    """A finished fit, for `LiveComparison.adopt`. `score` is None if the two share nothing.

    It stands for so many `estimates`, the last of them stamped `until`.
    """

    run: int
    estimates: int
    until: int
    score: Score | None
    notices: list[Notice]


@dataclass(frozen=True, eq=False)
class LiveErrors:
    """At `stamps`, in the estimate's world: the truth, and the error in m and in rad (n, 3)."""

    stamps: Stamps
    truth: Poses
    position: Array
    rotation: Array


class LiveComparison:
    """Feed it with `add`. Now and then run a `fit_job`, on any thread, and `adopt` its result.

    It has no window: `compare.start` and `compare.end` are for the saved score.
    """

    def __init__(self, settings: CompareSettings, notices: Notices, has_position: bool) -> None:
        self.settings, self._notices, self._has_position = settings, notices, has_position
        self.repairs: Repairs | None = None  # another stream's of the same source, or to be found
        self._run = 0
        self._since: dict[str, int] = {}
        self.restart()

    def restart(self) -> None:
        """Forget the run so far."""
        self.score: Score | None = None
        self._run += 1
        self._segments, self._stride = [_Segment(0)], 1
        self._last: dict[str, int] = {}
        self._waiting: deque[_Row] = deque(maxlen=_MAX_WAITING)
        self._recent: deque[_Row] = deque(maxlen=_RECENT_ROWS)
        self._first: dict[str, int] = {}
        self._due: dict[str, int] = {}  # when a fit can tell what a large jump was
        self._begun: dict[str, int] = {}  # where the last segment starts
        self._fitted_at: dict[str, int] = {}
        self._estimates, self._summed_until, self._weight = 0, 0, 0.0
        self._squares: dict[str, float] = {}

    def add(self, stream: str, pose: PoseSample) -> None:
        """Take a pose of the "estimate" or of the "truth"."""
        last = self._last.get(stream)
        if last is not None and pose.stamp < last - REWIND:
            self._notices.warn(
                "compare.restart",
                f"The {stream}'s stamps went back by {(last - pose.stamp) / NANOSECONDS:.1f} s, as "
                "when a bag loops, so the live comparison starts again. The saved score is that "
                "of the longest pass, unless only the clock was set back.",
            )
            self.restart()
        elif pose.stamp == last:
            return
        elif last is not None:
            segment, step = self._segments[-1], pose.stamp - last
            segment.jump = max(segment.jump, step if step > 0 else REWIND - step)
            if step > _SEGMENT:  # the rows on both sides of it show whether the clock stepped
                self._due[stream] = pose.stamp + NANOSECONDS
                for times in (self._begun, self._first):
                    times[stream] = times.get(stream, last) + step
        self._first.setdefault(stream, pose.stamp)
        self._last[stream] = pose.stamp
        row = (pose.stamp, [*pose.position.tolist(), *pose.quaternion.tolist()])
        if stream == "estimate":
            self._waiting.append(row)
            self._estimates += 1
        self._keep(stream, row)

    def resume(self, logged: Mapping[str, Trajectory]) -> None:
        """Take the last rows of a run that was cut off, to be aligned at once."""
        rows = [
            (row[0] - int(each.stamps[-1]), stream, PoseSample(*row))
            for stream, each in logged.items()
            for row in zip(each.stamps.tolist(), each.positions, each.quaternions, strict=True)
        ]
        for _, stream, pose in sorted(rows, key=lambda row: row[0]):
            self.add(stream, pose)
        self._waiting.clear()

    def fit_job(self, period: float = 0.0) -> Callable[[], LiveFit] | None:
        """The work of fitting anew, or None if too little is new: `period` s, but less at first."""
        if not self._is_due(round(period * NANOSECONDS)):
            return None
        kept = [
            [row for segment in self._segments for row in segment.rows[stream]]
            for stream in ("estimate", "truth")
        ]
        if min(map(len, kept)) < 2:
            return None
        self._fitted_at = dict(self._last)
        about = (self._run, self._estimates, self._last["estimate"])
        settings, decimated = replace(self.settings, start=0.0, end=0.0), self._stride > 1
        earlier, repairs = self.score if decimated else None, self.repairs

        def fit(settings: CompareSettings = settings, known: Repairs | None = repairs) -> LiveFit:
            notices, score = Notices(lambda _: None), None
            ours, theirs = map(_trajectory, kept)
            kind = None if self._has_position else False
            try:
                score = score_trajectory(ours, theirs, settings, notices, "full", kind, None, known)
            except InputError as error:
                notices.warn("compare.failed", str(error))
            if earlier and _has_clock(earlier) and not (_has_clock(score) or settings.time_offset):
                # Segments far apart are too little to search by, and the clocks are known by now.
                offset = earlier.metrics["time_offset_s"] or 1e-9
                return fit(replace(settings, time_offset=offset), earlier.repairs)
            ignored = _CAUSED_BY_DECIMATION if decimated else ()
            return LiveFit(*about, score, [n for n in notices.all() if n.key not in ignored])

        return fit

    def adopt(self, fit: LiveFit) -> None:
        """Use a fit from now on, unless the run has started again since."""
        if fit.run != self._run:
            return
        self.score, self._summed_until = fit.score, fit.until
        metrics = fit.score.metrics if fit.score else {}
        self._weight = max(fit.estimates * metrics.get("coverage", 0.0), 1.0)
        self._squares = {key: self._weight * metrics[key] ** 2 for key in _RMS if key in metrics}
        reported = {KEY_PREFIX + notice.key: notice for notice in fit.notices}
        for key in self._since.keys() - reported.keys():
            self._notices.clear(key)
        now = self._last["estimate"]
        self._since = {key: min(self._since.get(key, now), now) for key in reported}
        for key, notice in reported.items():
            if notice.key in _REPORTED_AT_ONCE or now - self._since[key] >= _GRACE_PERIOD:
                self._notices.adopt(replace(notice, key=key))

    def errors(self) -> LiveErrors | None:
        """The errors of the estimates that the truth has caught up with, each given once."""
        if self.score is None or not self._recent:
            return None
        alignment, repairs, ready = self.score.alignment, self.score.repairs, []
        offset = alignment.hand_eye.offset + repairs.clocks[0].error(0)
        offset -= repairs.clocks[1].error(self._recent[-1][0])
        while self._waiting and self._waiting[0][0] - offset <= self._recent[-1][0]:
            ready.append(self._waiting.popleft())
        if not ready:
            return None
        since, quiet = ready[0][0] - offset - _MARGIN, Notices(lambda _: None)
        rows = [row for row in self._recent if row[0] >= since]
        truth = _trajectory(rows if len(rows) >= 10 else list(self._recent)[-10:])
        if self.score.has_ate:
            # A long occlusion leaves no jump in these few rows to tell its zeros by.
            truth.quaternions[group.norms(truth.positions) == 0] = np.nan
        since_now = Clock(drift=repairs.clocks[1].drift, pivot=self._recent[-1][0])
        read = Repairs((Clock(), since_now), repairs.convention).applied
        series, _ = checked_series(read(1, truth), "truth", quiet, self.settings.max_gap)
        estimate, _ = checked_series(read(0, _trajectory(ready)), "estimate", quiet)
        marker, known = reject_outliers(series, quiet)[0].interpolate(estimate.stamps - offset)
        known &= estimate.valid
        ours = estimate.poses[known]
        pairs = Pairs(estimate.stamps[known], ours, marker[known])
        true = alignment.in_estimate_world(alignment.true_body(pairs))
        if not self.score.has_ate:
            true = Poses(ours.positions, true.quaternions)
        rotvec = group.log(group.multiply(ours.quaternions, group.conjugate(true.quaternions)))
        found = LiveErrors(pairs.stamps, true, ours.positions - true.positions, rotvec)
        new = found.stamps > self._summed_until
        self._weight += int(new.sum())
        for key, errors in zip(_RMS, (found.position, np.degrees(rotvec)), strict=True):
            if key in self._squares:
                self._squares[key] += float(np.square(errors[new]).sum())
        return found

    def running_rms(self) -> dict[str, float]:
        """The last fit's RMS errors, with those of the estimates since, by their metrics' keys."""
        return {key: (total / self._weight) ** 0.5 for key, total in self._squares.items()}

    def status(self) -> dict[str, object]:
        """The running figures, and what was fitted for them."""
        if self.score is None:
            return {"aligned": False}
        keys = ("time_offset_s", "clock_drift_ppm", "pairs", "truth_flipped_rows")
        figures = {key: self.score.metrics[key] for key in keys if key in self.score.metrics}
        return {"aligned": True, **self.running_rms(), **figures, **self.score.alignment.states}

    def _is_due(self, period: int) -> bool:
        """A little more data changes a long run's fit little, so that is made ever more rarely."""
        if len(self._last) < 2 or not self._fitted_at:
            return len(self._last) == 2
        if any(self._fitted_at[s] < at <= self._last[s] for s, at in self._due.items()):
            return True
        elapsed = min(self._last[stream] - self._first[stream] for stream in self._last)
        wait = max(_MIN_WAIT, min(period, elapsed), min(elapsed // _FITS_A_RUN, _MAX_WAIT))
        return any(self._last[stream] - at > wait for stream, at in self._fitted_at.items())

    def _keep(self, stream: str, row: _Row) -> None:
        if stream == "truth":
            # The newest row stands in for a too recent one, so that no estimate has to wait.
            if len(self._recent) > 1 and self._recent[-1][0] - self._recent[-2][0] < _MIN_STEP:
                self._recent.pop()
            self._recent.append(row)
        rows = self._segments[-1].rows[stream]
        if rows and abs(row[0] - rows[-1][0]) < _MIN_STEP:
            return
        if rows and row[0] - self._begun[stream] > _SEGMENT:
            self._next_segment()
        if not self._segments[-1].rows[stream]:
            self._begun[stream] = row[0]
        self._segments[-1].rows[stream].append(row)

    def _next_segment(self) -> None:
        last = self._segments[-1]
        # While one stream is silent there is nothing to score, and it must not crowd out the rest.
        idle = not all(last.rows.values())
        older = [each for each in self._segments[:-1] if all(each.rows.values())]
        jumps = sorted(older, key=lambda each: each.jump)
        jumps = [each for each in jumps[-_KEPT_JUMPS:] if each.jump > 1.5 * jumps[0].jump]
        if sum(each.number % self._stride == 0 for each in older) >= _MAX_SEGMENTS:
            self._stride *= 2
        older = [each for each in older if each.number % self._stride == 0 or each in jumps]
        self._segments = [*older, last, _Segment(last.number + (not idle))]


def _has_clock(score: Score | None) -> bool:
    return score is not None and score.alignment.states["clock"] in ("fitted", "given")


def _trajectory(rows: Iterable[_Row]) -> Trajectory:
    stamps, values = zip(*rows, strict=True)
    table = np.array(values)
    return Trajectory(np.array(stamps, dtype=np.int64), table[:, :3], table[:, 3:])
