"""The ellipsoid on which a turning magnetometer's readings lie, and how much of it they cover."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from lie_observers.arrays import Array, Mask

_CELLS = 72  # of equal area, each about 24° across
_LEAST_IN_CELL = 2
_OUTLIER = 0.03  # of the field's strength
_STRAY = 6.0  # times the usual distance from the readings' middle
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
    middle, size = _middle_and_size(fields)
    points = (fields - middle) / size
    points = points[np.linalg.norm(points, axis=1) < _STRAY]
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, (points**2).sum(axis=1), rcond=1e-6)[0][:3]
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

    values = least_squares(distances, np.zeros(9), loss="cauchy", f_scale=_OUTLIER, max_nfev=60).x
    found, scale = unpack(values), sphere.matrix[0, 0]
    return Ellipsoid(sphere.centre + found.centre / scale, scale * found.matrix)


def coverage(directions: Array) -> float:
    """The share of the sphere that vectors (n, 3) visit."""
    return float(np.mean(_visited(directions)))


def extrapolation(directions: Array) -> float:
    """How many times less sure a fit is, at its worst, than one to the whole sphere."""
    terms = _quadric_terms(_centres())
    seen = terms[_visited(directions)]
    normal = seen.T @ seen / max(len(seen), 1) + 1e-12 * np.eye(9)
    return float(np.sqrt(np.max(np.sum(terms.T * np.linalg.solve(normal, terms.T), axis=0)) / 9))


def _middle_and_size(fields: Array) -> tuple[Array, float]:
    low, high = np.percentile(fields, [2, 98], axis=0)
    return (low + high) / 2, float(np.linalg.norm(high - low) / 2 or np.abs(high).max() or 1.0)


def _visited(directions: Array) -> Mask:
    return np.asarray(np.bincount(_cells(directions), minlength=_CELLS) >= _LEAST_IN_CELL)


def _cells(directions: Array) -> np.ndarray:
    return np.asarray(np.argmax(directions @ _centres().T, axis=1))


def _centres() -> Array:
    """A Fibonacci lattice."""
    index = np.arange(_CELLS)
    z, angle = 1 - (2 * index + 1) / _CELLS, index * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - z * z)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])


def _quadric_terms(points: Array) -> Array:
    return np.column_stack([points, points[:, _UPPER[0]] * points[:, _UPPER[1]]])
