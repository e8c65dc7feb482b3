"""Images that lie in a folder, listed with their stamps in an index file."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lie_observers.errors import InputError
from lie_observers.files.textfile import read_lines
from lie_observers.messages import images
from lie_observers.notices import Notices
from lie_observers.recordings.recording import MAX_STAMP
from lie_observers.samples import DepthSample, ImageSample, Side

_STAMP, _NAME = r"(?P<stamp>\d[\d.]*(?:[eE][+-]?\d+)?)", r'(?P<name>[^",;]*\.[A-Za-z]\w{1,3})'
_ENTRIES = [
    re.compile(rf'\s*"?{first}"?\s*[,;\s]\s*"?{second}(?![^",;\s])')
    for first, second in ((_STAMP, _NAME), (_NAME, _STAMP))
]
_FILE_NAME = re.compile(r"(?i)\.(png|jpe?g|p[gp]m|tiff?|bmp|exr)\b")
_LONGEST = 1000  # characters of a line that are looked at


@dataclass(frozen=True)
class ImageFiles:
    """The files that exist, of an index or a folder, in time order."""

    index: Path
    entries: list[tuple[int, Path]]
    notices: Notices

    @classmethod
    def listed(cls, index: Path, folder: Path, decimals: int, notices: Notices) -> "ImageFiles":
        """Read lines of a stamp and a name in `folder`. A stamp times 10**decimals is in ns."""
        entries, missing = [], 0
        for number, line in enumerate(read_lines(index), 1):
            if line.lstrip().startswith("#"):
                continue
            match = next(filter(None, (entry.match(line[:_LONGEST]) for entry in _ENTRIES)), None)
            stamp = _stamp(match["stamp"], decimals) if match else None
            if match and stamp is not None:
                path = folder / match["name"].replace("\\", "/")
                if os.path.isfile(path):  # unlike Path's, false for a name that is too long
                    entries.append((stamp, path))
                else:
                    missing += 1
            elif _FILE_NAME.search(line):
                notices.warn(
                    f"unlisted_images:{index}",
                    f"Line {number} of {index} is not a stamp and a name, so its image and any "
                    "like it are left out. Write the stamp as a plain number.",
                )
        if not entries:
            raise InputError(
                f"{index} lists {missing} images, and none is in {folder}. Each line needs a stamp "
                "and the name of a file. Unpack or copy the whole recording."
            )
        if missing:
            notices.warn(
                f"missing_images:{index}",
                f"{missing} of the images that {index} lists are not on disk, and are left out. "
                "Copy the whole recording to have them.",
            )
        return cls(index, sorted(entries), notices)

    @property
    def start(self) -> int:
        """The first stamp."""
        return self.entries[0][0]

    def shifted(self, nanoseconds: int) -> "ImageFiles":
        """The same files on another clock."""
        return replace(self, entries=[(stamp + nanoseconds, path) for stamp, path in self.entries])

    def size(self) -> tuple[int, int]:
        """Width and height of the first image."""
        _, pixels = next(self.decoded(depth=False))
        return pixels.shape[1], pixels.shape[0]

    def images(self, side: Side, frame: str) -> Iterator[ImageSample]:
        """Stream the files as grey images."""
        for stamp, pixels in self.decoded(depth=False):
            yield ImageSample(stamp, pixels, side, frame)

    def depths(self, steps_per_metre: float, frame: str) -> Iterator[DepthSample]:
        """Stream the files as depth, where zero stands for none."""
        for stamp, steps in self.decoded(depth=True):
            if steps.dtype == np.uint8:
                raise InputError(
                    f"The images of {self.index} have 8 bits, so they only visualise the depth. "
                    "Save them as 16-bit PNG."
                )
            yield DepthSample(stamp, images.to_metres(steps, steps_per_metre), frame)

    def decoded(self, depth: bool) -> Iterator[tuple[int, NDArray[Any]]]:
        """Stream the stamps and pixels of the files that are whole."""
        any_intact = False
        for stamp, path in self.entries:
            pixels = _decode(path, depth)
            if pixels is None:
                self.notices.warn(
                    f"damaged_images:{self.index}",
                    f"{path} is not a whole image. It and any others like it are left out. "
                    "Copy the recording again to have them.",
                )
            else:
                any_intact = True
                yield stamp, pixels
        if not any_intact:
            raise InputError(f"No image of {self.index} can be read. Save them as PNG or JPEG.")


def _stamp(text: str, decimals: int) -> int | None:
    """The number times 10**decimals, if it fits a stamp. A float would lose a Unix time's end."""
    try:
        number = Decimal(text)
    except InvalidOperation:
        return None
    if number.adjusted() > 20:
        return None
    value = round(number.scaleb(decimals)) if number.adjusted() > -40 else 0
    return value if value < MAX_STAMP else None


def _decode(path: Path, depth: bool) -> NDArray[Any] | None:
    import cv2

    try:
        data = np.frombuffer(path.read_bytes(), np.uint8)
    except OSError:
        return None
    mode = cv2.IMREAD_ANYDEPTH if depth else cv2.IMREAD_GRAYSCALE
    return images.decompress(data, mode | cv2.IMREAD_IGNORE_ORIENTATION, path)
