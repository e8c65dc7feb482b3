"""The saved map: a NumPy `.npz` archive of plain arrays, never pickled."""

import os
import zipfile
import zlib
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np

from lie_observers.errors import InputError
from lie_observers.files.manifest import is_plain_file
from lie_observers.files.output import staged_file
from lie_observers.notices import Notices
from lie_observers.vision.map.landmarks import LANDMARK, MAX_MISSES, Records
from lie_observers.vision.settings import VisionSettings

FORMAT = "lie_observers map"
VERSION = 1

_REMNANT = 0.5  # of a saved map's landmarks: two runs over one route differ by far less


def save_map(path: Path, records: Records, notices: Notices) -> Path:
    """Save the map as `path`, or beside it if that holds a much larger one. Gives the file."""
    saved = _saved_landmarks(path)
    if len(records) < _REMNANT * saved:
        names = (f"{path.stem}-{number}{path.suffix}" for number in count(2))
        beside = next(each for each in map(path.with_name, names) if not os.path.lexists(each))
        write_map(beside, records)
        notices.warn(
            "vision.map_remnant",
            f"The map has {len(records)} landmarks, against {saved} in {path}. That file is kept, "
            f"and this map is {beside}. To extend a map, give it as vision.load_map too.",
        )
        return beside
    write_map(path, records)
    return path


def write_map(path: Path, records: Records) -> None:
    """Replace `path` in one step with these `LANDMARK` records."""
    with staged_file(path) as staged, staged.open("wb") as file:
        np.savez(file, format=FORMAT, version=VERSION, landmarks=records)
        file.flush()
        os.fsync(file.fileno())


def open_map(settings: VisionSettings, notices: Notices) -> Records:
    """The landmarks to start with, if any, once both files in the settings have been checked."""
    load, save = map(os.path.expanduser, (settings.load_map, settings.save_map))
    records = np.zeros(0, dtype=LANDMARK)
    if load and load == save and not os.path.lexists(load):
        notices.inform("vision.first_map", f"There is no {load} yet: a new map starts.")
    elif load:
        records = read_map(Path(load))
    if save:
        _check_writable(Path(save))
    if len(records) > settings.max_landmarks:
        raise InputError(
            f"{load} holds {len(records)} landmarks. Raise vision.max_landmarks to that."
        )
    return records


def _check_writable(path: Path) -> None:
    """Refuse now, and not after hours of mapping, a path that `write_map` cannot take."""
    folder = next(each for each in path.absolute().parents if os.path.exists(each))
    if os.path.isdir(path) or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(
            f"The map cannot be saved as {path}. Set vision.save_map to a writable file."
        )
    _saved_landmarks(path)


def _saved_landmarks(path: Path) -> int:
    """The size of the map that saving would replace. Any other file there is refused."""
    if not os.path.lexists(path):
        return 0
    if is_plain_file(path):
        with suppress(InputError):
            return len(read_map(path)) if path.stat().st_size else 0
    what = "a link" if path.is_symlink() else "no map that this release reads"
    raise InputError(
        f"Saving the map would replace {path}, which is {what}. "
        "Move it away, or set vision.save_map to another file."
    )


def read_map(path: Path) -> Records:
    """The `LANDMARK` records of a saved map."""
    refusal = InputError(
        f"{path} is no saved map, or is damaged. "
        "Set vision.load_map to a file that vision.save_map wrote."
    )
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            name, version = str(archive["format"]), int(archive["version"])
            records = archive["landmarks"] if version == VERSION else None
    except OSError as error:
        raise InputError(
            f"Cannot read the map {path}: {error.strerror or error}. Check vision.load_map."
        ) from None
    except (ValueError, TypeError, KeyError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise refusal from None
    if name == FORMAT and records is None:
        raise InputError(
            f"{path} is a map of version {version}, and this release reads version {VERSION}. "
            "Upgrade lie_observers, or record the map again."
        )
    if name != FORMAT or records is None or not _is_sound(records):
        raise refusal
    return np.asarray(records)


def _is_sound(records: Records) -> bool:
    if records.dtype != LANDMARK or records.ndim != 1:
        return False
    numbers = ("anchor", "state", "covariance", "focal")
    return bool(
        all(np.isfinite(records[name]).all() for name in numbers)
        and (records["map_id"] > 0).all()
        and (records["focal"] > 0).all()
        and (np.einsum("nii->ni", records["covariance"]) > 0).all()
        and ((records["misses"] >= 0) & (records["misses"] <= MAX_MISSES)).all()
    )
