"""The layout of Tracker's UDP object stream: little-endian, with no padding between fields.

A datagram is a frame number and a count of items. Each item is an id, a size and that many bytes.
An object has id 0: its name in 24 bytes, its position in mm, and three angles in rad.
"""

import math
import struct
from typing import NamedTuple

HEADER = struct.Struct("<IB")
ITEM_HEADER = struct.Struct("<BH")
OBJECT = struct.Struct("<24s6d")
OBJECT_ID = 0
MILLIMETRES = 1000.0  # in a metre

# Beyond these, the bytes are something other than a pose.
_MAX_POSITION = 1e7  # mm
_MAX_ANGLE = 1e4  # rad


class Body(NamedTuple):
    """An object's position (3,) in m and quaternion (4,), as the source gave them."""

    name: str
    position: tuple[float, ...]
    quaternion: tuple[float, ...]

    @property
    def occluded(self) -> bool:
        """Whether it is occluded, which sources mark with zeros or NaN."""
        finite = all(map(math.isfinite, (*self.position, *self.quaternion)))
        return not (finite and any(self.position) and any(self.quaternion))


class Datagram(NamedTuple):
    """All or some of the objects of one frame."""

    frame_number: int
    bodies: list[Body]


def parse_datagram(data: bytes, rotation: str = "euler_xyz") -> Datagram | None:
    """The objects in `data`, or None if it is malformed. Other kinds of item are skipped."""
    if len(data) < HEADER.size:
        return None
    frame_number, count = HEADER.unpack_from(data)
    offset, bodies = HEADER.size, []
    for _ in range(count):
        start = offset + ITEM_HEADER.size
        if start > len(data):
            return None
        item_id, size = ITEM_HEADER.unpack_from(data, offset)
        offset = start + size
        if offset > len(data):
            return None
        if item_id == OBJECT_ID:
            body = _body(data[start:offset], rotation)
            if body is None:
                return None
            bodies.append(body)
    return Datagram(frame_number, bodies)


def _body(item: bytes, rotation: str) -> Body | None:
    if len(item) != OBJECT.size:
        return None
    padded, *values = OBJECT.unpack(item)
    position, angles = values[:3], values[3:]
    if any(abs(v) > _MAX_POSITION for v in position) or any(abs(v) > _MAX_ANGLE for v in angles):
        return None
    name = padded.partition(b"\0")[0].decode(errors="replace")
    return Body(name, tuple(v / MILLIMETRES for v in position), _quaternion(angles, rotation))


def _quaternion(angles: list[float], rotation: str) -> tuple[float, ...]:
    if rotation == "helical":
        angle = math.hypot(*angles)
        scale = math.sin(angle / 2) / angle if angle else 0.5
        return (*(scale * each for each in angles), math.cos(angle / 2))
    sx, sy, sz = (math.sin(each / 2) for each in angles)
    cx, cy, cz = (math.cos(each / 2) for each in angles)
    order = 1.0 if rotation == "euler_xyz" else -1.0
    return (
        sx * cy * cz + order * cx * sy * sz,
        cx * sy * cz - order * sx * cy * sz,
        cx * cy * sz + order * sx * sy * cz,
        cx * cy * cz - order * sx * sy * sz,
    )
