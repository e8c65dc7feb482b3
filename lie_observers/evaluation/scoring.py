"""Scores an estimate against a truth, for `run`, `compare` and comparison_node alike."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.errors import InputError
from lie_observers.evaluation import checks, error_metrics
from lie_observers.evaluation.alignment import Alignment, align
from lie_observers.evaluation.association import Pairs
from lie_observers.evaluation.outliers import reject_outliers
from lie_observers.evaluation.pose_series import PoseSeries, checked_series
from lie_observers.evaluation.poses import Poses
from lie_observers.evaluation.repairs.diagnosis import Repairs, find_repairs
from lie_observers.evaluation.settings import CompareSettings, Rule
from lie_observers.evaluation.transient import transient_end
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, Trajectory

_PARALLEL = np.cos(np.radians(3.0))


@dataclass(frozen=True, eq=False)
class Score:
    """`metrics` as in `metrics.json`, and what they come from.

    At each of `stamps`, `estimate` and `truth` are poses of the estimated body in the truth's
    world, whose vertical is `up`. `is_pose` says whether the estimate has positions, and `has_ate`
    whether both have. `whole` is the estimate and the truth beyond what is scored too.
    Times count from the stamp `origin`, and a transient ends at the stamp `settled`.
    All poses and stamps are those after `repairs`.
    """

    metrics: dict[str, Any]
    alignment: Alignment
    stamps: Stamps
    estimate: Poses
    truth: Poses
    errors: error_metrics.Errors
    is_pose: bool
    has_ate: bool
    up: Array
    whole: tuple[PoseSeries, PoseSeries]
    origin: int
    settled: int | None
    repairs: Repairs


def score_trajectory(
    estimate: Trajectory,
    truth: Trajectory,
    settings: CompareSettings | None = None,
    notices: Notices | None = None,
    rule: Rule = "full",
    has_position: bool | None = None,
    beside: Score | None = None,
    repairs: Repairs | None = None,
    is_own: bool = False,
) -> Score:
    """Align the two and measure the errors. Raises `InputError` if they have nothing in common.

    `rule` is what the data set's published figures fit. Positions are scored if both have any,
    unless `has_position` says whether the estimate's mean something. Another part of the same run
    is scored `beside` its estimate's score: from its first stamp, and fitted on the same span.
    `repairs` are found unless they are given. An estimate that `is_own` cannot be misread.
    """
    settings, notices = settings or CompareSettings(), notices or Notices()
    truth, is_oriented = checks.oriented(truth)
    score = partial(_score, estimate, truth, is_oriented, settings, rule, has_position, beside)
    if repairs := beside.repairs if beside else repairs:
        return score(repairs, notices)
    plain, trial = None, Notices(lambda _: None)
    with suppress(InputError):  # which comes again unless a repair is the remedy
        plain = score(Repairs(), trial)
    known = (plain.whole, plain.alignment) if plain else None
    repairs = find_repairs((estimate, truth), settings, rule, has_position, is_own, known, notices)
    if plain is None or repairs.as_values():
        return score(repairs, notices)
    for notice in trial.all():
        notices.adopt(notice)
    return plain


def _score(
    estimate: Trajectory,
    truth: Trajectory,
    is_oriented: bool,
    settings: CompareSettings,
    rule: Rule,
    has_position: bool | None,
    beside: Score | None,
    repairs: Repairs,
    notices: Notices,
) -> Score:
    estimate, truth = repairs.applied(0, estimate), repairs.applied(1, truth)
    all_ours, _ = checked_series(estimate, "estimate", notices, settings.max_gap)
    all_theirs, scored = checked_series(truth, "truth", notices, settings.max_gap)
    all_theirs, rejected = reject_outliers(all_theirs, notices, as_published=rule != "full")
    origin = beside.origin if beside else int(all_ours.stamps[0])
    theirs = replace(all_theirs, valid=all_theirs.valid & scored)
    checks.check_rows(all_ours, theirs, notices)
    first, last = _window(settings, origin, all_ours)
    ours = all_ours.between(first, last)
    is_pose = all_ours.has_position if has_position is None else has_position
    is_pose = bool(is_pose) and not settings.pointing
    with_position = is_pose and theirs.has_position
    if not is_oriented:
        checks.report_positions_alone(with_position, notices)
    with_attitude = is_oriented and not checks.lacks_attitude(ours, theirs, with_position, notices)

    parts = {"with_position": with_position, "with_attitude": with_attitude}

    def fit(estimate: PoseSeries, truth: PoseSeries) -> tuple[Alignment, Pairs, Notices]:
        """With notices of its own, since only the last fit's hold."""
        own = Notices(lambda _: None)
        return *align(estimate, truth, settings, rule, own, **parts), own

    alignment, pairs, trial = fit(ours, theirs)
    if settings.start or settings.end:
        # Only now is it known where the window lies on the truth's clock.
        offset, half = alignment.hand_eye.offset, round(theirs.period / 2 * NANOSECONDS)
        ends = (
            (first - offset - half, last - offset + half) if abs(offset) > half else (first, last)
        )
        if (inside := theirs.between(*ends)).valid.any():
            theirs = inside
            alignment, pairs, trial = fit(ours, theirs)
    settled = beside.settled if beside else None
    if settings.skip_transient and not beside:
        settled = transient_end(alignment, pairs, **parts)
    if settled is not None and settled > pairs.stamps[-1]:
        settled = None
    if settled is not None:
        alignment, _, trial = fit(ours.between(settled, last), theirs)
        pairs = alignment.pairs(ours, theirs)
        _report_transient(alignment, (settled - origin) / NANOSECONDS, notices)
    for notice in trial.all():
        notices.adopt(notice)

    stamps = pairs.stamps
    aligned, true = alignment.in_truth_world(pairs.estimate), alignment.true_body(pairs)
    up = _up(alignment, settings, is_pose, with_attitude, notices)
    errors = error_metrics.absolute_errors(aligned, true, up)
    steady = stamps >= (stamps[0] if settled is None else settled)
    metrics: dict[str, Any] = {"time_offset_s": alignment.hand_eye.offset / NANOSECONDS}
    metrics |= repairs.as_values()
    # Relative poses are taken in the estimate's own world, where attitude and position agree.
    if with_position:
        metrics |= error_metrics.of_position(stamps, alignment.world @ pairs.estimate, true)
        checks.check_scale(pairs.estimate[steady], true[steady], metrics, notices)
    if with_attitude:
        metrics |= _of_attitude(alignment, pairs, true, errors, settings, with_position)
    else:
        metrics.pop("drift_percent", None)
    metrics |= {"pairs": len(stamps), "coverage": _coverage(ours, theirs, stamps), **rejected}
    if settled is not None:
        metrics["transient_s"] = (settled - origin) / NANOSECONDS
    metrics["alignment"] = alignment.as_values()
    if scored.all():
        checks.check_coverage(metrics["coverage"], notices)
    if with_attitude:
        checks.check_mismatch(error_metrics.rms(errors.attitude[steady]), notices)
    found = (metrics, alignment, stamps, aligned, true, errors, is_pose, with_position)
    return Score(*found, up, (all_ours, all_theirs), origin, settled, repairs)


