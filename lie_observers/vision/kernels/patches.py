"""Patch alignment, one patch at a time, and the stereo search along a row."""

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.samples import Pixels
from lie_observers.vision.camera import stereo
from lie_observers.vision.camera.frame import Floats, Indices
from lie_observers.vision.camera.stereo import FLAT, HALF_HEIGHT, HALF_WIDTH
from lie_observers.vision.compiler import helper, loop, replaces
from lie_observers.vision.tracking import patch_alignment
from lie_observers.vision.tracking.patch_alignment import (
    BLANK,
    CONVERGED,
    CORRELATION_RANGE,
    DAMPING,
    INDEPENDENT_PIXELS,
    ITERATIONS,
    LOCKED,
    MAX_STEP,
    MIN_CORRELATION,
    MIN_GAIN,
    RADIUS,
    SINGULAR,
    STORED_RADIUS,
    SURE_CORRELATION,
)

_SIDE = 2 * RADIUS + 1
_AREA = _SIDE * _SIDE
_WIDER = _SIDE + 2  # a template has a border, for its gradient
_F = np.float32
_U = np.uintp  # an index that Numba need not check for being negative


@helper
def _extract(image: Floats, x: float, y: float, radius: int, out: Floats) -> None:
    """The square about a pixel, row by row. The image's edge repeats."""
    height, width = image.shape
    side, pixels = 2 * radius + 1, image.reshape(-1)
    x = min(x, width + side) if x > -side else -side  # which takes NaN too
    y = min(y, height + side) if y > -side else -side
    left, top = int(np.floor(x)), int(np.floor(y))
    u, v = _F(x - left), _F(y - top)
    a, b, c, d = (_F(1) - u) * (_F(1) - v), u * (_F(1) - v), (_F(1) - u) * v, u * v
    left, top = left - radius, top - radius
    is_inside = 0 <= left < width - side
    for i in range(side):
        upper = min(max(top + i, 0), height - 1) * width
        lower = min(max(top + i + 1, 0), height - 1) * width
        for j in range(side):
            first, second = left + j, left + j + 1
            if not is_inside:
                first, second = min(max(first, 0), width - 1), min(max(second, 0), width - 1)
            value = a * pixels[_U(upper + first)] + b * pixels[_U(upper + second)]
            value += c * pixels[_U(lower + first)] + d * pixels[_U(lower + second)]
            out[_U(i * side + j)] = value


@helper
def _warp(stored: Pixels, n: int, level: int, warp: Array, out: Floats) -> None:
    """The template of a stored patch, whose image_from_stored is `warp` (n, 2, 2)."""
    determinant = warp[n, 0, 0] * warp[n, 1, 1] - warp[n, 0, 1] * warp[n, 1, 0]
    determinant = determinant if abs(determinant) >= SINGULAR else SINGULAR
    a, b = _F(warp[n, 1, 1] / determinant), _F(-warp[n, 0, 1] / determinant)
    c, d = _F(-warp[n, 1, 0] / determinant), _F(warp[n, 0, 0] / determinant)
    patch, size = stored[n, level].reshape(-1), 2 * STORED_RADIUS + 1
    last = _F(size - 1)
    for i in range(_WIDER):
        for j in range(_WIDER):
            across, down = _F(j - RADIUS - 1), _F(i - RADIUS - 1)
            x = a * across + b * down + _F(STORED_RADIUS)
            y = c * across + d * down + _F(STORED_RADIUS)
            x, y = (min(x, last) if x > 0 else _F(0)), (min(y, last) if y > 0 else _F(0))
            left, top = min(int(x), size - 2), min(int(y), size - 2)
            u, v, at = x - _F(left), y - _F(top), top * size + left
            p, q = _F(patch[_U(at)]), _F(patch[_U(at + size)])
            p += u * (_F(patch[_U(at + 1)]) - p)
            q += u * (_F(patch[_U(at + size + 1)]) - q)
            out[i * _WIDER + j] = p + v * (q - p)


