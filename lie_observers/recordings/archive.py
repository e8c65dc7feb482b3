"""Zip files, in which phone apps export their logs."""

import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from lie_observers.errors import InputError
from lie_observers.recordings.names import listing

MAX_UNPACKED = 1 << 33  # bytes
MAX_MEMBERS = 1000


def unpack_logs(path: Path, folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Copy the members with these endings into `folder`, each below its number."""
    try:
        with zipfile.ZipFile(path) as archive:
            if any(name in archive.namelist() for name in ("xl/workbook.xml", "content.xml")):
                raise InputError(f"{path} is a spreadsheet. Save its sheet as CSV, and give that.")
            members = [
                member
                for member in archive.infolist()
                if member.filename.lower().endswith(suffixes)
                and not PurePosixPath(member.filename).name.startswith(".")
            ]
            size = sum(member.file_size for member in members)
            if not members:
                raise InputError(
                    f"{path} is a zip file, which is read only for its text logs, and it has none: "
                    f"it holds {listing(archive.namelist(), 8) or 'nothing'}. Unpack it, and give "
                    "the recording in it."
                )
            if len(members) > MAX_MEMBERS or size > MAX_UNPACKED:
                raise InputError(
                    f"{path} holds {len(members):,} text files of {size:,} bytes, and at most "
                    f"{MAX_MEMBERS} of {MAX_UNPACKED:,} are read. Unpack it, and give the "
                    "recording in it."
                )
            files = []
            for number, member in enumerate(members):
                files.append(folder / str(number) / PurePosixPath(member.filename).name)
                files[-1].parent.mkdir(parents=True)
                with archive.open(member) as packed, files[-1].open("wb") as plain:
                    shutil.copyfileobj(packed, plain)
            return files
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} cannot be unpacked: {error}. Copy it again.") from None
