"""Which files of a folder this package wrote: those that its manifest lists with their digests.

A file that was edited or replaced since is the user's, and so is every link.
"""

import hashlib
import json
import os
from collections.abc import Collection, Mapping
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.files.recognition import recognised_files

MANIFEST = ".lie_observers.json"
VERSION = 1

Digests = Mapping[str, Collection[str]]  # by name. While a file is being replaced, it has two.


def digest(path: Path) -> str:
    """The SHA-256 of a file."""
    total = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            total.update(block)
    return total.hexdigest()


def is_plain_file(path: Path) -> bool:
    """False for a link, a folder, a pipe and nothing at all."""
    return path.is_file() and not path.is_symlink()


def read_manifest(folder: Path) -> Digests:
    """What the manifest lists. Without one, the files that their content shows to be ours."""
    path = folder / MANIFEST
    # A power loss may leave it empty.
    if not os.path.lexists(path) or (is_plain_file(path) and not path.stat().st_size):
        found = [each for each in recognised_files(folder) if is_plain_file(each)]
        return {each.name: [digest(each)] for each in found}
    try:
        record = json.loads(path.read_bytes() if is_plain_file(path) else b"")
        if (version := record["format_version"]) == VERSION:
            return {name: list(map(str, each)) for name, each in record["sha256"].items()}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path} is damaged, or is not the list of results that lie_observers keeps under "
            "that name. Move it away, or choose another folder."
        ) from None
    raise InputError(
        f"{path} is of version {version}, and this release reads version {VERSION}. "
        "Upgrade lie_observers, or choose another folder."
    )


def write_manifest(folder: Path, digests: Digests, scratch: Path) -> None:
    """Replace the manifest in one step, by way of the folder `scratch`. An empty one is removed."""
    if not digests:
        (folder / MANIFEST).unlink(missing_ok=True)
        return
    record = {"format_version": VERSION, "sha256": {n: sorted(d) for n, d in digests.items()}}
    (scratch / MANIFEST).write_text(json.dumps(record, indent=2) + "\n", encoding="ascii")
    os.replace(scratch / MANIFEST, folder / MANIFEST)


def is_own(path: Path, digests: Digests) -> bool:
    """Whether the file is as we wrote it, by its folder's `digests`."""
    return path.name in digests and is_plain_file(path) and digest(path) in digests[path.name]


def own_files(folder: Path, among: Collection[str] | None = None) -> list[Path]:
    """The files directly in `folder` that are as we wrote them, as far as that can be told."""
    try:
        paths = [path for path in folder.iterdir() if among is None or path.name in among]
        digests = read_manifest(folder) if paths else {}
        return [path for path in paths if is_own(path, digests)]
    except (OSError, InputError):
        return []
