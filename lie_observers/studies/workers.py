"""Parallel tasks on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import joblib

from lie_observers.errors import InputError, UnavailableError
from lie_observers.libraries import import_errors_explained

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_TIMEOUT = 10  # s
_WORKER_TIMEOUT = 120  # s


class Workers:
    """`count` tasks run at a time. `crashes` are the errors that mean a worker's process died."""

    def __init__(self, count: int, crashes: tuple[type[Exception], ...] = (BrokenExecutor,)):
        self.count, self._crashes = count, crashes

    def map(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[tuple[int, R | None]]:
        """Each task's index and result, as they come. A task that kills its worker gives None."""
        left = dict(enumerate(tasks))
        try:
            for index, result in self._run(function, dict(left)):
                del left[index]
                yield index, result
        except self._crashes:
            # The death took the other tasks with it. One at a time, only the culprit fails.
            for index, task in left.items():
                try:
                    yield from self._run(function, {index: task})
                except self._crashes:
                    yield index, None

    def _run(self, function: Callable[[T], R], tasks: dict[int, T]) -> Iterator[tuple[int, R]]:
        options: dict[str, Any] = {"n_jobs": self.count, "batch_size": 1, "pre_dispatch": "all"}
        try:
            parallel = joblib.Parallel(return_as="generator_unordered", **options)
        except (TypeError, ValueError):  # before joblib 1.4, results come only at the end
            parallel = joblib.Parallel(**options)
        numbered = joblib.delayed(_numbered)
        return iter(parallel(numbered(function, index, task) for index, task in tasks.items()))


@contextmanager
def start_workers(jobs: int = 0, cluster: str = "") -> Iterator[Workers]:
    """`jobs` local processes, of which 0 means one a core, or the Dask scheduler at `cluster`."""
    if jobs < 0:
        raise InputError(f"--jobs is {jobs}. Give a number of processes, or 0 for one a core.")
    if not cluster:
        yield Workers(jobs or joblib.cpu_count())
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise UnavailableError(
            "--cluster needs Dask. Run `pip install 'dask[distributed]'`."
        ) from None
    with ExitStack() as stack:
        try:
            client = stack.enter_context(Client(cluster, timeout=_CONNECT_TIMEOUT))
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
        except (OSError, ValueError, RuntimeError) as error:
            raise UnavailableError(
                f"Found no Dask scheduler with a worker at {cluster}: {error}. Start `dask "
                "scheduler` and `dask worker`, and give an address such as tcp://host:8786."
            ) from None
        stack.enter_context(joblib.parallel_backend("dask"))
        # With a count of 1, joblib would run the tasks here.
        yield Workers(max(sum(client.nthreads().values()), 2), (KilledWorker,))


@import_errors_explained()
def _numbered(function: Callable[[T], R], index: int, task: T) -> tuple[int, R]:
    return index, function(task)
