"""Which columns make a vector, and what quantity it is, by the words and units of the header."""

import re
from dataclasses import dataclass, field

from lie_observers.recordings.names import words
from lie_observers.recordings.text.parsing.axes import stem_and_axis
from lie_observers.recordings.text.parsing.table import Column, Table
from lie_observers.recordings.text.parsing.units import scale_of, split_brackets, unit_key

SENSORS = ("gyro", "accel", "gravity", "mag")

_IGNORED = re.compile(
    r"bias|covar|\bcov\b|varian|\bstd|sigma|offset|uncert|accura|error|resid|delta|\binc\b|integr"
    r"|clip|set ?point|desired|target|command|\bcmd\b|marker|^b [wag]\b|^d [qv]\b|jerk|temp\b"
    r"|ang(ular)? ?acc|(?<!g )(?<!specific )\bforce|torque|moment|drift"
    r"|time series|\btime$|stamp$|scale\b|\bcop\b"
)
# The first that fits counts. Each is searched in a name's words, joined by spaces.
_WORDS = [
    (quantity, re.compile(pattern))
    for quantity, pattern in (
        ("gyro", r"gyr|giro|[iy]rosko|omega|rate of turn|turn rate|euler (rate|speed)"),
        ("gyro", r"ang(ular|le)? ?(vel|rate|speed)|rot(ation(al)?)? ?(rate|vel|speed)"),
        ("gyro", r"twist angular|drehrate|winkelgeschw|angulaire|angolare|velocidade? angular"),
        ("gyro", r"角速度|陀螺|ジャイロ|자이로|гироскоп|углов"),
        ("accel", r"acc.*\b(with|without|incl\w*|excl\w*|no) grav"),
        ("gravity", r"grav"),
        (
            "accel",
            r"acc|ac[eé]l|beschl|versnel|przysp|specific force|g ?force|加速|가속|ускор|акселер",
        ),
        ("mag", r"mag(?!nitude|e)|compass|磁|자기|магнит"),
        ("quaternion", r"quat|四元"),
        ("other", r"veloc|\bvel\b|speed|twist|gps|gnss|ecef"),
        ("matrix", r"\bmat\b|matrix|dcm"),
        ("position", r"\bpos\b|position|\btrans(?!form)|\bloc\b|location|位置"),
        ("euler", r"euler|角度"),
        ("rotation", r"\bori|\brot|attitude|\batt\b|helical|^angles?\b"),
    )
]
_SYMBOLS = {
    "gyro": {"g", "w", "as", "gy", "ω", "rate", "angular", "av"},
    "accel": {"a", "f", "gf", "ac", "alpha", "la"},
    "mag": {"m", "h", "b"},
    "quaternion": {"q"},
    "position": {"p", "t"},
    "rotation": {"r"},
    "other": {"v"},
}
_FOREIGN_UNITS = {"n", "nm", "nmm", "v", "mv", "m", "mm"}
_ORDERS = {  # of the axes x, y, z, w, or of a matrix's entries by rows
    frozenset(axes): axes
    for axes in (
        ("x", "y", "z"),
        ("0", "1", "2"),
        ("1", "2", "3"),
        ("x", "y", "z", "w"),
        ("1", "2", "3", "0"),
        ("x", "y", "z", "0"),
        ("2", "3", "4", "1"),
        tuple("012345678"),
        tuple(f"{row}{column}" for row in "012" for column in "012"),
        tuple(f"{row}{column}" for row in "123" for column in "123"),
    )
}


@dataclass(frozen=True, eq=False)
class Vector:
    """Columns in the order x, y, z, w. `name` has all that the file says about them."""

    table: Table
    quantity: str
    axes: tuple[str, ...]
    indices: tuple[int, ...]
    stem: str
    name: str

    @property
    def column(self) -> Column:
        """The first."""
        return self.table.columns[self.indices[0]]

    @property
    def label(self) -> str:
        """For messages."""
        column = self.column
        own = column.name if self.stem else " ".join([*column.above[:1], column.name]).strip()
        return f"{self.table.name}: {own}"

    def scale(self, quantity: str, axis: int = 0) -> tuple[float, str] | None:
        """The factor to SI, and the unit, as the header or the cells give it."""
        return scale_of(quantity, *_unit_labels(self.table, self.indices[axis]))


@dataclass
class _Group:
    stem: tuple[str, ...]
    span: str
    members: dict[str, int] = field(default_factory=dict)


def find_vectors(table: Table) -> tuple[list[Vector], list[str]]:
    """The vectors of known quantities, and remarks on those that lack an axis."""
    vectors, remarks = [], []
    for group in _groups(table):
        first = min(group.members.values())
        column = table.columns[first]
        quantity = _quantity(table, group, first)
        order = _ORDERS.get(frozenset(group.members))
        if order is None:
            if quantity in (*SENSORS, "position") and len(group.members) == 2:
                remarks.append(f"has only two axes of {column.name}")
            continue
        quantity = _by_size(quantity, order)
        if quantity != "other":
            stem = " ".join(group.stem)
            name = " ".join([*reversed(column.above), stem, *column.below])
            indices = tuple(group.members[axis] for axis in order)
            vectors.append(Vector(table, quantity, order, indices, stem, name))
    return vectors, remarks


