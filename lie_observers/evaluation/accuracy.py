"""The errors of aligned poses, over time and as figures."""

from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.evaluation.poses import Poses, angles, conjugate, lengths, multiply
from lie_observers.samples import NANOSECONDS

_DRIFT_SHARES = (0.1, 0.2, 0.3, 0.4, 0.5)  # of the path's length
_PATH_STEP = NANOSECONDS // 10  # at finer steps, noise would count as distance
_LEAST_PATH = 0.1  # m
_MOST_SPANS = 200_000


@dataclass(frozen=True, eq=False)
class Errors:
    """Estimate less truth: position (..., 3) in m, and angles (...) in degrees."""

    position: Array
    attitude: Array
    heading: Array
    inclination: Array


def errors_between(estimate: Poses, truth: Poses, up: Array) -> Errors:
    """Both are in one world, whose unit vertical is `up`. Heading is signed.

    The split is that of Laidig et al., "BROAD", Data 6(7), 2021.
    """
    error = multiply(estimate.quaternions, conjugate(truth.quaternions))
    error = error * np.copysign(1.0, error[..., 3:])
    about_up, scalar = error[..., :3] @ up, error[..., 3]
    across = lengths(error[..., :3] - about_up[..., None] * up)
    return Errors(
        estimate.positions - truth.positions,
        np.degrees(angles(error)),
        np.degrees(2 * np.arctan2(about_up, scalar)),
        np.degrees(2 * np.arctan2(across, np.hypot(about_up, scalar))),
    )


def rms(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def attitude_figures(stamps: Stamps, errors: Errors) -> dict[str, float]:
    """The attitude error's statistics, and the slope of its heading."""
    figures = {
        **_statistics("attitude", "deg", errors.attitude),
        "heading_rmse_deg": rms(errors.heading),
        "inclination_rmse_deg": rms(errors.inclination),
    }
    if len(stamps) > 1 and stamps[-1] > stamps[0]:
        minutes = (stamps - stamps[0]) / (60 * NANOSECONDS)
        minutes -= minutes.mean()
        slope = minutes @ np.unwrap(errors.heading, period=360) / (minutes @ minutes)
        figures["heading_drift_deg_per_min"] = float(slope)
    return figures


def position_figures(stamps: Stamps, estimate: Poses, truth: Poses) -> dict[str, float]:
    """ATE, the path's length, and drift: the mean error over stretches of it, per their length."""
    figures = _statistics("ate", "m", lengths(estimate.positions - truth.positions))
    rows = np.unique((stamps - stamps[0]) // _PATH_STEP, return_index=True)[1]
    rows = np.union1d(rows, [len(stamps) - 1])
    travelled = np.append(0.0, np.cumsum(lengths(np.diff(truth.positions[rows], axis=0))))
    figures["path_length_m"] = length = float(travelled[-1])
    if length > _LEAST_PATH:
        shares = []
        for share in _DRIFT_SHARES:
            ends = np.searchsorted(travelled, travelled + share * length)
            starts = np.flatnonzero(ends < len(rows))
            first, last = rows[starts], rows[ends[starts]]
            ours, theirs = (poses[first].towards(poses[last]) for poses in (estimate, truth))
            distance = travelled[ends[starts]] - travelled[starts]
            shares.append(np.mean(lengths(ours.positions - theirs.positions) / distance))
        figures["drift_percent"] = 100 * float(np.mean(shares))
    return figures


def relative_errors(stamps: Stamps, estimate: Poses, truth: Poses, span: float) -> Poses:
    """The error of the motion from each row to the one `span` seconds later, give or take 10%."""
    starts = np.arange(0, len(stamps), -(-len(stamps) // _MOST_SPANS))
    wanted = stamps[starts] + round(span * NANOSECONDS)
    after = np.clip(np.searchsorted(stamps, wanted), 0, len(stamps) - 1)
    before = np.maximum(after - 1, 0)
    ends = np.where(wanted - stamps[before] < stamps[after] - wanted, before, after)
    found = (np.abs(stamps[ends] - wanted) <= 0.1 * span * NANOSECONDS) & (wanted <= stamps[-1])
    ours, theirs = (poses[starts[found]].towards(poses[ends[found]]) for poses in (estimate, truth))
    return theirs.towards(ours)


def _statistics(name: str, unit: str, sizes: Array) -> dict[str, float]:
    return {
        f"{name}_rmse_{unit}": rms(sizes),
        f"{name}_mean_{unit}": float(sizes.mean()),
        f"{name}_median_{unit}": float(np.median(sizes)),
        f"{name}_max_{unit}": float(sizes.max()),
    }
