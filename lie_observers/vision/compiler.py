"""Runs the loops of `kernels/` in place of their NumPy forms, where Numba is installed.

A function that is marked `compilable` is the definition, and runs until its twin is loaded. The two
agree to rounding, not to the bit, so a run that has to be repeatable loads the twins first.
"""

import atexit
import functools
import hashlib
import importlib
import importlib.util
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from lie_observers.libraries import diagnosis

F = TypeVar("F", bound=Callable[..., Any])

TWINS: dict[Callable[..., Any], Callable[..., Any]] = {}  # by the `compilable` function
ACTIVE: dict[Callable[..., Any], Callable[..., Any]] = {}  # those that run: all of them, or none
_MODULES = ("geometry", "least_squares", "patches", "selection")
# Sums may be reordered, so that they run in vector registers. NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}
_LOWEST_PRIORITY = 19
_POLL_PERIOD = 0.1  # s
_SWITCH_INTERVAL = 1e-4  # s for which loading may hold Python's lock, where 5 ms is usual

_loops: list[tuple[Any, tuple[Any, ...]]] = []  # each entry point with its argument types
_lock = threading.Lock()
_ending = threading.Event()
LOADING = threading.Event()  # set for the second or so in which loading slows other threads


def compilable(function: F) -> F:
    """Marks a function that has a twin in `kernels/`. Its arguments are positional."""

    @functools.wraps(function)
    def either(*arguments: Any) -> Any:
        return ACTIVE.get(either, function)(*arguments)

    return cast(F, either)


def replaces(function: Callable[..., Any]) -> Callable[[F], F]:
    """Marks the twin of a `compilable` function."""

    def mark(twin: F) -> F:
        TWINS[function] = twin
        return twin

    return mark


def helper(function: F) -> F:
    """Marks a function that only compiled code calls."""
    return cast(F, _numba().njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def loop(types: str) -> Callable[[F], F]:
    """Marks an entry point. It is compiled for these types alone, so no call can set Numba off.

    `f8` is a scalar, and `f8:2` an array of two dimensions. After that, `c` is contiguous and `w`
    writable. Commas join a tuple.
    """
    numba = _numba()

    def parse(word: str) -> Any:
        if "," in word:
            return numba.types.Tuple([parse(each) for each in word.split(",")])
        name, _, array = word.partition(":")
        scalar, layout = getattr(numba, name), "C" if "c" in array else "A"
        if not array:
            return scalar
        return numba.types.Array(scalar, int(array[0]), layout, readonly="w" not in array)

    def mark(function: F) -> F:
        # Numba's cache watches one file, but not the helpers and constants that come from others.
        function.__qualname__ += f"_{_digest()}"
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
        with suppress(RuntimeError):  # no folder is writable
            compiled.enable_caching()
        _loops.append((compiled, tuple(map(parse, types.split()))))
        return cast(F, compiled)

    return mark


@functools.cache
def load(may_compile: bool = True) -> None:
    """Switch to the twins. The first time on a machine, this waits for the compiler.

    Loops that were just compiled round otherwise than the same ones from the cache, so other
    processes fill that. Only if they cannot, and `may_compile`, are they compiled in this one.
    """
    with _lock:
        if ACTIVE or importlib.util.find_spec("numba") is None:
            return
        try:
            with _yielding():
                if _numba().config.DISABLE_JIT:
                    return
                _import_kernels()
            if may_compile:
                with suppress(OSError):
                    _fill_cache(0)
            elif not _fill_cache(_LOWEST_PRIORITY):
                return
            with _yielding():
                _compile()
            ACTIVE.update(TWINS)
        except Exception as error:  # a mismatched Numba raises many kinds
            logging.getLogger("lie_observers").warning(
                "Vision runs in NumPy, which is slower and as exact: %s", diagnosis("numba", error)
            )


@functools.cache
def load_in_background() -> threading.Thread:
    """Begin to `load`, and return at once."""
    thread = threading.Thread(target=load, args=(False,), daemon=True)
    thread.start()

    @atexit.register
    def stop() -> None:
        """LLVM would crash if the process ended under it."""
        _ending.set()
        thread.join()

    return thread


@contextmanager
def _yielding() -> Iterator[None]:
    """A frame gives up Python's lock hundreds of times, and must get it back soon each time."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    LOADING.set()
    try:
        yield
    finally:
        LOADING.clear()
        sys.setswitchinterval(usual)


def _numba() -> Any:
    return importlib.import_module("numba")


def _import_kernels() -> None:
    for name in _MODULES:
        importlib.import_module(f"{__package__}.kernels.{name}")


def _compile(step: int = 1) -> None:
    _import_kernels()
    for compiled, types in _loops[::step]:
        compiled.compile(types)
        compiled.disable_compile()


def _is_cached() -> bool:
    folders = {compiled.stats.cache_path for compiled, _ in _loops}
    if None in folders:
        raise OSError("it has no writable folder for its cache: set NUMBA_CACHE_DIR")
    pattern = f"*_{_digest()}*.nbc"
    return sum(len(list(Path(each).glob(pattern))) for each in folders) >= len(_loops)


def _fill_cache(niceness: int) -> bool:
    """In other processes, since Numba would hold up every thread here. False if interrupted.

    While a run waits, two begin at opposite ends, and each finds the other's half in the cache.
    """
    if _is_cached():
        return True
    logging.getLogger("lie_observers").log(
        logging.WARNING if not niceness and os.isatty(2) else logging.INFO,  # if someone waits
        "Compiling vision's loops, once on this machine. That takes 20 s or more.",
    )
    program = f"import os; os.nice({niceness}); from {__name__} import _compile; _compile"
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    quiet = subprocess.DEVNULL
    start = functools.partial(subprocess.Popen, stdout=quiet, stderr=quiet, env=environment)
    with ExitStack() as stack:
        children = [
            stack.enter_context(start([sys.executable, "-c", f"{program}({step})"]))
            for step in (1, -1)[: 1 if niceness else _numba().config.NUMBA_DEFAULT_NUM_THREADS]
        ]
        for child in children:
            while child.poll() is None:
                if _ending.wait(_POLL_PERIOD):
                    child.kill()
    if all(child.returncode >= 0 for child in children) and not _is_cached():
        raise OSError("its loops do not compile, and any offline run tells why")
    return _is_cached()


@functools.cache
def _digest() -> str:
    """Of the kernels' files, those that they import constants from, and the compiler."""
    folder, facts = Path(__file__).parent, [sys.version, _numba().__version__]
    for path in sorted(folder.rglob("*.py")):
        source = path.read_text(encoding="utf-8")
        if path.parent.name == "kernels" or path.name == "compiler.py":
            facts += [source, str(path.stat().st_mtime_ns)]
        else:
            facts += [line for line in source.splitlines() if line[:2].isupper() and line[0] != "_"]
    return hashlib.sha256("\n".join(facts).encode()).hexdigest()[:12]
