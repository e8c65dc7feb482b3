"""Telling an autopilot's log by its first bytes, and reading it with that autopilot's reader."""

from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.autopilots import dataflash, ulog
from lie_observers.recordings.autopilots.flight import Flight

_START = 4096  # bytes in which a text log must define FMT


def is_autopilot_log(path: Path) -> bool:
    """Whether it is a ULog or a DataFlash log, or is named as a ULog."""
    if not path.is_file():
        return False
    start = _start(path)
    is_binary = start.startswith((ulog.MAGIC, dataflash.MAGIC)) or path.suffix.lower() == ".ulg"
    return is_binary or bool(_separator(start))


def read_flight(path: Path, notices: Notices) -> Flight:
    """Read a file of which `is_autopilot_log` holds."""
    start = _start(path)
    if start.startswith(ulog.MAGIC):
        return ulog.read_ulog(path, notices)
    if start.startswith(dataflash.MAGIC):
        return dataflash.read_dataflash(path, notices)
    if separator := _separator(start):
        return dataflash.read_dataflash_text(path, separator, notices)
    raise InputError(f"{path} does not begin as a ULog does. Copy it from the card again.")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_START)


def _separator(start: bytes) -> str:
    """That of a DataFlash log as text, in any encoding that has ASCII's letters."""
    match = dataflash.TEXT_START.search(start.replace(b"\0", b"").decode("latin-1"))
    return match[1] if match else ""
