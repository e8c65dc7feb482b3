"""A stand-in for Tracker, which sends real datagrams to a port on this machine."""

import math
import socket
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import checked_array
from lie_observers.devices.vicon.datagram import (
    HEADER,
    ITEM_HEADER,
    MILLIMETRES,
    OBJECT,
    OBJECT_ID,
)
from lie_observers.errors import InputError
from lie_observers.geometry import so3

Poses = Mapping[str, tuple[ArrayLike, ArrayLike] | None]

_BLOCK_SIZES = (256, 512, 1024)
_MAX_NAME = 24  # bytes


class TrackerSimulator:
    """Sends to `port` on 127.0.0.1, in blocks of 256, 512 or 1024 bytes."""

    def __init__(self, port: int, block_size: int = 256) -> None:
        if block_size not in _BLOCK_SIZES:
            raise InputError(f"block_size is {block_size}. Give one of {_BLOCK_SIZES}.")
        self._port, self._block_size = port, block_size
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))

    def send(self, frame_number: int, poses: Poses) -> int:
        """Send one frame, and return the number of datagrams that it took.

        `poses` holds each object's position (3,) in m and quaternion (4,), or None if it is
        occluded. As with Tracker, a position of exactly zero reads as occluded.
        """
        items = [_item(name, pose) for name, pose in poses.items()]
        room = (self._block_size - HEADER.size) // (ITEM_HEADER.size + OBJECT.size)
        blocks = [items[start : start + room] for start in range(0, len(items), room)] or [[]]
        for block in blocks:
            data = HEADER.pack(frame_number % 2**32, len(block)) + b"".join(block)
            self._socket.sendto(data.ljust(self._block_size, b"\0"), ("127.0.0.1", self._port))
        return len(blocks)

    def close(self) -> None:
        """Free the socket."""
        self._socket.close()


def _item(name: str, pose: tuple[ArrayLike, ArrayLike] | None) -> bytes:
    if len(name.encode()) > _MAX_NAME:
        raise InputError(f"The name {name!r} has more than {_MAX_NAME} bytes. Shorten it.")
    values = [0.0] * 6
    if pose is not None:
        position = checked_array("position", pose[0], (3,))
        quaternion = checked_array("quaternion", pose[1], (4,))
        if np.isfinite([*position, *quaternion]).all() and quaternion.any():
            r = so3.from_quaternion(quaternion)
            # R = Rx Ry Rz. The last angle makes up for the first, so it holds at gimbal lock too.
            x = math.atan2(-r[1, 2], r[2, 2])
            y = math.atan2(r[0, 2], math.hypot(r[1, 2], r[2, 2]))
            row = math.cos(x) * r[1] + math.sin(x) * r[2]
            values = [*(MILLIMETRES * position), x, y, math.atan2(row[0], row[1])]
    return ITEM_HEADER.pack(OBJECT_ID, OBJECT.size) + OBJECT.pack(name.encode(), *values)
