"""Patch alignment, one patch at a time, and the stereo search along a row."""

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.samples import Pixels
from lie_observers.vision.camera import calibration, stereo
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
    STORED_SIZE,
    SURE_CORRELATION,
)

_SIDE = 2 * RADIUS + 1
_WIDER = _SIDE + 2  # a template has a border, for its gradient
_STRIDE = 16  # values from one row of a patch to the next, which fill whole vector registers
_SPAN = _SIDE * _STRIDE
_ROOM = 512  # values of a buffer: a stored patch and one more row, or a template's x and its y
_ACROSS = (np.arange(_WIDER * _STRIDE) % _STRIDE - RADIUS - 1).astype(np.float32)
_DOWN = (np.arange(_WIDER * _STRIDE) // _STRIDE - RADIUS - 1).astype(np.float32)
_USED = (np.arange(_SPAN) % _STRIDE < _SIDE).astype(np.float32)  # 0 for the padding
_SHARE = np.float32(1 / _SIDE**2)
_F = np.float32
_U = np.uintp  # an index that Numba need not check for being negative


@helper
def _extract(image: Floats, x: float, y: float, radius: int, block: Floats, out: Floats) -> None:
    """The square about a pixel, in rows of `_STRIDE`. The image's edge repeats.

    The pixels are first copied into `block`, so that one unbroken loop can interpolate them.
    """
    height, width = image.shape
    x = min(x, width + _STRIDE) if x > -_STRIDE else -_STRIDE  # which takes NaN too
    y = min(y, height + _STRIDE) if y > -_STRIDE else -_STRIDE
    left, top = int(np.floor(x)), int(np.floor(y))
    u, v = _F(x - left), _F(y - top)
    left, top, side = left - radius, top - radius, 2 * radius + 1
    for i in range(side + 1):
        row = _U(min(max(top + i, 0), height - 1))
        if 0 <= left <= width - _STRIDE:
            for j in range(_STRIDE):
                block[_U(i * _STRIDE + j)] = image[row, _U(left + j)]
        else:
            for j in range(_STRIDE):
                block[_U(i * _STRIDE + j)] = image[row, _U(min(max(left + j, 0), width - 1))]
    for k in range(side * _STRIDE):
        upper = block[_U(k)] + u * (block[_U(k + 1)] - block[_U(k)])
        lower = block[_U(k + _STRIDE)] + u * (block[_U(k + _STRIDE + 1)] - block[_U(k + _STRIDE)])
        out[_U(k)] = upper + v * (lower - upper)


@helper
def _warp(stored: Pixels, n: int, level: int, warp: Array, block: Floats, out: Floats) -> None:
    """The template of a stored patch, whose image_from_stored is `warp` (n, 2, 2)."""
    determinant = warp[n, 0, 0] * warp[n, 1, 1] - warp[n, 0, 1] * warp[n, 1, 0]
    determinant = determinant if abs(determinant) >= SINGULAR else SINGULAR
    a, b = _F(warp[n, 1, 1] / determinant), _F(-warp[n, 0, 1] / determinant)
    c, d = _F(-warp[n, 1, 0] / determinant), _F(warp[n, 0, 0] / determinant)
    patch, last = stored[n, level].reshape(-1), _F(STORED_SIZE - 1)
    for k in range(STORED_SIZE * STORED_SIZE):
        block[k] = patch[k]
    for k in range(_WIDER * _STRIDE):
        x = a * _ACROSS[k] + b * _DOWN[k] + _F(STORED_RADIUS)
        y = c * _ACROSS[k] + d * _DOWN[k] + _F(STORED_RADIUS)
        x, y = (x if x > 0 else _F(0)), (y if y > 0 else _F(0))  # which takes NaN too
        out[k], out[_ROOM // 2 + k] = (x if x < last else last), (y if y < last else last)
    for i in range(_WIDER):
        for k in range(i * _STRIDE, i * _STRIDE + _WIDER):
            x, y = out[_U(k)], out[_U(_ROOM // 2 + k)]
            left, top = np.int32(x), np.int32(y)
            u, v, at = x - _F(left), y - _F(top), top * STORED_SIZE + left
            p, q = block[_U(at)], block[_U(at + STORED_SIZE)]
            p += u * (block[_U(at + 1)] - p)
            q += u * (block[_U(at + STORED_SIZE + 1)] - q)
            out[_U(k)] = p + v * (q - p)


@helper
def _basis(template: Floats, work: Floats) -> tuple[float, float, float]:
    """Fill `work` with the gradient in x and y and the unit template. Gives xx, xy and yy."""
    x_sum = y_sum = t_sum = _F(0)
    for k in range(_SPAN):
        at = k + _STRIDE + 1
        work[0, k] = (template[at + 1] - template[at - 1]) * _F(0.5) * _USED[k]
        work[1, k] = (template[at + _STRIDE] - template[at - _STRIDE]) * _F(0.5) * _USED[k]
        work[2, k] = template[at] * _USED[k]
        x_sum, y_sum, t_sum = x_sum + work[0, k], y_sum + work[1, k], t_sum + work[2, k]
    xt = yt = tt = _F(0)
    for k in range(_SPAN):
        work[0, k] -= x_sum * _SHARE * _USED[k]
        work[1, k] -= y_sum * _SHARE * _USED[k]
        work[2, k] -= t_sum * _SHARE * _USED[k]
        t = work[2, k]
        xt, yt, tt = xt + work[0, k] * t, yt + work[1, k] * t, tt + t * t
    scale = _F(1 / (np.sqrt(tt) + BLANK))
    xx = xy = yy = _F(0)
    for k in range(_SPAN):
        t = work[2, k] * scale
        x, y = (work[0, k] - xt * scale * t) * scale, (work[1, k] - yt * scale * t) * scale
        work[0, k], work[1, k], work[2, k] = x, y, t
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    return float(xx), float(xy), float(yy)


@helper
def _mean(patch: Floats) -> np.float32:
    total = _F(0)
    for k in range(_SPAN):
        total += patch[k] * _USED[k]
    return total * _SHARE


@helper
def _align(
    image: Floats, patch: Floats, x: float, y: float, lock: float, block: Floats, work: Floats
) -> tuple[float, float, float, float, float, float]:
    """The pixel, its covariance's xx, xy and yy, and the correlation. The template is `patch`."""
    xx, xy, yy = _basis(patch, work)
    xx, yy, correlation = xx + DAMPING, yy + lock, 0.0
    determinant = xx * yy - xy * xy
    determinant = determinant if abs(determinant) >= SINGULAR else SINGULAR
    xx, xy, yy = yy / determinant, -xy / determinant, xx / determinant
    for _ in range(ITERATIONS):
        _extract(image, x, y, RADIUS, block, patch)
        mean = _mean(patch)
        across = down = alike = square = _F(0)
        for k in range(_SPAN):
            seen = (patch[k] - mean) * _USED[k]
            across, down = across + work[0, k] * seen, down + work[1, k] * seen
            alike, square = alike + work[2, k] * seen, square + seen * seen
        length = float(np.sqrt(square)) + BLANK
        correlation, gain = float(alike) / length, max(float(alike), MIN_GAIN * length)
        step_x = min(max(float(xx * across + xy * down) / gain, -MAX_STEP), MAX_STEP)
        step_y = min(max(float(xy * across + yy * down) / gain, -MAX_STEP), MAX_STEP)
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
    template, block, work = np.zeros(_ROOM, _F), np.zeros(_ROOM, _F), np.empty((3, _SPAN), _F)
    for n in range(count):
        for level in range(2):
            image, size = (coarse, 2.0) if level else (fine, 1.0)
            _warp(stored, n, level, warp, block, template)
            x, y, xx, xy, yy, correlation = _align(
                image, template, start[n, 0] / size, start[n, 1] / size, DAMPING, block, work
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
    template, block, work = np.zeros(_ROOM, _F), np.zeros(_ROOM, _F), np.empty((3, _SPAN), _F)
    for n in range(count):
        _extract(first, pixels[n, 0], pixels[n, 1], RADIUS + 1, block, template)
        found[n, 0], found[n, 1], xx, xy, yy, correlation[n] = _align(
            second,
            template,
            start[n, 0],
            start[n, 1],
            LOCKED if along_rows else DAMPING,
            block,
            work,
        )
        covariance[n, 0, 0], covariance[n, 1, 1] = xx, yy
        covariance[n, 0, 1] = covariance[n, 1, 0] = xy
    return found, covariance, correlation


@replaces(patch_alignment.correlate)
@loop("f4:2c f8:2 f4:2c f8:2")
def _correlate(first: Floats, first_at: Array, second: Floats, second_at: Array) -> Array:
    correlation, block = np.empty(len(first_at)), np.zeros(_ROOM, _F)
    one, other = np.empty(_SPAN, _F), np.empty(_SPAN, _F)
    for n in range(len(first_at)):
        _extract(first, first_at[n, 0], first_at[n, 1], RADIUS, block, one)
        _extract(second, second_at[n, 0], second_at[n, 1], RADIUS, block, other)
        one_mean, other_mean = _mean(one), _mean(other)
        ab = aa = bb = _F(0)
        for k in range(_SPAN):
            a, b = (one[k] - one_mean) * _USED[k], (other[k] - other_mean) * _USED[k]
            ab, aa, bb = ab + a * b, aa + a * a, bb + b * b
        correlation[n] = ab / (np.sqrt(aa * bb) + BLANK)
    return correlation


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


@replaces(calibration.resample)
@loop("u1:2c f4:2c f4:2c")
def _resample(image: Pixels, x: Floats, y: Floats) -> Pixels:
    (height, width), (rows, columns) = image.shape, x.shape
    pixels, out = image.reshape(-1), np.empty((rows, columns), np.uint8)
    at, corners = np.empty(columns, np.uint32), np.empty(columns, np.uint32)
    u, v = np.empty(columns, _F), np.empty(columns, _F)
    right, bottom = _F(width - 1.001), _F(height - 1.001)
    # In three loops, of which all but the fetching run in vector registers.
    for i in range(rows):
        for j in range(columns):
            a, b = (x[i, j] if x[i, j] > 0 else _F(0)), (y[i, j] if y[i, j] > 0 else _F(0))
            a, b = (a if a < right else right), (b if b < bottom else bottom)
            left, top = (
                min(np.int32(a), np.int32(width - 2)),
                min(np.int32(b), np.int32(height - 2)),
            )
            at[j], u[j], v[j] = top * np.int32(width) + left, a - _F(left), b - _F(top)
        for j in range(columns):
            upper, lower = _U(at[j]), _U(at[j]) + _U(width)
            above = pixels[upper] | pixels[upper + _U(1)] << 8
            corners[j] = above | (pixels[lower] | pixels[lower + _U(1)] << 8) << 16
        for j in range(columns):
            p, q = _F(np.uint8(corners[j])), _F(np.uint8(corners[j] >> 16))
            p += u[j] * (_F(np.uint8(corners[j] >> 8)) - p)
            q += u[j] * (_F(np.uint8(corners[j] >> 24)) - q)
            out[i, j] = np.int32(p + v[j] * (q - p) + _F(0.5))
    return out
