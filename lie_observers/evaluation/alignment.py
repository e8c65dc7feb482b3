"""Alignment of an estimate E to a truth T: time offset, hand-eye transform and world frame.

world @ E(t) ≈ T(t - offset) @ body
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.evaluation import poses as group
from lie_observers.evaluation.association import Pairs, associate_interpolated, associate_nearest
from lie_observers.evaluation.hand_eye import NO_AXES, HandEye, calibrate_hand_eye
from lie_observers.evaluation.pose_series import PoseSeries
from lie_observers.evaluation.poses import Poses
from lie_observers.evaluation.settings import CompareSettings, Rule
from lie_observers.evaluation.time_offset import SAME_CLOCK, candidate_offsets
from lie_observers.geometry import so3, sphere
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS

State = Literal["fitted", "partly fitted", "undetermined", "given", "off"]

_EQUAL_RESIDUAL = 1.5  # offsets whose residuals are within this factor fit equally well
# On one clock, and on two. Among all lags, unrelated real motions come as near as 0.47.
_MAX_RESIDUAL = (0.8, 0.4)
_Z = np.array([0.0, 0.0, 1.0])
_DISTINCT = NANOSECONDS // 5  # offsets that are closer are one solution


@dataclass(frozen=True, eq=False)
class Alignment:
    """`world` is the fit of the positions, and `attitude_world` (4,) that of the attitudes.

    `states` says how each of clock, world, body_rotation and body_translation came about.
    With `pointing`, only the direction of the estimate's world z in the body is compared.
    """

    hand_eye: HandEye
    world: Poses
    attitude_world: Array
    states: dict[str, State]
    association: str
    pointing: bool = False

    @property
    def vertical(self) -> Array:
        """The z (3,) of the estimate's world, in the truth's."""
        return group.rotate(self.attitude_world, _Z)

    def pairs(self, estimate: PoseSeries, truth: PoseSeries) -> Pairs:
        """Any rows of the two, associated as those of the fit were."""
        associate = associate_nearest if self.association == "nearest" else associate_interpolated
        return associate(estimate, truth, self.hand_eye.offset)

    def true_body(self, pairs: Pairs) -> Poses:
        """The true poses of the estimated body. For a direction, at the estimate's heading."""
        true = pairs.truth @ self.hand_eye.body
        if not self.pointing:
            return true
        ours = group.multiply(self.attitude_world, pairs.estimate.quaternions)
        error = group.multiply(ours, group.conjugate(true.quaternions))
        heading = 2 * np.arctan2(error[:, :3] @ self.vertical, error[:, 3])
        turned = group.multiply(group.exp(np.outer(heading, self.vertical)), true.quaternions)
        return Poses(true.positions, turned)

    def refitted(self, pairs: Pairs, with_position: bool) -> "Alignment":
        """With the world frame of these pairs, if that is to be fitted."""
        if self.states["world"] != "fitted":
            return self
        true = pairs.truth @ self.hand_eye.body
        if self.pointing:
            in_body = group.rotate(group.conjugate(pairs.estimate.quaternions), _Z)
            world = _with_z_along(group.rotate(true.quaternions, in_body).mean(axis=0))
            return replace(self, world=world, attitude_world=world.quaternions)
        world, attitude = _fit_world(pairs.estimate, true, with_position)
        return replace(self, world=world, attitude_world=attitude)

    def in_truth_world(self, estimate: Poses) -> Poses:
        """The estimate's poses, as they are scored."""
        positions = self.world.positions + group.rotate(self.world.quaternions, estimate.positions)
        return Poses(positions, group.multiply(self.attitude_world, estimate.quaternions))

    def in_estimate_world(self, body: Poses) -> Poses:
        """The inverse of `in_truth_world`."""
        quaternions = group.multiply(group.conjugate(self.attitude_world), body.quaternions)
        return Poses(self.world.between(body).positions, quaternions)

    def as_values(self) -> dict[str, Any]:
        """The entry of `metrics.json`."""
        return {
            **self.states,
            "pairing": self.association,
            "world_transform": self.world.as_values(),
            "attitude_world_rotation": Poses(np.zeros(3), self.attitude_world).as_values()[3:],
            "body_transform": self.hand_eye.body.as_values(),
            "undetermined_rotation_axes": self.hand_eye.null_rotation.tolist(),
            "undetermined_translation_axes": self.hand_eye.null_translation.tolist(),
        }