def quantity_named(text: str) -> str:
    """The quantity that some words speak of, `other` for one that is not used, else empty."""
    spaced = " ".join(words(text))
    if _IGNORED.search(spaced):
        return "other"
    return next((quantity for quantity, pattern in _WORDS if pattern.search(spaced)), "")


def _parts(table: Table) -> list[tuple[tuple[str, ...], str]]:
    """Each column's stem and axis."""
    parts = [stem_and_axis(column.name) for column in table.columns]
    for at, (stem, axis) in enumerate(parts):
        if [each[:1] for each, _ in parts[at : at + 3]] == [("p",), ("q",), ("r",)] and not axis:
            parts[at : at + 3] = [(("omega",), letter) for letter in "xyz"]  # an aircraft's rates
        elif axis.isdecimal() and "".join(stem[-1:]).isdecimal() and stem[0].startswith("mat"):
            parts[at] = stem[:-1], stem[-1] + axis  # Mat[1][2]
    return parts


def _groups(table: Table) -> list[_Group]:
    groups: list[_Group] = []
    latest: dict[tuple[tuple[str, ...], str], _Group] = {}
    previous: _Group | None = None
    for index, (column, (stem, axis)) in enumerate(zip(table.columns, _parts(table), strict=True)):
        span = "" if _quantity_of_stem(stem) else "/".join(column.above)
        # A bare axis carries on the vector before it, as in `Body X, Y, Z`.
        carries_on = previous and not stem and [*previous.members, axis] in (["x", "y"], [*"xyz"])
        group = previous if carries_on else latest.get((stem, span))
        if axis and (group is None or axis in group.members):
            group = latest[stem, span] = _Group(stem, span)
            groups.append(group)
        if axis and group:
            group.members[axis] = index
        previous = group if axis else None
    return groups


def _quantity_of_stem(stem: tuple[str, ...]) -> str:
    if named := quantity_named(" ".join(stem)):
        return named
    letters = [word for word in stem if not word.isdecimal()]
    for symbol in ("".join(letters), *letters[:1], *letters[-1:]):
        for quantity, symbols in _SYMBOLS.items():
            if symbol in symbols:
                return quantity
    return ""


def _quantity(table: Table, group: _Group, first: int) -> str:
    """By the name, then what spans it, then its unit, then the name of its rows or file."""
    column = table.columns[first]
    bracketed = (text for label in _unit_labels(table, first) for text in split_brackets(label)[1])
    units = [*(f"({text})" for text in bracketed), *column.below]
    fits = [kind for kind in ("gyro", "accel", "mag", "length") if scale_of(kind, *units)]
    above = [quantity_named(text) for text in column.above]
    if any("marker" in text.lower() for text in column.above):
        return "other"
    if quantity := _quantity_of_stem(group.stem):
        if quantity_named(" ".join(group.stem)) in SENSORS:
            return quantity
        # One letter says little: `Fx` in N is a force plate's.
        if quantity in SENSORS and any(unit_key(text) in _FOREIGN_UNITS for text in units):
            return "other"
        if fits == ["gyro"] and quantity != "other":
            return "gyro"
        return "gravity" if quantity == "gyro" and "accel" in fits else quantity
    remarks = [quantity_named(text) for text in split_brackets(column.name)[1]]
    outer = [quantity_named(table.only[1]) if table.only else "", quantity_named(table.path.stem)]
    if quantity := next(filter(None, [*above, *remarks]), ""):
        return quantity
    if "length" in fits:
        return "position"
    if outer[0] in SENSORS and not fits:
        return outer[0]
    if not group.stem or fits:
        for quantity in outer:
            if quantity in SENSORS and (not fits or quantity.replace("gravity", "accel") in fits):
                return quantity
    is_speed = any(text.replace(" ", "").strip("()") in ("m/s", "ms^-1") for text in units)
    return fits[0] if fits and not is_speed else ""


def _unit_labels(table: Table, index: int) -> list[str]:
    column = table.columns[index]
    return [column.name, *column.below, *column.above[:1], f"({table.unit_in_cells(index)})"]


def _by_size(quantity: str, order: tuple[str, ...]) -> str:
    """An orientation's form shows in its number of columns."""
    if len(order) == 3:
        return "other" if quantity in ("quaternion", "matrix") else quantity
    if quantity in ("rotation", "quaternion", "matrix") or (not quantity and "w" in order):
        return "quaternion" if len(order) == 4 else "matrix"
    return "other"