def with_offsets_fixed(settings: CompareSettings, score: Score) -> CompareSettings:
    """Settings that keep `score`'s time offset and hand-eye transform, for another estimate."""
    found = score.alignment
    return replace(
        settings,
        fit_clock=False,
        fit_body=False,
        time_offset=found.hand_eye.offset / NANOSECONDS,
        body_transform=tuple(found.hand_eye.body.as_values()),
        pairing=found.association,
    )


def _window(settings: CompareSettings, origin: int, estimate: PoseSeries) -> tuple[int, int]:
    """The first and the last stamp to score."""
    first = origin + round(settings.start * NANOSECONDS)
    last = origin + round(settings.end * NANOSECONDS) if settings.end else int(estimate.stamps[-1])
    if first > last or not estimate.between(first, last).valid.any():
        raise InputError(
            "The estimate has no pose between compare.start and compare.end. Give them in seconds "
            f"from its first stamp: it lasts {(estimate.stamps[-1] - origin) / NANOSECONDS:.1f} s."
        )
    return first, last


def _report_transient(alignment: Alignment, seconds: float, notices: Notices) -> None:
    if any(state.endswith("fitted") for state in alignment.states.values()):
        notices.inform(
            "compare.transient",
            f"The estimate converges from far off, so its first {seconds:.1f} s are left out of "
            "the alignment. Their errors still count: set compare.start to leave them out, or "
            "compare.skip_transient to false to fit them too.",
        )


def _up(
    alignment: Alignment,
    settings: CompareSettings,
    is_pose: bool,
    with_attitude: bool,
    notices: Notices,
) -> Array:
    """The vertical (3,) in the truth's world that tells heading from inclination."""
    if not is_pose:
        return alignment.vertical
    if with_attitude and settings.up_axis == "z" and abs(alignment.vertical[1]) > _PARALLEL:
        notices.inform(
            "compare.up_axis",
            "The estimate's z lies along the truth's y. If y is up there, as in Motive, set "
            "compare.up_axis to y, so that heading and inclination are told apart rightly.",
        )
    return np.asarray(np.eye(3)["xyz".index(settings.up_axis)])


def _of_attitude(
    alignment: Alignment,
    pairs: Pairs,
    true: Poses,
    errors: error_metrics.Errors,
    settings: CompareSettings,
    with_position: bool,
) -> dict[str, float]:
    metrics = error_metrics.of_attitude(pairs.stamps, errors)
    if alignment.pointing:
        return {key: value for key, value in metrics.items() if key.startswith("attitude")}
    metrics |= error_metrics.rpe(pairs.stamps, pairs.estimate, true, settings.relative_span)
    if with_position:
        moved = alignment.refitted(pairs, with_position).world @ pairs.estimate
        angles = error_metrics.absolute_errors(moved, true, alignment.vertical).attitude
        metrics["evo_attitude_rmse_deg"] = error_metrics.rms(angles)
    else:
        metrics.pop("relative_rmse_m", None)
    return metrics


def _coverage(estimate: PoseSeries, truth: PoseSeries, stamps: Stamps) -> float:
    """The share of the estimate's time that is scored."""
    step = max(estimate.period, truth.period) * NANOSECONDS
    ours, paired = (
        float(np.minimum(np.diff(each), 2.5 * step).sum()) for each in (estimate.stamps, stamps)
    )
    return min(paired / ours, 1.0) if ours else 1.0
