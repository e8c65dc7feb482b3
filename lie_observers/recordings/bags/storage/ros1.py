"""The container of ROS 1 bags, format 2.0: chunks of messages, then an index of the chunks.

rosbags loads an index entry for every message, and stops at a corrupt chunk. Only the chunks are
listed here, so memory does not grow with the bag: see docs/benchmarks/recordings.md.
"""

import struct
from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

from lie_observers.recordings.bags.storage.container import (
    MAX_RECORD,
    Channel,
    DamageError,
    Index,
    Message,
    decompress,
    read_exactly,
)
from lie_observers.recordings.bags.storage.files import ROS1_MAGIC
from lie_observers.samples import NANOSECONDS

_MESSAGE, CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_LENGTH = struct.Struct("<I")
_PAIR = struct.Struct("<II")

Fields = dict[bytes, bytes]


class Ros1File:
    """One `.bag` file. Its connections are learnt from the index, or from the chunks as read."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._channels: dict[int, Channel] = {}

    def read_index(self) -> Index:
        """List the chunks. Raises one of `DAMAGE` where the index is missing or corrupt."""
        index = Index()
        with self._path.open("rb") as file:
            file.seek(len(ROS1_MAGIC))
            header, _ = next_record(file)
            if not _number(header[b"index_pos"]):
                raise DamageError
            file.seek(_number(header[b"index_pos"]))
            for _ in range(_number(header[b"conn_count"]) + _number(header[b"chunk_count"])):
                fields, size = next_record(file)
                data = read_exactly(file, size)
                if fields[b"op"] == _CONNECTION:
                    self._connect(fields, data)
                elif fields[b"op"] == _CHUNK_INFO:
                    counts: Counter[Channel] = Counter()
                    for connection, count in _PAIR.iter_unpack(data):
                        counts[self._channels[connection]] += count
                    read = partial(self.read_chunk, _number(fields[b"chunk_pos"]))
                    index.add_chunk(_time(fields[b"start_time"]), counts, read)
                else:
                    raise DamageError
        return index

    def read_chunk(self, offset: int, wanted: Collection[Channel] | None) -> Iterator[Message]:
        """The messages of the chunk at this offset, on the wanted channels or on all."""
        with self._path.open("rb") as file:
            file.seek(offset)
            chunk, size = next_record(file)
            # The chunk that was being written when the power went has no size yet.
            size = min(size or MAX_RECORD, MAX_RECORD, self._path.stat().st_size - offset)
            data = decompress(file.read(size), chunk[b"compression"].decode())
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


def next_record(file: BinaryIO) -> tuple[Fields, int]:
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
