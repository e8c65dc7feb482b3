"""Error metrics of aligned poses: ATE, RPE, drift, and attitude as heading and inclination."""

from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.evaluation.poses import Poses, angles, conjugate, multiply, norms
from lie_observers.samples import NANOSECONDS

_SEGMENT_FRACTIONS = (0.1, 0.2, 0.3, 0.4, 0.5)  # of the path's length
_PATH_STEP = NANOSECONDS // 10  # at finer steps, noise would count as distance
_MIN_PATH = 0.1  # m
_MAX_PAIRS = 200_000  # for RPE: bounds the memory of a long run


@dataclass(frozen=True, eq=False)
class Errors:
    """Estimate less truth: position (..., 3) in m, and angles (...) in degrees."""

    position: Array
    attitude: Array
    heading: Array
    inclination: Array


def absolute_errors(estimate: Poses, truth: Poses, up: Array) -> Errors:
    """Both are in one world, whose unit vertical is `up`. Heading is signed.

    The split is that of Laidig et al., "BROAD", Data 6(7), 2021.
    """
    error = multiply(estimate.quaternions, conjugate(truth.quaternions))
    error = error * np.copysign(1.0, error[..., 3:])
    about_up, scalar = error[..., :3] @ up, error[..., 3]
    across = norms(error[..., :3] - about_up[..., None] * up)
    return Errors(
        estimate.positions - truth.positions,
        np.degrees(angles(error)),
        np.degrees(2 * np.arctan2(about_up, scalar)),
        np.degrees(2 * np.arctan2(across, np.hypot(about_up, scalar))),
    )


def rms(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def of_attitude(stamps: Stamps, errors: Errors) -> dict[str, float]:
    """The attitude error's statistics, and the drift of its heading by linear regression."""
    metrics = {
        **_statistics("attitude", "deg", errors.attitude),
        "heading_rmse_deg": rms(errors.heading),
        "inclination_rmse_deg": rms(errors.inclination),
    }
    if len(stamps) > 1 and stamps[-1] > stamps[0]:
        minutes = (stamps - stamps[0]) / (60 * NANOSECONDS)
        minutes -= minutes.mean()
        slope = minutes @ np.unwrap(errors.heading, period=360) / (minutes @ minutes)
        metrics["heading_drift_deg_per_min"] = float(slope)
    return metrics


def of_position(stamps: Stamps, estimate: Poses, truth: Poses) -> dict[str, float]:
    """ATE, the path's length, and drift: the mean error over its segments, per their length."""
    metrics = _statistics("ate", "m", norms(estimate.positions - truth.positions))
    rows = np.unique((stamps - stamps[0]) // _PATH_STEP, return_index=True)[1]
    rows = np.union1d(rows, [len(stamps) - 1])
    travelled = np.append(0.0, np.cumsum(norms(np.diff(truth.positions[rows], axis=0))))
    metrics["path_length_m"] = length = float(travelled[-1])
    if length > _MIN_PATH:
        drifts = []
        for fraction in _SEGMENT_FRACTIONS:
            ends = np.searchsorted(travelled, travelled + fraction * length)
            starts = np.flatnonzero(ends < len(rows))
            first, last = rows[starts], rows[ends[starts]]
            ours, theirs = (poses[first].between(poses[last]) for poses in (estimate, truth))
            distance = travelled[ends[starts]] - travelled[starts]
            drifts.append(np.mean(norms(ours.positions - theirs.positions) / distance))
        metrics["drift_percent"] = 100 * float(np.mean(drifts))
    return metrics


def rpe(stamps: Stamps, estimate: Poses, truth: Poses, span: float) -> dict[str, float]:
    """The relative pose error (RPE) from each row to the one `span` s later, give or take 10%."""
    starts = np.arange(0, len(stamps), -(-len(stamps) // _MAX_PAIRS))
    wanted = stamps[starts] + round(span * NANOSECONDS)
    after = np.clip(np.searchsorted(stamps, wanted), 0, len(stamps) - 1)
    before = np.maximum(after - 1, 0)
    ends = np.where(wanted - stamps[before] < stamps[after] - wanted, before, after)
    found = (np.abs(stamps[ends] - wanted) <= 0.1 * span * NANOSECONDS) & (wanted <= stamps[-1])
    if not found.any():
        return {}
    ours, theirs = (poses[starts[found]].between(poses[ends[found]]) for poses in (estimate, truth))
    error = theirs.between(ours)
    degrees, metres = rms(np.degrees(angles(error.quaternions))), rms(norms(error.positions))
    return {"relative_span_s": span, "relative_rmse_deg": degrees, "relative_rmse_m": metres}


def _statistics(name: str, unit: str, errors: Array) -> dict[str, float]:
    return {
        f"{name}_rmse_{unit}": rms(errors),
        f"{name}_mean_{unit}": float(errors.mean()),
        f"{name}_median_{unit}": float(np.median(errors)),
        f"{name}_max_{unit}": float(errors.max()),
    }
