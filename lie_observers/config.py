"""Settings from YAML in ROS parameter format and from `--set`, checked against the known keys."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from lie_observers.errors import InputError, SettingError
from lie_observers.settings import Key, S

EVERY_NODE = "/**"
FORMAT_VERSION = 1
_PARAMETERS = "ros__parameters"
_VERSION_KEY = "settings_format"
_MOST_LEVELS = 16
_MOST_KEYS = 10_000
# Declared by ROS itself for every node.
_ROS_KEYS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


@dataclass(frozen=True)
class Config:
    """Checked values by key, in sections by node name. `overrides` beat every section."""

    sections: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    overrides: Mapping[str, Any] = field(default_factory=dict)

    def values(self, node: str) -> dict[str, Any]:
        """What a node gets: the section for every node, then its own, then the overrides."""
        own = self.sections.get(node, {})
        return {**self.sections.get(EVERY_NODE, {}), **own, **self.overrides}

    def settings(self, kind: type[S], node: str = EVERY_NODE) -> S:
        """Settings as the node of this name would have them."""
        return kind.from_values(self.values(node))

    def with_overrides(self, values: Mapping[str, Any]) -> "Config":
        """A copy in which `values` beat everything."""
        return Config(self.sections, {**self.overrides, **values})

    def with_defaults(self, values: Mapping[str, Any]) -> "Config":
        """A copy in which `values` hold wherever nothing else is set."""
        shared = {**values, **self.sections.get(EVERY_NODE, {})}
        return Config({**self.sections, EVERY_NODE: shared}, self.overrides)


def load_config(
    known: Mapping[str, Key], files: Iterable[Path] = (), assignments: Iterable[str] = ()
) -> Config:
    """Read parameter files, of which later ones win, and `key=value` assignments."""
    sections: dict[str, dict[str, Any]] = {}
    for path in files:
        try:
            for node, values in _sections(_read_yaml(path)).items():
                sections.setdefault(node, {}).update(check_values(known, values))
        except SettingError as error:
            raise SettingError(f"{path}: {error}") from None
    return Config(sections, check_values(known, dict(map(_assignment, assignments))))


def preset_files() -> dict[str, Path]:
    """The shipped parameter files by name: `config/` in a checkout, under `share/` if installed."""
    above = Path(__file__).resolve().parents[1:]
    for folder in (above[0] / "config", *(p / "share/lie_observers/config" for p in above)):
        if (folder.parent / "package.xml").is_file():
            return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
    return {}


def check_values(known: Mapping[str, Key], values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values in their keys' types. An unknown key is refused, naming the nearest."""
    checked = {}
    for name, value in values.items():
        if name in known:
            checked[name] = known[name].check(_from_text(known[name], value))
        elif name == _VERSION_KEY:
            if str(value) != str(FORMAT_VERSION):
                raise SettingError(
                    f"{name} is {value}, and this version reads {FORMAT_VERSION}. "
                    "Upgrade lie_observers."
                )
        elif name.startswith(_ROS_KEYS):
            checked[name] = _scalar(value)
        else:
            raise SettingError(f"There is no setting {name}. Did you mean {_nearest(name, known)}?")
    return checked


def parameter_file_text(sections: Mapping[str, Mapping[str, Any]]) -> str:
    """YAML that ROS and `load_config` both read, from values by key in sections by node name."""
    document = {
        node: {_PARAMETERS: {_VERSION_KEY: FORMAT_VERSION, **_for_ros(values)}}
        for node, values in sections.items()
    }
    return yaml.dump(document, Dumper=_RosDumper, sort_keys=False, allow_unicode=True, width=10_000)


class _Text(str):
    """A string value. ROS reads a bare `y` or `1e3` as another type, so these are quoted."""


class _RosDumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


_RosDumper.add_representer(
    _Text, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)


def _for_ros(values: Mapping[str, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, tuple | list):
            return [plain(item) for item in value]
        value = value.item() if hasattr(value, "item") else value
        return _Text(value) if isinstance(value, str) else value

    # ROS cannot tell the type of an empty list.
    return {name: plain(value) for name, value in values.items() if plain(value) != []}


def _read_yaml(path: Path) -> Any:
    try:
        # Every scalar stays text until its key's type is known: `1e-3` is a number, `no` a name.
        return yaml.load(path.read_text(encoding="utf-8-sig"), Loader=yaml.BaseLoader)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (yaml.YAMLError, RecursionError) as error:
        cause = " ".join(str(error).split())
        raise SettingError(f"This is not valid YAML: {cause}. Mend that place.") from None


def _sections(document: Any) -> dict[str, dict[str, Any]]:
    if document is None:
        return {}
    if not isinstance(document, dict):
        raise SettingError("The file holds no 'key: value' lines. Write one setting a line.")
    sections: dict[str, dict[str, Any]] = {}
    for path, value in _leaves(document):
        node, keys = EVERY_NODE, path
        if _PARAMETERS in path:
            split = path.index(_PARAMETERS)
            name = "/".join(path[:split]).rstrip("/").rpartition("/")[2]
            node, keys = (EVERY_NODE if name in ("", "*", "**") else name), path[split + 1 :]
        if keys:
            sections.setdefault(node, {})[".".join(keys)] = value
    return sections


def _leaves(document: Mapping[str, Any]) -> list[tuple[tuple[str, ...], Any]]:
    leaves = []
    waiting: list[tuple[tuple[str, ...], Any]] = [((), document)]
    for path, value in waiting:
        if len(path) > _MOST_LEVELS or len(waiting) > _MOST_KEYS:
            raise SettingError(
                f"The file has more than {_MOST_LEVELS} levels or {_MOST_KEYS} keys. "
                "Check that it is a parameter file."
            )
        if isinstance(value, dict):
            waiting.extend(((*path, key.strip()), item) for key, item in value.items())
        else:
            leaves.append((path, value))
    return leaves


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise SettingError(f"--set {text} has no value. Write --set key=value.")
    return name.strip().rstrip(":"), value.strip()


def _from_text(key: Key, value: Any) -> Any:
    if key.is_list and isinstance(value, str):
        value = [word.strip(" '\"") for word in value.strip("[]").split(",") if word.strip()]
    if isinstance(value, list) and any(isinstance(item, list | dict) for item in value):
        raise SettingError(f"{key.name} holds a nested list. Write its values in one flat list.")
    if key.kind is str:
        return value
    return [_scalar(item) for item in value] if isinstance(value, list) else _scalar(value)


def _scalar(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    word = value.strip().lower()
    if word in ("true", "yes", "on", "false", "no", "off"):
        return word in ("true", "yes", "on")
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return value


def _nearest(name: str, known: Iterable[str]) -> str:
    def likeness(candidate: str) -> float:
        spellings = (candidate, candidate.rpartition(".")[2])
        return max(difflib.SequenceMatcher(None, name.lower(), s).ratio() for s in spellings)

    return max(known, key=likeness)
