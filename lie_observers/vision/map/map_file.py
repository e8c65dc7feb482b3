"""The saved map: a NumPy `.npz` archive of plain arrays, never pickled."""

import os
import zipfile
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lie_observers.errors import InputError
from lie_observers.files.output import staged_file
from lie_observers.vision.map.landmarks import LANDMARK, MOST_MISSES

FORMAT = "lie_observers map"
VERSION = 1


def write_map(path: Path, records: NDArray[np.void]) -> None:
    """Replace `path` in one step with these `LANDMARK` records."""
    with staged_file(path) as staged, staged.open("wb") as file:
        np.savez(file, format=FORMAT, version=VERSION, landmarks=records)
        file.flush()
        os.fsync(file.fileno())


def check_writable(path: Path) -> None:
    """Refuse now, and not after hours of mapping, a path that `write_map` cannot take."""
    folder = next(each for each in path.absolute().parents if os.path.exists(each))
    if os.path.isdir(path) or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(
            f"The map cannot be saved as {path}. Set vision.save_map to a writable file."
        )


def read_map(path: Path) -> NDArray[np.void]:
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


def _is_sound(records: NDArray[np.void]) -> bool:
    if records.dtype != LANDMARK or records.ndim != 1:
        return False
    numbers = ("anchor", "state", "covariance", "focal")
    return bool(
        all(np.isfinite(records[name]).all() for name in numbers)
        and (records["map_id"] > 0).all()
        and (records["focal"] > 0).all()
        and (np.einsum("nii->ni", records["covariance"]) > 0).all()
        and ((records["misses"] >= 0) & (records["misses"] <= MOST_MISSES)).all()
    )
