"""A live run's poses on disk as they come, so that memory stays flat and a kill loses little.

Each stream of poses is a TUM file under `log/`. A file named `open` stands beside them until the
results are written, and tells the next start that this run was cut off.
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

from lie_observers.arrays import Array, Stamps
from lie_observers.errors import InputError
from lie_observers.evaluation.results.run_result import RESULT_FILES, TRIALS
from lie_observers.evaluation.results.tum import stamp_text
from lie_observers.files.manifest import is_plain_file
from lie_observers.files.output import check_output, not_ours, refuse_input
from lie_observers.notices import Notices
from lie_observers.samples import PoseSample, Trajectory

TWIST = "twist"  # the stream whose rows are (angular, linear), and no poses
STREAMS = ("estimate", "truth", "unfiltered", "odometry", TWIST)
Rows = tuple[Stamps, Array]
_RESUME_WITHIN = 120.0  # s since the last row of a run that was cut off
_TAIL = 600_000  # bytes, or a few thousand rows
_MAX_WAITING = 20_000  # rows of a stream held before the first estimate, or while the disk is full
_ROW = re.compile(rb"-?\d+\.\d{9}( \S+){6,7}\n")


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
        self._hold(stream, pose.stamp, [*pose.position.tolist(), *pose.quaternion.tolist()])

    def add_twist(self, stamp: int, angular: Array, linear: Array) -> None:
        """The same for the estimate's own velocities."""
        self._hold(TWIST, stamp, [*angular.tolist(), *linear.tolist()])

    def _hold(self, stream: str, stamp: int, values: list[float]) -> None:
        self._waiting[stream].append(f"{stamp_text(stamp)} {' '.join(map(repr, values))}\n")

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

    @property
    def has_trials(self) -> bool:
        """Whether a trial has ended in this folder, so that every run there is one more."""
        return _last_number(self.folder / TRIALS) > 0

    def end_trial(self) -> Path:
        """After a `flush`, move the log into the next numbered folder, which it returns."""
        trial = self.folder / TRIALS / f"{_last_number(self.folder / TRIALS) + 1:03d}"
        try:
            (trial / "log").mkdir(parents=True)
            for path in filter(Path.exists, map(self._path, STREAMS)):
                shutil.move(path, trial / "log" / path.name)
            (self._log / "open").unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write to {trial}: {error.strerror}. Make room.") from None
        self._sizes, self._begun = dict.fromkeys(STREAMS, 0), False
        return trial

    def last_rows(self) -> dict[str, Trajectory]:
        """The last few thousand rows of the estimate and of the truth, if there are any yet."""
        sizes = {name: self._sizes[name] for name in ("estimate", "truth") if self._sizes[name]}
        return {
            name: as_trajectory(_read(self._path(name), size - _TAIL, size, self._notices))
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
        return _log_path(self.folder, stream)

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
            archive = self.folder / "earlier" / f"{_last_number(self.folder / 'earlier') + 1:03d}"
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


def read_log(folder: Path, sizes: Mapping[str, int], notices: Notices) -> dict[str, Rows]:
    """The streams that had rows at the `flush` of these sizes. Another thread may go on logging."""
    ends = {name: end for name, end in sizes.items() if end}
    return {name: _read(_log_path(folder, name), 0, end, notices) for name, end in ends.items()}


def as_trajectory(rows: Rows) -> Trajectory:
    """The poses of a stream."""
    return Trajectory(rows[0], rows[1][:, :3], rows[1][:, 3:])


def _log_path(folder: Path, stream: str) -> Path:
    return folder / "log" / f"{stream}.{'txt' if stream == TWIST else 'tum'}"


def _last_number(folder: Path) -> int:
    return max((int(path.name) for path in folder.glob("*") if path.name.isdecimal()), default=0)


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


def _read(path: Path, start: int, end: int, notices: Notices) -> Rows:
    stamps, values, width = array("q"), array("d"), 6 if path.stem == TWIST else 7
    for line in _lines(path, start, end):
        try:
            stamp, *cells = line.split()
            row = list(map(float, cells))
            if len(row) != width:
                raise ValueError
            stamps.append(int(stamp.replace(b".", b"")))
            values.extend(row)
        except (ValueError, OverflowError):
            notices.warn(
                f"compare.damaged {path.name}",
                f"{path} has damaged rows, as after a power loss. They are left out.",
            )
    return np.frombuffer(stamps, dtype=np.int64), np.frombuffer(values).reshape(len(stamps), width)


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
