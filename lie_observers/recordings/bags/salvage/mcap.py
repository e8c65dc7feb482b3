"""Salvage of an MCAP file that rosbags refuses, record by record and without its summary.

The `mcap` package gives nothing of a truncated chunk, and allocates whatever size a corrupt one
declares: see docs/benchmarks/recordings.md.
"""

import struct
import zlib
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

from lie_observers.recordings.bags.storage.container import (
    MAX_RECORD,
    Channel,
    ChunkReader,
    DamageError,
    Message,
    decompress,
)
from lie_observers.recordings.bags.storage.files import MCAP_MAGIC

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_HEAD = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
_CHUNK_HEAD = struct.Struct("<QQQI")  # first and last time, uncompressed size, CRC
_SPAN = 1 << 20  # bytes of records outside chunks that are read together


def find_chunks(path: Path) -> tuple[list[ChunkReader], bool]:
    """The file's chunks, and whether it is complete up to its footer."""
    bag, size = _McapFile(path), path.stat().st_size
    chunks: list[ChunkReader] = []
    begin = end = len(MCAP_MAGIC)
    opcode = None
    with path.open("rb") as file:
        while end + _RECORD.size <= size and opcode != _FOOTER:
            file.seek(end)
            opcode, length = _RECORD.unpack(file.read(_RECORD.size))
            if not opcode:  # the zeros that a power loss leaves
                break
            end = min(end + _RECORD.size + length, size)
            if opcode == _CHUNK or end - begin >= _SPAN:
                chunks.append(partial(bag.read, begin, end))
                begin = end
    return [*chunks, partial(bag.read, begin, end)], opcode == _FOOTER


class _McapFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._schemas: dict[int, tuple[str, str]] = {0: ("", "")}
        self._channels: dict[int, Channel] = {}

    def read(self, begin: int, end: int, wanted: Collection[Channel] | None) -> Iterator[Message]:
        with self._path.open("rb") as file:
            file.seek(begin)
            span = file.read(min(end - begin, MAX_RECORD))
        for opcode, data in _unchunked(span):
            if opcode == _MESSAGE:
                number, _, time, _ = _MESSAGE_HEAD.unpack_from(data)
                channel = self._channels[number]
                if wanted is None or channel in wanted:
                    yield time, channel, data[_MESSAGE_HEAD.size :]
            else:
                self._declare(opcode, data)

    def _declare(self, opcode: int, data: bytes) -> None:
        if opcode == _SCHEMA:
            name, _, definition = _texts(data, 2, 3)
            name = name if name.count("/") != 1 else name.replace("/", "/msg/")
            self._schemas[struct.unpack_from("<H", data)[0]] = (name, definition)
        elif opcode == _CHANNEL:
            number, schema = struct.unpack_from("<HH", data)
            topic, encoding = _texts(data, 4, 2)
            name, definition = self._schemas[schema]
            self._channels.setdefault(number, Channel(topic, name, encoding, definition))


def _unchunked(span: bytes) -> Iterator[tuple[int, bytes]]:
    for opcode, data in _records(span):
        if opcode != _CHUNK:
            yield opcode, data
            continue
        _, _, size, checksum = _CHUNK_HEAD.unpack_from(data)
        compression, at = _sized(data, _CHUNK_HEAD.size)
        (length,) = struct.unpack_from("<Q", data, at)
        compressed = data[at + 8 : at + 8 + length]
        inner = decompress(compressed, compression.decode())
        if checksum and len(compressed) == length and zlib.crc32(inner) != checksum:
            raise DamageError
        yield from (record for record in _records(inner) if record[0] != _CHUNK)
        if len(inner) < size:
            raise DamageError


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        opcode, length = _RECORD.unpack_from(data, at)
        begin, at = at + _RECORD.size, at + _RECORD.size + length
        # The first messages of a truncated chunk are still intact.
        if not opcode or (at > len(data) and opcode != _CHUNK):
            raise DamageError
        yield opcode, data[begin:at]


def _sized(data: bytes, at: int) -> tuple[bytes, int]:
    """The bytes that follow a 32-bit length at `at`, and where they end."""
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    if end > len(data):
        raise DamageError
    return data[at + 4 : end], end


def _texts(data: bytes, at: int, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        text, at = _sized(data, at)
        texts.append(text.decode(errors="replace"))
    return texts
