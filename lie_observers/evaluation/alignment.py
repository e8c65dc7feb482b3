"""The clock, body and world offsets between an estimate E and a truth T.

world @ E(t) ≈ T(t - offset) @ body
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.evaluation import poses as group
from lie_observers.evaluation.clock import SAME_CLOCK, candidate_offsets
from lie_observers.evaluation.hand_eye import HandEye, fit_hand_eye
from lie_observers.evaluation.pairing import Pairs, pair_interpolated, pair_nearest
from lie_observers.evaluation.poses import Poses
from lie_observers.evaluation.settings import CompareSettings, Rule
from lie_observers.evaluation.track import Track
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS

State = Literal["fitted", "partly fitted", "undetermined", "given", "off"]

_EQUAL_MISFIT = 1.5  # offsets whose misfits are within this factor explain the motion equally well
# On one clock, and on two. Among all lags, unrelated real motions come as near as 0.47.
_WORST_MISFIT = (0.8, 0.4)
_DISTINCT = NANOSECONDS // 5
_AGAIN = "Move the body back and forth about two axes"


@dataclass(frozen=True, eq=False)
class Alignment:
    """`world` is the fit of the positions, and `attitude_world` (4,) that of the attitudes.

    `states` says how each of clock, world, body_rotation and body_translation came about.
    """

    hand_eye: HandEye
    world: Poses
    attitude_world: Array
    states: dict[str, State]
    pairing: str

    def in_truth_world(self, estimate: Poses) -> Poses:
        """The estimate's poses, as they are scored."""
        turned = group.multiply(self.attitude_world, estimate.quaternions)
        moved = self.world.positions + group.rotate(self.world.quaternions, estimate.positions)
        return Poses(moved, turned)

    def in_estimate_world(self, body: Poses) -> Poses:
        """The inverse of `in_truth_world`."""
        turned = group.multiply(group.conjugate(self.attitude_world), body.quaternions)
        return Poses(self.world.towards(body).positions, turned)

    def as_values(self) -> dict[str, Any]:
        """The entry of `metrics.json`."""
        return {
            **self.states,
            "pairing": self.pairing,
            "world_transform": self.world.as_values(),
            "attitude_world_rotation": Poses(np.zeros(3), self.attitude_world).as_values()[3:],
            "body_transform": self.hand_eye.body.as_values(),
            "undetermined_rotation_axes": self.hand_eye.open_rotation.tolist(),
            "undetermined_translation_axes": self.hand_eye.open_translation.tolist(),
        }


def align(
    estimate: Track,
    truth: Track,
    settings: CompareSettings,
    rule: Rule,
    notices: Notices,
    *,
    with_position: bool,
    with_attitude: bool,
) -> tuple[Alignment, Pairs]:
    """Fit what `settings` and `rule` allow. The pairs' truth is still that of the marker body."""
    rule_name = rule if settings.alignment == "auto" else settings.alignment
    clock = _state(bool(settings.time_offset), settings.fit_clock and rule_name == "full")
    may_fit_body = settings.fit_body and rule_name == "full" and with_attitude
    body = _state(bool(settings.body_transform), may_fit_body)
    world = _state(bool(settings.world_transform), settings.fit_world and rule_name != "none")

    start = HandEye(
        round(settings.time_offset * NANOSECONDS), Poses.from_values(settings.body_transform)
    )
    options = {"with_position": with_position, "fit_body": body == "fitted"}
    found = None
    if clock == "fitted" and with_attitude:
        found = _fit_clock(estimate, truth, start, options, notices)
    elif clock == "fitted":
        found = _fit_clock_to_positions(estimate, truth, start, notices)
    if found is None:
        clock = "undetermined" if clock == "fitted" else clock
        fits = body == "fitted"
        found = fit_hand_eye(estimate, truth, start, fit_clock=False, **options) if fits else start
    if not with_position:
        found = replace(found, open_translation=np.zeros((0, 3)))

    pairing, pairs = _pair(estimate, truth, found.offset, settings, clock == body == "off")
    if not len(pairs):
        raise InputError(_no_overlap(estimate, truth, found.offset, clock))
    placed = Poses.from_values(settings.world_transform)
    attitude_world = placed.quaternions
    if world == "fitted":
        placed, attitude_world = _fit_world(pairs.estimate, pairs.truth @ found.body, with_position)
    states: dict[str, State] = {
        "clock": clock,
        "world": world,
        "body_rotation": _opened(body, found.open_rotation),
        "body_translation": _opened(body, found.open_translation) if with_position else "off",
    }
    _say_what_is_open(states, found, notices)
    return Alignment(found, placed, attitude_world, states, pairing), pairs


def _state(given: bool, fitted: bool) -> State:
    return "given" if given else "fitted" if fitted else "off"


def _opened(state: State, axes: Array) -> State:
    return state if not len(axes) else "undetermined" if len(axes) == 3 else "partly fitted"


