"""The sequences of numbered images in a folder, and which camera each is from, by its name."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice
from pathlib import Path, PurePosixPath

from lie_observers.errors import InputError
from lie_observers.recordings.names import words

Key = tuple[Decimal, ...]  # the numbers in a file's name, which order and pair the frames

MAX_FILES = 1_000_000  # in one folder: over four hours at 60 Hz
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".tif", ".tiff", ".bmp", ".exr")

_NUMBER = re.compile(r"[0-9]+(?:\.[0-9]+)?")
# The first that fits counts. Each is searched in a name's words, joined by spaces.
_ROLES = {
    "": re.compile(r"\b(mask|seg|label|conf|disp|normal|flow|vi[sz]|colori[sz]ed)\w*"),
    "depth": re.compile(r"\bdepths?\b"),
    "right": re.compile(r"\b(right|cam(era)? 1|image 0?[13]|infra 2)\b|(^|\b(img|image) )r$"),
    "left": re.compile(r"\b(left|cam(era)? 0|image 0?[02]|infra 1)\b|(^|\b(img|image) )l$"),
    "colour": re.compile(r"\b(rgb|colou?r|gr[ae]y|mono)\b"),
}
_CONTAINERS = {"data", "images", "image", "img", "imgs", "frames", "stereo", "image_raw"}
_CALIBRATIONS = {"calib", "calibration", "camera_info"}


@dataclass
class ImageSequence:
    """`name` is its folder, with a pattern where the folder has several. `role` may be empty."""

    name: str
    role: str
    folder: Path
    files: dict[Key, Path] = field(default_factory=dict)


def key_of(name: str) -> Key:
    """The numbers in a file's name."""
    return tuple(map(Decimal, _NUMBER.findall(name.rpartition(".")[0])))


def role_of(name: str) -> str:
    """The camera that the path of an image names: left, right, colour, depth, or nothing."""
    *folders, file = PurePosixPath(name).parts or ("",)
    texts = [*folders, _NUMBER.sub(" ", file.rpartition(".")[0])]
    spaced = [" ".join(words(text)) for text in texts]
    return next((role for role, names in _ROLES.items() if any(map(names.search, spaced))), "")


def survey(root: Path, only: Sequence[Path] = ()) -> tuple[list[ImageSequence], list[Path]]:
    """The sequences in and just below a folder, or in `only` these, and the files beside them."""
    found: dict[tuple[Path, str], ImageSequence] = {}
    others = []
    for folder, names in _folders(root, root, only):
        own = []
        for name in names:
            stem, suffix = os.path.splitext(name)
            if suffix.lower() not in IMAGE_SUFFIXES:
                own.append(name)
            elif key := key_of(name):
                pattern = _NUMBER.sub("*", stem).lower()
                if (folder, pattern) not in found:
                    label = (folder.relative_to(root) / f"{pattern}{suffix}").as_posix()
                    role = role_of(label) or ("" if folder != root else role_of(f"{root.name}/_._"))
                    found[folder, pattern] = ImageSequence(label, role, folder)
                found[folder, pattern].files[key] = folder / name
        has_images = len(own) < len(names)
        if (
            folder == root
            or has_images
            or _is_entered(folder)
            or folder.name.lower() in _CALIBRATIONS
        ):
            others += [folder / name for name in own]
    sequences = [each for each in found.values() if len(each.files) > 1]
    in_folder = Counter(each.folder for each in sequences)
    for each in sequences:
        each.files = dict(sorted(each.files.items()))
        if each.folder != root and in_folder[each.folder] == 1:
            each.name = each.folder.relative_to(root).as_posix()
    return sequences, others


def _is_entered(folder: Path) -> bool:
    return folder.name.lower() in _CONTAINERS or bool(role_of(f"{folder.name}/_._"))


def _folders(root: Path, folder: Path, only: Sequence[Path]) -> Iterator[tuple[Path, list[str]]]:
    """Each folder with its files. Of a collection of recordings, none is entered far."""
    with os.scandir(folder) as listed:
        entries = [entry for entry in islice(listed, MAX_FILES + 1) if entry.name[0] != "."]
    if len(entries) > MAX_FILES:
        raise InputError(
            f"{folder} holds more than {MAX_FILES:,} files, the most that is read. Split the "
            "recording."
        )
    files = sorted(entry.name for entry in entries if entry.is_file())
    if only and folder == root:
        files = [name for name in files if not name.lower().endswith(IMAGE_SUFFIXES)]
    yield folder, files
    for inner in sorted(folder / entry.name for entry in entries if entry.is_dir()):
        if folder == root:
            is_wanted = inner in only if only else os.access(inner, os.R_OK | os.X_OK)
        else:
            is_plain = not _CONTAINERS.isdisjoint((folder.name.lower(), inner.name.lower()))
            is_wanted = (
                folder.parent == root and is_plain and all(map(_is_entered, (folder, inner)))
            )
        if is_wanted:
            yield from _folders(root, inner, ())
