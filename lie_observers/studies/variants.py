"""The settings that a batch tries: every combination of the values of `--vary`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from lie_observers.deployment.graph import known_keys
from lie_observers.errors import SettingError
from lie_observers.files.config import check_values

_VALUE = re.compile(r"\s*(\[[^\[\]]*\]|[^,\[\]]*)\s*(?:,|$)")
_LONGEST_FOLDER = 120  # characters


@dataclass(frozen=True)
class Variant:
    """`name` says its `values` as they were typed. The plain batch's has neither."""

    name: str = ""
    folder: str = ""
    values: Mapping[str, Any] = field(default_factory=dict)


def value_lists(texts: Sequence[str]) -> dict[str, list[str]]:
    """Each key's values, from texts `KEY=A,B,C`. A value that is itself a list is in brackets."""
    lists: dict[str, list[str]] = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        if key in lists:
            raise SettingError(f"--vary names {key} twice. Give all its values in one list.")
        is_list = key in known_keys() and known_keys()[key].is_list
        listed = listed if is_list else listed.removeprefix("[").removesuffix("]")
        values, at = [], 0
        while at < len(listed) and (found := _VALUE.match(listed, at)):
            values.append(found[1].strip())
            at = found.end()
        if at < len(listed) or not values or not all(values):
            raise SettingError(
                f"--vary {text:.80} is no list of values. Write --vary KEY=A,B,C, and a value that "
                "has several numbers in brackets, as in KEY=[1,2,3],[4,5,6]."
            )
        lists[key] = values
    return lists


def variants_of(lists: Mapping[str, Sequence[str]]) -> list[Variant]:
    """The checked combinations, in which the last key changes fastest."""
    variants: list[Variant] = []
    for texts in product(*lists.values()):
        typed = dict(zip(lists, texts, strict=True))
        values = check_values(known_keys(), typed)
        name = " ".join(f"{key}={text}" for key, text in typed.items())
        if any(each.values == values for each in variants):
            raise SettingError(f"--vary has {name} twice. Give each value once.")
        folder = re.sub(r"[^\w.,=+-]", "_", name, flags=re.ASCII)[:_LONGEST_FOLDER]
        if any(each.folder.lower() == folder.lower() for each in variants):
            folder += f"~{len(variants) + 1}"
        variants.append(Variant(name, folder, values))
    return variants