def _fit_clock(
    estimate: Track, truth: Track, start: HandEye, options: dict[str, bool], notices: Notices
) -> HandEye | None:
    fits = [
        fit_hand_eye(estimate, truth, replace(start, offset=offset), fit_clock=True, **options)
        for offset in candidate_offsets(estimate, truth, options["with_position"])
    ]
    fits = [fit for fit in fits if fit.misfit < _WORST_MISFIT[abs(fit.offset) > SAME_CLOCK]]
    if not fits:
        return None
    least = min(fit.misfit for fit in fits)
    equals = [fit for fit in fits if fit.misfit <= _EQUAL_MISFIT * least + 0.002]
    best = min(equals, key=lambda fit: abs(fit.offset))
    if abs(best.offset) <= SAME_CLOCK:
        return best
    together = int(estimate.stamps[0]) - int(truth.stamps[0])
    best = min(equals, key=lambda fit: abs(fit.offset - together))
    rivals = [fit.offset for fit in equals if abs(fit.offset - best.offset) > _DISTINCT]
    if rivals:
        notices.warn(
            "compare.clock_ambiguous",
            f"The motion repeats, so a clock offset of {rivals[0] / NANOSECONDS:.3f} s fits as "
            f"well as the {best.offset / NANOSECONDS:.3f} s that was taken. Set "
            "compare.time_offset, or begin each run with a motion of its own.",
        )
    return best


def _fit_clock_to_positions(
    estimate: Track, truth: Track, start: HandEye, notices: Notices
) -> HandEye | None:
    """Two bodies that never turn move alike but for one rotation, which passes for a mounting."""
    still = np.tile(group.IDENTITY, (len(estimate.stamps), 1))
    unturned = replace(estimate, poses=Poses(estimate.poses.positions, still))
    found = _fit_clock(unturned, truth, start, {"with_position": True, "fit_body": True}, notices)
    return replace(start, offset=found.offset) if found else None


def _pair(
    estimate: Track, truth: Track, offset: int, settings: CompareSettings, plain: bool
) -> tuple[str, Pairs]:
    if settings.pairing == "nearest" or (settings.pairing == "auto" and plain):
        pairs = pair_nearest(estimate, truth, offset)
        enough = len(pairs) > 0.1 * min(estimate.usable.sum(), truth.usable.sum())
        if enough or settings.pairing == "nearest":
            return "nearest", pairs
    return "interpolate", pair_interpolated(estimate, truth, offset)


def _fit_world(estimate: Poses, truth: Poses, with_position: bool) -> tuple[Poses, Array]:
    turns = group.multiply(truth.quaternions, group.conjugate(estimate.quaternions))
    attitude = group.mean_rotation(turns)
    if not with_position:
        return Poses(np.zeros(3), attitude), attitude
    ours, theirs = estimate.positions.mean(axis=0), truth.positions.mean(axis=0)
    profile = (truth.positions - theirs).T @ (estimate.positions - ours)
    # The attitudes settle only what a straight path, or none, leaves open.
    tie_break = (1e-9 * np.linalg.norm(profile) + 1e-12) * group.matrices(attitude)
    rotation = group.best_rotation(profile + tie_break)
    return Poses(theirs - group.rotate(rotation, ours), rotation), attitude


def _no_overlap(estimate: Track, truth: Track, offset: int, clock: State) -> str:
    ours, theirs = (
        f"{(track.stamps[0] + shift) / NANOSECONDS:.3f} to "
        f"{(track.stamps[-1] + shift) / NANOSECONDS:.3f} s"
        for track, shift in ((estimate, 0), (truth, offset))
    )
    remedy = (
        "Their motions do not match either. Check that both are of the same run and have stamps "
        "in seconds, or set compare.time_offset."
        if clock == "undetermined"
        else "Check compare.time_offset and compare.max_gap, or let the clock be fitted."
    )
    return f"The estimate ({ours}) and the truth ({theirs}) have no instant in common. {remedy}"


def _say_what_is_open(states: dict[str, State], found: HandEye, notices: Notices) -> None:
    if states["clock"] == "undetermined":
        notices.warn(
            "compare.clock_undetermined",
            "The motion cannot tell the clock offset, so it is taken as 0: the body's speed "
            "hardly varies, or the two motions do not match. Move the body back and forth, or set "
            "compare.time_offset.",
        )
    for part, word, axes in (
        ("rotation", "about", found.open_rotation),
        ("translation", "along", found.open_translation),
    ):
        if len(axes):
            listed = " or ".join(f"({x:.2f}, {y:.2f}, {z:.2f})" for x, y, z in axes.round(2) + 0.0)
            where = "" if len(axes) == 3 else f" {word} the marker body's axis {listed}"
            notices.inform(
                f"compare.body_{part}_undetermined",
                f"The motion cannot tell the marker-to-sensor {part}{where}, so that is taken as "
                f"0 and the world frame takes it up. {_AGAIN}, or set compare.body_transform.",
            )
