"""Whether the IMU agrees with the camera, so that a wrong mounting or unit does no harm."""

import math
from collections import deque

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3
from lie_observers.notices import Notices
from lie_observers.stamps.imu_buffer import Span

_LEAST_RATE = 0.2  # rad/s: a smaller difference may be bias, or the camera's noise
_VOTE_GAIN = 0.15
_FORCE_TIME = 3.0  # s, over which any motion leaves about 1 g
_FORCE_RANGE = (4.0, 80.0)  # m/s²: a hand that shakes the sensor keeps up 4 g


class ImuCheck:
    """Compares the turn between two fixes with the gyro's, and the mean force with gravity."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self.reset()

    def reset(self) -> None:
        """Trust the IMU again."""
        self.gyro_usable = self.accel_usable = True
        self._span: Span | None = None
        self._rotation: Array | None = None
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=20)
        self._against = 0.0  # the recent share of turning frames on which the two differ
        self._force, self._force_time = 0.0, 0.0

    def take_readings(self, span: Span | None) -> None:
        """Take the IMU's readings of a step."""
        self._span = span
        if span is None:
            return
        force, h = np.linalg.norm(span.values[:, 3:], axis=1).mean(), span.steps.sum()
        if not math.isfinite(force):
            return
        self._force_time = min(self._force_time + h, _FORCE_TIME)
        self._force += h / self._force_time * (force - self._force)
        self.accel_usable = bool(_FORCE_RANGE[0] < self._force < _FORCE_RANGE[1])
        if self.accel_usable:
            self._notices.clear("pose.accel")
        else:
            self._notices.warn(
                "pose.accel",
                f"The accelerometer reads {self._force:.2g} on average, not 9.8 m/s², so pose goes "
                "without it. If it is in g, set accel_unit. If its driver removes gravity, turn "
                "that off.",
            )

    def lose_pose(self) -> None:
        """Note that the next pose does not follow from the last."""
        self._rotation = None

    def take_pose(self, pose: Array) -> None:
        """Take the IMU's pose (4, 4) after that step, as the camera alone gives it."""
        before, self._rotation = self._rotation, pose[:3, :3]
        if before is None or self._span is None:
            return
        h = self._span.steps.sum()
        seen = so3.log(before.T @ self._rotation) / h
        felt = self._span.steps @ self._span.values[:, :3] / h
        faster = max(math.hypot(*felt), math.hypot(*seen))
        if faster < _LEAST_RATE:
            return
        self._pairs.append((seen, felt))
        differs = math.hypot(*(seen - felt)) > max(_LEAST_RATE, 0.5 * faster)
        # The camera's glitches make it the faster. A gyro that is far the faster has another unit.
        gain = 0.5 if math.hypot(*felt) > 1 + 10 * math.hypot(*seen) else _VOTE_GAIN
        self._against += gain * (differs - self._against)
        self.gyro_usable = self._against < (0.6 if self.gyro_usable else 0.05)
        if self.gyro_usable:
            self._notices.clear("pose.gyro")
        else:
            self._notices.warn(
                "pose.gyro",
                "The gyro does not turn as the camera does, so pose goes without the IMU. "
                + self._remedy(),
            )

    def _remedy(self) -> str:
        seen, felt = np.array(self._pairs).transpose(1, 0, 2)
        ratio = np.linalg.norm(felt) / (np.linalg.norm(seen) or 1.0)
        if 30 < ratio < 100:
            return f"It reads {ratio:.0f} times as much: set gyro_unit to deg/s."
        return (
            "Check its mounting in /tf_static or static_transforms, and that one clock stamps both."
        )