def align(
    estimate: PoseSeries,
    truth: PoseSeries,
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
    frame = Poses.from_values(settings.world_transform)
    if settings.pointing and settings.pointing_reference:
        world, frame = "given", _with_z_along(np.array(settings.pointing_reference))
    elif settings.pointing:
        world = _state(bool(settings.world_transform), settings.fit_world)  # no data set gives it

    offset = round(settings.time_offset * NANOSECONDS)
    start = HandEye(offset, Poses.from_values(settings.body_transform))
    options = {"with_position": with_position, "fit_body": body == "fitted"}
    found = None
    if clock == "fitted" and with_attitude:
        found = fit_time_offset(estimate, truth, start, notices, **options)
    elif clock == "fitted":
        # With both attitudes constant, the worlds' rotation passes for a hand-eye rotation.
        options["fit_body"] = options["with_position"] = True
        found = fit_time_offset(unrotated(estimate), truth, start, notices, **options)
        found = replace(start, offset=found.offset) if found else None
    if found is None:
        clock, found = "undetermined" if clock == "fitted" else clock, start
        if body == "fitted":
            found = calibrate_hand_eye(estimate, truth, start, fit_time=False, **options)
    if not with_position:
        found = replace(found, null_translation=NO_AXES)

    method, pairs = _associate(estimate, truth, found.offset, settings, clock == body == "off")
    if not len(pairs):
        raise InputError(_no_overlap(estimate, truth, found.offset, clock))
    states: dict[str, State] = {
        "clock": clock,
        "world": world,
        "body_rotation": _observed(body, found.null_rotation),
        "body_translation": _observed(body if with_position else "off", found.null_translation),
    }
    _report_unobservable(clock, found, notices)
    alignment = Alignment(found, frame, frame.quaternions, states, method, settings.pointing)
    alignment = alignment.refitted(pairs, with_position)
    if not with_attitude:
        alignment = replace(alignment, attitude_world=alignment.world.quaternions)
    return alignment, pairs


def _with_z_along(direction: Array) -> Poses:
    rotation = sphere.rotation_between(_Z, sphere.normalise(direction) if direction.any() else _Z)
    return Poses(np.zeros(3), so3.to_quaternion(rotation))


def _state(given: bool, fitted: bool) -> State:
    return "given" if given else "fitted" if fitted else "off"


def _observed(state: State, axes: Array) -> State:
    return state if not len(axes) else "undetermined" if len(axes) == 3 else "partly fitted"


def fit_time_offset(
    estimate: PoseSeries, truth: PoseSeries, start: HandEye, notices: Notices, **options: bool
) -> HandEye | None:
    """Refine each peak of the cross-correlation, and of equally good ones take the likeliest."""
    fits = [
        calibrate_hand_eye(estimate, truth, replace(start, offset=offset), fit_time=True, **options)
        for offset in candidate_offsets(estimate, truth, options["with_position"])
    ]
    fits = [fit for fit in fits if fit.residual < _MAX_RESIDUAL[abs(fit.offset) > SAME_CLOCK]]
    if not fits:
        return None
    least = min(fit.residual for fit in fits)
    equals = [fit for fit in fits if fit.residual <= _EQUAL_RESIDUAL * least + 0.002]
    best = min(equals, key=lambda fit: abs(fit.offset))
    if abs(best.offset) <= SAME_CLOCK:
        return best
    together = int(estimate.stamps[0]) - int(truth.stamps[0])
    best = min(equals, key=lambda fit: abs(fit.offset - together))
    if others := [fit.offset for fit in equals if abs(fit.offset - best.offset) > _DISTINCT]:
        notices.warn(
            "compare.clock_ambiguous",
            f"The motion repeats, so a time offset of {others[0] / NANOSECONDS:.3f} s fits as "
            f"well as the {best.offset / NANOSECONDS:.3f} s that was taken. Set "
            "compare.time_offset, or begin each run with a motion of its own.",
        )
    return best


def unrotated(series: PoseSeries) -> PoseSeries:
    """The positions, with the identity for every attitude."""
    identities = np.tile(group.IDENTITY, (len(series.stamps), 1))
    return replace(series, poses=Poses(series.poses.positions, identities))


def _associate(
    estimate: PoseSeries, truth: PoseSeries, offset: int, settings: CompareSettings, plain: bool
) -> tuple[str, Pairs]:
    if settings.pairing == "nearest" or (settings.pairing == "auto" and plain):
        pairs = associate_nearest(estimate, truth, offset)
        enough = len(pairs) > 0.1 * min(estimate.valid.sum(), truth.valid.sum())
        if enough or settings.pairing == "nearest":
            return "nearest", pairs
    return "interpolate", associate_interpolated(estimate, truth, offset)


def _fit_world(estimate: Poses, truth: Poses, with_position: bool) -> tuple[Poses, Array]:
    """Umeyama alignment of the positions, without scale, and the attitudes' mean difference."""
    differences = group.multiply(truth.quaternions, group.conjugate(estimate.quaternions))
    attitude = group.mean_rotation(differences)
    if not with_position:
        return Poses(np.zeros(3), attitude), attitude
    ours, theirs = estimate.positions.mean(axis=0), truth.positions.mean(axis=0)
    covariance = (truth.positions - theirs).T @ (estimate.positions - ours)
    # The attitudes decide only what a straight path, or none, leaves unobservable.
    tie_break = (1e-9 * np.linalg.norm(covariance) + 1e-12) * group.matrices(attitude)
    rotation = so3.to_quaternion(so3.nearest(covariance + tie_break))
    return Poses(theirs - group.rotate(rotation, ours), rotation), attitude


def _no_overlap(estimate: PoseSeries, truth: PoseSeries, offset: int, clock: State) -> str:
    ours, theirs = (
        f"{(side.stamps[0] + shift) / NANOSECONDS:.3f} to "
        f"{(side.stamps[-1] + shift) / NANOSECONDS:.3f} s"
        for side, shift in ((estimate, 0), (truth, offset))
    )
    remedy = (
        "Their motions do not match either. Check that both are of the same run and have stamps "
        "in seconds, or set compare.time_offset."
        if clock == "undetermined"
        else "Check compare.time_offset and compare.max_gap, or let the offset be fitted."
    )
    return f"The estimate ({ours}) and the truth ({theirs}) have no instant in common. {remedy}"


def _report_unobservable(clock: State, found: HandEye, notices: Notices) -> None:
    if clock == "undetermined":
        notices.warn(
            "compare.clock_undetermined",
            "The motion cannot tell the time offset, so it is taken as 0: the body's speed "
            "hardly varies, or the two motions do not match. Move the body back and forth, or set "
            "compare.time_offset.",
        )
    for part, word, axes in (
        ("rotation", "about", found.null_rotation),
        ("translation", "along", found.null_translation),
    ):
        if len(axes):
            listed = " or ".join(f"({x:.2f}, {y:.2f}, {z:.2f})" for x, y, z in axes.round(2) + 0.0)
            where = "" if len(axes) == 3 else f" {word} the marker body's axis {listed}"
            notices.inform(
                f"compare.body_{part}_undetermined",
                f"The motion cannot tell the marker-to-sensor {part}{where}, so that is taken as "
                "0 and the world frame absorbs it. Rotate the body back and forth about two axes, "
                "or set compare.body_transform.",
            )
