"""A bag as one stream of messages, however many files it has and whatever state they are in."""

import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.files.textfile import read_yaml
from lie_observers.notices import Notices
from lie_observers.recordings.bags.salvage import recovery, sqlite
from lie_observers.recordings.bags.storage.container import (
    DAMAGE,
    ZSTD_MAGIC,
    Block,
    Channel,
    Index,
    Message,
    by_receipt,
    decompress,
    decompressed_pieces,
)
from lie_observers.recordings.bags.storage.files import (
    FORMATS,
    METADATA,
    ROS1_MAGIC,
    bag_files,
    first_bytes,
)
from lie_observers.recordings.bags.storage.ros1 import Ros1File
from lie_observers.recordings.bags.storage.rosbag2 import Rosbag2Files


class Bag:
    """`counts` holds the number of messages on each channel that has any."""

    def __init__(self, paths: Sequence[Path], notices: Notices) -> None:
        self.path = paths[0].parent if paths[0].name == METADATA else paths[0]
        self.counts: Counter[Channel] = Counter()
        self._notices = notices
        self._rosbag2 = Rosbag2Files()
        self._blocks: list[tuple[Block, Path]] = []
        files = {file.resolve(): file for path in paths for file in bag_files(path)}
        refusals, kinds = [], []
        for file in files.values():
            try:
                kinds.append(self._add_file(file))
            except InputError as error:
                refusals.append(error)
        if not kinds:
            raise refusals[0]
        for number, refusal in enumerate(refusals):
            notices.warn(f"unreadable_part:{number}", f"{refusal} The other parts are used.")
        for path in paths:
            _check_parts(path, notices)
        self.kind = kinds[0] + (f" in {len(kinds)} files" if len(kinds) > 1 else "")
        self._blocks.sort(key=lambda entry: entry[0].start)

    def messages(self, channels: Collection[Channel]) -> Iterator[Message]:
        """Stream these channels by time of receipt. Only blocks that overlap are open together."""
        wanted = frozenset(channels)
        return by_receipt(
            (block.start, self._intact_messages(block, file, wanted))
            for block, file in self._blocks
            if not wanted.isdisjoint(block.channels)
        )

    def _intact_messages(
        self, block: Block, file: Path, wanted: Collection[Channel]
    ) -> Iterator[Message]:
        try:
            for time, channel, data in block.read(wanted):
                is_compressed = data.startswith(ZSTD_MAGIC) and channel.encoding != "ros1"
                yield time, channel, decompress(data, "zstd") if is_compressed else data
        except DAMAGE:
            if f"cut_short:{file}" not in self._notices:
                self._notices.warn(
                    f"damaged:{file}",
                    f"A part of {file} is damaged, and its messages are left out. Copy the file "
                    "again to have them.",
                )

    def _add_file(self, file: Path) -> str:
        """List a file's messages, and return the name of its format."""
        try:
            plain = self._plain(file)
            start = first_bytes(plain)
            magic = next(filter(start.startswith, FORMATS), b"")
            index = self._index(plain, magic) if magic else None
        except DAMAGE as error:
            reason = getattr(error, "strerror", None) or str(error) or "its header is damaged"
            raise InputError(f"{file} cannot be read as a bag: {reason}. Copy it again.") from None
        if index is None:
            raise InputError(f"{file} {_instead_of_a_bag(start)}")
        if not index.complete:
            self._notices.warn(
                f"cut_short:{file}",
                f"{file} was cut short or never closed, as after a power loss. The "
                f"{index.counts.total():,} messages that are whole are used.",
            )
        self.counts += index.counts
        self._blocks += [(block, file) for block in index.blocks]
        return FORMATS[magic]

    def _index(self, file: Path, magic: bytes) -> Index:
        """The file's own index, or a new one where that is missing or damaged."""
        try:
            if magic == ROS1_MAGIC:
                return Ros1File(file).read_index()
            return recovery.with_fallback(self._rosbag2.read_index(file), file, magic)
        except DAMAGE:
            return recovery.reindex(file, magic)

    def _plain(self, file: Path) -> Path:
        """The file itself, or a temporary copy where it is compressed or has a journal."""
        if first_bytes(file).startswith(ZSTD_MAGIC):
            copy = self._scratch() / file.stem
            with file.open("rb") as compressed, copy.open("wb") as plain:
                plain.writelines(decompressed_pieces(compressed, "zstd"))
            return copy
        return sqlite.apply_journals(file, self._scratch()) if sqlite.journals_of(file) else file

    def _scratch(self) -> Path:
        folder = tempfile.mkdtemp(prefix="lie-observers-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)


def _instead_of_a_bag(start: bytes) -> str:
    if not start:
        return "is empty. Record or copy it again."
    if start.startswith(b"version https://git-lfs"):
        return "is a Git LFS pointer and not the bag itself. Run `git lfs pull`."
    if start.startswith(b"#ROS"):
        return "is a ROS 1 bag in a format other than 2.0. Convert it with `rosbag fix`."
    return "does not begin as a ROS 1, sqlite3 or MCAP bag does. Copy it again."


def _check_parts(folder: Path, notices: Notices) -> None:
    """The files say all that is needed. The metadata only shows whether some are missing."""
    try:
        listed = read_yaml(folder / METADATA)["rosbag2_bagfile_information"]["relative_file_paths"]
        names = [Path(name).name for name in listed]
    except (InputError, LookupError, TypeError):
        return
    present = {file.name.removesuffix(".zstd") for file in bag_files(folder)}
    if len(present) < len(names):
        missing = [name for name in names if name.removesuffix(".zstd") not in present]
        notices.warn(
            f"missing_parts:{folder}",
            f"{folder} lacks {', '.join(missing)}, which its metadata lists. The other parts are "
            "used. Copy the whole folder to have them all.",
        )
