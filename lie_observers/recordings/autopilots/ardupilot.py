"""ArduPilot's log messages as a flight.

By its LogStructure headers, IMU is in rad/s and m/s² and MAG in milligauss, both in FRD. Attitudes
are roll, pitch and yaw (3-2-1) in degrees, and positions are NED. Before 4.1 each instance had a
message of its own, such as IMU2, and before 3.4 times were in ms.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.geometry import so3
from lie_observers.recordings.autopilots.axes import enu_from_flu, enu_from_ned, flu_from_frd
from lie_observers.recordings.autopilots.flight import Flight, Readings, Topic, instance_name
from lie_observers.samples import Trajectory

Columns = Mapping[str, NDArray[Any]]

# By message, the fields of its position. The most fitting come first. SIM is a simulator's truth,
# and VISP may be motion capture or visual odometry.
_POSES = {
    "SIM": (),
    "XKF1": ("PN", "PE", "PD"),
    "NKF1": ("PN", "PE", "PD"),
    "EKF1": ("PN", "PE", "PD"),
    "ATT": (),
    "AHR2": (),
    "VISP": ("PX", "PY", "PZ"),
}
MESSAGES = re.compile("|".join(["IMU[23]?", "MAG[23]?", "PARM", *_POSES]))

_IMU = ("GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ")
_MAG = ("MagX", "MagY", "MagZ")
_ANGLES = ("Roll", "Pitch", "Yaw")
_MILLIGAUSS = 1e-7  # T
_MAX_INSTANCES = 16  # ArduPilot has at most five IMUs, so a higher number is damage
_MAX_TRIM = 1.0  # rad: ArduPilot allows 10°, so more is damage


def ardupilot_flight(path: Path, messages: Mapping[str, Columns]) -> Flight:
    """The sensors and poses among these messages, each a column for each of its fields."""
    flight, parameters = Flight(path, "ArduPilot DataFlash log"), _parameters(messages)
    # The sensors are logged in the board's axes, and the attitudes are those of the levelled frame.
    trim = np.array([parameters.get(f"AHRS_TRIM_{axis}", 0.0) for axis in "XYZ"])
    w, *xyz = _quaternions(np.where(np.abs(trim) < _MAX_TRIM, trim, 0.0)[None])[0]
    vehicle_from_board = so3.from_quaternion(np.array([*xyz, w]))

    def vectors(topic: Topic, names: tuple[str, ...], health: str) -> Array:
        values = flu_from_frd(topic.values(*names) @ vehicle_from_board.T)
        return np.where(topic.values(health) == 0, np.nan, values) if topic.has(health) else values

    for label, topic in _instances(messages, "IMU", "IMU2", "IMU3"):
        if topic.has(*_IMU):
            gyro, accel = vectors(topic, _IMU[:3], "GH"), vectors(topic, _IMU[3:], "AH")
            flight.imus[label] = Readings(topic.stamps, np.hstack([gyro, accel]))
    for number, (label, topic) in enumerate(_instances(messages, "MAG", "MAG2", "MAG3"), 1):
        if parameters.get(switch := f"COMPASS_USE{number if number > 1 else ''}") == 0:
            flight.unused[label] = f"a magnetometer that {switch} switches off"
        elif topic.has(*_MAG):
            fields = vectors(topic, _MAG, "Health") * _MILLIGAUSS
            flight.mags[label] = Readings(topic.stamps, fields)
    for name, position in _POSES.items():
        for label, topic in _instances(messages, name):
            if topic.has(*_ANGLES, *position):
                quaternions = enu_from_flu(_quaternions(np.radians(topic.values(*_ANGLES))))
                at_origin = np.zeros((len(quaternions), 3))
                positions = enu_from_ned(topic.values(*position)) if position else at_origin
                flight.poses[label] = Trajectory(topic.stamps, positions, quaternions)
    flight.captured = {"SIM"}
    if not flight.imus:
        flight.unused["IMU"] = "is not in the log. Switch it on in the parameter LOG_BITMASK"
    return flight


def _parameters(messages: Mapping[str, Columns]) -> dict[str, float]:
    """The last value of each."""
    logged = messages.get("PARM", {})
    if not {"Name", "Value"} <= logged.keys():
        return {}
    names, values = logged["Name"].tolist(), logged["Value"].tolist()
    return {
        name.partition(b"\0")[0].decode("latin-1"): value
        for name, value in zip(names, values, strict=True)
        if isinstance(name, bytes) and isinstance(value, float)
    }


def _instances(messages: Mapping[str, Columns], *names: str) -> Iterator[tuple[str, Topic]]:
    for name in names:
        columns = {
            key: rows for key, rows in messages.get(name, {}).items() if rows.dtype.kind != "S"
        }
        clock = next((key for key in ("TimeUS", "TimeMS") if key in columns), None)
        if clock is None:
            continue
        with np.errstate(invalid="ignore", over="ignore"):
            microseconds = columns[clock].astype(float) * (1000 if clock == "TimeMS" else 1)
            instances = columns.get("I", columns.get("C", np.zeros(len(microseconds))))
            masks = [instances == instance for instance in range(_MAX_INSTANCES)]
        for instance, rows in enumerate(masks):
            if rows.any():
                own = {key: column[rows] for key, column in columns.items()}
                yield instance_name(name, instance), Topic.of(own, microseconds[rows])


def _quaternions(angles: Array) -> Array:
    """Rows of w, x, y, z from roll, pitch and yaw in rad. SciPy refuses rows that are NaN."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles.T / 2), np.sin(angles.T / 2)
    w, x = cr * cp * cy + sr * sp * sy, sr * cp * cy - cr * sp * sy
    return np.column_stack([w, x, cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy])
