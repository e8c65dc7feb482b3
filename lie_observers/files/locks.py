"""File locks between writers. The system releases one when its holder ends, even by a kill."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

if sys.platform != "win32":
    import fcntl

_FOLDER_LOCK = ".lie_observers.lock"


def lock(file: IO[bytes], wait: bool = False) -> bool:
    """Lock a file until it is closed. False if another has it, or the file system has no locks."""
    if sys.platform != "win32":
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            return True
    return False


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Make `folder` if need be, and wait for our turn in it. The lock's file goes afterwards."""
    path = folder / _FOLDER_LOCK
    while True:
        with _created(path) as file:
            # The holder before us has removed the file that we waited for.
            if lock(file, wait=True) and not _is_at(file, path):
                continue
            try:
                yield
            finally:
                with suppress(OSError):
                    if not path.lstat().st_size:
                        path.unlink()
            return


def _created(path: Path) -> IO[bytes]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with suppress(FileNotFoundError):
        return path.open("ab")
    path.parent.mkdir(exist_ok=True)  # a writer that failed has just removed the empty folder
    return path.open("ab")


def _is_at(file: IO[bytes], path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False
