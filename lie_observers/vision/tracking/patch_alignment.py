"""Placing small image patches to a fraction of a pixel, all at once.

This is inverse-compositional Lucas-Kanade for a shift, with brightness and contrast projected out.
"""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from lie_observers.arrays import Array
from lie_observers.samples import Pixels
from lie_observers.vision.camera.frame import Floats

RADIUS = 5  # pixels from a template's centre to its edge
STORED_RADIUS = 10  # a kept patch is larger, so that it can be turned and scaled
STORED_SIZE = 2 * STORED_RADIUS + 1

_ITERATIONS = 4
_SETTLED = 0.06  # pixels
_INDEPENDENT_PIXELS = 8  # in a template: its errors are far from white


@cache
def grid(radius: int) -> Floats:
    """The x and y (2, pixels) of a square about zero, row by row."""
    steps = np.arange(-radius, radius + 1, dtype=np.float32)
    return np.stack([axis.ravel() for axis in np.meshgrid(steps, steps)])


@dataclass(frozen=True, eq=False)
class Placement:
    """Pixels (n, 2), their covariance (n, 2, 2), and the correlation (n,) with the template."""

    pixels: Array
    covariance: Array
    correlation: Array


def cut(image: Floats, pixels: Array, radius: int) -> Floats:
    """The square around each of `pixels` (n, 2), one a row."""
    x, y = pixels.astype(np.float32).T[:, :, None] + grid(radius)[:, None]
    return _interpolate(image, x, y)


def cut_to_keep(image: Floats, pixels: Array) -> Pixels:
    """Patches (n, `STORED_SIZE`, `STORED_SIZE`), each stretched over the range of a byte."""
    rows = cut(image, pixels, STORED_RADIUS)
    rows -= rows.min(axis=1, keepdims=True)
    rows *= 255 / np.maximum(rows.max(axis=1, keepdims=True), 1)
    return np.rint(rows).astype(np.uint8).reshape(-1, STORED_SIZE, STORED_SIZE)


def warp(stored: Pixels, stored_from_image: Array) -> Floats:
    """Templates for `place`: kept patches as they look under linear maps (n, 2, 2)."""
    offsets = stored_from_image.astype(np.float32).reshape(-1, 2) @ grid(RADIUS + 1)
    offsets = (offsets + STORED_RADIUS).clip(0, STORED_SIZE - 1)
    tops = STORED_SIZE * np.arange(len(stored), dtype=np.float32)[:, None]
    column = stored.reshape(-1, STORED_SIZE).astype(np.float32)
    return _interpolate(column, offsets[0::2], offsets[1::2] + tops)


def place(image: Floats, templates: Floats, start: Array, along_rows: bool = False) -> Placement:
    """Find each template, a square of radius `RADIUS` + 1, within a few pixels of `start`."""
    basis = _basis(templates)
    hessian = (basis[:, :2] @ basis[:, :2].transpose(0, 2, 1)).astype(np.float64)
    hessian += np.diag([1e-5, 1e9 if along_rows else 1e-5])
    inverse = inverted(hessian)
    pixels, correlation = start.copy(), np.zeros(len(start))
    moving = np.arange(len(start))
    for _ in range(_ITERATIONS):
        seen = cut(image, pixels[moving], RADIUS)
        seen -= seen.mean(axis=1, keepdims=True)
        parts = (basis[moving] @ seen[:, :, None])[:, :, 0]
        length = np.sqrt(np.einsum("ij,ij->i", seen, seen)) + 1e-3
        correlation[moving] = parts[:, 2] / length
        contrast = np.maximum(parts[:, 2], 0.5 * length)[:, None]
        step = np.einsum("nij,nj->ni", inverse[moving], parts[:, :2] / contrast).clip(-1.5, 1.5)
        pixels[moving] -= step
        moving = moving[np.abs(step).max(axis=1) > _SETTLED]
        if not len(moving):
            break
    misfit = 1 / correlation.clip(0.1, 0.9995) ** 2 - 1
    return Placement(pixels, inverse * (misfit / _INDEPENDENT_PIXELS)[:, None, None], correlation)


def correlate(first: Floats, second: Floats) -> Floats:
    """The correlation (n,) of each row of `first` with that of `second`."""
    a, b = (each - each.mean(axis=1, keepdims=True) for each in (first, second))
    ab, aa, bb = (np.einsum("ij,ij->i", *pair) for pair in ((a, b), (a, a), (b, b)))
    return np.asarray(ab / (np.sqrt(aa * bb) + 1e-3))


def inverted(matrices: Array) -> Array:
    """The inverses of matrices (n, 2, 2), and something finite for a singular one."""
    a, b, c, d = matrices.reshape(-1, 4).T
    determinant = a * d - b * c
    determinant[np.abs(determinant) < 1e-12] = 1e-12
    return np.asarray(np.column_stack([d, -b, -c, a]) / determinant[:, None]).reshape(-1, 2, 2)


def _gradients(squares: Floats) -> tuple[Floats, Floats]:
    shape = len(squares), (2 * RADIUS + 1) ** 2
    across = (squares[:, 1:-1, 2:] - squares[:, 1:-1, :-2]).reshape(shape)
    down = (squares[:, 2:, 1:-1] - squares[:, :-2, 1:-1]).reshape(shape)
    return across * np.float32(0.5), down * np.float32(0.5)


def _basis(templates: Floats) -> Floats:
    """(n, 3, pixels): the unit template last, after the parts of its gradient normal to it."""
    size = 2 * RADIUS + 3
    squares = templates.reshape(-1, size, size)
    across, down = _gradients(squares)
    basis = np.stack([across, down, squares[:, 1:-1, 1:-1].reshape(across.shape)], axis=1)
    basis -= basis.mean(axis=2, keepdims=True)
    basis /= np.sqrt(np.einsum("ij,ij->i", basis[:, 2], basis[:, 2]))[:, None, None] + 1e-3
    basis[:, :2] -= (basis[:, :2] @ basis[:, 2, :, None]) * basis[:, 2:]
    return basis


def _interpolate(image: Floats, x: Floats, y: Floats) -> Floats:
    if not len(x):
        return np.zeros(x.shape, dtype=np.float32)
    values = cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(values, dtype=np.float32)
