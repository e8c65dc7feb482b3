"""Finding the rows of a motion-capture track that are no measurement of the body."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Mask
from lie_observers.evaluation.poses import Poses, angles, conjugate, lengths, multiply
from lie_observers.evaluation.track import Track
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS

FLIP_ANGLE = np.radians(25.0)  # the least jump that is taken for swapped markers
_LONGEST_FLIP = 2 * NANOSECONDS
_JUMP_RATIO = 5.0  # how many times its neighbours a step must be to count as a jump
_LEVER = 0.3  # m: weighs a turn against a shift
_LEAST_JUMP = 0.005  # m


@dataclass(frozen=True)
class Screening:
    """What a truth lacked: rows hidden, rows flipped, and gaps with their total length in s."""

    hidden: int
    flipped: int
    gaps: int
    gap_time: float


def screen_truth(
    truth: Track, notices: Notices, as_published: bool = False
) -> tuple[Track, Screening]:
    """Mark and report hidden and flipped rows. `as_published` drops only rows with no pose."""
    seen = truth.usable if as_published else truth.usable & ~_placeholders(truth)
    flipped = np.zeros_like(seen) if as_published else _flips(replace(truth, usable=seen))
    gap_time = float(np.diff(truth.stamps)[truth.gaps].sum() / NANOSECONDS)
    found = Screening(int((~seen).sum()), int(flipped.sum()), int(truth.gaps.sum()), gap_time)
    if found.hidden or found.gaps:
        missing = (~seen).mean() + gap_time * NANOSECONDS / max(int(np.ptp(truth.stamps)), 1)
        (notices.warn if missing > 0.05 else notices.inform)(
            "compare.hidden",
            f"The truth has {found.hidden} hidden row(s) and {found.gaps} gap(s) of "
            f"{gap_time:.2f} s in all. They are left out of the score and never interpolated "
            "across. Keep the markers in view to have all of the run scored.",
        )
    if found.flipped:
        first = (truth.stamps[flipped][0] - truth.stamps[0]) / NANOSECONDS
        notices.warn(
            "compare.flipped",
            f"The truth's attitude flips and comes back in {found.flipped} row(s), first "
            f"{first:.2f} s after its start. They are left out. Motion capture does this with a "
            "symmetric marker pattern: move one marker.",
        )
    return replace(truth, usable=seen & ~flipped), found


def _distance(a: Poses, b: Poses) -> NDArray[np.float64]:
    turn = angles(multiply(conjugate(a.quaternions), b.quaternions))
    return lengths(a.positions - b.positions) + _LEVER * turn


def _runs(marked: Mask) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _placeholders(truth: Track) -> Mask:
    """Runs of the zero pose, or of the last pose seen, that the motion jumps into or out of.

    A body that really starts at the origin, or really stands still, leaves without a jump.
    """
    hidden = np.zeros(len(truth.stamps), dtype=bool)
    rows = np.flatnonzero(truth.usable)
    if len(rows) < 4:
        return hidden
    poses, last = truth.poses[rows], len(rows) - 1
    steps = _distance(poses[:-1], poses[1:])

    def jumps(step: NDArray[np.intp], beside: NDArray[np.intp]) -> Mask:
        usual = steps[np.clip(beside, 0, last - 1)]
        return steps[np.clip(step, 0, last - 1)] > _JUMP_RATIO * usual + _LEAST_JUMP

    zero = lengths(poses.positions if truth.has_position else poses.quaternions[:, :3]) == 0
    starts, ends = _runs(zero)
    entered, left = jumps(starts - 1, starts - 2), jumps(ends - 1, ends)
    is_hidden = ((starts > 0) & entered) | ((ends <= last) & left)
    found = list(zip(starts[is_hidden], ends[is_hidden], strict=True))
    starts, ends = _runs(np.append(False, steps < 1e-12) & ~zero)
    moves_on = steps[np.minimum(ends, last - 1)] >= 1e-12
    is_hidden = (ends < last) & moves_on & jumps(ends - 1, ends) & ~truth.gaps[rows[ends - 1] - 1]
    is_hidden &= ~zero[np.minimum(ends, last)]
    found += zip(starts[is_hidden], ends[is_hidden], strict=True)
    for start, end in found:
        hidden[rows[start:end]] = True
    return hidden


def _flips(truth: Track) -> Mask:
    flipped = np.zeros(len(truth.stamps), dtype=bool)
    rows = np.flatnonzero(truth.usable)
    if len(rows) < 8:
        return flipped
    turns, stamps = truth.poses.quaternions[rows], truth.stamps[rows]
    steps = angles(multiply(conjugate(turns[:-1]), turns[1:]))
    seconds = np.maximum(np.diff(stamps) / NANOSECONDS, truth.period)
    large = np.flatnonzero(steps > FLIP_ANGLE)
    around = np.clip(large[:, None] + np.arange(-7, 8), 0, len(steps) - 1)
    # The lower third, since several of the neighbours may be flips themselves.
    usual_rate = np.sort((steps / seconds)[around], axis=1)[:, 5]
    jumps = large[steps[large] > _JUMP_RATIO * usual_rate * seconds[large]].tolist()
    index = 0
    while index < len(jumps):
        out = jumps[index]
        index += 1
        for later, back in enumerate(jumps[index : index + 4], start=index + 1):
            rest = angles(multiply(conjugate(turns[out]), turns[back + 1]))
            undone = angles(
                multiply(
                    multiply(conjugate(turns[out]), turns[out + 1]),
                    multiply(conjugate(turns[back]), turns[back + 1]),
                )
            )
            if stamps[back] - stamps[out] < _LONGEST_FLIP and min(rest, undone) < steps[out] / 2:
                flipped[rows[out + 1 : back + 1]], index = True, later
                break
        else:
            if out < 3:
                flipped[rows[: out + 1]] = True
            elif out >= len(steps) - 3:
                flipped[rows[out + 1 :]] = True
    return flipped
