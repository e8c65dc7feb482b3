"""A consistency check of the IMU against the camera, for a wrong mounting or unit."""

import math
from collections import deque

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3
from lie_observers.notices import Notices
from lie_observers.stamps.imu_buffer import Span

_MIN_RATE = 0.2  # rad/s: a smaller difference may be bias, or the camera's noise
_TOLERANCE = 0.5  # of the faster rate: far over any scale error, and under a wrong axis or sign
_GAIN = 0.15  # for each frame, so that six in a row must disagree
_DROP_AT, _RESUME_AT = 0.6, 0.05  # shares of disagreeing frames, far apart so as not to chatter
# The camera's glitches make it the faster. A gyro that is ten times as fast, and 1 rad/s more, has
# another unit, and two such frames drop it.
_GROSS_RATIO, _GROSS_MARGIN, _GROSS_GAIN = 10.0, 1.0, 0.5
_DEGREES_RATIO = (30.0, 100.0)  # about the 57 degrees of a radian
_DIAGNOSED_FRAMES = 20  # about a second's, from which that ratio is taken
_FORCE_TIME = 3.0  # s, over which any motion leaves about 1 g
_FORCE_RANGE = (4.0, 80.0)  # m/s²: a hand that shakes the sensor keeps up 4 g


class ImuCheck:
    """Compares the camera's angular velocity with the gyro's, and the specific force with 1 g."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self.reset()

    def reset(self) -> None:
        """Trust the IMU again."""
        self.gyro_usable = self.accel_usable = True
        self._span: Span | None = None
        self._rotation: Array | None = None
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=_DIAGNOSED_FRAMES)
        self._disagreement = 0.0  # the recent share of rotating frames on which the two differ
        self._force, self._force_time = 0.0, 0.0

    def add_readings(self, span: Span | None) -> None:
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

    def drop_pose(self) -> None:
        """Note that the next pose does not follow from the last."""
        self._rotation = None

    def add_pose(self, pose: Array) -> None:
        """Take the IMU's pose (4, 4) after that step, as the camera alone gives it."""
        before, self._rotation = self._rotation, pose[:3, :3]
        if before is None or self._span is None:
            return
        h = self._span.steps.sum()
        camera_rate = so3.log(before.T @ self._rotation) / h
        gyro_rate = self._span.steps @ self._span.values[:, :3] / h
        faster = max(math.hypot(*gyro_rate), math.hypot(*camera_rate))
        if faster < _MIN_RATE:
            return
        self._pairs.append((camera_rate, gyro_rate))
        differs = math.hypot(*(camera_rate - gyro_rate)) > max(_MIN_RATE, _TOLERANCE * faster)
        is_gross = math.hypot(*gyro_rate) > _GROSS_MARGIN + _GROSS_RATIO * math.hypot(*camera_rate)
        gain = _GROSS_GAIN if is_gross else _GAIN
        self._disagreement += gain * (differs - self._disagreement)
        self.gyro_usable = self._disagreement < (_DROP_AT if self.gyro_usable else _RESUME_AT)
        if self.gyro_usable:
            self._notices.clear("pose.gyro")
        else:
            self._notices.warn(
                "pose.gyro",
                "The gyro does not rotate as the camera does, so pose goes without the IMU. "
                + self._remedy(),
            )

    def _remedy(self) -> str:
        camera_rate, gyro_rate = np.array(self._pairs).transpose(1, 0, 2)
        ratio = np.linalg.norm(gyro_rate) / (np.linalg.norm(camera_rate) or 1.0)
        if _DEGREES_RATIO[0] < ratio < _DEGREES_RATIO[1]:
            return f"It reads {ratio:.0f} times as much: set gyro_unit to deg/s."
        return (
            "Check its mounting in /tf_static or static_transforms, and that one clock stamps both."
        )
