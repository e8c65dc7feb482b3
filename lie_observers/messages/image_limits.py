"""The largest image that is read, from a file or from a message."""

import struct

from lie_observers.errors import InputError

MAX_PIXELS = 1 << 26  # twice an 8K frame


def check_declared_size(data: bytes | memoryview, source: object) -> None:
    """Refuse a PNG or JPEG by the size in its header, before any memory is spent on it."""
    width = height = 0
    if data[:4] == b"\x89PNG" and len(data) >= 24:
        width, height = struct.unpack_from(">II", data, 16)
    elif data[:2] == b"\xff\xd8":
        at = 2
        while at + 9 <= len(data) and data[at] == 0xFF:
            if data[at + 1] in (0xC0, 0xC1, 0xC2):  # start of frame
                height, width = struct.unpack_from(">HH", data, at + 5)
                break
            at += 2 + struct.unpack_from(">H", data, at + 2)[0]
    check_size(width, height, source)


def check_size(width: int, height: int, source: object) -> None:
    """Refuse an image of more than `MAX_PIXELS`."""
    if width * height > MAX_PIXELS:
        raise InputError(
            f"{source} has an image of {width} x {height} pixels, and at most {MAX_PIXELS:,} are "
            "read. Scale the images down."
        )
