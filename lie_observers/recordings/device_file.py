"""Files that only a device's own library can play, such as the SVO of a ZED.

This package imports no device, so the caller of `open_any` hands in the players.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Protocol

from lie_observers.recordings.recording import Recording, Stream
from lie_observers.samples import Sample, TransformSample


class DeviceFile(Protocol):
    """`counts` holds about how many samples each role has."""

    counts: dict[str, int]
    transforms: list[TransformSample]
    body_frame: str

    def samples(self, roles: Collection[str]) -> Iterator[Sample]:
        """The samples of these roles in time order, from the beginning."""


Players = Mapping[str, Callable[[Path], DeviceFile]]  # by the file's ending, in lower case


def open_device_file(path: Path, players: Players) -> Recording:
    """Open a file whose ending is among `players`."""
    file = players[path.suffix.lower()](path)
    return Recording(
        path.stem,
        f"{path.suffix[1:].upper()} file",
        {role: Stream(path.name, count) for role, count in file.counts.items()},
        file.samples,
        transforms=file.transforms,
        body_frame=file.body_frame,
    )
