"""Observers by name: the built-in ones, those of entry points, and `module:factory`.

A setting can name only the first two kinds, so a parameter file never chooses code to import.
"""

import dataclasses
import os
import sys
from collections.abc import Collection, Sequence
from importlib import import_module
from itertools import takewhile
from operator import attrgetter
from typing import Any, Literal

from lie_observers.errors import InputError, UnavailableError
from lie_observers.observers.shape import Observer
from lie_observers.settings import setting

Kind = Literal["attitude", "pose", "pointing"]
OwnObserver = Observer[Any] | None


class _Names(tuple[str, ...]):
    """The built-in names. The entry points, which are slow to list, are asked only for another."""

    kind: Kind

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in _entry_points(self.kind)


def observer_setting(kind: Kind, built_in: Sequence[str], description: str) -> str:
    """Declare the setting that names an observer of this kind. The first is the default."""
    names = _Names(built_in)
    names.kind = kind
    text = f"{description} It may also name an entry point of lie_observers.{kind}_observers."
    declared: Any = setting(built_in[0], text)
    metadata = {**declared.metadata, "choices": names}
    return dataclasses.field(default=built_in[0], metadata=metadata)


def chosen(
    kind: Kind, name: str, built_in: Collection[str], own: OwnObserver
) -> tuple[str, OwnObserver]:
    """The name of the observer that runs, and itself unless it is built in. `own` beats `name`."""
    if own is not None:
        return name_of(own), own
    return name, None if name in built_in else registered(kind, name)


def registered(kind: Kind, name: str) -> Observer[Any]:
    """The observer that an installed package gives this name."""
    entry = _entry_points(kind)[name]
    try:
        factory = entry.load()
    except (ImportError, AttributeError) as error:
        raise UnavailableError(
            f"The observer {name} is registered as {entry.value}, which cannot be loaded: {error}. "
            "Install its package again."
        ) from None
    return made(factory, name)


def imported(text: str) -> Observer[Any]:
    """The observer of `module:factory`, from a command line. The module may be in this folder."""
    module, _, name = text.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *name.split("."))):
        raise InputError(
            f"--observer is {text!r}. Give module:factory, as in my_observer:MyObserver for a "
            "class in my_observer.py. A built-in or registered one is --set observer=NAME."
        )
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # last, so that a file here hides no installed package
    try:
        factory = attrgetter(name)(import_module(module.removesuffix(".py")))
    except (ImportError, AttributeError, SyntaxError) as error:
        raise InputError(
            f"--observer {text} cannot be loaded: {error}. Check the names, and that the module "
            "is in this folder, on PYTHONPATH or installed."
        ) from None
    return made(factory, text)


def from_command_line(words: Sequence[str]) -> OwnObserver:
    """The observer of a node's `--observer module:factory`, which stands before `--ros-args`."""
    own = takewhile(lambda word: word != "--ros-args", words)
    parts = [part for word in own for part in word.split("=", 1)]
    return imported([*parts, ""][parts.index("--observer") + 1]) if "--observer" in parts else None


def made(given: Any, name: str = "") -> Observer[Any]:
    """An observer from itself, or from a class or function that takes no arguments."""
    observer, name = given, name or getattr(given, "__name__", type(given).__name__)
    if isinstance(given, type) or (callable(given) and not hasattr(given, "step")):
        try:
            observer = given()
        except TypeError as error:
            raise InputError(
                f"The observer {name} cannot be made: {error}. Give a class or function that "
                "needs no arguments."
            ) from error
    if missing := [each for each in ("start", "step") if not callable(getattr(observer, each, 0))]:
        raise InputError(
            f"The observer {name} has no {' and no '.join(missing)}. Give an object with "
            "start(estimate) and step(state, before, after, h), as docs/experiments.md shows."
        )
    return observer  # type: ignore[no-any-return]


def name_of(observer: Observer[Any]) -> str:
    """What a result's settings say of an observer that no setting names."""
    return f"{type(observer).__module__}:{type(observer).__qualname__}"


def _entry_points(kind: Kind) -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {each.name: each for each in entry_points(group=f"lie_observers.{kind}_observers")}
