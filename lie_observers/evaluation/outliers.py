"""Outlier rejection for motion capture: occlusions, and flips or jumps from swapped markers."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array, Mask, Stamps
from lie_observers.evaluation.pose_series import PoseSeries
from lie_observers.evaluation.poses import Poses, angles, conjugate, log, multiply, norms
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS

Rows = int | slice

_FLIP_ANGLE = np.radians(25.0)  # the least jump that is taken for swapped markers
_SWAP_DISTANCE = 0.2  # m: the least that is taken for another body's markers
_EDGE = 3  # rows at either end, in which a jump needs no return
_MAX_FLIP_DURATION = 2 * NANOSECONDS
_JUMP_RATIO = 5.0  # how many times its neighbours a step must be to count as a jump
_LEVER_ARM = 0.3  # m/rad: weighs a rotation against a translation
_MIN_JUMP = 0.005  # m


def reject_outliers(
    truth: PoseSeries, notices: Notices, as_published: bool = False
) -> tuple[PoseSeries, dict[str, int]]:
    """Mark and count occluded and flipped rows. `as_published` drops only rows with no pose."""
    visible = truth.valid if as_published else truth.valid & ~_occlusions(truth)
    flipped = np.zeros_like(visible) if as_published else _flips(replace(truth, valid=visible))
    occluded, flips, gaps = (int(each.sum()) for each in (~visible, flipped, truth.gaps))
    if occluded or gaps:
        gap_time = float(np.diff(truth.stamps)[truth.gaps].sum() / NANOSECONDS)
        missing = (~visible).mean() + gap_time * NANOSECONDS / max(int(np.ptp(truth.stamps)), 1)
        lacks = [f"{occluded} occluded row(s)"] if occluded else []
        lacks += [f"{gaps} gap(s) of {gap_time:.2f} s in all"] if gaps else []
        (notices.warn if missing > 0.05 else notices.inform)(
            "compare.hidden",
            f"The truth has {' and '.join(lacks)}. They are left out of the score and never "
            "interpolated across. Keep the markers in view to have all of the run scored.",
        )
    if flips:
        first = (truth.stamps[flipped][0] - truth.stamps[0]) / NANOSECONDS
        notices.warn(
            "compare.flipped",
            f"The truth flips or jumps, and comes back, in {flips} row(s), first "
            f"{first:.2f} s after its start. They are left out. Motion capture does this with a "
            "symmetric marker pattern, or two that are alike: move one marker.",
        )
    counts = {"truth_hidden_rows": occluded, "truth_flipped_rows": flips, "truth_gaps": gaps}
    return replace(truth, valid=visible & ~flipped), counts


def distance(a: Poses, b: Poses) -> Array:
    """How far apart two poses are, in m, with their rotation at a lever arm."""
    angle = angles(multiply(conjugate(a.quaternions), b.quaternions))
    return norms(a.positions - b.positions) + _LEVER_ARM * angle


def _runs(marked: Mask) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _occlusions(truth: PoseSeries) -> Mask:
    """Runs of the zero pose, or of the last pose seen, that are entered or left by a jump.

    A body that really starts at the origin, or really stands still, leaves without a jump.
    """
    occluded = np.zeros(len(truth.stamps), dtype=bool)
    rows = np.flatnonzero(truth.valid)
    if len(rows) < 4:
        return occluded
    poses, last = truth.poses[rows], len(rows) - 1
    steps = distance(poses[:-1], poses[1:])

    def jumps(step: NDArray[np.intp], beside: NDArray[np.intp]) -> Mask:
        usual = steps[np.clip(beside, 0, last - 1)]
        return steps[np.clip(step, 0, last - 1)] > _JUMP_RATIO * usual + _MIN_JUMP

    zero = norms(poses.positions if truth.has_position else poses.quaternions[:, :3]) == 0
    starts, ends = _runs(zero)
    entered, left = jumps(starts - 1, starts - 2), jumps(ends - 1, ends)
    is_occluded = ((starts > 0) & entered) | ((ends <= last) & left)
    found = list(zip(starts[is_occluded], ends[is_occluded], strict=True))
    starts, ends = _runs(np.append(False, steps < 1e-12) & ~zero)
    moves_on = steps[np.minimum(ends, last - 1)] >= 1e-12
    is_occluded = (ends < last) & moves_on & jumps(ends - 1, ends) & ~truth.gaps[rows[ends - 1] - 1]
    is_occluded &= ~zero[np.minimum(ends, last)]
    found += zip(starts[is_occluded], ends[is_occluded], strict=True)
    for start, end in found:
        occluded[rows[start:end]] = True
    return occluded


def _flips(truth: PoseSeries) -> Mask:
    flipped = np.zeros(len(truth.stamps), dtype=bool)
    rows = np.flatnonzero(truth.valid)
    if len(rows) < 8:
        return flipped
    poses, stamps = truth.poses[rows], truth.stamps[rows]

    def rotation(a: Rows, b: Rows) -> Array:
        return log(multiply(conjugate(poses.quaternions[a]), poses.quaternions[b]))

    def translation(a: Rows, b: Rows) -> Array:
        return poses.positions[b] - poses.positions[a]

    for first, end in (
        *_excursions(rotation, _FLIP_ANGLE, np.pi, stamps, truth.period),
        *_excursions(translation, _SWAP_DISTANCE, np.inf, stamps, truth.period),
    ):
        flipped[rows[first:end]] = True
    return flipped


def _excursions(
    between: Callable[[Rows, Rows], Array],
    threshold: float,
    half_turn: float,
    stamps: Stamps,
    period: float,
) -> Iterator[tuple[int, int]]:
    """The ranges of rows that are entered by a jump over `threshold`, and left by its reverse."""
    moves = between(slice(None, -1), slice(1, None))
    steps, seconds = norms(moves), np.maximum(np.diff(stamps) / NANOSECONDS, period)
    large = np.flatnonzero(steps > threshold)
    around = np.clip(large[:, None] + np.arange(-7, 8), 0, len(steps) - 1)
    # The lower third, since several of the neighbours may be jumps themselves.
    usual_rate = np.sort((steps / seconds)[around], axis=1)[:, 5]
    jumps = large[steps[large] > _JUMP_RATIO * usual_rate * seconds[large]].tolist()
    index = 0
    while index < len(jumps):
        out = jumps[index]
        index += 1
        for later, back in enumerate(jumps[index : index + 4], start=index + 1):
            # A half turn is its own reverse.
            signs = (1, -1) if abs(steps[out] - half_turn) < 0.3 else (1,)
            rest = [between(out, back + 1), *(moves[out] + sign * moves[back] for sign in signs)]
            undone = norms(np.array(rest)).min() < steps[out] / 2
            if undone and stamps[back] - stamps[out] < _MAX_FLIP_DURATION:
                yield out + 1, back + 1
                index = later
                break
        else:
            if out < _EDGE:
                yield 0, out + 1
            elif out >= len(steps) - _EDGE:
                yield out + 1, len(stamps)
