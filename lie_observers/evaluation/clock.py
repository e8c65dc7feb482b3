"""A coarse search for the offset between two clocks, however far apart they are.

Both tracks are cut into short motions in their own body axes. These do not depend on the world
frame, and differ by one rotation between the two bodies. At every lag the best such rotation is
taken, which makes the correlation the sum of the cross-covariance's singular values.
"""

from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.evaluation.poses import sine_vectors
from lie_observers.evaluation.track import Track
from lie_observers.samples import NANOSECONDS

_STEP = 0.04  # s between lags, at least
_MOST_STEPS = 20_000
_MOTION_STEPS = 8  # the length of one motion: long enough to rise above the poses' noise
_LEAST_OVERLAP = 0.25  # of the shorter track
_LEAST_CORRELATION = 0.6
_LEAST_EVIDENCE = 20.0  # twice a log-likelihood ratio, which noise alone stays under
_STILL = (np.radians(0.1), 0.0005)  # rad and m: motions that vary less say nothing
_MOST_CANDIDATES = 4
SAME_CLOCK = NANOSECONDS  # an offset below it is latency, not another epoch


@dataclass(frozen=True)
class _Motions:
    start: int
    known: Mask
    kinds: list[Array]  # turns, then shifts, each (n, 3) and zero where not known


def candidate_offsets(estimate: Track, truth: Track, with_position: bool) -> list[int]:
    """The offsets in ns, to add to the truth's stamps, at which the two motions look alike."""
    extents = [_extent(track) for track in (estimate, truth)]
    longest = max(end - start for start, end in extents)
    step = max(round(_STEP * NANOSECONDS), longest // _MOST_STEPS)
    ours, theirs = (
        _motions(track, extent, step, with_position)
        for track, extent in zip((estimate, truth), extents, strict=True)
    )
    shorter = min(ours.known.sum(), theirs.known.sum())
    if shorter < 2 * _MOTION_STEPS:
        return []
    overlap = _correlate(ours.known.astype(float), theirs.known.astype(float)).round()
    correlations = np.array([_likeness(ours, theirs, k, overlap) for k in range(len(ours.kinds))])
    likeness = correlations.max(axis=0)
    evidence = -overlap / 2 * np.log1p(-(np.minimum(correlations, 0.995) ** 2)).sum(axis=0)
    offsets = ours.start - theirs.start + step * (np.arange(len(overlap)) - len(theirs.known) + 1)

    total = np.pad(correlations.sum(axis=0), 1, mode="edge")
    is_peak = (total[1:-1] > total[:-2]) & (total[1:-1] >= total[2:])
    is_peak &= (likeness > _LEAST_CORRELATION) & (evidence > _LEAST_EVIDENCE)
    same_clock = np.abs(offsets) <= SAME_CLOCK
    peaks = np.flatnonzero(is_peak & (same_clock | (overlap >= _LEAST_OVERLAP * shorter)))
    if not len(peaks):
        return []
    peaks = peaks[np.argsort(-evidence[peaks], kind="stable")]
    peaks = peaks[1 - likeness[peaks] < 3 * (1 - likeness[peaks[0]]) + 0.1]
    # A motion that repeats has many equal peaks, and the likely ones must be among those tried.
    likely = [np.abs(offsets[peaks] - guess).argmin() for guess in (0, ours.start - theirs.start)]
    return offsets[list(dict.fromkeys([*peaks[:_MOST_CANDIDATES], *peaks[likely]]))].tolist()


def _extent(track: Track) -> tuple[int, int]:
    """The time covered, without stray stamps far from the rest."""
    stamps = track.stamps[track.usable]
    tail = len(stamps) // 50
    low, high = int(stamps[tail]), int(stamps[-1 - tail])
    margin = (high - low) // 10
    return max(int(stamps[0]), low - margin), min(int(stamps[-1]), high + margin)


def _motions(track: Track, extent: tuple[int, int], step: int, with_position: bool) -> _Motions:
    poses, known = track.at(np.arange(extent[0], extent[1] + 1, step))
    moves = poses[:-_MOTION_STEPS].towards(poses[_MOTION_STEPS:])
    known = known[:-_MOTION_STEPS] & known[_MOTION_STEPS:]
    kinds = [sine_vectors(moves.quaternions), *([moves.positions] if with_position else [])]
    return _Motions(extent[0], known, [_tamed(kind * known[:, None]) for kind in kinds])


def _tamed(values: Array) -> Array:
    """One jump, as when a map is re-anchored, must not outweigh all the real motion."""
    moving = np.abs(values[values.any(axis=1)])
    limit = 5 * np.percentile(moving, 98) if len(moving) else 0.0
    return np.clip(values, -limit, limit)


def _likeness(ours: _Motions, theirs: _Motions, kind: int, overlap: Array) -> Array:
    a, b = ours.kinds[kind].T, theirs.kinds[kind].T
    in_a, in_b = ours.known.astype(float), theirs.known.astype(float)
    count = np.maximum(overlap, 1.0)
    mean_a, mean_b = _correlate(a, in_b) / count, _correlate(in_a, b) / count
    spread_a = _correlate((a**2).sum(axis=0), in_b) / count - (mean_a**2).sum(axis=0)
    spread_b = _correlate(in_a, (b**2).sum(axis=0)) / count - (mean_b**2).sum(axis=0)
    cross = (_correlate(a[:, None], b[None]) / count - mean_a[:, None] * mean_b[None]).T
    singular = np.linalg.svd(cross, compute_uv=False)
    singular[:, 2] *= np.sign(np.linalg.det(cross))
    floor = _STILL[kind] ** 2
    scale = np.sqrt((np.maximum(spread_a, 0) + floor) * (np.maximum(spread_b, 0) + floor))
    likeness = np.minimum(singular.sum(axis=1) / scale, 1.0)
    return np.where(overlap >= 2 * _MOTION_STEPS, likeness, 0.0)


def _correlate(a: Array, b: Array) -> Array:
    """The sum of a[i] b[i - lag] along the last axis, for each lag from 1 - len(b) up."""
    count = a.shape[-1] + b.shape[-1] - 1
    size = 1 << count.bit_length()
    return np.fft.irfft(np.fft.rfft(a, size) * np.fft.rfft(b[..., ::-1], size))[..., :count]
