"""A coarse search for the time offset, of any size, by cross-correlation.

Both sides are cut into short relative poses in their body axes. These do not depend on the world
frame, and differ by one rotation between the two bodies. At every lag the best such rotation is
taken, which makes the correlation the sum of the cross-covariance's singular values.
"""

from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.evaluation.pose_series import PoseSeries
from lie_observers.evaluation.poses import sine_vectors
from lie_observers.samples import NANOSECONDS

_STEP = 0.04  # s between lags, at least
_MAX_STEPS = 20_000  # bounds the work: a longer run gets coarser lags
_MOTION_STEPS = 8  # the length of one motion: long enough to rise above the poses' noise
_MIN_OVERLAP = 0.25  # of the shorter side
_MIN_CORRELATION = 0.6
_MIN_EVIDENCE = 20.0  # twice a log-likelihood ratio, which noise alone stays under
_NOISE_FLOOR = (np.radians(0.1), 0.0005)  # rad and m: motions that vary less say nothing
_MAX_CANDIDATES = 4
SAME_CLOCK = NANOSECONDS  # an offset below it is latency, not another epoch


@dataclass(frozen=True)
class _Motions:
    start: int
    known: Mask
    parts: list[Array]  # rotations, then translations, each (n, 3) and zero where not known


def candidate_offsets(estimate: PoseSeries, truth: PoseSeries, with_position: bool) -> list[int]:
    """The offsets in ns, to add to the truth's stamps, at which the two motions correlate."""
    extents = [_extent(side) for side in (estimate, truth)]
    longest = max(end - start for start, end in extents)
    step = max(round(_STEP * NANOSECONDS), longest // _MAX_STEPS)
    ours, theirs = (
        _motions(side, extent, step, with_position)
        for side, extent in zip((estimate, truth), extents, strict=True)
    )
    shorter = min(ours.known.sum(), theirs.known.sum())
    if shorter < 2 * _MOTION_STEPS:
        return []
    overlap = _correlate(ours.known.astype(float), theirs.known.astype(float)).round()
    correlations = np.array([_ncc(ours, theirs, k, overlap) for k in range(len(ours.parts))])
    best = correlations.max(axis=0)
    evidence = -overlap / 2 * np.log1p(-(np.minimum(correlations, 0.995) ** 2)).sum(axis=0)
    offsets = ours.start - theirs.start + step * (np.arange(len(overlap)) - len(theirs.known) + 1)

    total = np.pad(correlations.sum(axis=0), 1, mode="edge")
    is_peak = (total[1:-1] > total[:-2]) & (total[1:-1] >= total[2:])
    is_peak &= (best > _MIN_CORRELATION) & (evidence > _MIN_EVIDENCE)
    same_clock = np.abs(offsets) <= SAME_CLOCK
    peaks = np.flatnonzero(is_peak & (same_clock | (overlap >= _MIN_OVERLAP * shorter)))
    if not len(peaks):
        return []
    peaks = peaks[np.argsort(-evidence[peaks], kind="stable")]
    peaks = peaks[1 - best[peaks] < 3 * (1 - best[peaks[0]]) + 0.1]
    # A motion that repeats has many equal peaks, and the likely ones must be among those tried.
    likely = [np.abs(offsets[peaks] - guess).argmin() for guess in (0, ours.start - theirs.start)]
    return offsets[list(dict.fromkeys([*peaks[:_MAX_CANDIDATES], *peaks[likely]]))].tolist()


def _extent(side: PoseSeries) -> tuple[int, int]:
    """The time covered, without stray stamps far from the rest."""
    stamps = side.stamps[side.valid]
    tail = len(stamps) // 50
    low, high = int(stamps[tail]), int(stamps[-1 - tail])
    margin = (high - low) // 10
    return max(int(stamps[0]), low - margin), min(int(stamps[-1]), high + margin)


def _motions(side: PoseSeries, extent: tuple[int, int], step: int, with_position: bool) -> _Motions:
    poses, known = side.interpolate(np.arange(extent[0], extent[1] + 1, step))
    relative = poses[:-_MOTION_STEPS].between(poses[_MOTION_STEPS:])
    known = known[:-_MOTION_STEPS] & known[_MOTION_STEPS:]
    parts = [sine_vectors(relative.quaternions), *([relative.positions] if with_position else [])]
    return _Motions(extent[0], known, [_clipped(part * known[:, None]) for part in parts])


def _clipped(values: Array) -> Array:
    """Winsorised: one jump, as when a map is re-anchored, must not outweigh the real motion."""
    moving = np.abs(values[values.any(axis=1)])
    limit = 5 * np.percentile(moving, 98) if len(moving) else 0.0
    return np.clip(values, -limit, limit)


def _ncc(ours: _Motions, theirs: _Motions, part: int, overlap: Array) -> Array:
    """The normalised cross-correlation at each lag, under the best rotation between the two."""
    a, b = ours.parts[part].T, theirs.parts[part].T
    in_a, in_b = ours.known.astype(float), theirs.known.astype(float)
    count = np.maximum(overlap, 1.0)
    mean_a, mean_b = _correlate(a, in_b) / count, _correlate(in_a, b) / count
    var_a = _correlate((a**2).sum(axis=0), in_b) / count - (mean_a**2).sum(axis=0)
    var_b = _correlate(in_a, (b**2).sum(axis=0)) / count - (mean_b**2).sum(axis=0)
    cross = (_correlate(a[:, None], b[None]) / count - mean_a[:, None] * mean_b[None]).T
    singular = np.linalg.svd(cross, compute_uv=False)
    singular[:, 2] *= np.sign(np.linalg.det(cross))
    floor = _NOISE_FLOOR[part] ** 2
    scale = np.sqrt((np.maximum(var_a, 0) + floor) * (np.maximum(var_b, 0) + floor))
    return np.where(overlap >= 2 * _MOTION_STEPS, np.minimum(singular.sum(axis=1) / scale, 1), 0.0)


def _correlate(a: Array, b: Array) -> Array:
    """The sum of a[i] b[i - lag] along the last axis, for each lag from 1 - len(b) up."""
    count = a.shape[-1] + b.shape[-1] - 1
    size = 1 << count.bit_length()
    return np.fft.irfft(np.fft.rfft(a, size) * np.fft.rfft(b[..., ::-1], size))[..., :count]
