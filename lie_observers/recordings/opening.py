"""Telling what an input is, and handing it to the reader of its format."""

from collections.abc import Sequence
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.broad import open_broad
from lie_observers.recordings.euroc import is_euroc, open_euroc
from lie_observers.recordings.recording import Recording
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.trajectory import read_text_trajectory
from lie_observers.recordings.tum import is_tum, open_tum
from lie_observers.samples import Trajectory


def open_recording(
    paths: Sequence[Path], settings: InputSettings | None = None, notices: Notices | None = None
) -> Recording:
    """Open the parts of one recording."""
    settings, notices = settings or InputSettings(), notices or Notices()
    path = Path(paths[0])
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if is_tum(path):
        return open_tum(path, settings, notices)
    if is_euroc(path):
        return open_euroc(path, settings, notices)
    if path.suffix == ".mat":
        return open_broad(path)
    raise InputError(f"{path} is in no known format. Give a TUM or EuRoC folder or a BROAD trial.")


def read_trajectory(
    path: Path, settings: InputSettings | None = None, notices: Notices | None = None
) -> Trajectory:
    """Read the poses of a trajectory file."""
    return read_text_trajectory(Path(path), settings or InputSettings(), notices or Notices())
