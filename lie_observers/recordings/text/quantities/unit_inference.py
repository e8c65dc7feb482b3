"""The units of a gyro and an accelerometer whose header gives none, from gravity and the motion."""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.imu_units import STANDARD_GRAVITY
from lie_observers.recordings.text.parsing.units import DEGREE

# Each unit's factor to m/s², and the range in g that the median norm must then lie in. That of mg
# is narrow, to tell it from counts of 1024 to the g.
_ACCEL_UNITS = {
    "m/s²": (1.0, 0.7, 1.7),
    "g": (STANDARD_GRAVITY, 0.7, 1.7),
    "mg": (STANDARD_GRAVITY / 1000, 0.9, 1.015),
}
_GYRO_UNITS = {"rad/s": 1.0, "deg/s": DEGREE, "mdeg/s": DEGREE / 1000}
GYRO_RANGE = 40.0  # rad/s: beyond the 2000 deg/s at which common gyros saturate
_WINDOW = 0.25  # s over which the integrated gyro is compared with the change of a direction
_MOST_ROWS = 200_000


def has_gravity(values: Array) -> bool:
    """Whether an accelerometer's norm is steady, as it is not once gravity is removed."""
    norms = np.linalg.norm(values, axis=1)
    median = np.median(norms)
    return bool(np.median(np.abs(norms - median)) < 0.2 * median and median > 0.6)


def accel_scale(values: Array) -> tuple[float, str]:
    """The factor that makes the usual norm that of gravity, and its unit: empty for counts."""
    norm = float(np.median(np.linalg.norm(values, axis=1)))
    if not has_gravity(values) and norm < 30:
        return 1.0, "m/s²"
    for unit, (scale, low, high) in _ACCEL_UNITS.items():
        if low < norm * scale / STANDARD_GRAVITY < high:
            return scale, unit
    return (STANDARD_GRAVITY / norm, "") if norm > 30 else (1.0, "m/s²")


def fitted_scale(seconds: Array, gyro: Array, directions: list[Array]) -> float | None:
    """The least-squares factor to rad/s by which the gyro explains how the directions rotate."""
    fits = [fit for values in directions if (fit := _fit(seconds, gyro, values))]
    return max(fits)[1] if fits else None


def gyro_scale(
    seconds: Array, gyro: Array, accel: Array, fitted: float | None
) -> tuple[float, str] | None:
    """The factor to rad/s and its unit, empty for counts. None where nothing tells their size."""
    is_counts = not (gyro % 1).any() and bool(gyro.any())
    if fitted:
        for unit, scale in _GYRO_UNITS.items():
            if abs(math.log(fitted / scale)) < (0.3 if is_counts else math.log(3)):
                return scale, unit
        if is_counts:
            return fitted, ""
    peak = float(np.percentile(np.abs(gyro).max(axis=1), 99))
    if peak * DEGREE > 2 * GYRO_RANGE or (is_counts and peak > GYRO_RANGE):
        return None
    is_degrees = peak > GYRO_RANGE or _rotates_at_rest(seconds, gyro, accel)
    return (DEGREE, "deg/s") if is_degrees else (1.0, "rad/s")


def _windows(seconds: Array, values: Array) -> Array:
    """The rows as (windows, rows in `_WINDOW`, 3)."""
    step = np.median(np.diff(seconds[:_MOST_ROWS])) if len(seconds) > 1 else 0
    size = int(np.clip(_WINDOW / step, 2, 1000)) if step > 0 else 2
    count = min(len(values), _MOST_ROWS) // size
    return values[: count * size].reshape(count, size, 3)


def _fit(seconds: Array, gyro: Array, direction: Array) -> tuple[float, float] | None:
    """A fixed direction d moves as d' = -k gyro x d. The R² of that regression, and k."""
    if len(seconds) < 10:
        return None
    steps = np.diff(seconds, append=seconds[-1])
    steps = np.where((steps > 0) & (steps < _WINDOW), steps, np.nan)[:, None]
    with np.errstate(all="ignore"):
        unit = direction / np.linalg.norm(direction, axis=1, keepdims=True)
        observed = _windows(seconds, np.diff(unit, axis=0, append=unit[-1:])).sum(axis=1)
        predicted = _windows(seconds, np.cross(unit, gyro) * steps).sum(axis=1)
    known = np.isfinite(observed + predicted).all(axis=1)
    y, x = observed[known], predicted[known]
    xy, yy, xx = (y * x).sum(), (y**2).sum(), (x**2).sum()
    if len(y) < 4 or xy <= 1e-100 or yy < 1e-3 or xy**2 < 0.4 * yy * xx:
        return None
    return float(xy**2 / (yy * xx)), float(xy / xx)


def _rotates_at_rest(seconds: Array, gyro: Array, accel: Array) -> bool:
    """At rest a gyro shows tenths of a deg/s, which in rad/s would upset the accelerometer."""
    rates, forces = _windows(seconds, gyro), _windows(seconds, accel)
    if not len(rates):
        return False
    with np.errstate(all="ignore"):
        means = forces.mean(axis=1)
        norms = np.linalg.norm(means, axis=1)
        up = means / norms[:, None]
        is_still = np.linalg.norm(forces.std(axis=1), axis=1) < 0.015 * norms
    if is_still.mean() < 0.3:
        return False
    noise = np.linalg.norm(np.diff(rates, axis=1).std(axis=1), axis=1)[is_still]
    tilting = np.cross(rates.mean(axis=1), up)[is_still]
    bias = np.median(tilting, axis=0)
    is_biased = np.linalg.norm(bias) > 0.2 + 5 * np.median(np.linalg.norm(tilting - bias, axis=1))
    return bool(np.median(noise) > 0.08 or is_biased)
