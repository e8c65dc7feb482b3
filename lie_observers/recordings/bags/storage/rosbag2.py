"""The sqlite3 and MCAP files of an intact ROS 2 bag, read by rosbags."""

import weakref
from collections.abc import Collection, Iterator
from functools import lru_cache, partial
from pathlib import Path

from rosbags.interfaces import Connection
from rosbags.rosbag2 import Reader

from lie_observers.recordings.bags.storage.container import (
    Block,
    Channel,
    DamageError,
    Index,
    Message,
)

_MOST_OPEN = 32  # a day's recording may have more parts than a process may hold open


class _OpenFile:
    """Closed once neither the cache nor a stream of its messages holds it."""

    def __init__(self, path: Path) -> None:
        self.reader = Reader(path)
        self.reader.open()
        weakref.finalize(self, self.reader.close)
        self.connections = [each for each in self.reader.connections if each.msgcount]
        self.channels = {each.id: _channel(each) for each in self.connections}


class Rosbag2Files:
    """The files of one bag. The latest stay open, since opening one counts its messages."""

    def __init__(self) -> None:
        self._open = lru_cache(_MOST_OPEN)(_OpenFile)

    def read_index(self, path: Path) -> Index:
        """List a file as one block. Raises `DamageError` where rosbags cannot read it."""
        try:
            file = self._open(path)
        except Exception:  # besides its own error, rosbags lets those of its parsers through
            raise DamageError from None
        if not file.connections or not _is_indexed(file.reader):
            raise DamageError
        index = Index()
        for connection in file.connections:
            index.counts[file.channels[connection.id]] += connection.msgcount
        read = partial(self._messages, path)
        index.blocks.append(Block(file.reader.start_time, tuple(index.counts), read))
        return index

    def _messages(self, path: Path, wanted: Collection[Channel]) -> Iterator[Message]:
        try:
            file = self._open(path)
            chosen = [each for each in file.connections if file.channels[each.id] in wanted]
            for connection, time, data in file.reader.messages(chosen):
                yield int(time), file.channels[connection.id], bytes(memoryview(data))
        except Exception:
            raise DamageError from None


def _channel(connection: Connection) -> Channel:
    encoding = getattr(connection.ext, "serialization_format", "")
    return Channel(connection.topic, connection.msgtype, encoding, connection.msgdef.data)


def _is_indexed(reader: Reader) -> bool:
    """rosbags takes an MCAP file's types from its summary, and its messages by their indexes."""
    chunks = getattr(reader.storage, "chunks", None)
    has_types = all(each.msgtype != "__schemaless__" for each in reader.connections)
    return chunks is None or (has_types and any(chunk.channel_count for chunk in chunks))
