"""A live run's poses on disk as they come, so that memory stays flat and a kill loses little.

Each stream is a TUM file under `log/`. A file named `open` stands beside them until the results
are written, and tells the next start that this run was cut off.
"""

import fcntl
import os
import re
import shutil
import time
from array import array
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import numpy as np

from lie_observers.errors import InputError
from lie_observers.evaluation.results.run_result import RESULT_FILES
from lie_observers.evaluation.results.tum import stamp_text
from lie_observers.files.manifest import is_plain_file
from lie_observers.files.output import check_output, not_ours, refuse_input
from lie_observers.notices import Notices
from lie_observers.samples import PoseSample, Trajectory

STREAMS = ("estimate", "truth", "unfiltered", "odometry")
_RESUME_WITHIN = 120.0  # s since the last row of a run that was cut off
_TAIL = 600_000  # bytes, or a few thousand rows
_MAX_WAITING = 20_000  # rows of a stream held before the first estimate, or while the disk is full
_ROW = re.compile(rb"-?\d+\.\d{9}( \S+){7}\n")


class Journal:
    """Logs into `folder`. Earlier results stay until the first estimate, then move to `earlier/`.

    With `repeatable`, as for a replay, they are replaced instead, and no log is left behind.
    It refuses a folder in which it would displace one of `inputs`, or a file of the user's.
    """

    def __init__(
        self,
        folder: Path,
        notices: Notices,
        repeatable: bool = False,
        inputs: Collection[Path] = (),
    ) -> None:
        self.folder, self._log = folder, folder / "log"
        self._notices, self._repeatable = notices, repeatable
        self._waiting: dict[str, deque[str]] = {s: deque(maxlen=_MAX_WAITING) for s in STREAMS}
        self._sizes = dict.fromkeys(STREAMS, 0)
        self._inputs, self._lock = inputs, _locked(folder)
        try:
            self._check()
        except InputError:
            os.close(self._lock)
            raise
        self._begun = not repeatable and self._was_just_cut_off()
        if self._begun:
            self._sizes = {stream: _whole_lines(self._path(stream)) for stream in STREAMS}
            notices.inform("compare.resumed", f"Carrying on the run that was cut off in {folder}.")

    def add(self, stream: str, pose: PoseSample) -> None:
        """Hold a row for the next `flush`."""
        values = [*pose.position.tolist(), *pose.quaternion.tolist()]
        self._waiting[stream].append(f"{stamp_text(pose.stamp)} {' '.join(map(repr, values))}\n")

    def flush(self) -> dict[str, int]:
        """Write what is held, and return the streams' sizes, for `read`."""
        try:
            if not self._begun and self._waiting["estimate"]:
                self._begin()
            for stream, rows in self._waiting.items():
                if rows and self._begun:
                    self._append(stream, "".join(rows).encode("ascii"))
                    rows.clear()
            self._notices.clear("compare.log")
        except OSError as error:
            self._notices.warn(
                "compare.log", f"Cannot write to {self._log}: {error.strerror}. Make room there."
            )
        except InputError as error:
            self._notices.warn("compare.log", str(error))
        return dict(self._sizes)

    def read(self, sizes: Mapping[str, int], notices: Notices) -> dict[str, Trajectory]:
        """The streams that had rows at that `flush`. Another thread may go on logging."""
        return {
            name: _read(self._path(name), 0, end, notices) for name, end in sizes.items() if end
        }

    def last_rows(self) -> dict[str, Trajectory]:
        """The last few thousand rows of the estimate and of the truth, if there are any yet."""
        sizes = {name: self._sizes[name] for name in ("estimate", "truth") if self._sizes[name]}
        return {
            name: _read(self._path(name), size - _TAIL, size, self._notices)
            for name, size in sizes.items()
        }

    def close(self) -> None:
        """Mark the run as ended and saved."""
        if self._begun:
            (self._log / "open").unlink(missing_ok=True)
            if self._repeatable:
                self._remove_log()
        os.close(self._lock)

    def _path(self, stream: str) -> Path:
        return self._log / f"{stream}.tum"

    def _check(self) -> None:
        """A log grows, so no manifest can list it. Its first row shows whose it is."""
        check_output(self.folder, RESULT_FILES, self._inputs)
        marker = self._log / "open"
        was_cut_off = is_plain_file(marker) and not marker.stat().st_size
        for path in filter(os.path.lexists, (marker, *map(self._path, STREAMS))):
            is_ours = was_cut_off if path == marker else _is_log(path, was_cut_off)
            if not is_ours:
                raise not_ours(path)
            refuse_input(path, self._inputs)

    def _was_just_cut_off(self) -> bool:
        if not ((self._log / "open").exists() and self._path("estimate").exists()):
            return False
        last = max(path.stat().st_mtime for path in map(self._path, STREAMS) if path.exists())
        return time.time() - last < _RESUME_WITHIN

    def _begin(self) -> None:
        self._check()
        results = () if self._repeatable else (self.folder / name for name in RESULT_FILES)
        logs = (*map(self._path, STREAMS), self._log / "open")
        if earlier := [path for path in (*results, *logs) if path.exists()]:
            taken = (int(p.name) for p in self.folder.glob("earlier/*") if p.name.isdecimal())
            archive = self.folder / "earlier" / f"{max(taken, default=0) + 1:03d}"
            for path in earlier:
                target = archive / path.relative_to(self.folder)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(path, target)
            self._notices.inform("compare.earlier", f"The run before this is kept in {archive}.")
        self._log.mkdir(parents=True, exist_ok=True)
        (self._log / "open").touch()
        self._begun = True

    def _append(self, stream: str, rows: bytes) -> None:
        with self._path(stream).open("ab") as file:
            file.truncate(self._sizes[stream])  # a kill or a full disk may have left half a row
            file.write(rows)
        self._sizes[stream] += len(rows)

    def _remove_log(self) -> None:
        for stream in STREAMS:
            self._path(stream).unlink(missing_ok=True)
        if not any(self._log.iterdir()):
            self._log.rmdir()


