"""Time series: the rows of a vector's columns, with their stamps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.notices import Notices
from lie_observers.recordings.ordering import interpolated
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.parsing.loading import load
from lie_observers.recordings.text.quantities.vectors import Vector
from lie_observers.recordings.text.timing.time_columns import time_columns
from lie_observers.recordings.text.timing.timestamps import Timestamps

_SLOWEST_SENSOR = 0.5  # s between samples


@dataclass(frozen=True, eq=False)
class Series:
    """Stamps (n,) and values (n, k) of `vector`."""

    vector: Vector
    stamps: Stamps
    values: Array

    def at(self, other: "Series") -> Array:
        """The values at another's stamps: interpolated, and NaN in gaps and beyond the ends."""
        return interpolated(other.stamps, self.stamps, self.values)


def read_columns(
    vectors: Sequence[Vector], slowest: float, settings: InputSettings, notices: Notices
) -> list[Series]:
    """Each vector of one table in all rows that have a time, occluded ones included."""
    table = vectors[0].table
    indices = {index for vector in vectors for index in vector.indices}
    columns, times = load(table, indices, time_columns(table), notices)
    clocks = Timestamps(table, times, len(columns[min(indices)]), slowest, settings, notices)
    found = []
    for vector in vectors:
        stamps, valid = clocks.stamps(min(vector.indices))
        values = np.column_stack([columns[index] for index in vector.indices])
        if untimed := int((~valid & np.isfinite(values).all(axis=1)).sum()):
            notices.warn(
                f"untimed:{table.path}",
                f"Rows of {table.name} whose time cannot be read are left out: {untimed:,}.",
            )
        stamps, values = stamps[valid], values[valid]
        steps = np.diff(stamps)
        order = slice(None, None, -1 if (steps < 0).sum() > 2 * (steps > 0).sum() else 1)
        found.append(Series(vector, stamps[order], values[order]))  # the newest may come first
    return found


def read_sensors(
    vectors: Sequence[Vector], settings: InputSettings, notices: Notices
) -> list[Series]:
    """The readings of each vector of one table that has any."""
    found = []
    for series in read_columns(vectors, _SLOWEST_SENSOR, settings, notices):
        present = np.isfinite(series.values).all(axis=1)
        if present.any():
            # A sensor that is slower than its file lacks far more rows, and that is no fault.
            if 0 < (lacking := int((~present).sum())) < len(series.stamps) / 4:
                notices.inform(
                    f"lacking:{series.vector.label}",
                    f"{series.vector.label} lacks a number in {lacking:,} of "
                    f"{len(series.stamps):,} rows, which are left out.",
                )
            stamps = _spaced_evenly(series.stamps[present], series.vector, notices)
            found.append(Series(series.vector, stamps, series.values[present]))
        else:
            notices.warn(
                f"no_values:{series.vector.label}",
                f"{series.vector.label} is left out, since no row has all three of its axes.",
            )
    return found


def _spaced_evenly(stamps: Stamps, vector: Vector, notices: Notices) -> Stamps:
    """Where a coarse clock or a radio link gives many rows one stamp, space them evenly."""
    steps = np.diff(stamps)
    starts = np.concatenate([[0], np.flatnonzero(steps) + 1])
    if len(starts) < 3 or len(starts) > 0.7 * len(stamps):
        return stamps
    sizes = np.diff(starts, append=len(stamps))
    spans = np.diff(stamps[starts])
    # The first and last ticks, and one before a pause, are not seen whole: they get the usual rate.
    is_whole = (spans > 0) & (spans < 3 * np.median(spans))
    is_whole[0] = False
    if not is_whole.any():
        return stamps
    period = spans[is_whole].sum() / sizes[:-1][is_whole].sum()
    periods = np.append(np.where(is_whole, spans / sizes[:-1], period), period)
    begins = stamps[starts]
    begins[0] = begins[1] - round(period * sizes[0]) if spans[0] > 0 else begins[0]
    within = np.arange(len(stamps)) - np.repeat(starts, sizes)
    notices.inform(
        f"spread:{vector.table.path}",
        f"In {vector.table.name} several rows share each stamp, so they are spaced evenly.",
    )
    return np.repeat(begins, sizes) + np.rint(within * np.repeat(periods, sizes)).astype(np.int64)
