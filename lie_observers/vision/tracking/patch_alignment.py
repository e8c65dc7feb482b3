"""Patch alignment to a fraction of a pixel, for many patches at once.

This is inverse-compositional Lucas-Kanade for a shift, with brightness and contrast projected out.
Correlation means zero-mean normalised cross-correlation (ZNCC).
"""

from functools import cache

import cv2
import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.samples import Pixels
from lie_observers.vision.camera.frame import Floats, Frame
from lie_observers.vision.compiler import compilable

RADIUS = 5  # pixels from a template's centre to its edge: tuned, texture against perspective
STORED_RADIUS = 10  # pixels: a landmark's patch is larger, so that it can be rotated and scaled
STORED_SIZE = 2 * STORED_RADIUS + 1

ITERATIONS = 4  # enough from a start within a few pixels
MAX_STEP = 1.5  # pixels: about as far as the image's gradient holds
CONVERGED = 0.06  # pixels of a last step, which is well below `_MIN_SIGMA`
DAMPING, LOCKED = 1e-5, 1e9  # 1/pixel²: keeps a blank patch regular; holds a patch to its row
BLANK = 1e-3  # grey levels, added to a patch's norm so that a blank one correlates with nothing
MIN_GAIN = 0.5  # of the image patch's contrast, so that a poor match takes no huge step
CORRELATION_RANGE = (0.1, 0.9995)  # within which the variance from it is finite and not zero
INDEPENDENT_PIXELS = 8  # in a template, whose errors are far from white: tuned
_MIN_SIGMA = 0.45  # pixels, for what a shift cannot model: tuned, sharp against blurred patches
MIN_CORRELATION = 0.9  # of a match: tuned, false matches against blurred ones
SURE_CORRELATION = 0.96  # of a fine patch that needs no coarse one: tuned, accuracy against time
SINGULAR = 1e-12  # the least determinant, which keeps an inverse finite


@cache
def grid(radius: int) -> Floats:
    """The x and y (2, pixels) of a square about zero, row by row."""
    steps = np.arange(-radius, radius + 1, dtype=np.float32)
    return np.stack([axis.ravel() for axis in np.meshgrid(steps, steps)])


def extract(image: Floats, pixels: Array, radius: int) -> Floats:
    """The square patch around each of `pixels` (n, 2), one a row."""
    x, y = pixels.astype(np.float32).T[:, :, None] + grid(radius)[:, None]
    return _interpolate(image, x, y)


def extract_stored(image: Floats, pixels: Array) -> Pixels:
    """Landmarks' patches (n, `STORED_SIZE`, `STORED_SIZE`), each scaled to the range of a byte."""
    rows = extract(image, pixels, STORED_RADIUS)
    rows -= rows.min(axis=1, keepdims=True)
    rows *= 255 / np.maximum(rows.max(axis=1, keepdims=True), 1)
    return np.rint(rows).astype(np.uint8).reshape(-1, STORED_SIZE, STORED_SIZE)


@compilable
def correlate(first: Floats, first_at: Array, second: Floats, second_at: Array) -> Array:
    """The correlation (n,) of the patches at pixels (n, 2) of two images."""
    a, b = extract(first, first_at, RADIUS), extract(second, second_at, RADIUS)
    a, b = (each - each.mean(axis=1, keepdims=True) for each in (a, b))
    ab, aa, bb = (np.einsum("ij,ij->i", *pair) for pair in ((a, b), (a, a), (b, b)))
    return np.asarray(ab / (np.sqrt(aa * bb) + BLANK), dtype=np.float64)


def align_pyramid(
    frame: Frame, stored: Pixels, image_from_stored: Array, start: Array
) -> tuple[Array, Array, Mask]:
    """Pixels (n, 2) of stored patches under affine warps (n, 2, 2), covariances, and found."""
    pixels, covariance, found = align_stored(*frame.pyramid, stored, image_from_stored, start)
    return pixels, covariance + _MIN_SIGMA**2 * np.eye(2), found & frame.sees(pixels, RADIUS)


@compilable
def align_stored(
    image: Floats, half: Floats, stored: Pixels, image_from_stored: Array, start: Array
) -> tuple[Array, Array, Mask]:
    """Fine patches are the more exact, and coarse ones survive blur and a poor start."""
    warps = _invert(image_from_stored)
    pixels, covariance, correlation = align(image, _warp(stored[:, 0], warps), start)
    found, unsure = correlation > MIN_CORRELATION, np.flatnonzero(correlation < SURE_CORRELATION)
    templates = _warp(stored[unsure, 1], warps[unsure])
    coarse, coarse_covariance, correlation = align(half, templates, start[unsure] / 2)
    sharper = 4 * np.einsum("nii->n", coarse_covariance) < np.einsum("nii->n", covariance[unsure])
    better = (correlation > MIN_CORRELATION) & (sharper | ~found[unsure])
    chosen = unsure[better]
    pixels[chosen], covariance[chosen] = 2 * coarse[better], 4 * coarse_covariance[better]
    found[chosen] = True
    return pixels, covariance, found


