"""PX4's ULog files, through pyulog."""

import io
from collections.abc import Mapping
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from lie_observers.errors import InputError
from lie_observers.libraries import import_errors_explained
from lie_observers.notices import Notices
from lie_observers.recordings.autopilots.flight import Flight, Topic, check_size, report_damage
from lie_observers.recordings.autopilots.px4 import TOPICS, px4_flight

MAGIC = b"ULog\x01\x12\x35"

_MAX_FIELDS = 0xFFFF  # of a message, whose size in bytes has 16 bits
_HEADER = 3  # bytes before each message: its size and its type


def read_ulog(path: Path, notices: Notices) -> Flight:
    """Read the topics that hold sensors and poses."""
    with import_errors_explained():
        from pyulog import ULog

    class Checked(ULog):
        def _read_file_data(self, *arguments: Any, **options: Any) -> None:
            _check_formats(self.message_formats)
            super()._read_file_data(*arguments, **options)

    check_size(path)
    try:
        with redirect_stdout(io.StringIO()), _Watched(path) as file:  # pyulog prints what it meets
            log = Checked(file, list(TOPICS))
    except Exception as error:  # pyulog lets any error of a damaged definition through
        raise InputError(
            f"{path} cannot be read as a ULog: {error!s:.100}. Copy it from the card again."
        ) from None
    report_damage(path, file.is_cut, log.file_corruption or not file.has_ended, notices)
    with np.errstate(invalid="ignore"):
        topics = {
            (each.name, each.multi_id): Topic.of(each.data, each.data["timestamp"].astype(float))
            for each in log.data_list
            if "timestamp" in each.data
        }
    return px4_flight(path, "PX4 ULog", topics)


def _check_formats(formats: Mapping[str, Any]) -> None:
    """pyulog makes an object for each element of an array, however many a damaged one claims."""

    @cache
    def count(name: str) -> int:
        fields = formats[name].fields if name in formats else ()
        return sum(max(length, 1) * count(kind) for kind, length, _ in fields) or 1

    if any(count(name) > _MAX_FIELDS for name in formats):
        raise ValueError(f"it defines a message of more than {_MAX_FIELDS:,} fields")


class _Watched(io.BufferedReader):
    """A file that notes how its reading ended, which pyulog does not tell."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self.is_cut = self.has_ended = False
        self._last = 0

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        self._last = len(data)
        if self._last != size:
            self.has_ended, self.is_cut = True, bool(data) or size != _HEADER
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        # pyulog steps back by a message's claimed size, and at the file's end would loop for ever.
        if whence == io.SEEK_CUR and -offset > self._last + _HEADER:
            raise EOFError("it ends within its definitions")
        return super().seek(offset, whence)
