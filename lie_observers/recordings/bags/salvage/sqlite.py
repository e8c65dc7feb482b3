"""Salvage of a sqlite3 bag that rosbags refuses: topics by SQL, and messages from the leaf pages.

SQLite reaches rows through a B-tree whose interior pages may lie in the part that was lost. The
leaves need no tree: each holds whole rows, and links to the overflow pages of a long row.
"""

import shutil
import sqlite3
import struct
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from lie_observers.recordings.bags.storage.container import (
    DAMAGE,
    MAX_RECORD,
    Channel,
    ChunkReader,
    DamageError,
    Message,
    read_exactly,
)

_PAGES_A_CHUNK = 256
_TABLE_LEAF = 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type


def find_chunks(path: Path) -> tuple[list[ChunkReader], bool]:
    """Runs of pages, and whether the database is complete."""
    channels, pages = _channels(path), _Pages(path)
    numbers = range(2, pages.count + 1)

    def read(first: int, wanted: Collection[Channel] | None) -> Iterator[Message]:
        for topic, time, data in pages.message_rows(numbers[first : first + _PAGES_A_CHUNK]):
            if topic in channels and (wanted is None or channels[topic] in wanted):
                yield time, channels[topic], data

    firsts = range(0, len(numbers), _PAGES_A_CHUNK)
    return [partial(read, first) for first in firsts], not pages.is_truncated and _is_intact(path)


def journals_of(path: Path) -> list[Path]:
    """The write-ahead log or rollback journal beside a database that was never closed."""
    journals = (path.with_name(path.name + end) for end in ("-wal", "-journal"))
    return [journal for journal in journals if journal.is_file() and journal.stat().st_size]


def apply_journals(path: Path, folder: Path) -> Path:
    """A copy of the database in `folder`, brought up to date with its journals."""
    for file in (path, *journals_of(path)):
        shutil.copyfile(file, folder / file.name)
    with suppress(sqlite3.Error), closing(sqlite3.connect(folder / path.name)) as database:
        database.execute("PRAGMA journal_mode = DELETE")
    return folder / path.name


@contextmanager
def _connected(path: Path) -> Iterator[sqlite3.Connection]:
    # Immutable, so that nothing is written beside the user's file.
    address = f"{path.absolute().as_uri()}?immutable=1"
    try:
        with closing(sqlite3.connect(address, uri=True, check_same_thread=False)) as database:
            database.text_factory = partial(bytes.decode, errors="replace")
            database.execute("PRAGMA writable_schema = ON")  # lets a file that is too short open
            yield database
    except (sqlite3.Error, UnicodeError) as error:
        raise DamageError(error) from None


def _channels(path: Path) -> dict[int, Channel]:
    with _connected(path) as database:
        definitions = {}
        with suppress(sqlite3.Error):
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
        return {
            number: Channel(str(topic), str(kind), str(encoding), str(definitions.get(kind, "")))
            for number, topic, kind, encoding in rows
        }


def _is_intact(path: Path) -> bool:
    """rosbags also refuses an intact file, for an unusual name or a definition of unknown kind."""
    with suppress(DamageError), _connected(path) as database:
        return bool(database.execute("PRAGMA quick_check(1)").fetchone() == ("ok",))
    return False


class _Pages:
    """A database file as `count` pages, numbered from 1."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            header = read_exactly(file, 100)
        (size,) = struct.unpack_from(">H", header, 16)
        self._size = 65536 if size == 1 else size
        self._usable = self._size - header[20]
        if self._usable < 480:
            raise DamageError
        self.count = path.stat().st_size // self._size
        self.is_truncated = self.count < struct.unpack_from(">I", header, 28)[0]

    def message_rows(self, numbers: range) -> Iterator[tuple[int, int, bytes]]:
        """Topic id, time and data of each intact message that starts on these pages."""
        with self._path.open("rb") as file:
            for number in numbers:
                page = self._page(file, number)
                cells = struct.unpack_from(">H", page, 3)[0] if page[0] == _TABLE_LEAF else 0
                for cell in range(min(cells, self._usable // 4)):
                    try:
                        (at,) = struct.unpack_from(">H", page, 8 + 2 * cell)
                        yield _message(self._record(file, page, at))
                    except DAMAGE:
                        continue

    def _page(self, file: BinaryIO, number: int) -> bytes:
        file.seek((number - 1) * self._size)
        return read_exactly(file, self._size)[: self._usable]

    def _record(self, file: BinaryIO, page: bytes, at: int) -> bytes:
        size, at = _varint(page, at)
        _, at = _varint(page, at)  # the row id
        most, least = self._usable - 35, (self._usable - 12) * 32 // 255 - 23
        if size <= most:
            return page[at : at + size]
        if size > min(MAX_RECORD, self.count * self._size):
            raise DamageError
        local = least + (size - least) % (self._usable - 4)
        local = local if local <= most else least
        record, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while len(record) < size:
            page = self._page(file, int.from_bytes(link, "big"))
            link = page[:4]
            record += page[4:]
        return bytes(record[:size])


def _message(record: bytes) -> tuple[int, int, bytes]:
    # Only this table has the columns null (the row id), integer, integer, blob.
    header_end, at = _varint(record, 0)
    kinds = []
    for _ in range(4):
        kind, at = _varint(record, at)
        kinds.append(kind)
    if at != header_end or kinds[0] or kinds[3] % 2:
        raise DamageError
    integers = []
    for kind in kinds[1:3]:
        end = at + _INTEGER_BYTES[kind]
        value = int.from_bytes(record[at:end], "big", signed=True)
        integers.append(1 if kind == 9 else value)  # types 8 and 9 are 0 and 1, in no bytes
        at = end
    if len(record) - at != (kinds[3] - 12) // 2:
        raise DamageError
    return integers[0], integers[1], record[at:]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[at + 8], at + 9
