"""The variational pose estimator with velocities filtered from the points, as the talk suggests.

A fixed point moves in the body by ȧ = a × Ω − ν. From frame i to i + 1 that is a rigid motion: the
one that best takes the later frame's vectors to the same vectors in the earlier body. The earlier
frame has either measured those itself, or gives them as gᵢ⁻¹ reference, with gᵢ its own rigid fit.
So no row need be in both frames, and the estimate ĝ plays no part. Over the T seconds between them,

    ξᵐ ← ξᵐ + (1 − exp(−T/τ)) (log(motion) / T − ξᵐ)

Unfiltered, ξᵐ would make the observer copy the noise of the points.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.geometry import se3, so3, wahba
from lie_observers.observers.gains import check_step, positive
from lie_observers.observers.measurement import Measurement
from lie_observers.observers.shape import first_vector
from lie_observers.observers.variational_pose import ContinuousPose, PoseState, VariationalPose

# Of the lighter frame's weight. Rows that two frames share are free of the map's errors, but with
# under half of the weight they have more than twice the variance of all the rows.
_ENOUGH_SHARED = 0.5
# rad, expected across a gap. The logarithm wraps at π, and this leaves room for twice the rate.
_WIDEST_GAP = math.pi / 2


class _Keyframe(NamedTuple):
    """The frame that motion is measured from, its age in s, and the rotation (3, 3) since then."""

    measurement: Measurement
    age: float = 0.0
    rotation: Array = np.eye(3)


@dataclass(frozen=True, eq=False)
class PointsState:
    """The pose observer's own state, and the filtered twist (6,) in body axes.

    `twist_age` is the time in s since the points last gave a twist: 0 while they do, and infinite
    while `twist` is still the first guess. `keyframe` is what a gap will be bridged from.
    """

    pose: PoseState
    twist: Array
    twist_age: float = math.inf
    keyframe: _Keyframe | None = None

    @property
    def estimate(self) -> Array:
        """ĝ (4, 4), world from body."""
        return self.pose.estimate


class PoseFromPoints:
    """Runs a pose observer on measurements whose velocity is None, or a gyro (3,) alone.

    Rows may come, go, move and change order. Where they cannot fix the motion the twist is held,
    and the state's `twist_age` grows. When `map_id` changes, the pose starts again from the new
    map's rigid fit. `time_constant` is the filter's τ, in s.
    """

    def __init__(self, observer: VariationalPose | ContinuousPose, time_constant: float) -> None:
        self.observer, self.gains = observer, observer.gains
        self.time_constant = positive("time_constant", time_constant)

    def start(self, estimate: ArrayLike, twist: ArrayLike | None = None) -> PointsState:
        """The state at a pose (4, 4), with a first guess of the twist (angular, linear)."""
        return PointsState(self.observer.start(estimate), first_vector("twist", twist, 6))

    def velocity(self, state: PointsState, measurement: Measurement) -> Array:
        """ξ̂ (6,): the estimated twist (angular, linear) in body axes."""
        return self.observer.velocity(state.pose, Measurement(state.twist))

    def step(
        self, state: PointsState, before: Measurement, after: Measurement, h: float
    ) -> PointsState:
        """Advance h seconds, on the motion of the points from `before` to `after`."""
        check_step(h)
        gyro = (before.rate(3) + after.rate(3)) / 2 if len(after.velocity) else None
        earlier, age, rotation = _keyframe(state, before, gyro is not None)
        twist, rate = state.twist.copy(), state.twist[:3] if gyro is None else gyro
        too_wide = age > 0 and (age + h) * np.linalg.norm(rate) > _WIDEST_GAP
        age, rotation = age + h, rotation @ so3.exp(h * rate)
        new_map = after.map_id != earlier.map_id and earlier.weights.any()
        motion = None
        if not (new_map or too_wide):
            motion = _motion(earlier.pairs(4), after.pairs(4), None if gyro is None else rotation)
        if motion is not None:
            twist -= math.expm1(-age / self.time_constant) * (se3.log(motion) / age - twist)
        if gyro is not None:
            twist[:3] = gyro

        if new_map and (fit := _fit(after.pairs(4))) is not None:
            pose = self.observer.start(fit)
        else:
            ends = (Measurement(twist, *each.pairs(4)) for each in (before, after))
            pose = self.observer.step(state.pose, next(ends), next(ends), h)
        if motion is None:
            return PointsState(pose, twist, state.twist_age + h, _Keyframe(earlier, age, rotation))
        return PointsState(pose, twist, 0.0)

    def energy(self, state: PointsState, measurement: Measurement) -> float:
        """The pose observer's. It falls once the filter has caught up with the true twist."""
        return self.observer.energy(state.pose, measurement)


def _keyframe(state: PointsState, before: Measurement, has_gyro: bool) -> _Keyframe:
    """The newest frame with enough rows to fix a motion, or `before` if there has been none."""
    if state.keyframe is None or _fit(before.pairs(4), np.eye(3) if has_gyro else None) is not None:
        return _Keyframe(before)
    return state.keyframe


def _motion(earlier: wahba.Pairs, later: wahba.Pairs, rotation: Array | None) -> Array | None:
    """The later body's pose in the earlier one, or None. `rotation` is a gyro's."""
    shared = _shared(earlier, later)
    enough = _ENOUGH_SHARED * min(earlier.weights.sum(), later.weights.sum())
    if shared.weights.sum() >= enough and (motion := _fit(shared, rotation)) is not None:
        return motion
    if (pose := _fit(earlier)) is None:
        return None
    return _fit(later._replace(reference=later.reference @ se3.inverse(pose).T), rotation)


def _shared(earlier: wahba.Pairs, later: wahba.Pairs) -> wahba.Pairs:
    """The rows with the same reference, as each frame measured them, at the lesser weight."""
    row_of = {row.tobytes(): index for index, row in enumerate(earlier.reference)}
    found = np.array([row_of.get(row.tobytes(), -1) for row in later.reference], dtype=int)
    first, second = found[found >= 0], found >= 0
    return wahba.Pairs(
        np.column_stack([earlier.measured[first, :3], earlier.reference[first, 3]]),
        later.measured[second],
        np.minimum(earlier.weights[first], later.weights[second]),
    )


def _fit(rows: wahba.Pairs, rotation: Array | None = None) -> Array | None:
    """The rigid fit (4, 4) of rows of length 4, with `rotation` if given. None if they fix none."""
    reference, measured, total, relative = wahba.centred_homogeneous(rows)
    if total == 0:
        return None
    try:
        rotation = wahba.solve_svd(*relative) if rotation is None else rotation
    except InputError:
        return None
    return se3.from_parts(rotation, reference - rotation @ measured)
