"""The rigid bodies of a table, as trajectories."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.names import names_motion_capture, words
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.parsing.table import Table
from lie_observers.recordings.text.parsing.units import DEGREE, SCALES, scale_of
from lie_observers.recordings.text.quantities.series import Series, read_columns
from lie_observers.recordings.text.quantities.vectors import Vector
from lie_observers.samples import NANOSECONDS, Trajectory

_FORMS = ("quaternion", "rotation", "euler", "matrix")  # the least ambiguous first
_NO_NAME = re.compile(
    r"^global angle |^(?:rigid body|bone|rotation|position|[0-9a-f]{32}|\d+|name|type|id|parent)$",
    re.IGNORECASE,
)
_REFERENCE = {"ref", "reference", "true", "opt", "optical"}
_MOTIVE = re.compile(r"(?i)rotation type\W+(\w+)")
_QUALISYS = re.compile(r"(?i)no_of_(bodies|cameras)")
_LENGTHS = re.compile(r"(?im)^.{0,400}?(?:length |position )units?[\s\"':=,;]+(\w+)")
_TOP_SPEED = 50.0  # m/s: a body that usually moves faster than this is measured in mm


@dataclass(frozen=True, eq=False)
class Body:
    """An orientation, with the position that stands beside it if there is one."""

    name: str
    orientation: Vector
    position: Vector | None

    @property
    def table(self) -> Table:
        """The table that holds it."""
        return self.orientation.table

    @property
    def label(self) -> str:
        """For messages."""
        return self.table.name + ("" if self.name == self.table.path.stem else f": {self.name}")

    @property
    def vectors(self) -> list[Vector]:
        """Its columns."""
        return [self.orientation, *([self.position] if self.position else [])]

    def is_captured(self, has_sensors: bool) -> bool:
        """Whether the file says that this is motion capture, and not a sensor's own estimate."""
        table, name = self.table, self.orientation.name
        if names_motion_capture(name) or not _REFERENCE.isdisjoint(words(name)):
            return True
        is_export = (
            table.section or _MOTIVE.search(table.preamble) or _QUALISYS.search(table.preamble)
        )
        return not has_sensors and bool(is_export or names_motion_capture(table.path.stem))


def find_bodies(vectors: Sequence[Vector]) -> list[Body]:
    """The bodies among one table's vectors. Each keeps only the best form of its orientation."""
    positions = [vector for vector in vectors if vector.quantity in ("position", "")]
    bodies: dict[object, Body] = {}
    for orientation in sorted(
        (vector for vector in vectors if vector.quantity in _FORMS),
        key=lambda vector: _FORMS.index(vector.quantity),
    ):
        closeness = partial(_closeness, orientation)
        position = max(positions, key=closeness, default=None)
        if position and position.stem and not position.quantity and closeness(position)[-1] < -1:
            position = None  # a vector of an unknown name is a position only right beside it
        name = _name(orientation, position)
        bodies.setdefault((name, position), Body(name, orientation, position))
    return list(bodies.values())


def read_body(body: Body, settings: InputSettings, notices: Notices) -> Trajectory:
    """Occluded rows are NaN or zero, as in the file."""
    slowest = 1.0 if body.table.has_header and body.orientation.stem != "q" else 4.0
    orientations, *rest = read_columns(body.vectors, slowest, settings, notices)
    stamps = orientations.stamps
    quaternions = _quaternions(body, orientations.values, settings, notices)
    positions = np.zeros((len(stamps), 3))
    if rest and len(rest[0].stamps) == len(stamps):
        positions = in_metres(rest[0], settings, notices)
    if not any((np.linalg.norm(each, axis=1) > 0).any() for each in (quaternions, positions)):
        raise InputError(
            f"{body.name} is hidden in every row of {body.table.path}. Export a take in which it "
            "is tracked."
        )
    return Trajectory(stamps, positions, quaternions)


def in_metres(positions: Series, settings: InputSettings, notices: Notices) -> Array:
    """The values, converted from the unit that is set, stated or evident from the speed."""
    seconds = (positions.stamps - positions.stamps[0]) / NANOSECONDS
    return positions.values * _metres(
        positions.vector, seconds, positions.values, settings, notices
    )


def _closeness(orientation: Vector, position: Vector) -> tuple[int, ...]:
    """How well a position goes with an orientation. The last is minus their distance in columns."""
    own, other = orientation.column.above, position.column.above
    is_same_body = own[1:] == other[1:] and (len(own) != 1 or own == other)
    shared = set(words(orientation.name)) & set(words(position.name)) - {"euler"}
    gap = min(abs(a - b) for a in position.indices for b in orientation.indices)
    return is_same_body, len(shared), bool(position.quantity), -gap


