"""Refuses topics that cannot be wired: a node that hears itself, or two types on one topic."""

from collections.abc import Iterable
from dataclasses import dataclass

from lie_observers.errors import SettingError


@dataclass(frozen=True)
class Endpoint:
    """An input or an output, with the settings that name it and its topic after remapping."""

    keys: tuple[str, ...]
    topic: str
    type_name: str
    is_input: bool


def check_wiring(new: Endpoint, others: Iterable[Endpoint]) -> None:
    """Call it before the endpoint is made, since DDS fails on a topic's second type."""
    for old in (each for each in others if each.topic == new.topic):
        first, second = (new, old) if new.is_input else (old, new)
        remedy = f"Change {' or '.join(dict.fromkeys(first.keys + second.keys))}, or a remapping."
        if old.is_input != new.is_input:
            raise SettingError(
                f"{first.keys[0]} resolves to {new.topic}, which this node publishes. {remedy}"
            )
        if old.type_name != new.type_name:
            raise SettingError(
                f"{new.topic} cannot carry both {old.type_name} and {new.type_name}. {remedy}"
            )
