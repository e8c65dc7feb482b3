"""The variational pose estimator with velocities filtered from the points, as the talk suggests.

A fixed point moves in the body by ȧ = a × Ω − ν. Over a step that is a rigid motion, which is
fitted to the rows that both measurements share. Its twist, low-pass filtered, stands in for ξᵐ.
Unfiltered, it would make the observer copy the noise of the points.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.geometry import se3, so3, wahba
from lie_observers.observers.gains import check_step, positive
from lie_observers.observers.measurement import Measurement
from lie_observers.observers.shape import first_vector
from lie_observers.observers.variational_pose import ContinuousPose, PoseState, VariationalPose


@dataclass(frozen=True, eq=False)
class PointsState:
    """The pose observer's own state, and the filtered twist (6,) in body axes."""

    pose: PoseState
    twist: Array

    @property
    def estimate(self) -> Array:
        """ĝ (4, 4), world from body."""
        return self.pose.estimate


class PoseFromPoints:
    """Runs a pose observer on measurements whose velocity is None, or a gyro (3,) alone.

    Landmarks are associated by their world positions, so the set may change. Where too few are
    shared to fix the motion, the twist is held. `time_constant` is the filter's, in s.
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
        twist, motion = state.twist.copy(), _motion(before, after, gyro, h)
        if motion is not None:
            twist -= math.expm1(-h / self.time_constant) * (se3.log(motion) / h - twist)
        if gyro is not None:
            twist[:3] = gyro
        ends = (Measurement(twist, *each.pairs(4)) for each in (before, after))
        return PointsState(self.observer.step(state.pose, next(ends), next(ends), h), twist)

    def energy(self, state: PointsState, measurement: Measurement) -> float:
        """The pose observer's. It falls once the filter has caught up with the true twist."""
        return self.observer.energy(state.pose, measurement)


def _motion(before: Measurement, after: Measurement, gyro: Array | None, h: float) -> Array | None:
    """The later body's pose in the earlier one."""
    earlier, later = before.pairs(4), after.pairs(4)
    row_of = {row.tobytes(): index for index, row in enumerate(earlier.reference)}
    found = np.array([row_of.get(row.tobytes(), -1) for row in later.reference], dtype=int)
    shared = found >= 0
    rows = wahba.Pairs(
        earlier.measured[found[shared], :3], later.measured[shared, :3], later.weights[shared]
    )
    first, second, total, relative = wahba.centred(rows, later.reference[shared, 3])
    if total == 0:
        return None
    try:
        rotation = wahba.solve_svd(*relative) if gyro is None else so3.exp(h * gyro)
    except InputError:
        return None
    return se3.from_parts(rotation, first - rotation @ second)
