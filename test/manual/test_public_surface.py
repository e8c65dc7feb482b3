"""What programs may rely on. A line of public_surface.txt is never removed or changed.

`python test/manual/test_public_surface.py` adds the lines that are new.
"""

import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

from lie_observers.cli.main import COMMANDS, build_parser
from lie_observers.deployment.graph import NODES, keys_of, known_keys
from lie_observers.deployment.launches import LAUNCHES
from lie_observers.files.config import preset_files
from lie_observers.settings import Settings

RELEASED = Path(__file__).with_name("public_surface.txt")
FOR_THE_NODES = {"FrontEnd.solve", "Notices.advise", "PoseEstimator.flush"}
MODULES = [
    "",
    ".observers",
    *(f".geometry.{m}" for m in ("so3", "se3", "sphere", "groups", "wahba")),
]


def arguments(name, function):
    for index, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self" and not each.name.startswith("_"):
            place = "keyword" if each.kind is each.KEYWORD_ONLY else index
            yield f"{name} takes {each.name} ({place})"


def python_names():
    for module in (import_module(f"lie_observers{name}") for name in MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if inspect.isfunction(value):
                yield from arguments(path, value)
            elif inspect.isclass(value) and not issubclass(value, Exception):
                yield from members(path, value)


def members(path, kind):
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    yield from (f"{path}.{name}" for name in fields if not name.startswith("_"))
    if issubclass(kind, Settings):
        return  # made by keyword, so that keys can be added anywhere
    yield from (line for line in arguments(path, kind.__init__) if "args (" not in line)
    for name, member in inspect.getmembers(kind):
        hidden = name.startswith("_") or f"{kind.__name__}.{name}" in FOR_THE_NODES
        if not hidden and name not in fields and not hasattr(tuple, name):
            yield f"{path}.{name}"
            if inspect.isfunction(member):
                yield from arguments(f"{path}.{name}", member)


def surface():
    yield from python_names()
    for command in COMMANDS:
        parser = build_parser(command)._subparsers._group_actions[0].choices[command]
        for action in parser._actions[1:]:
            yield from (
                f"lie-observers {command} {w}" for w in action.option_strings or [action.dest]
            )
    for name, key in known_keys().items():
        nodes = [node for node in NODES if name in keys_of(node)] or ["offline"]
        yield from (f"parameter {name} of {node}" for node in nodes)
        yield from (f"parameter {name} may be {choice}" for choice in key.choices)
        if name.endswith("_topic"):
            yield f"topic {name} is {key.default!r}"
    for name, launch in LAUNCHES.items():
        yield from (f"{name}.launch.py {each.name}:=" for each in launch.arguments)
    yield from (f"preset {name}" for name in preset_files())


def test_nothing_that_was_released_has_gone():
    assert sorted(set(RELEASED.read_text().splitlines()) - set(surface())) == []


def test_nothing_is_released_by_accident():
    assert sorted(set(surface()) - set(RELEASED.read_text().splitlines())) == []


if __name__ == "__main__":
    RELEASED.write_text("\n".join(sorted({*RELEASED.read_text().splitlines(), *surface()})) + "\n")
