"""Finding the rows of a motion-capture track that are no measurement of the body."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array, Mask, Stamps
from lie_observers.evaluation.poses import Poses, angles, conjugate, lengths, log, multiply
from lie_observers.evaluation.track import Track
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS

Rows = int | slice

_FLIP_ANGLE = np.radians(25.0)  # the least jump that is taken for swapped markers
_SWAP_DISTANCE = 0.2  # m: the least that is taken for another body's markers
_EDGE = 3  # rows at either end, in which a jump needs no return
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
        lacks = [f"{found.hidden} hidden row(s)"] if found.hidden else []
        lacks += [f"{found.gaps} gap(s) of {gap_time:.2f} s in all"] if found.gaps else []
        (notices.warn if missing > 0.05 else notices.inform)(
            "compare.hidden",
            f"The truth has {' and '.join(lacks)}. They are left out of the score and never "
            "interpolated across. Keep the markers in view to have all of the run scored.",
        )
    if found.flipped:
        first = (truth.stamps[flipped][0] - truth.stamps[0]) / NANOSECONDS
        notices.warn(
            "compare.flipped",
            f"The truth flips or jumps, and comes back, in {found.flipped} row(s), first "
            f"{first:.2f} s after its start. They are left out. Motion capture does this with a "
            "symmetric marker pattern, or two that are alike: move one marker.",
        )
    return replace(truth, usable=seen & ~flipped), found


def _distance(a: Poses, b: Poses) -> Array:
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
    poses, stamps = truth.poses[rows], truth.stamps[rows]
    turns = poses.quaternions

    def turn(a: Rows, b: Rows) -> Array:
        return log(multiply(conjugate(turns[a]), turns[b]))

    def shift(a: Rows, b: Rows) -> Array:
        return poses.positions[b] - poses.positions[a]

    for first, end in (
        *_excursions(turn, _FLIP_ANGLE, np.pi, stamps, truth.period),
        *_excursions(shift, _SWAP_DISTANCE, np.inf, stamps, truth.period),
    ):
        flipped[rows[first:end]] = True
    return flipped


def _excursions(
    between: Callable[[Rows, Rows], Array],
    least: float,
    half_turn: float,
    stamps: Stamps,
    period: float,
) -> Iterator[tuple[int, int]]:
    """The ranges of rows that are entered by a jump of `least` or more, and left by its reverse."""
    moves = between(slice(None, -1), slice(1, None))
    steps, seconds = lengths(moves), np.maximum(np.diff(stamps) / NANOSECONDS, period)
    large = np.flatnonzero(steps > least)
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
            undone = lengths(np.array(rest)).min() < steps[out] / 2
            if undone and stamps[back] - stamps[out] < _LONGEST_FLIP:
                yield out + 1, back + 1
                index = later
                break
        else:
            if out < _EDGE:
                yield 0, out + 1
            elif out >= len(steps) - _EDGE:
                yield out + 1, len(stamps)
