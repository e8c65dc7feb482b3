"""Starts a node by name: `python -m lie_observers.ros.startup.executables NAME [ROS ARGUMENTS]`.

Each node's executable enters here, since its own module cannot explain a failure of its imports.
"""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module

from lie_observers.errors import InputError
from lie_observers.libraries import import_errors_explained
from lie_observers.offline.memory import memory_errors_explained

REFUSAL = "error: "  # starts the last line of a node that exits with BAD_INPUT
BAD_INPUT = 2


def ending(status: int) -> str:
    """How a node has ended, for whoever started it to say."""
    if status == -signal.SIGVTALRM:
        return "ended itself, since Fast DDS hung while taking a message"
    return f"ended with status {status}"


@contextmanager
def exit_on_bad_input() -> Iterator[None]:
    """End the process with one line and `BAD_INPUT`. So does running out of memory."""
    try:
        with memory_errors_explained():
            yield
    except InputError as error:
        print(f"{REFUSAL}{error}", file=sys.stderr)
        sys.exit(BAD_INPUT)


def start(name: str) -> None:
    """Run a node. Ctrl-C interrupts only its imports, since it then takes the signal over."""
    # The matrices are small, and on a busy machine each product would wait for a second thread.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with suppress(KeyboardInterrupt), exit_on_bad_input(), import_errors_explained():
        import_module(f"lie_observers.ros.nodes.{name}").main()


def __getattr__(name: str) -> Callable[[], None]:
    """The entry point of each node."""
    if not name.endswith("_node"):
        raise AttributeError(name)
    return partial(start, name)


if __name__ == "__main__":
    start(sys.argv.pop(1))
