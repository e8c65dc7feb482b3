"""A reader thread for a blocking device, which hands its results to the node's own thread."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

from rclpy.node import Node

T = TypeVar("T")

_LONGEST_STOP = 5.0  # s to wait for a driver that hangs


class ReaderThread(Generic[T]):
    """Calls `read` again and again, and has the node's loop call `handle` on each result.

    `read` must return every so often. What it raises is raised in that loop. Of results that
    wait, the newest `backlog` are kept.
    """

    def __init__(
        self,
        node: Node,
        read: Callable[[], Iterable[T]],
        handle: Callable[[T], object],
        backlog: int,
    ) -> None:
        self._read, self._handle = read, handle
        self._waiting: deque[T] = deque(maxlen=backlog)
        self._error: Exception | None = None
        self._stopping = False
        self._wake = node.create_guard_condition(self._deliver)
        self.dropped = 0
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self) -> bool:
        """End the thread. False if it is still inside `read`."""
        self._stopping = True
        self._thread.join(_LONGEST_STOP)
        return not self._thread.is_alive()

    def _run(self) -> None:
        try:
            while not self._stopping:
                for item in self._read():
                    self.dropped += len(self._waiting) == self._waiting.maxlen
                    self._waiting.append(item)
                if self._waiting and not self._stopping:
                    self._wake.trigger()
        except Exception as error:
            self._error = error
            self._wake.trigger()

    def _deliver(self) -> None:
        # Only those that are here now, so that a flood cannot starve the node's timers.
        for _ in range(len(self._waiting)):
            self._handle(self._waiting.popleft())
        if self._error is not None:
            raise self._error
