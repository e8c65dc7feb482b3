"""The recordings of a study, each with a name of its own and perhaps a truth file."""

import hashlib
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.files.manifest import own_files
from lie_observers.recordings.opening import is_one_recording

RUNS = "runs"  # the folder of a batch's results for each recording
_NAME = "{name}"
_NO_RECORDING = (".md", ".rst", ".yaml", ".yml", ".json", ".html", ".pdf", ".png", ".jpg", ".py")
_CALIBRATION = ".conf"  # of a ZED, beside its videos


@dataclass(frozen=True)
class Source:
    """`name` is unique in the study, and fit to name a folder. Paths are absolute."""

    name: str
    path: Path
    truth: Path | None

    def fingerprint(self) -> str:
        """A digest that changes whenever one of the files does."""
        digest = hashlib.sha256()
        for top in filter(None, (self.path, self.truth)):
            for path in (top, *sorted(top.rglob("*") if top.is_dir() else ())):
                found = path.stat() if path.is_file() else None
                state = (str(path), found and (found.st_size, found.st_mtime_ns))
                digest.update(ascii(state).encode())
        return digest.hexdigest()


def find_sources(inputs: Sequence[Path], truth: Path | None, out: Path) -> list[Source]:
    """Each input is a recording, but a lone folder that is no data set or bag holds several.

    In `truth`, `{name}` stands for each recording's file name without its suffix.
    """
    paths = list(dict.fromkeys(Path(os.path.abspath(path)) for path in inputs))
    if len(paths) == 1 and paths[0].is_dir() and not is_one_recording(paths[0]):
        folder, inside = paths[0], _entries(paths[0], out)
        truths = {_truth_of(path, truth) for path in inside}
        paths = [path for path in inside if path not in truths]
        if not paths:
            raise InputError(f"{folder} holds no recordings. Give bags, logs or data set folders.")
    if truth and len(paths) > 1 and _NAME not in str(truth):
        raise InputError(
            f"--truth {truth} is one file for {len(paths)} recordings. Put {_NAME} where each "
            f"recording's name goes, as in 'mocap/{_NAME}.csv'."
        )
    names = _unique_names(paths)
    return [Source(n, p, _truth_of(p, truth)) for n, p in zip(names, paths, strict=True)]


def _entries(folder: Path, out: Path) -> list[Path]:
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(
            f"Cannot read {folder}: {error.strerror}. Check its permissions."
        ) from None
    own = {out.resolve(), *out.resolve().parents}
    if folder.resolve() == out.resolve():
        own.update(own_files(out.resolve()))
        if any(map(own_files, chain(*((out / RUNS).glob(each) for each in ("*/", "*/*/"))))):
            own.add((out / RUNS).resolve())
    return [
        path
        for path in entries
        if not path.name.startswith((".", "README", "LICENSE"))
        and path.suffix.lower() not in (*_NO_RECORDING, _CALIBRATION)
        and path.resolve() not in own
    ]


def _stem(path: Path) -> str:
    return (path.name if path.is_dir() else path.stem) or "recording"


def _truth_of(path: Path, truth: Path | None) -> Path | None:
    return Path(os.path.abspath(str(truth).replace(_NAME, _stem(path)))) if truth else None


def _unique_names(paths: Sequence[Path]) -> list[str]:
    stems, names = Counter(map(_stem, paths)), dict[str, None]()
    for path in paths:
        name = _stem(path) if stems[_stem(path)] == 1 else f"{path.parent.name}_{path.name}"
        base = name.encode(errors="replace")[:200].decode(errors="ignore")
        spellings = chain([base], (f"{base}_{number}" for number in count(2)))
        names[next(each for each in spellings if each not in names)] = None
    return list(names)
