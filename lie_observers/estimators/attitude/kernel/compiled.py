"""The kernel through Numba, where that is installed: the same source, on a NumPy record."""

import dataclasses
import hashlib
import inspect
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from lie_observers.estimators.attitude.kernel import (
    correction,
    heading,
    health,
    iron,
    learning,
    loop,
    rest,
    scalars,
    tilt,
)
from lie_observers.estimators.attitude.kernel.state import Gains, State
from lie_observers.libraries import diagnosis
from lie_observers.stamps import clock

_MODULES = (correction, heading, health, iron, learning, loop, rest, scalars, tilt)
_LONG_BLOCK = 100_000  # rows, whose four passes in Python take as long as the compiler
_failures: list[str] = []  # after one, Numba is not tried again


def run(
    state: State, first: int, inputs: Any, outputs: Any, trace: Any, compile_it: bool
) -> tuple[int, int]:
    """`loop.run` on C-contiguous arrays. Without `compile_it`, only a long block is compiled."""
    is_worth_it = compile_it or len(inputs[0]) > _LONG_BLOCK or _compile.cache_info().currsize
    if is_worth_it and not _failures:
        record = np.array([_as_tuple(state)], _record_type())
        try:
            if compiled := _compile():
                reached: tuple[int, int] = compiled(
                    record, first, tuple(map(_read_only, inputs)), outputs, trace
                )
                _fill(state, record.item())
                return reached
        except Exception as error:  # a mismatched Numba raises many kinds, some only on first use
            _failures.append(diagnosis("numba", error))
            logging.getLogger("lie_observers").warning(
                "Attitude runs in plain Python, which is slower and as exact: %s", *_failures
            )
    # A memoryview gives Python's own floats, which are several times as fast as NumPy's.
    views: Any = [[each.data if each.size else () for each in group] for group in (inputs, outputs)]
    return loop.run(state, first, views[0], views[1], trace)


@cache
def _compile() -> Callable[..., Any] | None:
    import numba
    from numba.extending import register_jitable

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined, unused-ignore]
        return None
    # Without reference counts, which would cost more than the arithmetic: nothing is allocated.
    options: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}
    functions: list[Any] = [clock.classify, clock.next_period]
    for module in _MODULES:
        members = inspect.getmembers(module, inspect.isfunction)
        functions += [each for _, each in members if each.__module__ == module.__name__]
    for function in functions:
        is_fast_step = function.__module__ in (loop.__name__, scalars.__name__)
        inline = is_fast_step or function is health.saturation_ended
        register_jitable(no_cfunc_wrapper=True, forceinline=inline, **options)(function)
    # Numba's cache watches only this file, but it keys on what a function closes over.
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(clock.__file__)]
    digest = int(hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:15], 16)

    def entry(records: Any, first: int, inputs: Any, outputs: Any, trace: Any) -> tuple[int, int]:
        return loop.run(records[digest * 0], first, inputs, outputs, trace)

    try:
        kernel: Callable[..., Any] = numba.njit(cache=True, nogil=True, **options)(entry)
    except RuntimeError:  # no folder is writable
        kernel = numba.njit(nogil=True, **options)(entry)
    return kernel


@cache
def _record_type() -> "np.dtype[Any]":
    def layout(value: Any) -> Any:
        if dataclasses.is_dataclass(value):
            return np.dtype([(n, layout(getattr(value, n))) for n in _names(value)], align=True)
        return np.dtype((np.float64, np.shape(value)) if isinstance(value, list) else type(value))

    return layout(State(Gains()))


def _names(part: Any) -> tuple[str, ...]:
    return part.__slots__


def _as_tuple(part: Any) -> tuple[Any, ...]:
    values = [getattr(part, name) for name in _names(part)]
    return tuple(_as_tuple(each) if hasattr(each, "__slots__") else each for each in values)


def _fill(part: Any, values: tuple[Any, ...]) -> None:
    for name, value in zip(_names(part), values, strict=True):
        if isinstance(value, tuple):
            _fill(getattr(part, name), value)
        else:
            setattr(part, name, value.tolist() if isinstance(value, np.ndarray) else value)


def _read_only(array: Any) -> Any:
    """So that writable and read-only input share one compilation."""
    view = array.view()
    view.flags.writeable = False
    return view
