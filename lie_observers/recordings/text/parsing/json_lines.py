"""A JSON object on each line as a row of cells, with a column for each path of keys."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from lie_observers.files.textfile import MAX_NESTING


def json_names(lines: Sequence[str]) -> list[str]:
    """The columns of these lines, none unless most of them are JSON objects."""
    records = [record for line in lines if (record := _record(line))]
    if 2 * len(records) <= sum(bool(line.strip()) for line in lines):
        return []
    return list(dict.fromkeys(name for record in records for name in record))


def json_cells(names: Sequence[str], line: str) -> list[str]:
    """A line's values in the order of `names`, empty where it has none."""
    record = _record(line)
    return [record.get(name, "") for name in names] if record else [line]


def _record(line: str) -> dict[str, str]:
    text = line.strip().removeprefix("[").rstrip(",]")
    if text.startswith("{"):
        with suppress(ValueError, RecursionError):
            return dict(_leaves(json.loads(text, parse_float=str, parse_int=str), "", MAX_NESTING))
    return {}


def _leaves(value: Any, path: str, depth: int) -> Iterator[tuple[str, str]]:
    if not isinstance(value, dict | list):
        yield path[1:], str(value)
    elif depth:
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(inner, f"{path}.{key}", depth - 1)