def _name(orientation: Vector, position: Vector | None) -> str:
    if orientation.table.only:
        return orientation.table.only[1]
    spans = (_NO_NAME.sub("", text) for text in reversed(orientation.column.above))
    forms = r"\b(q|r|p|t|quat\w*|rot\w*|euler|ori\w*|pos\w*|trans\w*|mat\w*|deg|rad|mm?)\b"
    stems = (re.sub(forms, "", vector.stem).strip() for vector in (orientation, position) if vector)
    name = next(filter(None, (*spans, *stems)), orientation.table.path.stem)
    subject, _, segment = name.partition(":")
    return subject if subject == segment else name


def _quaternions(body: Body, values: Array, settings: InputSettings, notices: Notices) -> Array:
    from scipy.spatial.transform import Rotation

    vector, table = body.orientation, body.table
    if vector.quantity == "quaternion":
        if "4" in vector.axes:
            raise InputError(
                f"{vector.label} is a quaternion numbered 1 to 4, whose scalar may be the first or "
                "the last. Name its columns qw, qx, qy and qz in input.columns."
            )
        _check_norms(vector, values)
        if not table.has_header and vector.indices[3] < vector.indices[0]:
            notices.inform(
                f"scalar_first:{table.path}",
                f"{table.name} has no header, and is read in EuRoC's order: time, x, y, z, qw, qx, "
                "qy, qz. If it has another, name the columns in input.columns.",
            )
        return values
    valid = np.isfinite(values).all(axis=1)
    quaternions = np.full((len(values), 4), np.nan)
    if vector.quantity == "matrix":
        matrices = np.nan_to_num(values).reshape(-1, 3, 3).clip(-2, 2)
        valid &= np.abs(np.linalg.det(matrices) - 1) < 0.1
        if valid.any():
            quaternions[valid] = Rotation.from_matrix(matrices[valid]).as_quat()
        return quaternions
    if not valid.any():
        return quaternions
    motive, qualisys = _MOTIVE.search(table.preamble), _QUALISYS.search(table.preamble)
    stated = vector.scale("angle")
    is_degrees = motive or qualisys or np.abs(values[valid]).max() > 2 * np.pi + 0.01
    angles = values[valid] * (stated[0] if stated else DEGREE if is_degrees else 1.0)
    form = settings.rotation
    if form == "auto" and motive and sorted(motive[1].lower()) == ["x", "y", "z"]:
        form = motive[1].lower()
    elif form == "auto" and motive and motive[1].lower() == "quaternion":
        raise InputError(f"{vector.label} is a quaternion that lacks a column. Export it again.")
    elif form == "auto":
        form = "xyz" if qualisys else "zyx" if vector.quantity == "euler" else "helical"
        meaning = "a rotation vector" if form == "helical" else f"intrinsic {form} Euler angles"
        notices.inform(
            f"rotation:{table.path}",
            f"{vector.label} and its other axes are read as {meaning}, in "
            f"{stated[1] if stated else 'deg' if is_degrees else 'rad'}. If they are other "
            "angles, set input.rotation.",
        )
    if form == "helical":
        quaternions[valid] = Rotation.from_rotvec(angles).as_quat()
    else:
        ordered = angles[:, ["xyz".index(axis) for axis in form]]
        quaternions[valid] = Rotation.from_euler(form.upper(), ordered).as_quat()
    return quaternions


def _check_norms(vector: Vector, quaternions: Array) -> None:
    """Any constant norm will do, since some sensors give quaternions in counts."""
    norms = np.linalg.norm(quaternions, axis=1)
    norms = norms[norms > 0]
    if len(norms) and np.mean(np.abs(norms / np.median(norms) - 1) < 0.02) < 0.5:
        raise InputError(
            f"{vector.label} and its other axes are no quaternion, since their norm varies. Name "
            "the columns in order, as in --set input.columns=time,x,y,z,qw,qx,qy,qz"
        )


def _metres(
    vector: Vector, seconds: Array, positions: Array, settings: InputSettings, notices: Notices
) -> float:
    if settings.length_unit != "auto":
        return SCALES["length"][settings.length_unit]
    preamble = vector.table.preamble
    declared = _LENGTHS.search(preamble)
    if stated := [unit[0] for axis in range(3) if (unit := vector.scale("length", axis))]:
        return statistics.mode(stated)
    if unit := declared and scale_of("length", declared[1]):
        return unit[0]
    if vector.table.section or _QUALISYS.search(preamble):
        return 1e-3
    with np.errstate(all="ignore"):
        speeds = np.linalg.norm(np.diff(positions, axis=0), axis=1) / np.diff(seconds)
    speeds = speeds[np.isfinite(speeds)]
    if not len(speeds) or np.percentile(speeds, 80) < _TOP_SPEED:
        return 1.0
    notices.warn(
        f"guessed_length_unit:{vector.table.path}",
        f"{vector.label} has no unit, and moves too fast for metres, so it is taken as mm. "
        "If that is wrong, set input.length_unit, or input.truth_length_unit for a truth.",
    )
    return 1e-3
