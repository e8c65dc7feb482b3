"""The errors over the whole of a run, velocities' too, with settling time and steady error."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array, Mask, Stamps
from lie_observers.evaluation import poses as group
from lie_observers.evaluation.error_metrics import Errors, absolute_errors, rms
from lie_observers.evaluation.pose_series import PoseSeries, rows_in_order
from lie_observers.evaluation.poses import Poses
from lie_observers.evaluation.scoring import Score
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS

# What an estimator may give beside its pose, each (n, 3) in body axes: its title, unit and suffix.
STATES = {
    "linear_velocity": ("Linear velocity", "m/s", "m_s"),
    "angular_velocity": ("Angular velocity", "rad/s", "rad_s"),
    "gyro_bias": ("Gyro bias", "rad/s", "rad_s"),
    "accel_bias": ("Accelerometer bias", "m/s²", "m_s2"),
    "direction": ("Direction", "", ""),
}
States = Mapping[str, tuple[Stamps, Array]]  # by the keys of `STATES`

_STEADY_SHARE = 0.25  # of the scored time, at its end
_MIN_HALF_SPAN = 10_000  # ns: stamps that are nearer count as one
_MIN_SPAN = 0.02  # s: over less, motion capture's noise outweighs what a hand's motion adds
_BLOCK = 1 << 16  # rows at a time, so that a long run needs few copies of its own size


@dataclass(frozen=True, eq=False)
class History:
    """Every instant at which estimate and truth are known, of which the `scored` ones count.

    `truth` is the estimated body's pose in the truth's world. `velocity_errors` are the truth's
    less the estimate's (n, 3) in body axes, NaN where one is unknown. `states` are at `stamps`.
    """

    score: Score
    stamps: Stamps
    scored: Mask
    truth: Poses
    errors: Errors
    velocity_errors: dict[str, Array]
    states: dict[str, Array]

    @property
    def t(self) -> Array:
        """The time in s from the run's first stamp."""
        return np.asarray((self.stamps - self.score.origin) / NANOSECONDS)

    @property
    def has_attitude(self) -> bool:
        """Whether the truth has an attitude to score against."""
        return "attitude_rmse_deg" in self.score.metrics

    def sizes(self) -> dict[str, Array]:
        """The norm (n,) of each error that there is: position, attitude and the velocities."""
        found = {"position": group.norms(self.errors.position)} if self.score.has_ate else {}
        if self.has_attitude:
            found["attitude"] = self.errors.attitude
        return found | {name: group.norms(each) for name, each in self.velocity_errors.items()}


def error_history(score: Score, settings: CompareSettings, states: States | None = None) -> History:
    """The errors under `score`'s alignment. A velocity that `states` lacks is the poses' own."""
    alignment, (ours, theirs) = score.alignment, score.whole
    pairs = alignment.pairs(ours, theirs)
    true, stamps = alignment.true_body(pairs), pairs.stamps
    errors = absolute_errors(alignment.in_truth_world(pairs.estimate), true, score.up)
    known = {name: values_at(*rows, stamps) for name, rows in (states or {}).items()}
    velocity_errors = {}
    if "attitude_rmse_deg" in score.metrics:  # without it, the body's axes are unknown
        names = ["linear_velocity"] * score.has_ate + ["angular_velocity"]
        span, hand_eye = velocity_span(score, settings), alignment.hand_eye
        true_twist = _twist(theirs, stamps - hand_eye.offset, span, hand_eye.body)
        own = known
        if not known.keys() >= {*names}:
            own = _twist(ours, stamps, span, Poses.from_values()) | known
        velocity_errors = {name: true_twist[name] - own[name] for name in names}
    scored = np.isin(stamps, score.stamps)
    return History(score, stamps, scored, true, errors, velocity_errors, known)


def velocity_span(score: Score, settings: CompareSettings) -> float:
    """The width in s of the central differences."""
    return settings.velocity_span or max(_MIN_SPAN, *(2 * side.period for side in score.whole))


