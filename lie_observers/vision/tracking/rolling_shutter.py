"""Learning how long a rolling shutter takes from the top row to the bottom one.

A row that is read at phase p of a readout τ sees a point displaced by p τ J ξ, where ξ is the
camera's twist and J the derivative of the projection. The change in a landmark's residual from one
frame to the next is free of that landmark's own error, so it is regressed on the change in p J ξ,
beside a pose correction. A global shutter gives τ = 0.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3
from lie_observers.samples import NANOSECONDS
from lie_observers.vision.camera.pinhole import by_twist, project
from lie_observers.vision.map.landmarks import Landmarks
from lie_observers.vision.tracking.pose_optimisation import Attempt, Sightings, Sweep

_PRIOR = 0.02  # s, the standard deviation of τ about zero before any motion
_ONE_FRAME = 0.01  # s: twists come from differences, so no frame tells τ better than this
_SETTLED = 0.001  # s
_NEGLIGIBLE = 0.002  # s
_LONGEST = 0.07  # s
_LONGEST_STEP = 0.21  # s between frames, beyond which a difference is no twist
_ENOUGH = 30  # landmarks in both frames


@dataclass(frozen=True, eq=False)
class _Frame:
    stamp: int
    pose: Array
    sightings: Sightings
    rate: Array | None


class Shutter:
    """The readout time in s, which is `known` if that is not negative."""

    def __init__(self, known: float) -> None:
        self._frames: deque[_Frame] = deque(maxlen=4)
        self._mean = max(known, 0.0)
        self._variance = _PRIOR**2 if known < 0 else 0.0

    @property
    def readout(self) -> float:
        """The estimate, which counts as zero until it stands out from its uncertainty."""
        noise = self._variance + _NEGLIGIBLE**2 if self._variance else 0.0
        return self._mean - noise / self._mean if self._mean**2 > noise else 0.0

    @property
    def doubt(self) -> float:
        """Its standard deviation."""
        return math.sqrt(self._variance)

    def sweep(self, twist: Array, spread: Array) -> Sweep:
        """The motion during a readout, at a twist (6,) with this uncertainty (6,)."""
        return Sweep(
            twist, self.readout * twist, np.hypot(self.readout * spread, self.doubt * twist)
        )

    def interrupt(self) -> None:
        """Mark the next frame as not following on from the last."""
        self._frames.clear()

    def learn(self, marks: Landmarks, stamp: int, attempt: Attempt, rate: Array | None) -> None:
        """Take a solved frame, and the gyro's rate (3,) in it if there is one."""
        if self.doubt <= _SETTLED:
            return
        if self._frames and stamp - self._frames[-1].stamp > _LONGEST_STEP * NANOSECONDS:
            self.interrupt()
        self._frames.append(_Frame(stamp, attempt.fit.pose, attempt.kept, rate))
        if len(self._frames) == 4 and (evidence := self._regress(marks)):
            value, variance = evidence
            total = self._variance + variance + _ONE_FRAME**2
            limit = 2 * math.sqrt(total)
            gain = self._variance / total
            self._mean += gain * min(max(value - self._mean, -limit), limit)
            self._mean = min(max(self._mean, -_LONGEST), _LONGEST)
            self._variance *= 1 - gain

    def _regress(self, marks: Landmarks) -> tuple[float, float] | None:
        """τ and its variance from the middle two frames."""
        frames = self._frames
        rows, *places = np.intersect1d(
            frames[1].sightings.rows, frames[2].sightings.rows, True, return_indices=True
        )
        if len(rows) < _ENOUGH:
            return None
        table, variance = np.zeros((len(rows), 2, 8)), np.zeros(len(rows))
        for index, sign, chosen in ((1, -1, places[0]), (2, 1, places[1])):
            before, frame, after = (frames[index + step] for step in (-1, 0, 1))
            twist = se3.log(se3.inverse(before.pose) @ after.pose)
            twist *= NANOSECONDS / (after.stamp - before.stamp)
            if frame.rate is not None:
                twist[:3] = frame.rate
            seen, expected = frame.sightings[chosen], project(marks.points[rows], frame.pose)
            table[:, :, :6] = by_twist(expected)[:, :2]
            table[:, :, 6] += sign * seen.phase[:, None] * (table[:, :, :6] @ twist)
            table[:, :, 7] += sign * (seen.measured - expected)[:, :2]
            variance += (seen.noise[:, 0, 0] + seen.noise[:, 1, 1]) / 2
        scaled = (table / np.sqrt(variance)[:, None, None]).reshape(-1, 8)
        design, change = scaled[:, :7], scaled[:, 7]
        weighted = design.T
        for _ in range(3):
            covariance = np.linalg.inv(weighted @ design + 1e-3 * np.eye(7))
            solution = covariance @ (weighted @ change)
            weighted = design.T / (1 + (change - design @ solution) ** 2 / 4)
        # Neighbouring patches err alike, so there is less evidence than their number suggests.
        return float(solution[6]), 10 * float(covariance[6, 6])