@helper
def _dot(work: Floats, first: int, second: int) -> float:
    total = _F(0)
    for k in range(_AREA):
        total += work[_U(first), k] * work[_U(second), k]
    return float(total)


@helper
def _centre(work: Floats, row: int) -> None:
    total = _F(0)
    for k in range(_AREA):
        total += work[_U(row), k]
    total /= _F(_AREA)
    for k in range(_AREA):
        work[_U(row), k] -= total


@helper
def _align(
    image: Floats, template: Floats, x: float, y: float, lock: float, work: Floats
) -> tuple[float, float, float, float, float, float]:
    """The pixel, its covariance's xx, xy and yy, and the correlation.

    The rows of `work` are the gradient in x and y, the unit template, and the image's patch.
    """
    for i in range(_SIDE):
        for j in range(_SIDE):
            k, at = i * _SIDE + j, (i + 1) * _WIDER + j + 1
            work[0, k] = (template[at + 1] - template[at - 1]) * _F(0.5)
            work[1, k] = (template[at + _WIDER] - template[at - _WIDER]) * _F(0.5)
            work[2, k] = template[at]
    for row in range(3):
        _centre(work, row)
    scale = 1 / (np.sqrt(_dot(work, 2, 2)) + BLANK)
    across, down = _F(_dot(work, 0, 2) * scale * scale), _F(_dot(work, 1, 2) * scale * scale)
    for k in range(_AREA):
        work[0, k] = (work[0, k] - across * work[2, k]) * _F(scale)
        work[1, k] = (work[1, k] - down * work[2, k]) * _F(scale)
        work[2, k] *= _F(scale)
    xx, xy, yy = _dot(work, 0, 0) + DAMPING, _dot(work, 0, 1), _dot(work, 1, 1) + lock
    determinant = xx * yy - xy * xy
    determinant = determinant if abs(determinant) >= SINGULAR else SINGULAR
    xx, xy, yy = yy / determinant, -xy / determinant, xx / determinant
    correlation, seen = 0.0, work[3]
    for _ in range(ITERATIONS):
        _extract(image, x, y, RADIUS, seen)
        _centre(work, 3)
        length, alike = np.sqrt(_dot(work, 3, 3)) + BLANK, _dot(work, 2, 3)
        correlation, gain = alike / length, max(alike, MIN_GAIN * length)
        u, v = _dot(work, 0, 3) / gain, _dot(work, 1, 3) / gain
        step_x = min(max(xx * u + xy * v, -MAX_STEP), MAX_STEP)
        step_y = min(max(xy * u + yy * v, -MAX_STEP), MAX_STEP)
        x, y = x - step_x, y - step_y
        if max(abs(step_x), abs(step_y)) <= CONVERGED:
            break
    bounded = min(max(correlation, CORRELATION_RANGE[0]), CORRELATION_RANGE[1])
    variance = (1 / (bounded * bounded) - 1) / INDEPENDENT_PIXELS
    return x, y, xx * variance, xy * variance, yy * variance, correlation


@replaces(patch_alignment.align_stored)
@loop("f4:2c f4:2c u1:4c f8:3 f8:2")
def _align_stored(
    fine: Floats, coarse: Floats, stored: Pixels, warp: Array, start: Array
) -> tuple[Array, Array, Mask]:
    count = len(start)
    pixels, covariance = np.empty((count, 2)), np.empty((count, 2, 2))
    found = np.zeros(count, np.bool_)
    template, work = np.empty(_WIDER * _WIDER, _F), np.empty((4, _AREA), _F)
    for n in range(count):
        for level in range(2):
            image, size = (coarse, 2.0) if level else (fine, 1.0)
            _warp(stored, n, level, warp, template)
            x, y, xx, xy, yy, correlation = _align(
                image, template, start[n, 0] / size, start[n, 1] / size, DAMPING, work
            )
            xx, xy, yy = size * size * xx, size * size * xy, size * size * yy
            is_match = correlation > MIN_CORRELATION
            if not level or (
                is_match and (not found[n] or xx + yy < covariance[n, 0, 0] + covariance[n, 1, 1])
            ):
                pixels[n, 0], pixels[n, 1], found[n] = size * x, size * y, is_match
                covariance[n, 0, 0], covariance[n, 1, 1] = xx, yy
                covariance[n, 0, 1] = covariance[n, 1, 0] = xy
            if correlation >= SURE_CORRELATION:
                break
    return pixels, covariance, found


