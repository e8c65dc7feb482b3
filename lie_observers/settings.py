"""The base of all settings: the one source of ROS parameters, YAML keys, `--set` and their docs."""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, TypeVar, get_args, get_origin, get_type_hints

from lie_observers.errors import SettingError

T = TypeVar("T")
S = TypeVar("S", bound="Settings")

_TYPE_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def setting(
    default: T,
    description: str,
    *,
    unit: str = "",
    low: float | None = None,
    high: float | None = None,
    choices: Sequence[str] = (),
    lengths: Sequence[int] = (),
    live: bool = False,
) -> T:
    """Declare a field of type bool, int, float or str, or a tuple of one of them.

    `low` and `high` are inclusive, `lengths` lists a tuple's allowed sizes, and `live` lets a
    running node take a new value.
    """
    limits = {"low": low, "high": high, "choices": tuple(choices), "lengths": tuple(lengths)}
    return dataclasses.field(
        default=default, metadata={"description": description, "unit": unit, "live": live, **limits}
    )


@dataclass(frozen=True)
class Key:
    """One setting as users see it. `kind` is its type, or that of its items if `is_list`."""

    name: str
    kind: type
    is_list: bool
    default: Any
    description: str
    unit: str
    live: bool
    low: float | None
    high: float | None
    choices: tuple[str, ...]
    lengths: tuple[int, ...]

    def check(self, value: Any) -> Any:
        """Return `value` in this setting's type, or raise `SettingError`."""
        if not self.is_list:
            return self._check_item(value)
        items = value.tolist() if hasattr(value, "tolist") else value
        items = items if isinstance(items, list | tuple) else [items]
        if self.lengths and len(items) not in self.lengths:
            sizes = " or ".join(map(str, self.lengths))
            raise SettingError(f"{self.name} has {len(items)} values. Give it {sizes}.")
        return tuple(self._check_item(item) for item in items)

    def _check_item(self, value: Any) -> Any:
        if self.kind in (int, float):
            return self._check_number(value)
        if not isinstance(value, self.kind):
            raise self._refusal(value, _TYPE_WORDS[self.kind])
        if self.choices and value not in self.choices:
            raise self._refusal(value, "one of " + ", ".join(self.choices))
        return value

    def _check_number(self, value: Any) -> Any:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number or not abs(value) < 1e300 or (self.kind is int and value % 1):
            raise self._refusal(value, _TYPE_WORDS[self.kind])
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if not low <= value <= high:
            raise self._refusal(value, f"a value from {low:g} to {high:g} {self.unit}".rstrip())
        return self.kind(value)

    def _refusal(self, value: Any, wanted: str) -> SettingError:
        return SettingError(f"{self.name} is {value!r:.80}. Give it {wanted}.")


@dataclass(frozen=True)
class Settings:
    """A frozen dataclass of `setting` fields, checked when it is made.

    A key is `prefix` plus the field's name. A field that is itself `Settings` adds its own keys.
    """

    prefix: ClassVar[str] = ""

    def __post_init__(self) -> None:
        for name, member in self._members().items():
            if isinstance(member, Key):
                object.__setattr__(self, name, member.check(getattr(self, name)))

    @classmethod
    def declared(cls) -> dict[str, Key]:
        """Every key by name, those of nested settings too."""
        found: dict[str, Key] = {}
        for member in cls._members().values():
            found.update({member.name: member} if isinstance(member, Key) else member.declared())
        return found

    @classmethod
    def from_values(cls: type[S], values: Mapping[str, Any]) -> S:
        """Build from values by key. Keys of other settings are passed over."""
        arguments: dict[str, Any] = {}
        for name, member in cls._members().items():
            if not isinstance(member, Key):
                arguments[name] = member.from_values(values)
            elif member.name in values:
                arguments[name] = values[member.name]
        return cls(**arguments)

    def as_values(self) -> dict[str, Any]:
        """The values by key: the inverse of `from_values`."""
        found: dict[str, Any] = {}
        for name, member in self._members().items():
            value = getattr(self, name)
            found.update({member.name: value} if isinstance(member, Key) else value.as_values())
        return found

    @classmethod
    @cache
    def _members(cls) -> "dict[str, Key | type[Settings]]":
        hints = get_type_hints(cls)
        members: dict[str, Key | type[Settings]] = {}
        for field in dataclasses.fields(cls):
            hint = hints[field.name]
            is_list = get_origin(hint) is tuple
            if not is_list and issubclass(hint, Settings):
                members[field.name] = hint
            else:
                kind = get_args(hint)[0] if is_list else hint
                name = cls.prefix + field.name
                members[field.name] = Key(name, kind, is_list, field.default, **field.metadata)
        return members
