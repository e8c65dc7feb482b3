"""Datagrams laid out byte by byte from the documented offsets, without the package's help."""

import socket
import struct
from contextlib import closing


def datagram(number, objects, size=256):
    """`objects` holds (name, position in mm, angles in rad)."""
    data = bytearray(size)
    data[0:4] = number.to_bytes(4, "little")
    data[4] = len(objects)
    for index, (name, position, angles) in enumerate(objects):
        base = 75 * index
        data[base + 6 : base + 8] = (72).to_bytes(2, "little")
        data[base + 8 : base + 8 + len(name.encode())] = name.encode()
        data[base + 32 : base + 56] = struct.pack("<ddd", *position)
        data[base + 56 : base + 80] = struct.pack("<ddd", *angles)
    return bytes(data)


def loopback_socket():
    made = socket.socket(type=socket.SOCK_DGRAM)
    made.bind(("127.0.0.1", 0))
    return made


def free_port():
    with closing(loopback_socket()) as probe:
        return probe.getsockname()[1]
