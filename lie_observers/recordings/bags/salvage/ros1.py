"""Salvage of a ROS 1 bag without a usable index: its chunks are found record by record."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from lie_observers.recordings.bags.storage.container import DAMAGE, ChunkReader
from lie_observers.recordings.bags.storage.files import ROS1_MAGIC
from lie_observers.recordings.bags.storage.ros1 import CHUNK, Ros1File, next_record


def find_chunks(path: Path) -> tuple[list[ChunkReader], bool]:
    """The chunks before the first unreadable record. Without its index, no bag is complete."""
    bag = Ros1File(path)
    chunks: list[ChunkReader] = []
    with path.open("rb") as file, suppress(*DAMAGE):
        offset = file.seek(len(ROS1_MAGIC))
        while True:
            fields, size = next_record(file)
            if fields[b"op"] == CHUNK:
                chunks.append(partial(bag.read_chunk, offset))
            offset = file.seek(size, 1)
    return chunks, False
