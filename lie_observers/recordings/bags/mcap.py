"""An MCAP file that rosbags refuses, walked record by record without its summary."""

import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

from lie_observers.recordings.bags.container import (
    MAX_RECORD,
    Block,
    Channel,
    Contents,
    DamageError,
    Message,
    in_time_order,
    unpack,
    until_damage,
)
from lie_observers.recordings.bags.files import MCAP_MAGIC

KIND = "MCAP bag"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_HEAD = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
_CHUNK_HEAD = struct.Struct("<QQQI")  # first and last time, unpacked size, CRC
_SPAN = 1 << 20  # bytes that make a block


def salvage_mcap(path: Path) -> Contents:
    """List the messages that are whole."""
    with path.open("rb") as file:
        return _File(path).walked(file)


class _File:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._size = path.stat().st_size
        self._schemas: dict[int, tuple[str, str]] = {0: ("", "")}
        self._channels: dict[int, Channel] = {}

    def walked(self, file: BinaryIO) -> Contents:
        contents = Contents(KIND, whole=False)
        begin = end = len(MCAP_MAGIC)
        while end + _RECORD.size <= self._size and not contents.whole:
            file.seek(end)
            opcode, length = _RECORD.unpack(file.read(_RECORD.size))
            if not opcode:  # the zeros that a power loss leaves
                break
            end = min(end + _RECORD.size + length, self._size)
            contents.whole = opcode == _FOOTER
            if end - begin >= _SPAN:
                self._add(contents, begin, end)
                begin = end
        self._add(contents, begin, end)
        return contents

    def _add(self, contents: Contents, begin: int, end: int) -> None:
        if found := list(until_damage(self._messages(begin, end, None))):
            counts = Counter(channel for _, channel, _ in found)
            start = min(time for time, _, _ in found)
            contents.counts.update(counts)
            contents.blocks.append(Block(start, tuple(counts), partial(self._sorted, begin, end)))

    def _sorted(self, begin: int, end: int, wanted: Collection[Channel]) -> Iterator[Message]:
        return in_time_order(self._messages(begin, end, wanted))

    def _messages(
        self, begin: int, end: int, wanted: Collection[Channel] | None
    ) -> Iterator[Message]:
        with self._path.open("rb") as file:
            file.seek(begin)
            span = file.read(min(end - begin, MAX_RECORD, self._size))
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
        packed = data[at + 8 : at + 8 + length]
        inner = unpack(packed, compression.decode())
        if checksum and len(packed) == length and zlib.crc32(inner) != checksum:
            raise DamageError
        yield from (record for record in _records(inner) if record[0] != _CHUNK)
        if len(inner) < size:
            raise DamageError


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        opcode, length = _RECORD.unpack_from(data, at)
        begin, at = at + _RECORD.size, at + _RECORD.size + length
        # Of a chunk that was cut short, the first messages are still whole.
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