def _locked(folder: Path) -> int:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Set compare.out to a writable folder."
        ) from None
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(handle)
        raise InputError(
            f"Another comparison_node writes to {folder}. Give each its own compare.out."
        ) from None
    except OSError:
        pass  # some network file systems have no locks
    return handle


def _is_log(path: Path, was_cut_off: bool) -> bool:
    """Whether a file begins as `Journal.add` writes, or as a power loss leaves what it wrote."""
    if not (is_plain_file(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        row = file.readline(1000)
    if not _ROW.fullmatch(row):
        return was_cut_off and (b"\0" in row or not row.endswith(b"\n"))
    try:
        return was_cut_off or all(repr(float(each)).encode() == each for each in row.split()[1:])
    except ValueError:
        return False


def _whole_lines(path: Path) -> int:
    if not path.exists():
        return 0
    with path.open("rb") as file:
        start = file.seek(max(path.stat().st_size - 65_536, 0))
        return start + file.read().rfind(b"\n") + 1


def _read(path: Path, start: int, end: int, notices: Notices) -> Trajectory:
    stamps, values = array("q"), array("d")
    for line in _lines(path, start, end):
        try:
            stamp, x, y, z, qx, qy, qz, qw = line.split()
            pose = list(map(float, (x, y, z, qx, qy, qz, qw)))
            stamps.append(int(stamp.replace(b".", b"")))
            values.extend(pose)
        except (ValueError, OverflowError):
            notices.warn(
                f"compare.damaged {path.name}",
                f"{path} has damaged rows, as after a power loss. They are left out.",
            )
    table = np.frombuffer(values).reshape(len(stamps), 7)
    return Trajectory(np.frombuffer(stamps, dtype=np.int64), table[:, :3], table[:, 3:])


def _lines(path: Path, start: int, end: int) -> Iterator[bytes]:
    """The whole lines between two byte offsets in the file."""
    try:
        with path.open("rb") as file:
            if start > 0:
                file.seek(start)
                file.readline()
            left = end - file.tell()
            while left > 0 and (line := file.readline()):
                left -= len(line)
                yield line
    except OSError as error:
        raise InputError(
            f"Cannot read the log {path}: {error.strerror}. Leave it in place while the node runs."
        ) from None
