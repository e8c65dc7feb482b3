"""Views of `px4_msgs`, which have no header, count µs, and are in PX4's axes."""

import re
from types import SimpleNamespace
from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.recordings.autopilots.axes import enu_from_flu, enu_from_ned, flu_from_frd
from lie_observers.recordings.autopilots.flight import FRAME
from lie_observers.recordings.autopilots.px4 import GAUSS, INVALID_OFFSET
from lie_observers.recordings.bags.custom_types import View, imu_view
from lie_observers.recordings.recording import MAX_STAMP
from lie_observers.samples import NANOSECONDS

PACKAGE = "px4_msgs/"
# Of PX4's other types many have a gyro or an acceleration, as a bias, a mean or a set-point.
USED_TYPES = re.compile(
    rf"{PACKAGE}msg/(SensorCombined|Vehicle(Magnetometer|Attitude|LocalPosition|\w*Odometry))"
)

_WORLD = "odom"


def px4_views(message: Any) -> dict[str, View]:
    """Views by kind (imu, mag, pose), as in `custom_types`."""
    views: dict[str, View] = {}
    if _has(message, "gyro_rad", 3) and _has(message, "accelerometer_m_s2", 3):
        views["imu"] = _imu
    if _has(message, "magnetometer_ga", 3):
        views["mag"] = _mag
    if _has(message, "q", 4) or _position(message) is not None:
        views["pose"] = _pose
    return views if isinstance(getattr(message, "timestamp", None), int) else {}


def _has(message: Any, name: str, length: int) -> bool:
    return np.shape(getattr(message, name, ())) == (length,)


def _header(message: Any, frame: str) -> Any:
    sec, nanosec = divmod(min(message.timestamp * 1000, MAX_STAMP - 1), NANOSECONDS)
    return SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame)


def _named(values: Array) -> Any:
    return SimpleNamespace(**dict(zip("xyzw", values.tolist(), strict=False)))


def _imu(message: Any) -> Any:
    gyro, accel = flu_from_frd(message.gyro_rad), flu_from_frd(message.accelerometer_m_s2)
    if getattr(message, "accelerometer_timestamp_relative", 0) == INVALID_OFFSET:
        accel[:] = np.nan
    return imu_view(_header(message, FRAME), gyro, accel)


def _mag(message: Any) -> Any:
    field = _named(flu_from_frd(message.magnetometer_ga) * GAUSS)
    return SimpleNamespace(header=_header(message, FRAME), vector=field)


def _position(message: Any) -> Array | None:
    if _has(message, "position", 3):
        return enu_from_ned(message.position)
    if not all(isinstance(getattr(message, axis, None), float) for axis in "xyz"):
        return None
    is_valid = getattr(message, "xy_valid", True) and getattr(message, "z_valid", True)
    return enu_from_ned(
        np.array([message.x, message.y, message.z]) if is_valid else np.full(3, np.nan)
    )


def _pose(message: Any) -> Any:
    quaternion = message.q.astype(float) if _has(message, "q", 4) else np.full(4, np.nan)
    header, orientation = _header(message, _WORLD), _named(enu_from_flu(quaternion))
    if (position := _position(message)) is None:
        return SimpleNamespace(header=header, orientation=orientation)
    pose = SimpleNamespace(position=_named(position), orientation=orientation)
    return SimpleNamespace(header=header, child_frame_id=FRAME, pose=pose)
