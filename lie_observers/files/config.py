"""Settings from YAML in ROS parameter format and from `--set`, checked against the known keys."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

import lie_observers
from lie_observers.errors import SettingError
from lie_observers.files.textfile import check_yaml_size, read_text
from lie_observers.settings import Key, S

EVERY_NODE = "/**"
FORMAT_VERSION = 1
_PARAMETERS = "ros__parameters"
_VERSION_KEY = "settings_format"
_PLAIN = str.maketrans("\N{NO-BREAK SPACE}“”„‘’\N{MINUS SIGN}", ' """\'\'-')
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

    def merged(self) -> dict[str, Any]:
        """The values of all sections together, for what several nodes must agree on."""
        own = (values for node, values in self.sections.items() if node != EVERY_NODE)
        layers = (self.sections.get(EVERY_NODE, {}), *own, self.overrides)
        return {name: value for values in layers for name, value in values.items()}

    def in_any_section(self, kind: type[S]) -> S:
        """Settings from `merged`."""
        return kind.from_values(self.merged())

    def with_overrides(self, values: Mapping[str, Any]) -> "Config":
        """A copy in which `values` beat everything."""
        return Config(self.sections, {**self.overrides, **values})

    def with_defaults(self, values: Mapping[str, Any]) -> "Config":
        """A copy in which `values` hold wherever nothing else is set."""
        shared = {**values, **self.sections.get(EVERY_NODE, {})}
        return Config({**self.sections, EVERY_NODE: shared}, self.overrides)


def load_config(
    known: Mapping[str, Key],
    files: Iterable[Path] = (),
    assignments: Iterable[str] = (),
    nodes: Collection[str] | None = None,
    namespace: str | None = None,
) -> Config:
    """Read parameter files, of which later ones win, and `key=value` assignments.

    Given `nodes`, a section of another name counts for every node if most of its keys are known,
    as a renamed node's are, and is else passed over as another package's. Given `namespace`, the
    sections of other namespaces are passed over too.
    """
    sections: dict[str, dict[str, Any]] = {}
    for path in files:
        try:
            for node, values in _own_sections(_sections(_read_yaml(path), namespace), known, nodes):
                section = sections.setdefault(node, {})
                # A later file wins, even with a value for every node against a node's own.
                for other in sections.values() if node == EVERY_NODE else ():
                    for name in values:
                        other.pop(name, None)
                section.update(check_values(known, values))
        except SettingError as error:
            raise SettingError(f"{path}: {error}") from None
    return Config(sections, check_values(known, dict(map(_assignment, assignments))))


def file_or_preset(path: Path) -> Path:
    """The parameter file at `path`, or else the preset of that name."""
    presets = preset_files()
    if str(path) in presets and not path.is_file():
        return presets[str(path)]
    if not path.exists():
        raise SettingError(
            f"{path} does not exist. Give a parameter file, or one of the presets: "
            f"{', '.join(presets)}."
        )
    return path


def config_folder() -> Path:
    """Where the presets are: `config/` in a checkout, and under `share/` once installed."""
    above = Path(lie_observers.__file__).resolve().parents[1:]
    folders = [above[0] / "config", *(each / "share/lie_observers/config" for each in above)]
    return next((each for each in folders if (each.parent / "package.xml").is_file()), folders[0])


def preset_files() -> dict[str, Path]:
    """The shipped parameter files by name."""
    return {path.stem: path for path in sorted(config_folder().glob("*.yaml"))}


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
    text = _as_typed_by_hand(read_text(path))
    try:
        check_yaml_size(text, str(path))
        # Every scalar stays text until its key's type is known: `1e-3` is a number, `no` a name.
        return yaml.load(text, Loader=yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        cause = " ".join(str(error).split())
        raise SettingError(f"This is not valid YAML: {cause}. Mend that place.") from None


def _as_typed_by_hand(text: str) -> str:
    """Undo what editors and pasting do: tabs and no-break spaces for spaces, and curly quotes."""

    def mend(found: re.Match[str]) -> str:
        if found[0][0] in "\"'":
            return found[0]
        return found[0].translate(_PLAIN).replace("\t", "    ")

    return re.sub(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|[^"']+""", mend, text)


def _sections(document: Any, namespace: str | None) -> dict[str, dict[str, Any]]:
    if document is None:
        return {}
    if not isinstance(document, dict):
        raise SettingError("The file holds no 'key: value' lines. Write one setting a line.")
    sections: dict[str, dict[str, Any]] = {EVERY_NODE: {}}
    for path, value in _leaves(document, ()):
        node, keys = EVERY_NODE, path
        if _PARAMETERS in path:
            split = path.index(_PARAMETERS)
            above, _, name = "/".join(path[:split]).strip("/").rpartition("/")
            if not _applies(f"{above}/**" if name == "**" else above, namespace):
                continue
            node, keys = (EVERY_NODE if name in ("", "*", "**") else name), path[split + 1 :]
        section = sections.setdefault(node, {})
        if keys:
            section[".".join(keys)] = value
    return sections


def _applies(pattern: str, namespace: str | None) -> bool:
    """Whether a section's namespace, with ROS's wildcards, holds `namespace`. None holds any."""
    if namespace is None or not pattern:
        return True
    wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    parts = (wildcards.get(part, "/" + re.escape(part)) for part in pattern.split("/") if part)
    name = "".join(f"/{part}" for part in namespace.split("/") if part)
    return re.fullmatch("".join(parts), name) is not None


def _own_sections(
    sections: dict[str, dict[str, Any]], known: Collection[str], nodes: Collection[str] | None
) -> list[tuple[str, dict[str, Any]]]:
    def is_named(node: str) -> bool:
        return nodes is None or node == EVERY_NODE or node in nodes

    def is_own(node: str) -> bool:
        keys = [key for key in sections[node] if not key.startswith((*_ROS_KEYS, _VERSION_KEY))]
        return is_named(node) or 2 * sum(key in known for key in keys) > len(keys)

    # A file with nothing of ours is checked whole, so that it cannot be passed over in silence.
    own = [node for node in sections if is_own(node)]
    own = own if any(sections[node] for node in own) else list(sections)
    own.sort(key=lambda node: node != EVERY_NODE and is_named(node))
    return [(node if is_named(node) else EVERY_NODE, sections[node]) for node in own]


def _leaves(value: Any, path: tuple[str, ...]) -> list[tuple[tuple[str, ...], Any]]:
    if not isinstance(value, dict) or (path and not value):
        return [(path, value)]
    return [leaf for key, item in value.items() for leaf in _leaves(item, (*path, key.strip()))]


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
    if (
        key.kind is float
        and isinstance(value, str)
        and not re.fullmatch(r"-?[1-9]\d*,\d{3}", value)
    ):
        value = value.replace(",", ".")  # a decimal comma, unless it could mark thousands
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
