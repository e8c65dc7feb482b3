"""Vicon DataStream through `motioncapture`, in a child process that is started again as needed."""

import json
import os
import select
import subprocess
import sys
import time
from importlib.util import find_spec
from typing import NamedTuple

from lie_observers.devices.vicon.datagram import Body
from lie_observers.errors import UnavailableError

_RETRY_PAUSE = 1.0  # s


class Frame(NamedTuple):
    """The visible bodies, and when they arrived on the monotonic clock, in ns."""

    monotonic: int
    bodies: list[Body]


class DataStream:
    """A connection that never blocks for longer than asked. `error` is the library's last one."""

    def __init__(self, hostname: str) -> None:
        if find_spec("motioncapture") is None:
            raise UnavailableError(
                "vicon.hostname asks for DataStream, which needs motioncapture. Run `pip install "
                "motioncapture`, or leave vicon.hostname empty and use Tracker's UDP stream."
            )
        self._hostname = hostname
        self._child: subprocess.Popen[bytes] | None = None
        self._pipe = -1
        self._unread = b""
        self._retry_at = 0.0
        self.attempts = 0
        self.error = ""

    def receive(self, timeout: float) -> Frame | None:
        """The next frame, or None if there is none within about `timeout` s."""
        if self._child is None:
            if time.monotonic() < self._retry_at:
                time.sleep(timeout)
                return None
            self._start()
        while b"\n" not in self._unread:
            if not select.select([self._pipe], [], [], timeout)[0]:
                return None
            if not (data := os.read(self._pipe, 2**16)):
                self.close()
                self._retry_at = time.monotonic() + _RETRY_PAUSE
                return None
            self._unread += data
        line, _, self._unread = self._unread.partition(b"\n")
        frame = json.loads(line)
        self.error = frame.get("error", "")
        if "error" in frame:
            return None
        bodies = [Body(name, *map(tuple, pose)) for name, *pose in frame["bodies"]]
        return Frame(frame["monotonic"], bodies)

    def close(self) -> None:
        """End the child process."""
        if self._child is not None:
            self._child.kill()
            self._child.wait()
            os.close(self._pipe)
            self._child, self._unread = None, b""

    def _start(self) -> None:
        self.attempts += 1
        self._pipe, theirs = os.pipe()
        module = f"{__package__}._datastream_child"
        self._child = subprocess.Popen(
            [sys.executable, "-m", module, self._hostname, str(theirs)],
            stdin=subprocess.DEVNULL,
            pass_fds=[theirs],
        )
        os.close(theirs)
