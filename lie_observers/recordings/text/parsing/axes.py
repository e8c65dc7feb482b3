"""A column's name as a stem and an axis: `Gyr_X`, `gx`, `xgyro`, `gyro_rad[0]`, `X Axis (g)`."""

import re
from collections.abc import Callable

from lie_observers.recordings.names import words
from lie_observers.recordings.text.parsing.units import is_unit, split_brackets

AXES = "xyzw"
ANGLES = {"roll": "x", "pitch": "y", "yaw": "z"}

_LETTERS = dict(zip(AXES, AXES, strict=True)) | {"real": "w", "scalar": "w"}
_QUATERNION_LETTERS = {"i": "x", "j": "y", "k": "z"}
_FILLERS = {"axis", "element", "component", "field", "value", "values", "val", "data", "achse"}
_SENSOR = re.compile(r"gyr|acc|mag|omega|rate|quat|pos|rot|grav|ori|ang|comp|tra|eul")

_Split = tuple[tuple[str, ...], str]
_Found = list[_Split]


def stem_and_axis(label: str) -> _Split:
    """The axis is x, y, z, w, an index, or empty where the name has none."""
    bare, bracketed = split_brackets(label)
    parts = words(bare)
    if is_unit(bare):
        return tuple(parts), ""
    stem, axis = _split(parts, _by_letter, _by_fused_letter, _by_angle, _by_index, _before_frame)
    for remark in bracketed if not axis else ():  # as in `Gyro (X axis, deg/s)`
        inner, letter = _split(words(remark.partition(",")[0]), _by_letter)
        if letter:
            return stem + inner, letter
    return stem, axis


def _split(parts: list[str], *finders: Callable[[list[str], int], _Found]) -> _Split:
    for find in finders:
        # The last one counts, but w is the axis only where no other letter is: `w_RS_S_x`.
        found = [
            (axis != "w", at, rest, axis)
            for at in range(len(parts))
            for rest, axis in find(parts, at)
        ]
        if found:
            _, at, rest, axis = max(found)
            stem = (*parts[:at], *rest, *parts[at + 1 :])
            return tuple(word for word in stem if word not in _FILLERS), axis
    return tuple(parts), ""


def _by_letter(parts: list[str], at: int) -> _Found:
    is_quaternion = any(part == "q" or part.startswith("quat") for part in parts)
    letters = _LETTERS | _QUATERNION_LETTERS if is_quaternion else _LETTERS
    # In `w1` the letter is the quantity.
    is_symbol = parts[at] == "w" and at == 0 and parts[1:2] and parts[1].isdigit()
    return [((), letters[parts[at]])] if parts[at] in letters and not is_symbol else []


def _by_fused_letter(parts: list[str], at: int) -> _Found:
    word = parts[at]
    if word.endswith((*ANGLES, "ity", "ncy", "raw", "max", "idx")):
        return []
    if word in ("qi", "qj", "qk", "qr", "qs"):
        return [(("q",), _QUATERNION_LETTERS.get(word[1], "w"))]
    if word[-1] in AXES and (1 < len(word) <= 3 or _SENSOR.search(word) or word[:-1] == "alpha"):
        return [((word[:-1],), word[-1])]
    if word[0] in "xyz" and (_SENSOR.match(word, 1) or word[1:] in ("axis", "a", "g", "m")):
        return [((word[1:],), word[0])]
    return []


def _before_frame(parts: list[str], at: int) -> _Found:
    """An axis and then b, s or v for the body, sensor or vehicle: `axb`, `Acceleration Xv`."""
    match = re.fullmatch(r"([agwfm]?)([xyz])[bsv]", parts[at])
    return [(tuple(match[1]), match[2])] if match else []


def _by_angle(parts: list[str], at: int) -> _Found:
    for name, axis in ANGLES.items():
        if parts[at].startswith(name) or parts[at].endswith(name):
            return [(("euler", *filter(None, [parts[at].replace(name, "")])), axis)]
    return []


def _by_index(parts: list[str], at: int) -> _Found:
    is_last = all(not part.isdigit() for part in parts[at + 1 :])
    if not (parts[at].isdecimal() and len(parts[at]) <= 2 and is_last and at):
        return []
    return [((), parts[at])]
