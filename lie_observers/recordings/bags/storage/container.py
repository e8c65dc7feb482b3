"""What the three container formats share: channels, blocks of messages, and decompression."""

import bz2
import heapq
import io
import struct
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any, BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_RECORD = 1 << 30  # bytes in one message, or in one chunk once it is decompressed
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_PIECE = 1 << 20  # bytes that are decompressed at a time
_OPENERS: dict[str, Any] = {"bz2": bz2.open, "lz4": lz4.frame.open, "zstd": zstd.open}


class DamageError(Exception):
    """Bytes that break the container's format."""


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
# Gives a chunk's messages in the file's order: those on some channels, or all for None.
ChunkReader = Callable[[Collection[Channel] | None], Iterator[Message]]


@dataclass(frozen=True, slots=True)
class Block:
    """Messages that are read together, from the time `start` on: a chunk, or a whole file.

    `read` gives those on some channels in time order, then raises one of `DAMAGE` if any is lost.
    """

    start: int
    channels: Collection[Channel]
    read: Callable[[Collection[Channel]], Iterator[Message]]


@dataclass
class Index:
    """What one file holds. It is not `complete` where it is truncated or was never closed."""

    counts: Counter[Channel] = field(default_factory=Counter)
    blocks: list[Block] = field(default_factory=list)
    complete: bool = True

    def add_chunk(self, start: int, counts: Counter[Channel], read: ChunkReader) -> None:
        """Add a chunk, whose messages are sorted whenever it is read."""
        self.counts.update(counts)
        self.blocks.append(Block(start, tuple(counts), partial(_in_time_order, read)))


def _in_time_order(read: ChunkReader, wanted: Collection[Channel]) -> Iterator[Message]:
    found: list[Message] = []
    try:
        for message in read(wanted):
            found.append(message)
    except DAMAGE:
        yield from sorted(found, key=itemgetter(0))
        raise
    yield from sorted(found, key=itemgetter(0))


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


def read_exactly(file: BinaryIO, size: int) -> bytes:
    """The next `size` bytes."""
    data = file.read(size) if size <= MAX_RECORD else b""
    if len(data) != size:
        raise DamageError
    return data


def decompressed_pieces(file: BinaryIO, compression: str) -> Iterator[bytes]:
    """Decompress a stream up to its end or its first damage."""
    with suppress(*DAMAGE), _OPENERS[compression](file) as stream:
        while piece := stream.read1(_PIECE):
            yield piece


def decompress(data: bytes, compression: str) -> bytes:
    """The intact part of a chunk or message. Its declared size is not trusted."""
    if compression in ("", "none"):
        return data
    pieces, size = [], 0
    for piece in decompressed_pieces(io.BytesIO(data), compression):
        pieces.append(piece)
        size += len(piece)
        if size > MAX_RECORD:
            raise DamageError
    return b"".join(pieces)