@compilable
def match(
    first: Floats, pixels: Array, second: Floats, start: Array, along_rows: bool
) -> tuple[Array, Array, Array]:
    """`align` in the `second` image, of the patches at `pixels` (n, 2) of the `first`."""
    return align(second, extract(first, pixels, RADIUS + 1), start, along_rows)


def align(
    image: Floats, templates: Floats, start: Array, along_rows: bool = False
) -> tuple[Array, Array, Array]:
    """Pixels (n, 2) near `start`, covariances and correlations of templates of `RADIUS` + 1."""
    basis = _basis(templates)
    hessian = (basis[:, :2] @ basis[:, :2].transpose(0, 2, 1)).astype(np.float64)
    hessian += np.diag([DAMPING, LOCKED if along_rows else DAMPING])
    inverse = _invert(hessian)
    pixels, correlation = start.copy(), np.zeros(len(start))
    moving = np.arange(len(start))
    for _ in range(ITERATIONS):
        seen = extract(image, pixels[moving], RADIUS)
        seen -= seen.mean(axis=1, keepdims=True)
        parts = (basis[moving] @ seen[:, :, None])[:, :, 0]
        length = np.sqrt(np.einsum("ij,ij->i", seen, seen)) + BLANK
        correlation[moving] = parts[:, 2] / length
        gradient = parts[:, :2] / np.maximum(parts[:, 2], MIN_GAIN * length)[:, None]
        step = np.einsum("nij,nj->ni", inverse[moving], gradient).clip(-MAX_STEP, MAX_STEP)
        pixels[moving] -= step
        moving = moving[np.abs(step).max(axis=1) > CONVERGED]
        if not len(moving):
            break
    variance = (1 / correlation.clip(*CORRELATION_RANGE) ** 2 - 1) / INDEPENDENT_PIXELS
    return pixels, inverse * variance[:, None, None], correlation


def _warp(stored: Pixels, stored_from_image: Array) -> Floats:
    """Templates for `align`: stored patches as they look under linear maps (n, 2, 2)."""
    offsets = stored_from_image.astype(np.float32).reshape(-1, 2) @ grid(RADIUS + 1)
    offsets = (offsets + STORED_RADIUS).clip(0, STORED_SIZE - 1)
    tops = STORED_SIZE * np.arange(len(stored), dtype=np.float32)[:, None]
    column = stored.reshape(-1, STORED_SIZE).astype(np.float32)
    return _interpolate(column, offsets[0::2], offsets[1::2] + tops)


def _invert(matrices: Array) -> Array:
    """The inverses of matrices (n, 2, 2), and something finite for a singular one."""
    a, b, c, d = matrices.reshape(-1, 4).T
    determinant = a * d - b * c
    determinant[np.abs(determinant) < SINGULAR] = SINGULAR
    return np.asarray(np.column_stack([d, -b, -c, a]) / determinant[:, None]).reshape(-1, 2, 2)


def _basis(templates: Floats) -> Floats:
    """(n, 3, pixels): the unit template last, after the parts of its gradient normal to it."""
    squares = templates.reshape(-1, 2 * RADIUS + 3, 2 * RADIUS + 3)
    across = (squares[:, 1:-1, 2:] - squares[:, 1:-1, :-2]) * np.float32(0.5)
    down = (squares[:, 2:, 1:-1] - squares[:, :-2, 1:-1]) * np.float32(0.5)
    basis = np.stack([across, down, squares[:, 1:-1, 1:-1]], axis=1)
    basis = basis.reshape(-1, 3, (2 * RADIUS + 1) ** 2)
    basis -= basis.mean(axis=2, keepdims=True)
    basis /= np.sqrt(np.einsum("ij,ij->i", basis[:, 2], basis[:, 2]))[:, None, None] + BLANK
    basis[:, :2] -= (basis[:, :2] @ basis[:, 2, :, None]) * basis[:, 2:]
    return basis


def _interpolate(image: Floats, x: Floats, y: Floats) -> Floats:
    if not len(x):
        return np.zeros(x.shape, dtype=np.float32)
    values = cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(values, dtype=np.float32)
