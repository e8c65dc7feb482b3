"""A log's gyro, accelerometer and magnetometer: which columns they are, and their values in SI."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.names import best, has_words, listing, words
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.quantities import unit_inference
from lie_observers.recordings.text.quantities.series import Series, read_sensors
from lie_observers.recordings.text.quantities.vectors import Vector
from lie_observers.samples import NANOSECONDS

_RAW = re.compile(r"\b(raw|uncal\w*|uncomp\w*|adc|lsb)\b")
_DERIVED = re.compile(r"\b(est\w*|filt\w*|world|earth|global|ned|enu|twist|true|truth|ref|vicon)\b")
_WITHOUT_GRAVITY = re.compile(r"\b(free|user|lin|linear|dyn|dynamic|motion)")


@dataclass(frozen=True, eq=False)
class ImuLog:
    """`accel` (n, 3) is at the stamps of `gyro`. Both are in SI, unless `ImuUnits` are set."""

    gyro: Series
    accel: Array
    mag: Series | None
    units: str
    used: list[Vector]


def read_imu(vectors: Sequence[Vector], settings: InputSettings, notices: Notices) -> ImuLog | None:
    """None where there is no gyro or no accelerometer."""
    if settings.sensor:
        named = [vector for vector in vectors if has_words(_description(vector), settings.sensor)]
        if not any(vector.quantity == "gyro" for vector in named):
            names = listing(vector.label for vector in vectors if vector.quantity == "gyro")
            raise InputError(
                f"input.sensor is {settings.sensor}, which is in no gyro's name. Give it words "
                f"from one of: {names}."
            )
        kinds = {vector.quantity for vector in named}
        vectors = named + [vector for vector in vectors if vector.quantity not in kinds]
    quantities = {vector.quantity for vector in vectors}
    if "gyro" not in quantities or quantities.isdisjoint(("accel", "gravity")):
        return None
    found: list[Series] = []
    for table in dict.fromkeys(vector.table for vector in vectors):
        found += read_sensors([v for v in vectors if v.table is table], settings, notices)
    found = _joined(found)
    gyros, accels, gravities, mags = (
        [series for series in found if series.vector.quantity == quantity]
        for quantity in ("gyro", "accel", "gravity", "mag")
    )
    if not gyros or not accels + gravities:
        return None
    gyro = _choose_gyro(gyros)
    accel, used = _choose_accel(accels, gravities, gyro, notices)
    if not np.isfinite(accel.at(gyro)).any():
        raise InputError(_no_overlap(accel, gyro))
    mag = max(mags, key=lambda series: _affinity(series, gyro), default=None)
    if mag and not np.isfinite(mag.at(gyro)).any():
        notices.warn("mag_apart", f"{_no_overlap(mag, gyro)} The magnetometer is left out.")
        mag = None
    accel, accel_unit = _accel_in_si(accel, settings, notices)
    forces = accel.at(gyro)
    directions = [forces, mag.at(gyro)] if mag else [forces]
    gyro, gyro_unit = _gyro_in_si(gyro, directions, settings, notices)
    used += [series.vector for series in (gyro, mag) if series]
    # An estimator converts from the units that are set, which must not happen twice.
    gyro = replace(gyro, values=gyro.values / settings.units.gyro_scale)
    forces = forces / abs(settings.units.accel_scale)
    return ImuLog(gyro, forces, mag, f"{gyro_unit}, {accel_unit}", used)


def _description(vector: Vector) -> str:
    only = vector.table.only
    source = f"{vector.table.columns[only[0]].name} {only[1]}" if only else ""
    return " ".join(words(f"{vector.table.path.stem} {source} {vector.name} {vector.column.name}"))


def _joined(found: list[Series]) -> list[Series]:
    """Files with the same columns whose times follow each other are parts of one log."""
    alike: dict[object, list[Series]] = {}
    for series in found:
        vector, table = series.vector, series.vector.table
        family = tuple(word for word in words(table.path.stem) if not word.isdecimal())
        layout = table.columns if vector.stem else family
        key = (vector.quantity, vector.name, vector.indices, table.only, layout)
        alike.setdefault(key, []).append(series)
    joined = []
    for parts in alike.values():
        parts.sort(key=lambda series: int(series.stamps[0]))
        if len(parts) > 1 and all(a.stamps[-1] <= b.stamps[0] for a, b in pairwise(parts)):
            stamps = np.concatenate([series.stamps for series in parts])
            values = np.vstack([series.values for series in parts])
            parts = [Series(parts[0].vector, stamps, values)]
        joined += parts
    return joined


def _preference(series: Series) -> tuple[bool, bool, bool]:
    """A live sensor before a dead one, a measurement before an estimate, calibrated before raw."""
    own = " ".join(words(series.vector.name))
    return (
        bool(series.values.any()),
        not _DERIVED.search(own),
        not _RAW.search(_description(series.vector)),
    )


def _choose_gyro(gyros: list[Series]) -> Series:
    gyros = best(gyros, _preference)
    if len({series.vector.table for series in gyros}) == 1:
        gyros = best(gyros, lambda series: "gyr" in series.vector.name.lower())
    if len(gyros) > 1:
        first, *others = (_description(series.vector).split() for series in gyros)
        own = [word for word in first if any(word not in other for other in others)] or first
        raise InputError(
            f"There are several gyros: {listing(series.vector.label for series in gyros)}. Give "
            "one recording's files, or choose by words of the name, as in "
            f"--set input.sensor={own[0]}"
        )
    return gyros[0]


def _affinity(series: Series, gyro: Series) -> tuple[object, ...]:
    """How well a sensor goes with the gyro."""
    own, gyros = (set(_description(each.vector).split()) for each in (series, gyro))
    distance = abs(min(series.vector.indices) - min(gyro.vector.indices))
    return _preference(series), len(own & gyros), -distance


def _choose_accel(
    accels: list[Series], gravities: list[Series], gyro: Series, notices: Notices
) -> tuple[Series, list[Vector]]:
    """Phones log acceleration without gravity under the same names as with it."""

    def holds_gravity(series: Series) -> bool:
        stated = series.vector.scale("accel")
        norm = np.median(np.linalg.norm(series.values, axis=1))
        return bool(norm * stated[0] > 6) if stated else unit_inference.has_gravity(series.values)

    def rank(series: Series) -> tuple[object, ...]:
        is_total = not _WITHOUT_GRAVITY.search(" ".join(words(series.vector.name)))
        return holds_gravity(series), is_total, _affinity(series, gyro)

    accel = max(accels or gravities, key=rank)
    if holds_gravity(accel) or not (accels and gravities):
        return accel, [accel.vector]
    gravity = max(gravities, key=lambda series: _affinity(series, accel))
    own, other = (series.vector.scale("accel") for series in (accel, gravity))
    total = accel.values + gravity.at(accel) * (other[0] / own[0] if own and other else 1.0)
    notices.inform(
        "gravity_added",
        f"{accel.vector.label} has no gravity in it, so {gravity.vector.label} is added.",
    )
    known = np.isfinite(total).all(axis=1)
    summed = Series(accel.vector, accel.stamps[known], total[known]) if known.any() else accel
    return summed, [accel.vector, gravity.vector]


def _no_overlap(series: Series, gyro: Series) -> str:
    spans = (
        f"{each.vector.label} runs from {each.stamps[0] / NANOSECONDS:.3f} to "
        f"{each.stamps[-1] / NANOSECONDS:.3f} s"
        for each in (series, gyro)
    )
    return f"{', and '.join(spans)}, which do not overlap. Give files that share one clock."


def _stated(series: Series, quantity: str) -> tuple[Array, str] | None:
    """Each axis may state its own unit, or only one of them that of all."""
    stated = [series.vector.scale(quantity, axis) for axis in range(3)]
    first = next(filter(None, stated), None)
    return (np.array([(each or first)[0] for each in stated]), first[1]) if first else None


def _accel_in_si(accel: Series, settings: InputSettings, notices: Notices) -> tuple[Series, str]:
    scale: Array | float
    if settings.accel_scale:
        scale, unit = settings.accel_scale, f"{settings.accel_scale:g} m/s²"
    elif stated := _stated(accel, "accel"):
        scale, unit = stated
    elif abs(settings.units.accel_scale) != 1:
        scale, unit = abs(settings.units.accel_scale), settings.units.accel_unit
    else:
        scale, unit = unit_inference.accel_scale(accel.values)
        unit = unit or f"counts of {scale:.4g} m/s²"
        if scale != 1:
            notices.warn(
                "guessed_accel_unit",
                f"{accel.vector.label} has no unit. By the size of gravity it is in {unit}, and is "
                "converted. If that is wrong, set input.accel_scale to the m/s² in one unit.",
            )
    return replace(accel, values=accel.values * scale), unit


def _gyro_in_si(
    gyro: Series, directions: list[Array], settings: InputSettings, notices: Notices
) -> tuple[Series, str]:
    scale: Array | float
    seconds = (gyro.stamps - gyro.stamps[0]) / NANOSECONDS
    fitted = unit_inference.fitted_scale(seconds, gyro.values, directions)
    remedy = "set input.gyro_scale to the rad/s in one unit, such as 0.0174533 for deg/s"
    if settings.gyro_scale:
        scale, unit = settings.gyro_scale, f"{settings.gyro_scale:g} rad/s"
    elif stated := _stated(gyro, "gyro"):
        scale, unit = stated
    elif settings.units.gyro_scale != 1:
        scale, unit = settings.units.gyro_scale, settings.units.gyro_unit
    elif found := unit_inference.gyro_scale(seconds, gyro.values, directions[0], fitted):
        scale, unit = found[0], found[1] or f"counts of {found[0]:.4g} rad/s"
        (notices.inform if scale == 1 else notices.warn)(
            "guessed_gyro_unit",
            f"{gyro.vector.label} has no unit. By the motion it is taken to be in {unit}. "
            f"If that is wrong, {remedy}.",
        )
    else:
        raise InputError(
            f"{gyro.vector.label} holds raw counts, and the motion does not tell their size. "
            f"From the sensor's data sheet, {remedy}."
        )
    if fitted and not 0.4 < (ratio := fitted / float(np.mean(scale))) < 2.5:
        notices.warn(
            "gyro_disagrees",
            f"The other sensors rotate {ratio:.3g} times as fast as {gyro.vector.label} says in "
            f"{unit}. Check input.time_unit and input.rate, or {remedy}.",
        )
    return replace(gyro, values=gyro.values * scale), unit
