"""Finding sensors among a message's fields, so that a custom type reads like a standard one.

A view is a function that makes, of any message of one type, an object with the fields that
`messages.decode` needs.
"""

import dataclasses
import re
from collections.abc import Callable, Iterator
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

import numpy as np

View = Callable[[Any], Any]

_NO_HEADER = SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=0), frame_id="")

_DEEPEST = 3
_VECTORS = {
    "gyro": re.compile(r"gyr|angular_(vel|rate)|ang_(vel|rate)"),
    "accel": re.compile(r"(?<!angular_)acc(?!ur)"),
    "mag": re.compile(r"mag(?!nitude)"),
}
_NOT_A_READING = re.compile(r"bias|cov|var|offset|std|delta|integral|err|target|des|cmd|scale")
_PRESENT = (0.0,)  # a covariance that does not mark its field as absent
_POSE_TYPES = ("Pose", "PoseStamped", "PoseWithCovariance", "Transform", "TransformStamped")
_MEMBER_NAMES = ("name", "rigid_body_name", "subject_name", "id")


def sensor_views(message: Any) -> dict[str, View]:
    """Views by kind (imu, mag, pose) of a custom message."""
    fields = dict(_fields(message, "", _DEEPEST))
    found: dict[str, str] = {}
    for path, value in fields.items():
        for kind, pattern in _VECTORS.items():
            name = path.lower()
            if _is_vector(value) and pattern.search(name) and not _NOT_A_READING.search(name):
                found.setdefault(kind, path)
        if _is_pose(value):
            found.setdefault("pose", path)

    views: dict[str, View] = {}
    if "gyro" in found and "accel" in found:
        header = _header_near(found["gyro"], fields)
        gyro, accel = attrgetter(found["gyro"]), attrgetter(found["accel"])
        views["imu"] = lambda message: imu_view(header(message), gyro(message), accel(message))
    if "mag" in found:
        mag_header, field = _header_near(found["mag"], fields), attrgetter(found["mag"])
        views["mag"] = lambda message: SimpleNamespace(
            header=mag_header(message), vector=_as_vector(field(message))
        )
    if "pose" in found:
        pose = attrgetter(found["pose"])
        views["pose"] = lambda message: with_header(pose(message), _header(message))
    return views


def imu_view(header: Any, gyro: Any, accel: Any) -> Any:
    """What reads as an `Imu`, from two arrays or vectors."""
    return SimpleNamespace(
        header=header,
        angular_velocity=_as_vector(gyro),
        linear_acceleration=_as_vector(accel),
        angular_velocity_covariance=_PRESENT,
        linear_acceleration_covariance=_PRESENT,
    )


def named_poses(message: Any) -> Iterator[Any]:
    """The poses of a message that lists several bodies, such as TF, each with its body as child."""
    for field in dataclasses.fields(message):
        items = getattr(message, field.name)
        for item in items if isinstance(items, list) else ():
            if hasattr(item, "child_frame_id") and hasattr(item, "transform"):
                yield item
            elif _is_pose(getattr(item, "pose", None)):
                names = (getattr(item, name) for name in _MEMBER_NAMES if hasattr(item, name))
                if (name := next(names, None)) is not None:
                    yield with_header(item.pose, _header(message), str(name))


def with_header(pose: Any, header: Any = _NO_HEADER, child: str = "") -> Any:
    """A bare pose or transform with `header`, and any stamped message as it is."""
    if hasattr(pose, "header"):
        return pose
    field = "transform" if hasattr(pose, "translation") else "pose"
    return SimpleNamespace(header=header, child_frame_id=child, **{field: pose})


def _fields(message: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for field in dataclasses.fields(message):
        value = getattr(message, field.name)
        yield prefix + field.name, value
        if dataclasses.is_dataclass(value) and depth > 1:
            yield from _fields(value, f"{prefix}{field.name}.", depth - 1)


def _header(message: Any) -> Any:
    header = getattr(message, "header", None)
    return header if _type_of(header) == "std_msgs/msg/Header" else _NO_HEADER


def _header_near(path: str, fields: dict[str, Any]) -> View:
    """The header of the part that holds `path`, or the message's where that is not filled in."""
    owner = path.rpartition(".")[0]
    inner = _header(fields.get(owner))
    if inner.stamp.sec or inner.stamp.nanosec:
        return attrgetter(f"{owner}.header")
    return _header


def _type_of(value: Any) -> str:
    return str(getattr(value, "__msgtype__", ""))


def _is_pose(value: Any) -> bool:
    return _type_of(value).removeprefix("geometry_msgs/msg/") in _POSE_TYPES


def _is_vector(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.shape == (3,) and value.dtype.kind == "f"
    return all(isinstance(getattr(value, axis, None), float) for axis in "xyz")


def _as_vector(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    x, y, z = value.tolist() if len(value) == 3 else [np.nan] * 3
    return SimpleNamespace(x=x, y=y, z=z)
