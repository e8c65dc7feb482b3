"""What the three container formats share: channels, blocks of messages, and decompression.

rosbags parses every message, and reads intact sqlite3 and MCAP files (`intact.py`). The formats
are walked here only for what it cannot do: it refuses a file that was cut short, stops at the first
damaged chunk, needs an MCAP file to have ROS 2's profile and an index, and keeps an index entry for
every message of a ROS 1 bag, so that its memory grows with the bag.
"""

import bz2
import heapq
import io
import struct
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_RECORD = 1 << 30  # bytes in one message, or in one chunk once it is unpacked
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_PIECE = 1 << 20
_OPENERS: dict[str, Any] = {"bz2": bz2.open, "lz4": lz4.frame.open, "zstd": zstd.open}


class DamageError(Exception):
    """Bytes that are not what the format has in their place."""


# What parsing damaged bytes may raise. lz4 raises RuntimeError.
DAMAGE = (
    DamageError,
    struct.error,
    LookupError,
    ValueError,
    OverflowError,
    EOFError,
    OSError,
    RuntimeError,
    zstd.ZstdError,
)


@dataclass(frozen=True)
class Channel:
    """A topic with its type. `encoding` is ros1, cdr, or one that is not read."""

    topic: str
    type: str
    encoding: str
    definition: str = field(default="", compare=False)


Message = tuple[int, Channel, bytes]  # the first is the time of receipt


@dataclass(frozen=True, slots=True)
class Block:
    """Messages that are read together, from `start` on. `read` gives those wanted, in time order.

    It raises one of `DAMAGE` after the last message that is whole.
    """

    start: int
    channels: Collection[Channel]
    read: Callable[[Collection[Channel]], Iterable[Message]]


@dataclass
class Contents:
    """What one file holds. `whole` is false where it was cut short or never closed."""

    kind: str
    counts: Counter[Channel] = field(default_factory=Counter)
    blocks: list[Block] = field(default_factory=list)
    whole: bool = True


def in_time_order(messages: Iterable[Message]) -> Iterator[Message]:
    """Sort one chunk's messages. Damage is raised after the messages before it."""
    found: list[Message] = []
    try:
        for message in messages:
            found.append(message)
    except DAMAGE:
        yield from sorted(found, key=lambda message: message[0])
        raise
    yield from sorted(found, key=lambda message: message[0])


def by_receipt(streams: Iterable[tuple[int, Iterator[Message]]]) -> Iterator[Message]:
    """Merge streams that come in the order of their starts. Each is begun only once it is due."""
    heap: list[tuple[int, int, Message, Iterator[Message]]] = []

    def advance(order: int, stream: Iterator[Message]) -> None:
        if (message := next(stream, None)) is not None:
            heapq.heappush(heap, (message[0], order, message, stream))

    def until(time: float) -> Iterator[Message]:
        while heap and heap[0][0] <= time:
            _, order, message, stream = heapq.heappop(heap)
            yield message
            advance(order, stream)

    for order, (start, stream) in enumerate(streams):
        yield from until(start)
        advance(order, stream)
    yield from until(float("inf"))


def until_damage(messages: Iterable[Message]) -> Iterator[Message]:
    """The messages before any damage."""
    try:
        yield from messages
    except DAMAGE:
        return


def read_exactly(file: BinaryIO, size: int) -> bytes:
    """The next `size` bytes."""
    data = file.read(size) if size <= MAX_RECORD else b""
    if len(data) != size:
        raise DamageError
    return data


def unpacked_pieces(file: BinaryIO, compression: str) -> Iterator[bytes]:
    """Unpack a stream for as far as it is whole."""
    try:
        with _OPENERS[compression](file) as stream:
            while piece := stream.read1(_PIECE):
                yield piece
    except DAMAGE:
        return


def unpack(data: bytes, compression: str) -> bytes:
    """The whole part of a chunk or message. Its declared size is not trusted."""
    if compression in ("", "none"):
        return data
    pieces, size = [], 0
    for piece in unpacked_pieces(io.BytesIO(data), compression):
        pieces.append(piece)
        size += len(piece)
        if size > MAX_RECORD:
            raise DamageError
    return b"".join(pieces)
