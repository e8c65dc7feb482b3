"""The one way in which results reach the disk, so that nothing of the user's is lost.

A writer names the files that it may write, by their paths in its folder. It calls `check_output`
before its work, and writes through `staged_folder`. Only a file that the folder's manifest shows
to be ours is ever replaced or removed, and never one that the command reads.
"""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.files.locks import lock, locked_folder
from lie_observers.files.manifest import MANIFEST, digest, is_own, read_manifest, write_manifest

_SCRATCH = ".writing-"
_SCRATCH_ENTRIES = {"new", "old", "lock", MANIFEST}  # release 0.1.0 had `old`


def check_output(folder: Path, names: Iterable[str], inputs: Collection[Path] = ()) -> None:
    """Refuse now, and not after the work, what `staged_folder` cannot or must not write.

    `inputs` are the files that the command reads, with their links resolved.
    """
    paths = [folder / name for name in names]
    with _write_errors_explained(folder):
        for path in paths:
            refuse_input(path, inputs)
        if not folder.is_dir():
            tempfile.TemporaryFile(dir=_nearest_existing(folder)).close()
            return
        with locked_folder(folder):
            _refuse_users_files(folder, paths)
            for each in {folder, *(path.parent for path in paths)}:
                _clear_abandoned(each)


@contextmanager
def staged_folder(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Give an empty folder whose files move into `folder` once all of them are written.

    Our earlier files of these `names` go at the same time, so that none stands beside the new ones.
    The last name goes first and comes last: while it is there, the others are of one run.
    """
    with _scratch(folder) as scratch:
        yield scratch / "new"
        staged = (path for path in (scratch / "new").iterdir() if path.is_file())
        written = {path.name: digest(path) for path in staged if path.name != MANIFEST}
        paths = [folder / name for name in (*sorted(written.keys() - set(names)), *names)]
        with locked_folder(folder):
            _refuse_users_files(folder, paths)
            _swap(folder, paths, written, scratch)


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Give a path that replaces `path` in one step, for a format that itself shows whose it is."""
    with _scratch(path.parent) as scratch:
        yield scratch / "new" / path.name
        os.replace(scratch / "new" / path.name, path)


def not_ours(*paths: Path) -> InputError:
    """The refusal to replace a user's files."""
    return InputError(
        "The results would replace what lie_observers did not write, or what was edited since: "
        f"{', '.join(map(str, paths))}. Move that away, or choose another folder."
    )


def refuse_input(path: Path, inputs: Collection[Path]) -> None:
    """Refuse to replace one of `inputs`. A hard link in another folder would keep its content."""
    # A mount may show one folder under two paths.
    namesakes = (each for each in inputs if each.name == path.name and os.path.isfile(each))
    if Path(os.path.realpath(path)) in inputs or (
        os.path.isfile(path) and any(each.parent.samefile(path.parent) for each in namesakes)
    ):
        raise InputError(
            f"The results would replace {path}, which this command needs. "
            "Choose another folder for them, or give it a copy."
        )


def _refuse_users_files(folder: Path, paths: Iterable[Path]) -> None:
    digests = cache(read_manifest)
    digests(folder)  # which has a name of ours too
    users = []
    for path in paths:
        if path.parent != folder and (path.parent.is_symlink() or path.parent.is_file()):
            users.append(path.parent)
        elif os.path.lexists(path) and not is_own(path, digests(path.parent)):
            users.append(path)
    if users:
        raise not_ours(*dict.fromkeys(users))


def _swap(folder: Path, paths: Sequence[Path], written: dict[str, str], scratch: Path) -> None:
    before = {each: read_manifest(each) for each in {folder, *(path.parent for path in paths)}}
    # Until the end, the manifest has both the old and the new, so that a kill disowns neither.
    both = {name: {*before[folder].get(name, ()), new} for name, new in written.items()}
    write_manifest(folder, {**before[folder], **both}, scratch)
    emptied = {each for each, known in before.items() if known and each != folder}
    for path in paths[-1:]:
        path.unlink(missing_ok=True)
    for path in paths:
        if path.parent == folder and path.name in written:
            os.replace(scratch / "new" / path.name, path)
        else:
            path.unlink(missing_ok=True)
    before[folder] = {**before[folder], **{name: [new] for name, new in written.items()}}
    for each in (*emptied, folder):
        left = {name: known for name, known in before[each].items() if (each / name).exists()}
        write_manifest(each, left, scratch)
    for each in emptied:
        _remove_if_empty(each)


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """A folder inside `folder` that holds an empty `new`, and a lock while it is in use."""
    with _write_errors_explained(folder), ExitStack() as stack:
        if not os.path.lexists(folder):
            stack.callback(_remove_if_empty, folder)
        with locked_folder(folder):
            _clear_abandoned(folder)
            scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=folder))
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
            lock(stack.enter_context((scratch / "lock").open("wb")))
        (scratch / "new").mkdir()
        yield scratch


def _clear_abandoned(folder: Path) -> None:
    """Remove the scratch folders of writers that were killed."""
    for scratch in folder.glob(_SCRATCH + "*"):
        with suppress(OSError), ExitStack() as stack:
            entries = set(os.listdir(scratch))
            if entries <= _SCRATCH_ENTRIES and (
                "lock" not in entries or lock(stack.enter_context((scratch / "lock").open("r+b")))
            ):
                shutil.rmtree(scratch)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _nearest_existing(path: Path) -> Path:
    try:
        path.lstat()
    except FileNotFoundError:
        return _nearest_existing(path.absolute().parent)
    return path


@contextmanager
def _write_errors_explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. "
            "Choose a folder that is writable and has room."
        ) from error
