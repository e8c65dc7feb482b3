"""Tells a convergence from far off, which spoils an alignment, from drift, which belongs in it.

The world frame is fitted to the second half of the run. A run has a transient if it then starts far
beyond that half's errors, and loses half of that error sooner than drift could.
"""

from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.evaluation.alignment import Alignment
from lie_observers.evaluation.association import Pairs
from lie_observers.evaluation.poses import Poses, angles, norms, rotate

_MAX_ROWS = 5000  # that are looked at: bounds the work
_MIN_ROWS = 20
_MIN_ANGLE, _MIN_DISTANCE = np.radians(10.0), 0.2  # rad and m: a nearer start spoils little
_RATIO = 5.0  # of the first error to the later ones. A steady drift gives 3.
_MAX_HALF_LIFE = 0.15  # of the run. A drift that stops half way has 0.25.
_MAX_DRIFT = 0.25  # of the distance travelled: no odometry is worse
_REMAINDER = 0.001  # of the first error, at which the transient is over


def transient_end(
    alignment: Alignment, pairs: Pairs, with_position: bool, with_attitude: bool
) -> int | None:
    """The stamp from which the estimate has converged, or None if it did not start far off."""
    if len(pairs) < _MIN_ROWS:
        return None
    pairs = pairs[:: -(-len(pairs) // _MAX_ROWS)]
    late = slice(len(pairs) // 2, None)
    fitted = alignment.refitted(pairs[late], with_position)
    true, ends = fitted.true_body(pairs), []
    if with_attitude:
        errors = angles(fitted.in_truth_world(pairs.estimate).between(true).quaternions)
        ends.append(_end(pairs.stamps, errors, _MIN_ANGLE, np.zeros(len(pairs))))
    if with_position:
        # A body that rests in the second half leaves the positions' rotation to their noise.
        shift = (true.positions - rotate(fitted.attitude_world, pairs.estimate.positions))[late]
        by_attitude = replace(fitted, world=Poses(shift.mean(axis=0), fitted.attitude_world))
        fits = (fitted, by_attitude) if alignment.states["world"] == "fitted" else (fitted,)
        errors = min(
            (norms(fit.in_truth_world(pairs.estimate).positions - true.positions) for fit in fits),
            key=np.sum,
        )
        reach = np.maximum.accumulate(norms(true.positions - true.positions[0]))
        ends.append(_end(pairs.stamps, errors, _MIN_DISTANCE, _MAX_DRIFT * reach))
    return max((end for end in ends if end is not None), default=None)


def _end(stamps: Stamps, errors: Array, least: float, drift: Array) -> int | None:
    """`drift` (n,) is the most by which drift may have changed the error until each row."""
    half = len(errors) // 2
    first, usual = float(np.median(errors[:3])), float(np.percentile(errors[half:], 95))
    if first <= max(least, _RATIO * usual):
        return None
    halved = int(np.argmax(errors < first / 2))
    is_slow = stamps[halved] - stamps[0] > _MAX_HALF_LIFE * (stamps[-1] - stamps[0])
    if is_slow or first / 2 < drift[halved]:
        return None
    return int(stamps[np.flatnonzero(errors[:half] > max(2 * usual, _REMAINDER * first))[-1] + 1])
