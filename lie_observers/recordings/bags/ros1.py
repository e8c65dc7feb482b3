"""The container of ROS 1 bags, format 2.0: chunks of messages, then an index of the chunks.

rosbags would load an index entry for every message. Here only the chunks are listed.
"""

import struct
from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

from lie_observers.recordings.bags.container import (
    DAMAGE,
    MAX_RECORD,
    Block,
    Channel,
    Contents,
    DamageError,
    Message,
    in_time_order,
    read_exactly,
    unpack,
    until_damage,
)
from lie_observers.recordings.bags.files import ROS1_MAGIC
from lie_observers.samples import NANOSECONDS

_KIND = "ROS 1 bag"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_LENGTH = struct.Struct("<I")
_PAIR = struct.Struct("<II")

Fields = dict[bytes, bytes]


def read_ros1(path: Path) -> Contents:
    """List a bag by its index, or by walking its chunks where the index is lost."""
    bag = _File(path)
    with path.open("rb") as file:
        try:
            return bag.indexed(file)
        except DAMAGE:
            return bag.walked(file)


class _File:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._channels: dict[int, Channel] = {}

    def indexed(self, file: BinaryIO) -> Contents:
        file.seek(len(ROS1_MAGIC))
        header, _ = _next_record(file)
        if not _number(header[b"index_pos"]):
            raise DamageError
        file.seek(_number(header[b"index_pos"]))
        contents = Contents(_KIND)
        for _ in range(_number(header[b"conn_count"]) + _number(header[b"chunk_count"])):
            fields, size = _next_record(file)
            data = read_exactly(file, size)
            if fields[b"op"] == _CONNECTION:
                self._connect(fields, data)
            elif fields[b"op"] == _CHUNK_INFO:
                counts: Counter[Channel] = Counter()
                for connection, count in _PAIR.iter_unpack(data):
                    counts[self._channels[connection]] += count
                start = _time(fields[b"start_time"])
                self._add(contents, _number(fields[b"chunk_pos"]), start, counts)
            else:
                raise DamageError
        return contents

    def walked(self, file: BinaryIO) -> Contents:
        contents = Contents(_KIND, whole=False)
        file.seek(len(ROS1_MAGIC))
        while True:
            offset = file.tell()
            try:
                fields, size = _next_record(file)
            except DAMAGE:
                return contents
            if fields.get(b"op") == _CHUNK:
                found = list(until_damage(self._messages(offset, None)))
                if found:
                    counts = Counter(channel for _, channel, _ in found)
                    self._add(contents, offset, min(time for time, _, _ in found), counts)
            file.seek(size, 1)

    def _add(self, contents: Contents, offset: int, start: int, counts: Counter[Channel]) -> None:
        contents.counts.update(counts)
        contents.blocks.append(Block(start, tuple(counts), partial(self._sorted, offset)))

    def _sorted(self, offset: int, wanted: Collection[Channel]) -> Iterator[Message]:
        return in_time_order(self._messages(offset, wanted))

    def _messages(self, offset: int, wanted: Collection[Channel] | None) -> Iterator[Message]:
        with self._path.open("rb") as file:
            file.seek(offset)
            chunk, size = _next_record(file)
            # The chunk that was being written when the power went has no size yet.
            size = min(size or MAX_RECORD, MAX_RECORD, self._path.stat().st_size - offset)
            data = unpack(file.read(size), chunk[b"compression"].decode())
        at = 0
        while at < len(data):
            header_end = at + 4 + _LENGTH.unpack_from(data, at)[0]
            end = header_end + 4 + _LENGTH.unpack_from(data, header_end)[0]
            if end > len(data):
                raise DamageError
            fields = _fields(data[at + 4 : header_end])
            if fields[b"op"] == _MESSAGE:
                channel = self._channels[_number(fields[b"conn"])]
                if wanted is None or channel in wanted:
                    yield _time(fields[b"time"]), channel, data[header_end + 4 : end]
            elif fields[b"op"] == _CONNECTION:
                self._connect(fields, data[header_end + 4 : end])
            at = end
        if len(data) < _number(chunk[b"size"]):
            raise DamageError

    def _connect(self, fields: Fields, data: bytes) -> None:
        details = _fields(data)
        channel = Channel(
            fields[b"topic"].decode(errors="replace"),
            details[b"type"].decode(errors="replace").replace("/", "/msg/", 1),
            "ros1",
            details.get(b"message_definition", b"").decode(errors="replace"),
        )
        self._channels.setdefault(_number(fields[b"conn"]), channel)


def _next_record(file: BinaryIO) -> tuple[Fields, int]:
    """A record's header and the size of its data, which comes next in the file."""
    fields = _fields(read_exactly(file, _number(read_exactly(file, 4))))
    if b"op" not in fields:
        raise DamageError
    return fields, _number(read_exactly(file, 4))


def _fields(header: bytes) -> Fields:
    fields, at = {}, 0
    while at < len(header):
        end = at + 4 + _LENGTH.unpack_from(header, at)[0]
        name, equals, value = header[at + 4 : end].partition(b"=")
        if not equals:
            raise DamageError
        fields[name], at = value, end
    return fields


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _time(data: bytes) -> int:
    seconds, nanoseconds = _PAIR.unpack(data)
    return seconds * NANOSECONDS + nanoseconds
