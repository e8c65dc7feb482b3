"""Deserialising a message, by a standard definition or the bag's own."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from lie_observers.errors import InputError
from lie_observers.files.textfile import MAX_DOCUMENT, read_text
from lie_observers.recordings.bags import px4_messages
from lie_observers.recordings.bags.storage.container import Channel

Parser = Callable[[bytes], Any]

_STORES = {"ros1": Stores.ROS1_NOETIC, "cdr": Stores.LATEST}
_IDL_PART = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)
_FIELD_TYPE = re.compile(r"^[ \t]*(?:(\w+)/(?:msg/)?)?([A-Z]\w*)", re.MULTILINE)
# Parsing a definition is slow, and a robot's bag has hundreds of types that hold no sensor.
_PROMISING = re.compile(r"gyr|angular|acc|mag|pose|transform", re.IGNORECASE)
_standard_store = cache(get_typestore)


class UndefinedError(Exception):
    """Why a channel's messages cannot be parsed."""


def parser_for(channel: Channel, folders: Sequence[Path]) -> Parser | None:
    """None for a custom type with no field that could be used. `folders` may hold .msg files."""
    if channel.encoding not in _STORES:
        raise UndefinedError(f"is encoded as {channel.encoding}, and only ROS messages are read")
    store = _standard_store(_STORES[channel.encoding])
    if channel.type not in store.types:
        if channel.type.startswith(px4_messages.PACKAGE):
            if not px4_messages.USED_TYPES.fullmatch(channel.type):
                return None
        elif channel.definition and not _PROMISING.search(channel.definition):
            return None
        store = get_typestore(_STORES[channel.encoding])
        try:
            types = _embedded(channel) or _from_files(channel.type, folders, store.types)
            store.register({name: kind for name, kind in types.items() if name not in store.types})
            store.get_msgdef(channel.type)
        except (UndefinedError, InputError):
            raise
        except Exception as error:  # rosbags raises many kinds for a broken definition
            raise UndefinedError(f"has a definition that cannot be parsed: {error!s:.80}") from None
    read = store.deserialize_ros1 if channel.encoding == "ros1" else store.deserialize_cdr
    return partial(_parsed, read, channel.type)


def _parsed(read: Callable[[bytes, str], Any], type_name: str, data: bytes) -> Any:
    """The message, or None if its bytes do not fit its type."""
    try:
        return read(data, type_name)
    except Exception:  # the generated parsers let any error of a wrong length through
        return None


def _embedded(channel: Channel) -> dict[str, Any]:
    text = channel.definition[:MAX_DOCUMENT]
    if not _IDL_PART.match(text):
        return dict(get_types_from_msg(text, channel.type)) if text.strip() else {}
    types: dict[str, Any] = {}
    for part in _IDL_PART.split(text)[1:]:
        types.update(get_types_from_idl(part))
    return types


def _from_files(type_name: str, folders: Sequence[Path], known: Any) -> dict[str, Any]:
    types: dict[str, Any] = {}
    waiting = [type_name]
    for name in waiting:
        if name in types or name in known:
            continue
        package, _, short = name.partition("/msg/")
        path = next(filter(os.path.isfile, _candidates(package, short, folders)), None)
        if path is None:
            raise UndefinedError(
                f"is a custom type whose definition is not in the bag. Source its workspace, or "
                f"give the folder with {short or name}.msg in --set input.message_folders=FOLDER"
            )
        text = read_text(path)
        types.update(get_types_from_msg(text, name))
        fields = _FIELD_TYPE.findall(text)
        waiting += [f"{owner or package}/msg/{kind}" for owner, kind in fields if kind != "Header"]
    return types


def _candidates(package: str, name: str, folders: Sequence[Path]) -> Iterator[Path]:
    for folder in folders:
        for inner in (f"{package}/msg", f"src/{package}/msg", "msg", "."):
            yield folder / inner / f"{name}.msg"
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        yield Path(prefix, "share", package, "msg", f"{name}.msg")
