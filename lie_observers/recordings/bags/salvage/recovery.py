"""Reindexing a bag file that is truncated, corrupt or unindexed, by reading all of it once."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from lie_observers.recordings.bags.salvage import mcap, ros1, sqlite
from lie_observers.recordings.bags.storage import files
from lie_observers.recordings.bags.storage.container import (
    DAMAGE,
    Channel,
    Index,
    Message,
    by_receipt,
)

_WALKERS = {
    files.ROS1_MAGIC: ros1.find_chunks,
    files.MCAP_MAGIC: mcap.find_chunks,
    files.SQLITE_MAGIC: sqlite.find_chunks,
}


def reindex(path: Path, magic: bytes) -> Index:
    """List the intact messages of a file in the format that begins with `magic`."""
    chunks, complete = _WALKERS[magic](path)
    index = Index(complete=complete)
    for read in chunks:
        if found := list(_until_damage(read(None))):
            counts = Counter(channel for _, channel, _ in found)
            index.add_chunk(min(time for time, _, _ in found), counts, read)
    return index


def with_fallback(index: Index, path: Path, magic: bytes) -> Index:
    """An index of one block, whose reading goes on by `reindex` where rosbags stops at damage."""
    (block,) = index.blocks
    reindexed = cache(partial(reindex, path, magic))

    def read(wanted: Collection[Channel]) -> Iterator[Message]:
        latest = -1
        try:
            for message in block.read(wanted):
                latest = message[0]
                yield message
        except DAMAGE:
            chunks = sorted(reindexed().blocks, key=lambda chunk: chunk.start)
            streams = ((chunk.start, _until_damage(chunk.read(wanted))) for chunk in chunks)
            yield from (message for message in by_receipt(streams) if message[0] > latest)
            raise

    return replace(index, blocks=[replace(block, read=read)])


def _until_damage(messages: Iterator[Message]) -> Iterator[Message]:
    with suppress(*DAMAGE):
        yield from messages
