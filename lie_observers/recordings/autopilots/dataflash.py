"""ArduPilot's DataFlash logs, binary or as text, with pymavlink's table of their field types.

Its `DFReader` is not used for the walk: it gives up at the first message of an unknown type,
which a little damage makes, and builds an object for each message.
"""

import mmap
import re
import struct
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lie_observers.files.textfile import read_lines
from lie_observers.libraries import import_errors_explained
from lie_observers.notices import Notices
from lie_observers.recordings.autopilots.ardupilot import MESSAGES, Columns, ardupilot_flight
from lie_observers.recordings.autopilots.flight import Flight, check_size, report_damage

_SYNC = b"\xa3\x95"  # before each message, whose type is the next byte
_FMT, _FMT_SIZE = 0x80, 89  # the message that defines the others
_FMT_FIELDS = struct.Struct("<3xBB4s16s64s")  # type, size, name, field types, field names
MAGIC = _SYNC + bytes([_FMT])
TEXT_START = re.compile(r'FMT"? ?([,;\t])\D{0,3}128\b')


@dataclass
class _Format:
    """`data` holds the messages, each as a record of `dtype`."""

    name: str
    dtype: "np.dtype[Any]"
    scales: dict[str, float]
    data: bytearray = field(default_factory=bytearray)

    def columns(self) -> Columns:
        records = np.frombuffer(self.data, self.dtype)
        scaled = {name: records[name] * scale for name, scale in self.scales.items()}
        return {name: records[name] for name in self.dtype.names or ()} | scaled


def read_dataflash(path: Path, notices: Notices) -> Flight:
    """Read the messages that hold sensors and poses, from a binary log."""
    with import_errors_explained():
        from pymavlink.DFReader import FORMAT_TO_STRUCT

    check_size(path)
    formats: dict[int, _Format] = {}
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for kind, message in _messages(data, formats, path, notices):
            if kind != _FMT:
                formats[kind].data += message
            elif message[3] not in formats and (found := _format(message, FORMAT_TO_STRUCT)):
                formats[message[3]] = found
    return ardupilot_flight(path, {each.name: each.columns() for each in formats.values()})


def _messages(
    data: mmap.mmap, wanted: dict[int, _Format], path: Path, notices: Notices
) -> Iterator[tuple[int, bytes]]:
    """The definitions and the wanted messages. One counts as whole if another starts at its end."""
    sizes, at, last, is_damaged = {_FMT: _FMT_SIZE}, 0, data.rfind(_SYNC), False
    end = 0
    while 0 <= at < len(data) - len(_SYNC):
        kind = data[at + 2]
        after = at + sizes.get(kind, 1)
        is_last = last < after <= len(data) and kind in sizes
        if data[after : after + 2] != _SYNC and not is_last:
            at = data.find(_SYNC, at + 1)
            continue
        if kind == _FMT and data[at + 4] > len(_SYNC):
            sizes.setdefault(data[at + 3], data[at + 4])
        if kind == _FMT or (kind in wanted and wanted[kind].dtype.itemsize == after - at):
            yield kind, data[at:after]
        is_damaged |= at != end
        at, end = -1 if is_last else after, after
    # A flash chip pads its last page.
    report_damage(path, bool(data[end : end + 4].strip(b"\x00\xff")), is_damaged, notices)


def _format(message: bytes, types: dict[str, Any]) -> _Format | None:
    """None for a message that is not wanted, or whose definition does not add up."""
    _, size, *texts = _FMT_FIELDS.unpack(message)
    name, codes, labels = (text.partition(b"\0")[0].decode("latin-1") for text in texts)
    names = labels.split(",")
    if not MESSAGES.fullmatch(name) or len(names) != len(codes) or not set(codes) <= set(types):
        return None
    kinds = [types[code][0] for code in codes]
    kinds = [f"S{kind[:-1]}" if kind.endswith("s") else f"<{kind}" for kind in kinds]
    if len({*names, "", "#"}) != len(names) + 2:
        return None
    dtype = np.dtype([("#", "S3"), *zip(names, kinds, strict=True)])
    scales = {key: types[code][1] for key, code in zip(names, codes, strict=True) if types[code][1]}
    return _Format(name, dtype, scales) if dtype.itemsize == size else None


def read_dataflash_text(path: Path, separator: str, notices: Notices) -> Flight:
    """Read a log as Mission Planner converts it: a message on each line, its values scaled."""
    check_size(path)
    names: dict[str, list[str]] = {}
    numbers: dict[str, array[float]] = {}
    parameters: dict[bytes, float] = {}
    is_damaged = is_cut = False
    for line in filter(str.strip, read_lines(path)):
        name, *cells = (cell.strip(' "') for cell in line.rstrip(separator + " ").split(separator))
        is_damaged, is_cut = is_damaged or is_cut, False
        try:
            if name == "FMT" and MESSAGES.fullmatch(cells[2]) and cells[2] not in names:
                names[cells[2]], numbers[cells[2]] = ",".join(cells[4:]).split(","), array("d")
            elif name in names:
                row = dict(zip(names[name], cells, strict=True))
                if name == "PARM":
                    parameters[row["Name"].encode()] = _number(row["Value"])
                else:
                    numbers[name].extend([_number(cell) for cell in cells])
        except (ValueError, LookupError):
            is_cut = True
    report_damage(path, is_cut, is_damaged, notices)
    messages: dict[str, dict[str, NDArray[Any]]] = {
        name: dict(zip(names[name], np.reshape(rows, (-1, len(names[name]))).T, strict=True))
        for name, rows in numbers.items()
    }
    values = np.array([*parameters.values()])
    messages["PARM"] = {"Name": np.array([*parameters], "S16"), "Value": values}
    return ardupilot_flight(path, messages)


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))
