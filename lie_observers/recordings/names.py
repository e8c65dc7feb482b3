"""Matching the names of topics, frames, files and columns by their words."""

import re
from collections.abc import Callable, Iterable
from itertools import takewhile
from typing import Any, TypeVar

T = TypeVar("T")

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+")
_WHEELS = {"wheel", "wheels", "encoder", "encoders", "diff", "controller"}
_MOTION_CAPTURE = re.compile(
    r"mo_?cap|vicon|opti_?track|vrpn|qualisys|nat_?net|nokov|phase_?space|motion_capture"
    r"|ground_?truth|rigid_?bod|(?<![a-z])(truth|gt|qtm|motive|omc)(?![a-z])"
)


def words(name: str) -> list[str]:
    """The lower-case words and numbers of a name, split at punctuation and at capitals."""
    return [word.lower() for word in _WORD.findall(name)]


def names_motion_capture(name: str) -> bool:
    """Whether a name speaks of a motion-capture system or of ground truth."""
    return _MOTION_CAPTURE.search("_".join(words(name))) is not None


def names_wheels(name: str) -> bool:
    """Whether a name speaks of wheel odometry."""
    return not _WHEELS.isdisjoint(words(name))


def has_words(text: str, phrase: str) -> bool:
    """Whether the words of `phrase` stand together in `text`."""
    return f" {' '.join(words(phrase))} " in f" {' '.join(words(text))} "


def shared_prefix(first: str, second: str) -> int:
    """How many words two names begin with in common."""
    pairs = zip(words(first), words(second), strict=False)
    return sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def best(items: Iterable[T], rank: Callable[[T], Any]) -> list[T]:
    """Those that rank highest: several where there is a tie."""
    ranked = [(rank(item), item) for item in items]
    top = max((value for value, _ in ranked), default=None)
    return [item for value, item in ranked if value == top]


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names for a message, cut short where they are many."""
    found = [name if len(name) <= 80 else name[:77] + "..." for name in names]
    rest = f" and {len(found) - most} more" if len(found) > most else ""
    return ", ".join(found[:most]) + rest
