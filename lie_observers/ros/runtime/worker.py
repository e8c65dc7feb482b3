"""A worker thread that skips to the newest job when it falls behind, so that no queue can build."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class NewestWorker(Generic[T]):
    """Runs `work` on one job at a time.

    Up to `backlog` jobs may wait through a hiccup. One more shows that the worker does not keep up:
    then only the newest waits, until the worker has been idle again.

    An exception in `work` ends the thread, and is raised again by the next `submit`.
    """

    def __init__(self, work: Callable[[T], object], backlog: int = 1) -> None:
        self.dropped = 0
        self._work, self._backlog = work, backlog
        self._room = backlog
        self._waiting: list[T] = []
        self._closing = False
        self._failure: Exception | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def submit(self, job: T) -> None:
        """Add `job` to those that wait, or put it in their place."""
        if self._failure is not None:
            raise self._failure
        with self._changed:
            if len(self._waiting) >= self._room:
                self.dropped += len(self._waiting)
                self._waiting, self._room = [], 1
            self._waiting.append(job)
            self._changed.notify()

    def close(self) -> None:
        """Do the waiting jobs, and end the thread."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        while True:
            with self._changed:
                if not self._waiting:
                    self._room = self._backlog
                self._changed.wait_for(lambda: self._waiting or self._closing)
                if not self._waiting:
                    return
                job = self._waiting.pop(0)
            try:
                self._work(job)
            except Exception as error:
                self._failure = error
                return
