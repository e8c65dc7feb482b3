"""Writing results so that a failure never leaves earlier ones half overwritten."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lie_observers.errors import InputError


@contextmanager
def staged_folder(folder: Path, outdates: Iterable[str] = ()) -> Iterator[Path]:
    """Give an empty folder whose entries move into `folder` once all of them are written.

    Entries of `folder` named in `outdates` go at the same time, so that no result of an earlier
    run stands beside these. All others stay.
    """
    created = not os.path.lexists(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
            new, old = Path(scratch, "new"), Path(scratch, "old")
            new.mkdir()
            old.mkdir()
            yield new
            _swap(folder, new, old, outdates)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. "
            "Choose a folder that is writable and has room."
        ) from error
    finally:
        if created and os.path.isdir(folder) and not any(folder.iterdir()):
            shutil.rmtree(folder)


def check_writable(folder: Path) -> None:
    """Refuse a folder now, and not after the work that is to fill it."""
    with staged_folder(folder):
        pass


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Give a path that replaces `path` in one step once it is written."""
    with staged_folder(path.parent) as folder:
        yield folder / path.name


def _swap(folder: Path, new: Path, old: Path, outdates: Iterable[str]) -> None:
    written = {entry.name for entry in new.iterdir()}
    for name in {*written, *outdates}:
        present = folder / name
        # A file is replaced in one step below. A folder cannot be, so it moves aside first.
        if present.is_dir() or (present.exists() and name not in written):
            present.rename(old / name)
    for name in written:
        os.replace(new / name, folder / name)
