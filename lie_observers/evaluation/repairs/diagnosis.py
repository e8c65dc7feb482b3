"""Finds what to repair in an estimate and its truth before they are scored, and says so."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lie_observers.evaluation.alignment import Alignment, unrotated
from lie_observers.evaluation.checks import check_rows
from lie_observers.evaluation.hand_eye import HandEye
from lie_observers.evaluation.outliers import reject_outliers
from lie_observers.evaluation.pose_series import PoseSeries, checked_series
from lie_observers.evaluation.poses import Poses, conjugate
from lie_observers.evaluation.repairs import timing
from lie_observers.evaluation.repairs.clock import Clock, find_jumps
from lie_observers.evaluation.repairs.conventions import SIDES, Convention, find_conventions
from lie_observers.evaluation.settings import CompareSettings, Rule
from lie_observers.evaluation.time_offset import SAME_CLOCK
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, Trajectory

_GOOD_FIT = 0.2  # a residual, of the motion, that only the right time offset leaves
_SAME_OFFSET = NANOSECONDS // 200
_MAX_DRIFT = 0.002  # of a truth that is slow on the same epoch: 20 times a quartz clock's
_MAX_LISTED = 3  # steps or suspects in one message
_GIVEN = "That is not corrected, since the time offset is given or switched off."
_TOO_MUCH = "That is more than a quartz clock drifts, so it counts as error."


@dataclass(frozen=True, eq=False)
class Repairs:
    """The clocks of the estimate and of the truth, and how either is misread."""

    clocks: timing.Clocks = (Clock(), Clock())
    convention: Convention = field(default_factory=Convention)

    def applied(self, side: int, trajectory: Trajectory) -> Trajectory:
        """The estimate (0) or the truth (1), or another stream of its source, repaired."""
        if not self.as_values():
            return trajectory
        poses = Poses(np.asarray(trajectory.positions), np.asarray(trajectory.quaternions))
        with np.errstate(all="ignore"):
            poses = self.convention.undone(side, poses)
        stamps = self.clocks[side].steady(trajectory.stamps)
        return Trajectory(stamps, poses.positions, poses.quaternions, trajectory.scored)

    def as_values(self) -> dict[str, Any]:
        """The entries of `metrics.json`."""
        drift = self.clocks[1].drift
        found = {
            "clock_drift_ppm": 1e6 * drift / (1 - drift),
            "estimate_clock_steps_s": [step.size / NANOSECONDS for step in self.clocks[0].steps],
            "truth_clock_steps_s": [step.size / NANOSECONDS for step in self.clocks[1].steps],
            "convention": str(self.convention) if self.convention.sides else "",
        }
        return {key: value for key, value in found.items() if value}


def find_repairs(
    sides: tuple[Trajectory, Trajectory],
    settings: CompareSettings,
    rule: Rule,
    has_position: bool | None,
    is_own: bool,
    known: tuple[tuple[PoseSeries, PoseSeries], Alignment] | None,
    notices: Notices,
) -> Repairs:
    """What the settings allow to be repaired. The rest that is found only gets a warning.

    `known` is the series and the alignment of the two as they are, if they could be scored so.
    """
    quiet = Notices(lambda _: None)

    def checked(repairs: Repairs) -> tuple[PoseSeries, PoseSeries]:
        ours, _ = checked_series(repairs.applied(0, sides[0]), "estimate", quiet, settings.max_gap)
        theirs, _ = checked_series(repairs.applied(1, sides[1]), "truth", quiet, settings.max_gap)
        return ours, reject_outliers(theirs, quiet)[0]

    def series(convention: Convention, clocks: timing.Clocks) -> tuple[PoseSeries, PoseSeries]:
        repairs = Repairs(clocks, convention)
        ours, theirs = checked(repairs) if repairs.as_values() else whole
        return ours if with_attitude else unrotated(ours), theirs

    def timings(convention: Convention, fit: HandEye | None) -> tuple[timing.Timing, timing.Timing]:
        plain = timing.Timing(partial(series, convention), with_position, known=fit)
        return plain, timing.with_steps(plain, timing.evident_steps(jumps))

    whole = known[0] if known and rule == "full" else checked(Repairs())
    check_rows(*whole, quiet)
    is_pose = whole[0].has_position if has_position is None else has_position
    with_position = is_pose and whole[1].has_position and not settings.pointing
    with_attitude = bool(np.ptp(whole[1].poses.quaternions[whole[1].valid], axis=0).any())
    is_full = (rule if settings.alignment == "auto" else settings.alignment) == "full"
    fits_clock = is_full and settings.fit_clock and not settings.time_offset
    suspects = [0] * (not is_own) + [1] * (rule == "full")  # a data set's truth is read rightly
    jumps = [(at, jump) for at in (0, 1) if is_full for jump in find_jumps(sides[at])]
    convention, fit = Convention(), None
    if known and known[1].states["clock"] == "fitted" and with_attitude:
        fit = known[1].hand_eye if settings.fit_body and not settings.body_transform else None
    plain, rough = timings(convention, fit)
    if with_attitude and suspects and not settings.pointing:
        offsets = _offsets(rough) if fits_clock else [round(settings.time_offset * NANOSECONDS)]
        compared = (rough if fits_clock else plain).sides
        if found := find_conventions(*compared, offsets, with_position, suspects):
            fits_world = is_full and settings.fit_world and not settings.world_transform
            convention = found[0] if fits_world or found[0].turn is None else convention
            _report_conventions(found, bool(convention.sides), notices)
            plain, rough = timings(convention, None)
    if not is_full:
        return Repairs(convention=convention)
    best = timing.best_timing(plain, jumps, rough)
    ours, theirs = best.clocks if fits_clock else plain.clocks
    if not is_own and theirs.drift < -_MAX_DRIFT and best.fit and abs(best.fit.offset) < SAME_CLOCK:
        theirs = Clock(theirs.steps)  # as likely an estimate that falls behind
    _report_clocks(best, (ours, theirs), settings, notices)
    return Repairs((ours, theirs), convention)


def _offsets(plain: timing.Timing) -> list[int]:
    """The time offsets at which the two match in any respect, however they are misread."""
    (ours, theirs), fits = plain.sides, [plain.fit]
    if not plain.fit or plain.fit.residual > _GOOD_FIT:
        inverse = replace(ours.poses, quaternions=conjugate(ours.poses.quaternions))
        fits.append(timing.search(replace(ours, poses=inverse), theirs, False))
        if plain.with_position:
            fits.append(timing.search(ours, theirs, False))
            fits.append(timing.search(unrotated(ours), unrotated(theirs), True))
    offsets = [fit.offset for fit in fits if fit] or [0]
    return list({round(offset / _SAME_OFFSET): offset for offset in offsets[::-1]}.values())


def _report_conventions(found: Sequence[Convention], is_applied: bool, notices: Notices) -> None:
    outcome = "That is undone for the score." if is_applied else "The score is without that."
    if others := ", or if ".join(map(str, found[1 : 1 + _MAX_LISTED])):
        outcome += (
            f" The motion fits as well if {others}. Heading, inclination and velocities depend on "
            "which it is."
        )
    notices.warn(
        "compare.convention",
        f"The poses agree better if {found[0]}. {outcome} Give each pose as the body in one "
        "right-handed world (not NED beside ENU or y up), and name a table's columns in "
        "input.columns, such as time,x,y,z,qw,qx,qy,qz.",
    )


def _report_clocks(
    best: timing.Timing, applied: timing.Clocks, settings: CompareSettings, notices: Notices
) -> None:
    is_given = bool(settings.time_offset) or not settings.fit_clock
    outcome = _GIVEN if is_given else "That is corrected for the score."
    steps = [
        f"{name}'s by {step.size / NANOSECONDS:+.3f} s after {(at - start) / NANOSECONDS:.1f} s"
        for name, clock, side in zip(SIDES, best.clocks, best.sides, strict=True)
        for start in [int(side.stamps[0])]
        for step, at in zip(clock.steps, clock.step_times(), strict=True)
    ]
    if steps:
        more = f", and {len(steps) - _MAX_LISTED} more" if len(steps) > _MAX_LISTED else ""
        notices.warn(
            "compare.clock_step",
            f"A clock steps during the run: {', '.join(steps[:_MAX_LISTED])}{more}. {outcome} Let "
            "NTP or chrony set each clock before the run begins.",
        )
    if ppm := Repairs(best.clocks).as_values().get("clock_drift_ppm"):
        outcome = outcome if is_given or applied[1].drift else _TOO_MUCH
        gained = abs(ppm) * 1e-3 * float(np.ptp(best.lags.seconds)) if best.lags else 0.0
        notices.warn(
            "compare.clock_drift",
            f"The truth's clock drifts by {ppm:+.0f} ppm against the estimate's, {gained:.0f} ms "
            f"over the run. {outcome} Synchronise the clocks. If both have one clock, the "
            "estimate's lag changes steadily, which always counts if compare.time_offset is set.",
        )
    stamps = best.sides[0].stamps
    first = int(stamps[0]) + round(settings.start * NANOSECONDS)
    last = int(stamps[0]) + round(settings.end * NANOSECONDS) if settings.end else int(stamps[-1])
    if seconds := best.misfit(first, last):
        notices.warn(
            "compare.clock_misfit",
            f"No single offset, drift or step of the clocks fits: the time offset varies by about "
            f"{seconds:.3f} s over the run, and that counts as error. Either the estimate's lag "
            "varies, or one side's stamps are not the times of measurement. Check how each is "
            "stamped, or score a part with compare.start and compare.end.",
        )
