"""What is wrong with an estimate and its truth, before and after they are aligned."""

from dataclasses import replace
from typing import Any

import numpy as np

from lie_observers.arrays import checked_array
from lie_observers.errors import InputError
from lie_observers.evaluation.pose_series import PoseSeries
from lie_observers.evaluation.poses import IDENTITY, Poses
from lie_observers.notices import Notices
from lie_observers.samples import Trajectory

_MIN_COVERAGE = 0.5
_SCALE_TOLERANCE = 1.25  # a factor, either way
_UNIT_TOLERANCE = 2.0  # a factor about 100 or 1000: more than an estimate's own error of scale
_MISMATCH = 30.0  # degrees RMS


def check_rows(estimate: PoseSeries, truth: PoseSeries, notices: Notices) -> None:
    """Refuse a side that has no pose, and warn of an estimate's rows that have none."""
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


def oriented(truth: Trajectory) -> tuple[Trajectory, bool]:
    """The truth, with a constant attitude if it has positions alone, and whether it had its own."""
    quaternions = checked_array("The truth's quaternions", truth.quaternions, (None, 4))
    positions = checked_array("The truth's positions", truth.positions, (None, 3))
    if (np.abs(quaternions).sum(axis=1) > 0).any() or not (np.abs(positions) > 0).any():
        return truth, True
    return replace(truth, quaternions=np.tile(IDENTITY, (len(quaternions), 1))), False


def report_positions_alone(with_position: bool, notices: Notices) -> None:
    """Say what a truth without attitudes leaves to score."""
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


def lacks_attitude(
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


def check_scale(estimate: Poses, truth: Poses, metrics: dict[str, Any], notices: Notices) -> None:
    """Add `scale_ratio` to `metrics`, and warn if it speaks of a wrong unit."""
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


def check_coverage(coverage: float, notices: Notices) -> None:
    """Warn if little of the estimate is scored."""
    if coverage < _MIN_COVERAGE:
        notices.warn(
            "compare.coverage",
            f"Only {coverage:.0%} of the estimate has a truth to be scored against. "
            "Check that motion capture ran throughout, and the time offset.",
        )


def check_mismatch(degrees: float, notices: Notices) -> None:
    """Warn of an RMS attitude error that speaks of a wrong convention."""
    if degrees > _MISMATCH:
        notices.warn(
            "compare.mismatch",
            f"The attitudes differ by {degrees:.0f}° RMS. Unless the estimate "
            "drifts that far, check that the truth is of this body, that quaternions are x y z w, "
            "and that both give the body in the world.",
        )
