"""Online calibration of a rolling shutter's readout time, from the top row to the bottom one.

A row that is read at phase p of a readout τ sees a point displaced by p τ J ξ, where ξ is the
camera's twist and J the Jacobian of the projection. The change in a landmark's residual from one
frame to the next is free of that landmark's own error, so it is regressed on the change in p J ξ,
beside a pose correction. Only the part that comes from a change of twist counts as evidence: at a
steady twist, as a car has, a slight error of the lens looks the same. A global shutter gives τ = 0,
and a camera that is mounted upside down, with its image turned, a negative τ.
"""

import math
from collections import deque

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3
from lie_observers.samples import NANOSECONDS
from lie_observers.vision.camera.frame import ReadoutMotion
from lie_observers.vision.camera.pinhole import pose_jacobian, project
from lie_observers.vision.tracking.least_squares import regress
from lie_observers.vision.tracking.pose_optimisation import TrackingResult

_PRIOR_SIGMA = 0.02  # s, of τ about zero before any motion: the size of a usual readout
_FRAME_SIGMA = 0.01  # s: twists come from differences, so no frame tells τ better than this
_CONVERGED = 0.001  # s, the σ at which learning stops, to save its time
_SETTLED = 0.003  # s, the σ of a proven readout from which windows no longer overlap, for time
_WINDOW = 4  # frames: a central difference about each of two
_NEGLIGIBLE = 0.002  # s: a shorter estimate is taken for a global shutter's noise
_SIGNIFICANT = 2.0  # σ from zero, at which an estimate is evidence of a rolling shutter
_MAX_READOUT = 0.07  # s: no readout outlasts the frame period, here at 15 Hz
_MAX_INTERVAL = 0.21  # s between frames, just over 5 Hz, beyond which a difference is no twist
_MIN_CHANGE = 0.03  # rad/s between two frames: less moves no row by a tenth of a pixel
_MIN_LANDMARKS = 30  # in both frames, for the regression's eight unknowns
_REWEIGHTINGS = 3  # of the regression, against outliers: bounds its time
_DAMPING = 1e-3  # the information on each unknown that keeps a still camera's system regular
_INFLATION = 10  # of the regression's variance, since neighbouring patches err alike: tuned


class RollingShutter:
    """The readout time in s, which is `known` if that is not negative."""

    def __init__(self, known: float) -> None:
        # Stamp, result and gyro rate.
        self._frames: deque[tuple[int, TrackingResult, Array | None]] = deque(maxlen=_WINDOW)
        self._mean = max(known, 0.0)
        self._variance = _PRIOR_SIGMA**2 if known < 0 else 0.0

    @property
    def readout_time(self) -> float:
        """The estimate, which counts as zero until it stands out from its uncertainty."""
        noise = _SIGNIFICANT**2 * self._variance + _NEGLIGIBLE**2 if self._variance else 0.0
        return self._mean if self._mean**2 > noise else 0.0

    @property
    def sigma(self) -> float:
        """Its standard deviation."""
        return math.sqrt(self._variance)

    def motion(self, twist: Array, sigma: Array) -> ReadoutMotion:
        """The motion during readout, at a twist (6,) with this σ (6,)."""
        time = self.readout_time
        doubt = self.sigma * twist
        if not time:  # with no evidence of a readout, translation would take up the lens's errors
            doubt[3:] = 0
        return ReadoutMotion(twist, time * twist, np.hypot(time * sigma, doubt))

    def interrupt(self) -> None:
        """Mark the next frame as not following on from the last."""
        self._frames.clear()

    def update(self, stamp: int, result: TrackingResult, rate: Array | None) -> None:
        """Take a tracked frame, and the gyro's rate (3,) in it if there is one."""
        if self.sigma <= _CONVERGED:
            return
        if self._frames and abs(stamp - self._frames[-1][0]) > _MAX_INTERVAL * NANOSECONDS:
            self.interrupt()
        self._frames.append((stamp, result, rate))
        if len(self._frames) < _WINDOW:
            return
        measurement = self._regress()
        if self.readout_time and self.sigma < _SETTLED:
            self.interrupt()
        if measurement:
            value, variance = measurement
            total = self._variance + variance + _FRAME_SIGMA**2
            limit = 2 * math.sqrt(total)  # two σ, so that one bad frame moves it little
            gain = self._variance / total
            self._mean += gain * min(max(value - self._mean, -limit), limit)
            self._mean = min(max(self._mean, -_MAX_READOUT), _MAX_READOUT)
            self._variance *= 1 - gain

    def _regress(self) -> tuple[float, float] | None:
        """τ and its variance from the middle two frames."""
        stamps, results, rates = zip(*self._frames, strict=True)
        twists = []
        for index in (1, 2):
            twist = se3.log(se3.inverse(results[index - 1].pose) @ results[index + 1].pose)
            twist *= NANOSECONDS / (stamps[index + 1] - stamps[index - 1])
            if rates[index] is not None:
                twist[:3] = rates[index]
            twists.append(twist)
        steady, change = (twists[0] + twists[1]) / 2, twists[1] - twists[0]
        if math.hypot(*change[:3]) < _MIN_CHANGE:
            return None
        ids, first, second = np.intersect1d(
            results[1].inliers.ids, results[2].inliers.ids, True, return_indices=True
        )
        if len(ids) < _MIN_LANDMARKS:
            return None
        # The columns are the Jacobians by the pose (6), by τ in the steady twist and in its change,
        # and the change in the residual.
        table, variance = np.zeros((len(ids), 2, 9)), np.zeros(len(ids))
        for result, sign, chosen in ((results[1], -1, first), (results[2], 1, second)):
            seen = result.inliers[chosen]
            expected = project(result.landmarks.points[ids], result.pose)
            table[:, :, :6] = jacobian = pose_jacobian(expected)[:, :2]
            motions = np.column_stack([sign * steady, change / 2])
            table[:, :, 6:8] += seen.phase[:, None, None] * (jacobian @ motions)
            table[:, :, 8] += sign * (seen.measured - expected)[:, :2]
            variance += (seen.covariance[:, 0, 0] + seen.covariance[:, 1, 1]) / 2
        table /= np.sqrt(variance)[:, None, None]
        zero, known = np.zeros(8), _DAMPING * np.eye(8)
        solution, information, _ = regress(
            table[:, :, :8], table[:, :, 8], known, zero, zero, _REWEIGHTINGS
        )
        return float(solution[7]), _INFLATION * float(np.linalg.inv(information)[7, 7])