@replaces(patch_alignment.match)
@loop("f4:2c f8:2 f4:2c f8:2 b1")
def _match(
    first: Floats, pixels: Array, second: Floats, start: Array, along_rows: bool
) -> tuple[Array, Array, Array]:
    count = len(start)
    found, covariance, correlation = np.empty((count, 2)), np.empty((count, 2, 2)), np.empty(count)
    template, work = np.empty(_WIDER * _WIDER, _F), np.empty((4, _AREA), _F)
    for n in range(count):
        _extract(first, pixels[n, 0], pixels[n, 1], RADIUS + 1, template)
        found[n, 0], found[n, 1], xx, xy, yy, correlation[n] = _align(
            second, template, start[n, 0], start[n, 1], LOCKED if along_rows else DAMPING, work
        )
        covariance[n, 0, 0], covariance[n, 1, 1] = xx, yy
        covariance[n, 0, 1] = covariance[n, 1, 0] = xy
    return found, covariance, correlation


@replaces(patch_alignment.correlate)
@loop("f4:2c f8:2 f4:2c f8:2")
def _correlate(first: Floats, first_at: Array, second: Floats, second_at: Array) -> Array:
    correlation, work = np.empty(len(first_at)), np.empty((2, _AREA), _F)
    for n in range(len(first_at)):
        _extract(first, first_at[n, 0], first_at[n, 1], RADIUS, work[0])
        _extract(second, second_at[n, 0], second_at[n, 1], RADIUS, work[1])
        for row in range(2):
            _centre(work, row)
        correlation[n] = _dot(work, 0, 1) / (np.sqrt(_dot(work, 0, 0) * _dot(work, 1, 1)) + BLANK)
    return correlation


@replaces(patch_alignment.extract)
@loop("f4:2c f8:2 intp")
def _extract_all(image: Floats, pixels: Array, radius: int) -> Floats:
    out = np.empty((len(pixels), (2 * radius + 1) * (2 * radius + 1)), _F)
    for n in range(len(pixels)):
        _extract(image, pixels[n, 0], pixels[n, 1], radius, out[n])
    return out


@replaces(stereo.correlate_rows)
@loop("f4:2c f4:2c intp:2 intp")
def _correlate_rows(windows: Floats, image: Floats, first: Indices, count: int) -> Floats:
    rows, columns = 2 * HALF_HEIGHT + 1, 2 * HALF_WIDTH + 1
    score, length = np.zeros((len(first), count), _F), count + columns - 1
    strip, sums, squares = np.empty(length, _F), np.empty(length), np.empty(length)
    for n in range(len(first)):
        left, top, out = first[n, 0] - HALF_WIDTH, first[n, 1] - HALF_HEIGHT, score[n]
        for k in range(length):
            sums[k] = squares[k] = 0.0
        for i in range(rows):
            for k in range(length):
                strip[k] = image[_U(top + i), _U(left + k)]
                sums[k] += strip[k]
                squares[k] += float(strip[k]) * float(strip[k])
            for j in range(columns):
                weight = windows[n, i * columns + j]
                for k in range(count):
                    out[k] += weight * strip[_U(k + j)]
        for k in range(count):
            total = square = 0.0
            for j in range(columns):
                total, square = total + sums[_U(k + j)], square + squares[_U(k + j)]
            out[k] /= np.sqrt(max(square - total * total / (rows * columns), FLAT))
    return score
