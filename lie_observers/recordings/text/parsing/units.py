"""Units as headers spell them, and what each is in SI."""

import math
import re

from lie_observers.imu_units import STANDARD_GRAVITY
from lie_observers.recordings.names import words

DEGREE = math.pi / 180

_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^{}]*)\}|<([^<>]*)>")
# In this order. A degree sign may have been lost to a wrong code page.
_SPELLINGS = [
    (re.compile(pattern), short)
    for pattern, short in (
        (r"^[?\ufffdo]+ ?/", "deg/"),
        (r"[°º˚]|degrees?|degs\b(?= ?/)|grad", "deg"),
        (r"radians?|rads(?= ?/)", "rad"),
        (r"micro|μ|µ", "u"),
        (r"milli(?!s$)", "m"),
        (r"centi", "c"),
        (r"nano(?!s$)", "n"),
        (r"seconds?|secs?|sek", "s"),
        (r"met(?:er|re)s?", "m"),
        (r"squared?", "2"),
        (r"tesla", "t"),
        (r"\bper\b|\bin\b(?=.)|[^a-z0-9]", ""),
    )
]


def _table(*entries: tuple[str, float]) -> dict[str, float]:
    return {key: scale for keys, scale in entries for key in keys.split()}


# By quantity, then by `unit_key`. The field is in µT, since only its direction is used.
SCALES = {
    "gyro": _table(
        ("rads rads1 radps rps 1s", 1.0),
        ("mrads mrads1", 1e-3),
        ("degs degs1 degps dps ds", DEGREE),
        ("mdps mdegs", DEGREE / 1000),
        ("cdegs", DEGREE / 100),
        ("degh deghr dph", DEGREE / 3600),
        ("rpm", math.tau / 60),
        ("revs", math.tau),
    ),
    "accel": _table(
        ("ms2 mss mps2 ms nkg", 1.0),
        ("g gs gee gn gforce", STANDARD_GRAVITY),
        ("mg", STANDARD_GRAVITY / 1000),
        ("cms2 gal", 1e-2),
        ("mms2", 1e-3),
        ("fts2 ftss", 0.3048),
    ),
    "mag": _table(
        ("ut", 1.0),
        ("nt", 1e-3),
        ("mt", 1e3),
        ("t", 1e6),
        ("g ga gs gauss", 100.0),
        ("mg mga mgauss", 0.1),
    ),
    "length": _table(
        ("m", 1.0), ("mm", 1e-3), ("cm", 1e-2), ("inch inches", 0.0254), ("ft feet", 0.3048)
    ),
    "angle": _table(("rad", 1.0), ("deg", DEGREE)),
    "time": _table(
        ("s", 1.0),
        ("ms millis", 1e-3),
        ("us", 1e-6),
        ("ns nanos", 1e-9),
        ("min minutes", 60.0),
    ),
}
_OTHERS = {"au", "lsb", "raw", "counts", "cal", "nounits", "localflux", "degc", "n", "v"}


def unit_key(text: str) -> str:
    """One spelling for all of m/s², m s^-2, m.s-2 and m_s2."""
    key = text.lower().replace("_", " ").strip()
    for pattern, short in _SPELLINGS:
        key = pattern.sub(short, key)
    return key


def is_unit(text: str) -> bool:
    """Whether the text is nothing but a unit."""
    key = unit_key(text)
    return key in _OTHERS or any(key in table for table in SCALES.values())


def split_brackets(label: str) -> tuple[str, list[str]]:
    """A label without its bracketed units, and those. An index or axis in brackets stays."""
    units = []

    def take(match: re.Match[str]) -> str:
        inner = next(group for group in match.groups() if group is not None).strip()
        if inner.isdigit() or inner.lower() in ("x", "y", "z", "w"):
            return f" {inner} "
        units.append(inner)
        return " "

    return _BRACKETS.sub(take, label), units


def scale_of(quantity: str, *labels: str) -> tuple[float, str] | None:
    """The factor to SI and the spelling of the first unit of this quantity that a label gives."""
    split = [split_brackets(label) for label in labels]
    spellings = [spelling for bare, bracketed in split for spelling in (*bracketed, bare)]
    spellings += [text.rpartition(",")[2] for text in spellings if "," in text]
    for bare, _ in split:
        # Unbracketed, a unit is some words after the first: the most words, then the last.
        parts = words(bare.replace("°", " deg "))
        for length in (4, 3, 2, 1):
            starts = range(len(parts) - length, 0, -1)
            spellings += (" ".join(parts[start : start + length]) for start in starts)
    for spelling in spellings:
        if scale := SCALES[quantity].get(unit_key(spelling)):
            return scale, spelling.strip()
    return None
