"""A worker thread that always takes the newest job, so that no queue can build."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class NewestWorker(Generic[T]):
    """Runs `work` on one job at a time. A job that is still waiting when the next comes is dropped.

    An exception in `work` ends the thread, and is raised again by the next `submit`.
    """

    def __init__(self, work: Callable[[T], object]) -> None:
        self.dropped = 0
        self._work = work
        self._waiting: list[T] = []
        self._closing = False
        self._failure: Exception | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def submit(self, job: T) -> None:
        """Make `job` the next one."""
        if self._failure is not None:
            raise self._failure
        with self._changed:
            self.dropped += len(self._waiting)
            self._waiting = [job]
            self._changed.notify()

    def close(self) -> None:
        """Do the waiting job, and end the thread."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing)
                if not self._waiting:
                    return
                job = self._waiting.pop()
            try:
                self._work(job)
            except Exception as error:
                self._failure = error
                return
