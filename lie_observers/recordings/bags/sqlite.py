"""A sqlite3 bag that rosbags refuses: its topics by SQL, and its messages from the pages."""

import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from lie_observers.recordings.bags.container import (
    Block,
    Channel,
    Contents,
    DamageError,
    Message,
    in_time_order,
)
from lie_observers.recordings.bags.sqlite_pages import Pages

KIND = "sqlite3 bag"

_PAGES_A_BLOCK = 256


def salvage_sqlite(path: Path) -> Contents:
    """List the messages that are whole."""
    channels, pages = _channels(path), Pages(path)

    def read(numbers: range, wanted: Collection[Channel]) -> Iterator[Message]:
        return in_time_order(
            (time, channels[topic], data)
            for topic, time, data in pages.message_rows(numbers)
            if channels.get(topic) in wanted
        )

    contents = Contents(KIND, whole=not pages.is_cut_short and _is_sound(path))
    for first in range(2, pages.count + 1, _PAGES_A_BLOCK):
        numbers = range(first, min(first + _PAGES_A_BLOCK, pages.count + 1))
        if found := [message[:2] for message in read(numbers, set(channels.values()))]:
            counts = Counter(channel for _, channel in found)
            contents.counts.update(counts)
            contents.blocks.append(Block(found[0][0], tuple(counts), partial(read, numbers)))
    return contents


def apply_journal(path: Path) -> None:
    """Bring a copy of a database up to date with the log or journal that lies beside it."""
    with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = DELETE")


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


def _is_sound(path: Path) -> bool:
    """rosbags also refuses a sound file, for an unusual name or a definition of unknown kind."""
    with suppress(DamageError), _connected(path) as database:
        return bool(database.execute("PRAGMA quick_check(1)").fetchone() == ("ok",))
    return False
