"""Intact sqlite3 and MCAP files, which rosbags reads."""

import weakref
from collections.abc import Callable, Collection, Iterator
from functools import cache, lru_cache, partial
from pathlib import Path

from rosbags.rosbag2 import Reader

from lie_observers.recordings.bags.container import (
    Block,
    Channel,
    Contents,
    DamageError,
    Message,
    by_receipt,
    until_damage,
)

_MOST_OPEN = 32  # a day's recording may have more parts than a process may hold open


class _OpenFile:
    """Closed once neither the cache nor a stream of its messages holds it."""

    def __init__(self, path: Path) -> None:
        self.reader = Reader(path)
        self.reader.open()
        weakref.finalize(self, self.reader.close)
        self.connections = [
            (
                Channel(
                    each.topic,
                    each.msgtype,
                    getattr(each.ext, "serialization_format", ""),
                    each.msgdef.data,
                ),
                each,
            )
            for each in self.reader.connections
            if each.msgcount
        ]


class IntactFiles:
    """The files of one bag. The latest stay open, since opening one counts its messages."""

    def __init__(self) -> None:
        self._open = lru_cache(_MOST_OPEN)(_OpenFile)

    def read(self, path: Path, kind: str, salvage: Callable[[Path], Contents]) -> Contents:
        """List a file. `salvage` takes over where rosbags refuses it, at once or midway."""
        try:
            file = self._open(path)
        except Exception:  # besides its own error, rosbags lets those of its parsers through
            return salvage(path)
        contents = Contents(kind)
        for channel, connection in file.connections:
            contents.counts[channel] += connection.msgcount
        if not contents.counts or not _is_indexed(file.reader):
            return salvage(path)
        read = partial(self._messages, path, cache(partial(salvage, path)))
        contents.blocks.append(Block(file.reader.start_time, tuple(contents.counts), read))
        return contents

    def _messages(
        self, path: Path, salvaged: Callable[[], Contents], wanted: Collection[Channel]
    ) -> Iterator[Message]:
        latest = -1
        try:
            file = self._open(path)
            chosen = [pair for pair in file.connections if pair[0] in wanted]
            channels = {connection.id: channel for channel, connection in chosen}
            for connection, time, data in file.reader.messages([each for _, each in chosen]):
                latest = int(time)
                yield latest, channels[connection.id], bytes(memoryview(data))
        except Exception:
            blocks = sorted(salvaged().blocks, key=lambda block: block.start)
            streams = ((block.start, until_damage(block.read(wanted))) for block in blocks)
            yield from (message for message in by_receipt(streams) if message[0] > latest)
            raise DamageError from None


def _is_indexed(reader: Reader) -> bool:
    """rosbags takes an MCAP file's types from its summary, and its messages by their indexes."""
    chunks = getattr(reader.storage, "chunks", None)
    has_types = all(each.msgtype != "__schemaless__" for each in reader.connections)
    return chunks is None or (has_types and any(chunk.channel_count for chunk in chunks))
