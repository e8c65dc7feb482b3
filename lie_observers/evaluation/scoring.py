"""Scores an estimate against a truth, for `run`, `compare` and comparison_node alike."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lie_observers.arrays import Stamps, checked_array
from lie_observers.errors import InputError
from lie_observers.evaluation import error_metrics
from lie_observers.evaluation.alignment import Alignment, align
from lie_observers.evaluation.outliers import reject_outliers
from lie_observers.evaluation.pose_series import PoseSeries, checked_series
from lie_observers.evaluation.poses import IDENTITY, Poses, rotate
from lie_observers.evaluation.settings import CompareSettings, Rule
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, Trajectory

_MIN_COVERAGE = 0.5
_SCALE_TOLERANCE = 1.25  # a factor, either way
_UNIT_TOLERANCE = 2.0  # a factor about 100 or 1000: more than an estimate's own error of scale
_PARALLEL = np.cos(np.radians(3.0))
_MISMATCH = 30.0  # degrees RMS


@dataclass(frozen=True, eq=False)
class Score:
    """`metrics` as in `metrics.json`, and what they come from.

    At each of `stamps`, `estimate` and `truth` are poses of the estimated body in the truth's
    world. `is_pose` says whether the estimate has positions, and `has_ate` whether both have.
    """

    metrics: dict[str, Any]
    alignment: Alignment
    stamps: Stamps
    estimate: Poses
    truth: Poses
    errors: error_metrics.Errors
    is_pose: bool
    has_ate: bool


def score_trajectory(
    estimate: Trajectory,
    truth: Trajectory,
    settings: CompareSettings | None = None,
    notices: Notices | None = None,
    rule: Rule = "full",
    has_position: bool | None = None,
) -> Score:
    """Align the two and measure the errors. Raises `InputError` if they have nothing in common.

    `rule` is what the data set's published figures fit. Positions are scored if both have any,
    unless `has_position` says whether the estimate's mean something.
    """
    settings, notices = settings or CompareSettings(), notices or Notices()
    truth, is_oriented = _with_attitude(truth)
    ours, _ = checked_series(estimate, "estimate", notices, settings.max_gap)
    theirs, scored = checked_series(truth, "truth", notices, settings.max_gap)
    theirs, rejected = reject_outliers(theirs, notices, as_published=rule != "full")
    theirs = replace(theirs, valid=theirs.valid & scored)
    _check_rows(ours, theirs, notices)
    is_pose = ours.has_position if has_position is None else has_position
    with_position = is_pose and theirs.has_position
    if not is_oriented:
        _report_positions_alone(with_position, notices)
    with_attitude = is_oriented and not _lacks_attitude(ours, theirs, with_position, notices)

    alignment, pairs = align(
        ours,
        theirs,
        settings,
        rule,
        notices,
        with_position=with_position,
        with_attitude=with_attitude,
    )
    stamps = pairs.stamps
    aligned, true = alignment.in_truth_world(pairs.estimate), pairs.truth @ alignment.hand_eye.body
    up = np.eye(3)["xyz".index(settings.up_axis)]
    own_up = rotate(alignment.attitude_world, np.eye(3)[2])
    if not is_pose:
        up = own_up
    elif with_attitude and settings.up_axis == "z" and abs(own_up[1]) > _PARALLEL:
        notices.inform(
            "compare.up_axis",
            "The estimate's z lies along the truth's y. If y is up there, as in Motive, set "
            "compare.up_axis to y, so that heading and inclination are told apart rightly.",
        )
    errors = error_metrics.absolute_errors(aligned, true, up)

    metrics: dict[str, Any] = {"time_offset_s": alignment.hand_eye.offset / NANOSECONDS}
    # Relative poses are taken in the estimate's own world, where attitude and position agree.
    if with_position:
        metrics |= error_metrics.of_position(stamps, alignment.world @ pairs.estimate, true)
        _check_scale(pairs.estimate, true, metrics, notices)
    if with_attitude:
        metrics |= error_metrics.of_attitude(stamps, errors)
        metrics |= error_metrics.rpe(stamps, pairs.estimate, true, settings.relative_span)
        if not with_position:
            metrics.pop("relative_rmse_m", None)
    else:
        metrics.pop("drift_percent", None)
    metrics |= {
        "pairs": len(stamps),
        "coverage": _coverage(ours, theirs, stamps),
        **rejected,
        "alignment": alignment.as_values(),
    }
    _check_metrics(metrics, bool(scored.all()), notices)
    return Score(metrics, alignment, stamps, aligned, true, errors, is_pose, with_position)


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


def _check_rows(estimate: PoseSeries, truth: PoseSeries, notices: Notices) -> None:
    if not truth.valid.any():
        raise InputError(
            "The truth has no visible pose: every row is zero, NaN or left out. Check that motion "
            "capture tracked the body, and that its topic or columns are the right ones."
        )
    if not estimate.valid.any():
        raise InputError(
            "The estimate has no finite pose. Check the program that wrote it. Positions without "
            "an orientation can only be the truth."
        )
    if not estimate.valid.all():
        notices.warn(
            "compare.estimate_invalid",
            f"{(~estimate.valid).sum()} row(s) of the estimate are NaN or have no unit "
            "quaternion. They are left out, which flatters the score: check what wrote them.",
        )


def _with_attitude(truth: Trajectory) -> tuple[Trajectory, bool]:
    """The truth, with a constant attitude if it has positions alone, and whether it had its own."""
    quaternions = checked_array("The truth's quaternions", truth.quaternions, (None, 4))
    positions = checked_array("The truth's positions", truth.positions, (None, 3))
    if (np.abs(quaternions).sum(axis=1) > 0).any() or not (np.abs(positions) > 0).any():
        return truth, True
    return replace(truth, quaternions=np.tile(IDENTITY, (len(quaternions), 1))), False


def _report_positions_alone(with_position: bool, notices: Notices) -> None:
    if not with_position:
        raise InputError(
            "The truth has positions alone, and the estimate attitudes alone. Give a truth with "
            "an orientation, or estimate a pose from a camera."
        )
    notices.inform(
        "compare.positions_alone",
        "The truth has positions alone, so no attitude is scored, and its point is taken to be at "
        "the estimated body's origin.",
    )


def _lacks_attitude(
    estimate: PoseSeries, truth: PoseSeries, with_position: bool, notices: Notices
) -> bool:
    """A total station or a single marker gives positions beside one constant quaternion."""
    ours, theirs = (
        float(np.ptp(np.abs(side.poses.quaternions[side.valid]), axis=0).max())
        for side in (estimate, truth)
    )
    if theirs > 0 or ours < 0.05:
        return False
    if not with_position:
        raise InputError(
            "The truth's attitude never changes while the estimate rotates, as when an occluded "
            "body is sent as the zero pose. Check that motion capture tracked it as a rigid body."
        )
    notices.warn(
        "compare.no_attitude",
        "The truth's attitude never changes while the estimate rotates, so only positions are "
        "scored. Track a rigid body of three or more markers to score attitude.",
    )
    return True


def _coverage(estimate: PoseSeries, truth: PoseSeries, stamps: Stamps) -> float:
    """The share of the estimate's time that is scored."""
    step = max(estimate.period, truth.period) * NANOSECONDS
    ours, paired = (
        float(np.minimum(np.diff(each), 2.5 * step).sum()) for each in (estimate.stamps, stamps)
    )
    return min(paired / ours, 1.0) if ours else 1.0


