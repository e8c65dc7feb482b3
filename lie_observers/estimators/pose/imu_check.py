"""Whether the IMU agrees with the camera, so that a wrong mounting or unit does no harm."""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.pose.readings import Span
from lie_observers.geometry import se3, so3
from lie_observers.notices import Notices

_LEAST_RATE = 0.2  # rad/s: a smaller difference may be bias, or the camera's noise
_VOTE_GAIN = 0.15
_FORCE_TIME = 3.0  # s, over which any motion leaves about 1 g
_FORCE_RANGE = (4.0, 25.0)  # m/s²


class ImuCheck:
    """Compares the turn between two fixes with the gyro's, and the mean force with gravity."""

    def __init__(self, notices: Notices) -> None:
        self.gyro_usable = self.accel_usable = True
        self._notices = notices
        self._span: Span | None = None
        self._rotation = np.eye(3)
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

    def take_pose(self, camera: Array | None, steady: bool, sensor_from_camera: Array) -> None:
        """Take the camera's own pose (4, 4) after that step. `steady` means it had one before."""
        if camera is None:
            return
        before, self._rotation = self._rotation, (camera @ se3.inverse(sensor_from_camera))[:3, :3]
        if not steady or self._span is None:
            return
        h = self._span.steps.sum()
        seen = so3.log(before.T @ self._rotation) / h
        felt = self._span.steps @ self._span.values[:, :3] / h
        faster = max(math.hypot(*felt), math.hypot(*seen))
        if not (faster > _LEAST_RATE and np.isfinite(felt).all()):
            return
        differs = math.hypot(*(seen - felt)) > max(_LEAST_RATE, 0.5 * faster)
        self._against += _VOTE_GAIN * (differs - self._against)
        self.gyro_usable = self._against < (0.6 if self.gyro_usable else 0.05)
        if self.gyro_usable:
            self._notices.clear("pose.gyro")
        else:
            self._notices.warn(
                "pose.gyro",
                "The gyro does not turn as the camera does, so pose goes without the IMU. Check "
                "its mounting (/tf_static or static_transforms), gyro_unit, and that both are "
                "stamped by one clock.",
            )
