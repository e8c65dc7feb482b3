"""The kernel through Numba, where that is installed: the same source, on a NumPy record."""

import hashlib
import logging
import pickle
from collections.abc import Callable, Iterator
from functools import cache
from operator import attrgetter
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from lie_observers import checks
from lie_observers.checks import gyro, imu_steps, spikes
from lie_observers.estimators.attitude.kernel import algebra, loop, saturation
from lie_observers.estimators.attitude.kernel.state import Gains, State
from lie_observers.geometry import scalar
from lie_observers.libraries import diagnosis

_LONG_BLOCK = 100_000  # rows, whose four passes in Python take as long as the compiler
_SELDOM = spikes.examined, imu_steps.screened, gyro.is_outdone, gyro.forget  # and so not inlined
_failures: list[str] = []  # after one, Numba is not tried again


def run(
    state: State, first: int, inputs: Any, outputs: Any, trace: Any, compile_it: bool
) -> tuple[int, int]:
    """`loop.run` on C-contiguous arrays. Without `compile_it`, only a long block is compiled."""
    is_worth_it = compile_it or len(inputs[0]) > _LONG_BLOCK or _compile.cache_info().currsize
    if is_worth_it and not _failures:
        record = np.array([_as_tuple(state)], _RECORD)
        try:
            if compiled := _compile():
                reached: tuple[int, int] = compiled(
                    record, first, tuple(map(_read_only, inputs)), tuple(outputs), trace
                )
                _fill(state, record.item())
                return reached
        except Exception as error:  # a mismatched Numba raises many kinds, some only on first use
            _failures.append(diagnosis("numba", error))
            logging.getLogger("lie_observers").warning(
                "Attitude runs in plain Python, which is slower and as exact: %s", *_failures
            )
    return loop.run(state, first, [*map(_view, inputs)], [*map(_view, outputs)], trace)


def _view(array: Any) -> Any:
    """A memoryview gives Python's own floats, which are several times as fast as NumPy's.

    It is cast, since it cannot read a type that states its byte order, as one from a file may.
    """
    return array.data.cast("B").cast(array.dtype.char, array.shape) if array.size else ()


@cache
def _compile() -> Callable[..., Any] | None:
    import numba
    from numba.extending import register_jitable

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined, unused-ignore]
        return None
    # Without reference counts, which would cost more than the arithmetic: nothing is allocated.
    options: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}
    functions, digest = call_graph(loop.run)
    for function in functions:
        is_fast_step = function.__module__ in (loop.__name__, algebra.__name__, scalar.__name__)
        is_check = function.__module__.startswith(checks.__name__) and function not in _SELDOM
        inline = is_fast_step or is_check or function is saturation.lost_rotation
        register_jitable(no_cfunc_wrapper=True, forceinline=inline, **options)(function)

    # Numba's cache watches only this file, but it keys on what a function closes over.
    def entry(records: Any, first: int, inputs: Any, outputs: Any, trace: Any) -> tuple[int, int]:
        return loop.run(records[digest * 0], first, inputs, outputs, trace)

    try:
        kernel: Callable[..., Any] = numba.njit(cache=True, nogil=True, **options)(entry)
    except RuntimeError:  # no folder is writable
        kernel = numba.njit(nogil=True, **options)(entry)
    return kernel


def call_graph(root: Any) -> tuple[list[Any], int]:
    """The functions that `root` reaches, and a digest of their code and the globals they read."""
    functions, digest = [root], hashlib.sha256()
    for function in functions:  # which grows
        code = function.__code__
        digest.update(repr((function.__module__, function.__defaults__, _bytecode(code))).encode())
        for name, value in _globals_read(code, function.__globals__):
            if isinstance(value, FunctionType):
                functions += [] if value in functions else [value]
                value = functions.index(value)
            digest.update(pickle.dumps((name, value)))
    return functions, int(digest.hexdigest()[:15], 16)


def _bytecode(code: CodeType) -> tuple[Any, ...]:
    constants = [_bytecode(each) if isinstance(each, CodeType) else each for each in code.co_consts]
    return code.co_code, code.co_names, code.co_varnames, constants


def _globals_read(code: CodeType, *scopes: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """What the code's names stand for in the last scope, and in the modules that it names there."""
    for name in filter(scopes[-1].__contains__, code.co_names):
        value = scopes[-1][name]
        if not isinstance(value, ModuleType):
            yield name, value
        elif all(vars(value) is not each for each in scopes):
            yield from _globals_read(code, *scopes, vars(value))
    for nested in code.co_consts:
        if isinstance(nested, CodeType):
            yield from _globals_read(nested, *scopes)


def _dtype(value: Any) -> "np.dtype[Any]":
    if hasattr(value, "__slots__"):
        return np.dtype([(n, _dtype(getattr(value, n))) for n in value.__slots__], align=True)
    return np.dtype((np.float64, np.shape(value)) if isinstance(value, list) else type(value))


_RECORD = _dtype(State(Gains()))


def _as_tuple(part: Any) -> tuple[Any, ...]:
    values = attrgetter(*part.__slots__)(part)
    return tuple([_as_tuple(each) if hasattr(each, "__slots__") else each for each in values])


def _fill(part: Any, values: tuple[Any, ...]) -> None:
    for name, value in zip(part.__slots__, values, strict=True):
        if type(value) is tuple:
            _fill(getattr(part, name), value)
        else:
            setattr(part, name, value.tolist() if type(value) is np.ndarray else value)


def _read_only(array: Any) -> Any:
    """So that writable and read-only input share one compilation."""
    view = array.view()
    view.flags.writeable = False
    return view