def history_metrics(history: History, settings: CompareSettings) -> dict[str, float]:
    """The velocities' RMS errors, the RMS over the last quarter, and the settling times."""
    metrics, t, scored = {}, history.t, history.scored
    if not scored.any():
        return {}
    first, last = t[scored][[0, -1]]
    steady = scored & (t >= last - _STEADY_SHARE * (last - first))
    keys = {"position": "ate_rmse_m", "attitude": "attitude_rmse_deg"}
    bounds = {"position": settings.settled_distance, "attitude": settings.settled_angle}
    for name, sizes in history.sizes().items():
        key, known = keys.get(name) or f"{name}_rmse_{STATES[name][2]}", np.isfinite(sizes)
        if name not in keys and (scored & known).any():
            metrics[key] = rms(sizes[scored & known])
        if (steady & known).any():
            metrics[f"steady_{key}"] = rms(sizes[steady & known])
        if name in bounds:
            since = _settled(t[t <= last], sizes[t <= last] < bounds[name], settings.settled_time)
            metrics |= {} if since is None else {f"{name}_settling_time_s": since}
    return metrics


def _settled(t: Array, is_under: Mask, hold: float) -> float | None:
    """The start of the first stretch under the bound that lasts `hold` s, or the last quarter."""
    starts, ends = np.flatnonzero(np.diff(is_under, prepend=False, append=False)).reshape(-1, 2).T
    is_last = (ends == len(t)) & (t[starts] <= t[-1] - _STEADY_SHARE * (t[-1] - t[0]))
    held = starts[(t[ends - 1] - t[starts] >= hold) | is_last]
    return None if not len(held) else float(t[held[0]]) if held[0] else 0.0


def steady_states(states: States, score: Score) -> States:
    """The estimate's states without the steps of its clock, as `score` has its poses."""
    clock = score.repairs.clocks[0]
    return {name: (clock.steady(stamps), values) for name, (stamps, values) in states.items()}


def twist_states(stamps: Stamps, twists: Array) -> States:
    """The states of twists (n, 6), each (angular, linear)."""
    return {"linear_velocity": (stamps, twists[:, 3:]), "angular_velocity": (stamps, twists[:, :3])}


def frame_to_frame_twists(score: Score) -> States:
    """The estimate's motion since its row before: the twist that one has without an observer."""
    series = score.whole[0]
    motion = series.poses[:-1].between(series.poses[1:])
    known = series.valid[:-1] & series.valid[1:] & ~series.gaps
    seconds = np.where(known, np.diff(series.stamps) / NANOSECONDS, np.nan)
    return twist_states(series.stamps[1:], _mean_twist(motion) / seconds[:, None])


def values_at(stamps: Stamps, values: Array, wanted: Stamps) -> Array:
    """Rows (n, 3) interpolated at the stamps `wanted`, and NaN outside them and in their gaps."""
    if np.array_equal(stamps, wanted):
        return values
    if not len(stamps):
        return np.full((len(wanted), values.shape[1]), np.nan)
    rows = rows_in_order(stamps, "estimate", Notices(lambda _: None))
    stamps, values = stamps[rows], values[rows]
    unrotated = Poses(values, np.broadcast_to(group.IDENTITY, (len(stamps), 4)))
    series = PoseSeries(stamps, unrotated, np.ones(len(stamps), dtype=bool))
    found, known = series.interpolate(wanted)
    return np.where(known[:, None], found.positions, np.nan)


def _twist(series: PoseSeries, stamps: Stamps, span: float, body: Poses) -> dict[str, Array]:
    """The velocities of `body` on the poses of `series`, in its axes, by central differences."""
    half = max(round(span / 2 * NANOSECONDS), _MIN_HALF_SPAN)
    twist = np.empty((len(stamps), 6))
    for start in range(0, len(stamps), _BLOCK):
        rows = slice(start, start + _BLOCK)
        (before, has_before), (after, has_after) = (
            series.interpolate(stamps[rows] + shift) for shift in (-half, half)
        )
        motion = _mean_twist((before @ body).between(after @ body))
        twist[rows] = np.where((has_before & has_after)[:, None], motion, np.nan)
    twist *= NANOSECONDS / (2 * half)
    return {"angular_velocity": twist[:, :3], "linear_velocity": twist[:, 3:]}


def _mean_twist(motion: Poses) -> Array:
    """Rotation vectors and translations (n, 6), in the body's axes half way through."""
    angle = group.log(motion.quaternions)
    return np.hstack([angle, group.rotate(group.exp(-angle / 2), motion.positions)])
