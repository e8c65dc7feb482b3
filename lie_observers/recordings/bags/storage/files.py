"""Which files make a bag, and in which format. This module alone imports without rosbags."""

from pathlib import Path

ROS1_MAGIC = b"#ROSBAG V2.0\n"
MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\x00"
FORMATS = {ROS1_MAGIC: "ROS 1 bag", MCAP_MAGIC: "MCAP bag", SQLITE_MAGIC: "sqlite3 bag"}
METADATA = "metadata.yaml"

_SUFFIXES = (".bag", ".bag.active", ".db3", ".mcap", ".db3.zstd", ".mcap.zstd")


def bag_files(path: Path) -> list[Path]:
    """The files of the bag that a file or folder is, and none if it is no bag."""
    if path.name == METADATA:
        path = path.parent
    if not path.is_dir():
        has_magic = first_bytes(path).startswith(tuple(FORMATS))
        return [path] if has_magic or path.name.endswith(_SUFFIXES) else []
    files = {file for file in path.iterdir() if file.name.endswith(_SUFFIXES) and file.is_file()}
    # A recorder stopped while compressing leaves both forms, and macOS leaves `._` files.
    return sorted(
        file for file in files if file.with_suffix("") not in files and file.name[0] != "."
    )


def first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format."""
    with path.open("rb") as file:
        return file.read(64)
