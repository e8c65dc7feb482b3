"""The ellipsoid on which a tumbled magnetometer's readings lie, and how much of it they cover."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from lie_observers.arrays import Array, Mask

_CELLS = 72  # of equal area, each about 24° across
_MIN_IN_CELL = 2  # readings, so that one spike visits no cell
_OUTLIER = 0.03  # of the field's strength: a few times a magnetometer's noise
_EXTENT = (2, 98)  # percentiles that bound the readings, but for spikes
_SPIKE = 6.0  # times that extent's half diagonal: a reading so far out would bend the sphere
_RANK_TOLERANCE = 1e-6  # of the largest singular value, below which the readings lie in a plane
_MAX_EVALUATIONS = 60  # bounds the time for readings that fit no ellipsoid
_RIDGE = 1e-12  # keeps the equations solvable when few cells were visited
_UPPER = np.triu_indices(3)


class Ellipsoid(NamedTuple):
    """`matrix` (3, 3) is symmetric, and maps a reading less `centre` (3,) to the unit sphere."""

    centre: Array
    matrix: Array

    def mapped(self, fields: Array) -> Array:
        """Readings (n, 3) on the unit sphere."""
        return np.asarray((fields - self.centre) @ self.matrix)


def fit_sphere(fields: Array) -> Ellipsoid:
    """The sphere through readings (n, 3), and the smallest one if they lie in a plane."""
    low, high = np.percentile(fields, _EXTENT, axis=0)
    middle, size = (low + high) / 2, np.linalg.norm(high - low) / 2 or np.abs(high).max() or 1.0
    points = (fields - middle) / size
    points = points[np.linalg.norm(points, axis=1) < _SPIKE]
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, (points**2).sum(axis=1), rcond=_RANK_TOLERANCE)[0][:3]
    radius = np.median(np.linalg.norm(points - centre, axis=1)) or 1.0
    return Ellipsoid(middle + size * centre, np.eye(3) / (size * radius))


def fit_ellipsoid(fields: Array, sphere: Ellipsoid) -> Ellipsoid:
    """Refine a sphere. Outliers count little, and a long stay in one attitude counts once."""
    points = sphere.mapped(fields)
    cells = _cells(points)
    weights = 1 / np.sqrt(np.maximum(np.bincount(cells)[cells] * _CELLS / len(cells), 1.0))

    def unpack(values: Array) -> Ellipsoid:
        upper = np.zeros((3, 3))
        upper[_UPPER] = values[3:]
        return Ellipsoid(values[:3], np.eye(3) + upper + upper.T)

    def distances(values: Array) -> Array:
        shape = unpack(values)
        # In the readings' own scale, or an ever larger ellipsoid would fit ever better.
        size = np.cbrt(abs(np.linalg.det(shape.matrix)))
        excess = (np.linalg.norm(shape.mapped(points), axis=1) - 1) / size
        return np.asarray(weights * _OUTLIER * np.arcsinh(excess / _OUTLIER))

    options = {"loss": "cauchy", "f_scale": _OUTLIER, "max_nfev": _MAX_EVALUATIONS}
    found, scale = unpack(least_squares(distances, np.zeros(9), **options).x), sphere.matrix[0, 0]
    return Ellipsoid(sphere.centre + found.centre / scale, scale * found.matrix)


def coverage(directions: Array) -> float:
    """The share of the sphere that vectors (n, 3) visit."""
    return float(np.mean(_visited(directions)))


def extrapolation(directions: Array) -> float:
    """A fit's largest standard error, over that of a fit to the whole sphere."""
    points = _centres()
    terms = np.column_stack([points, points[:, _UPPER[0]] * points[:, _UPPER[1]]])
    seen = terms[_visited(directions)]
    normal = seen.T @ seen / max(len(seen), 1) + _RIDGE * np.eye(9)
    return float(np.sqrt(np.max(np.sum(terms.T * np.linalg.solve(normal, terms.T), axis=0)) / 9))


def _visited(directions: Array) -> Mask:
    return np.asarray(np.bincount(_cells(directions), minlength=_CELLS) >= _MIN_IN_CELL)


def _cells(directions: Array) -> np.ndarray:
    return np.asarray(np.argmax(directions @ _centres().T, axis=1))


def _centres() -> Array:
    """A Fibonacci lattice."""
    index = np.arange(_CELLS)
    z, angle = 1 - (2 * index + 1) / _CELLS, index * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - z * z)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
