"""Truths of positions alone, as a total station or a GNSS receiver gives them.

Such a trajectory has quaternions of NaN.
"""

from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.autopilots.axes import enu_from_ned
from lie_observers.recordings.names import words
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.parsing.table import Table
from lie_observers.recordings.text.parsing.units import split_brackets
from lie_observers.recordings.text.quantities.column_layouts import with_names
from lie_observers.recordings.text.quantities.rigid_bodies import in_metres
from lie_observers.recordings.text.quantities.series import read_columns
from lie_observers.recordings.text.quantities.vectors import Vector, find_vectors
from lie_observers.samples import Trajectory

_SEMI_MAJOR_AXIS = 6_378_137.0  # m, of WGS 84
_FLATTENING = 1 / 298.257223563
_SLOWEST = 4.0  # s between rows whose time has no unit

_EAST, _NORTH = ("east", "easting", "e"), ("north", "northing", "n")
_UP = ("up", "u", "height", "elevation", "altitude", "alt", "h", "z")
# By kind, the names that each of three columns may have.
_NAMED = {
    "enu": (_EAST, _NORTH, _UP),
    "ned": (_NORTH, _EAST, ("down", "d")),
    "geodetic": (("latitude", "lat"), ("longitude", "lon", "long", "lng"), _UP),
}
_NO_MEANING = {"field", "gps", "gnss", "pos", "position", "m", "mm", "deg", "ellipsoidal", "msl"}


def read_positions(table: Table, settings: InputSettings, notices: Notices) -> Trajectory | None:
    """The one position in a table that has no orientation, or None if it has none."""
    if not table.has_header and all(len(list(filter(None, row))) <= 4 for row in table.sample):
        named = with_names(table, ("time", "x", "y", "z")[: len(table.columns)])
        table = replace(named, has_header=False)
    vector = None if table.section else _cartesian(table) or _surveyed(table)
    if vector is None:
        return None
    series = read_columns([vector], _SLOWEST, settings, notices)[0]
    if vector.quantity != "geodetic":
        positions = in_metres(series, settings, notices)
    elif np.mean(np.abs(series.values[:, 0]) > 90) > 0.5:
        raise InputError(f"{vector.label} is beyond 90. Give latitude and longitude in degrees.")
    else:
        positions = geodetic_to_enu(series.values)
    if vector.quantity == "ned":
        positions = enu_from_ned(positions)
    return Trajectory(series.stamps, positions, np.full((len(positions), 4), np.nan))


def geodetic_to_enu(fixes: Array) -> Array:
    """East, north and up in m, from rows of latitude and longitude in degrees and height in m.

    The origin is on the ellipsoid, below the median fix. A row with no fix (0, 0) becomes NaN.
    """
    with np.errstate(invalid="ignore"):
        valid = (np.abs(fixes) <= [90, 360, 1e8]).all(axis=1) & fixes[:, :2].any(axis=1)
    local = np.full(fixes.shape, np.nan)
    if valid.any():
        known = fixes[valid]
        origin = known[np.argsort(known[:, 0])[len(known) // 2]] * [1, 1, 0]
        up = _normals(origin[None])[0]
        east = np.array([-np.sin(np.radians(origin[1])), np.cos(np.radians(origin[1])), 0.0])
        axes = np.array([east, np.cross(up, east), up])
        local[valid] = (_earth_centred(known) - _earth_centred(origin[None])) @ axes.T
    return local


def _normals(fixes: Array) -> Array:
    latitude, longitude = np.radians(fixes[:, :2]).T
    level = np.cos(latitude)
    return np.column_stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)])


def _earth_centred(fixes: Array) -> Array:
    normals, squared_eccentricity = _normals(fixes), _FLATTENING * (2 - _FLATTENING)
    radius = _SEMI_MAJOR_AXIS / np.sqrt(1 - squared_eccentricity * normals[:, 2:] ** 2)
    return normals * (radius * [1, 1, 1 - squared_eccentricity] + fixes[:, 2:])


def _cartesian(table: Table) -> Vector | None:
    vectors = [v for v in find_vectors(table)[0] if v.quantity in ("position", "")]
    named = [vector for vector in vectors if vector.quantity or not vector.stem]
    found = named or [vector for vector in vectors if vector.axes[0] == "x"]
    if len(found) > 1:
        raise InputError(
            f"{table.path} has several positions and no orientation. Name the one to use, and _ "
            "for each other column, as in --set input.columns=time,x,y,z,_,_,_"
        )
    return found[0] if found else None


def _surveyed(table: Table) -> Vector | None:
    names = [
        " ".join(word for word in words(split_brackets(c.name)[0]) if word not in _NO_MEANING)
        for c in table.columns
    ]
    for kind, axes in _NAMED.items():
        found = [[names.index(name) for name in axis if name in names] for axis in axes]
        if all(found):
            return Vector(table, kind, ("x", "y", "z"), tuple(at[0] for at in found), kind, kind)
    return None