def _check_scale(estimate: Poses, truth: Poses, metrics: dict[str, Any], notices: Notices) -> None:
    ours, theirs = (float(np.sqrt(p.positions.var(axis=0).sum())) for p in (estimate, truth))
    if min(ours, theirs) > 0 and max(ours, theirs) > 0.1:
        metrics["scale_ratio"] = ratio = ours / theirs
        if not 1 / _SCALE_TOLERANCE < ratio < _SCALE_TOLERANCE:
            notices.warn(
                "compare.scale",
                f"The estimate's path is {ratio:.3g} times the size of the truth's, and no scale "
                f"is fitted. {_scale_remedy(ratio)}",
            )


def _scale_remedy(ratio: float) -> str:
    for unit, metres in (("mm", 1e-3), ("cm", 1e-2)):
        if 1 / _UNIT_TOLERANCE < ratio / metres < _UNIT_TOLERANCE:
            return f"If the truth is in {unit}, add --set input.truth_length_unit={unit}."
        if 1 / _UNIT_TOLERANCE < ratio * metres < _UNIT_TOLERANCE:
            return (
                f"If the estimate's file is in {unit}, add --set input.length_unit={unit} --set "
                "input.truth_length_unit=m. Else check the depth unit or stereo baseline."
            )
    return "Check that both are in metres, and the depth unit or stereo baseline."


def _check_metrics(metrics: dict[str, Any], all_scored: bool, notices: Notices) -> None:
    if all_scored and metrics["coverage"] < _MIN_COVERAGE:
        notices.warn(
            "compare.coverage",
            f"Only {metrics['coverage']:.0%} of the estimate has a truth to be scored against. "
            "Check that motion capture ran throughout, and the time offset.",
        )
    if metrics.get("attitude_rmse_deg", 0.0) > _MISMATCH:
        notices.warn(
            "compare.mismatch",
            f"The attitudes differ by {metrics['attitude_rmse_deg']:.0f}° RMS. Unless the estimate "
            "drifts that far, check that the truth is of this body, that quaternions are x y z w, "
            "and that both give the body in the world.",
        )
