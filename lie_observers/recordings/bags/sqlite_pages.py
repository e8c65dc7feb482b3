"""The rows of a bag's `messages` table, read straight from the pages of a damaged database.

SQLite reaches rows through a tree whose inner pages may lie in the part that was lost. The leaves
need no tree: each holds whole rows, and links to the pages that a long row spills into.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from lie_observers.recordings.bags.container import DAMAGE, MAX_RECORD, DamageError, read_exactly

_TABLE_LEAF = 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type


class Pages:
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
        self.is_cut_short = self.count < struct.unpack_from(">I", header, 28)[0]

    def message_rows(self, numbers: range) -> Iterator[tuple[int, int, bytes]]:
        """Topic id, time and data of each whole message that starts on these pages."""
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
        integers.append(
            kind - 8 if end == at else int.from_bytes(record[at:end], "big", signed=True)
        )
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
