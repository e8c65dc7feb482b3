"""Projection, its Jacobians, a landmark's Kalman update, and reading a depth image."""

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.vision import relative_vectors
from lie_observers.vision.camera import depth_image, pinhole
from lie_observers.vision.camera.depth_image import EDGE_SIGMAS, MIN_VALID, REACH
from lie_observers.vision.camera.frame import UNKNOWN, Floats, Indices, ReadoutMotion
from lie_observers.vision.camera.pinhole import NEAR_PLANE, Pinhole
from lie_observers.vision.compiler import helper, loop, replaces
from lie_observers.vision.map.landmarks import MIN_INVERSE_DEPTH, Landmarks
from lie_observers.vision.tracking import local_map
from lie_observers.vision.tracking.least_squares import MIN_PIVOT

Triple = tuple[float, float, float]


@helper
def project_one(points: Array, row: int, pose: Array) -> Triple:
    """`project` of one row."""
    w = points[row, 3]
    a, b = points[row, 0] - w * pose[0, 3], points[row, 1] - w * pose[1, 3]
    c = points[row, 2] - w * pose[2, 3]
    z = a * pose[0, 2] + b * pose[1, 2] + c * pose[2, 2]
    if z < NEAR_PLANE:
        return 1 / NEAR_PLANE, 1 / NEAR_PLANE, w / NEAR_PLANE
    x = a * pose[0, 0] + b * pose[1, 0] + c * pose[2, 0]
    y = a * pose[0, 1] + b * pose[1, 1] + c * pose[2, 1]
    inverse = 1 / z
    return x * inverse, y * inverse, w * inverse


@helper
def pose_jacobian_one(x: float, y: float, d: float, out: Array) -> None:
    """`pose_jacobian` of one measurement, into `out` (3, 6)."""
    rows = (
        (x * y, -1 - x * x, y, -d, 0.0, x * d),
        (1 + y * y, -x * y, -x, 0.0, -d, y * d),
        (d * y, -d * x, 0.0, 0.0, 0.0, d * d),
    )
    for i in range(3):
        for j in range(6):
            out[i, j] = rows[i][j]


@helper
def landmark_jacobian_one(
    anchor: Array, state: Array, row: int, pose: Array, expected: Triple, out: Array
) -> None:
    """`Landmarks.jacobian` of one row, into `out` (3, 3)."""
    x, y, d = expected
    scale = d / state[row, 2]
    for j in range(3):
        u = v = w = 0.0
        for k in range(3):
            motion = anchor[row, k, j] if j < 2 else anchor[row, k, 3] - pose[k, 3]
            u, v, w = u + pose[k, 0] * motion, v + pose[k, 1] * motion, w + pose[k, 2] * motion
        out[0, j], out[1, j], out[2, j] = (u - x * w) * scale, (v - y * w) * scale, -d * w * scale
    out[2, 2] += scale


@helper
def multiply(left: Array, right: Array, out: Array) -> None:
    """`left` (3, 3) times `right` (3, m), into `out`."""
    for i in range(3):
        for j in range(right.shape[1]):
            out[i, j] = left[i, 0] * right[0, j] + left[i, 1] * right[1, j]
            out[i, j] += left[i, 2] * right[2, j]


@helper
def whitening(jacobian: Array, cross: Array, noise: Array, out: Array) -> None:
    """`inverse_cholesky` of `cross` `jacobian`ᵀ + `noise`, all (3, 3), into `out`."""
    for i in range(3):
        for j in range(i + 1):
            out[i, j] = noise[i, j]
            for k in range(3):
                out[i, j] += cross[i, k] * jacobian[j, k]
    a = np.sqrt(out[0, 0])
    b, d = out[1, 0] / a, out[2, 0] / a
    c = np.sqrt(max(out[1, 1] - b * b, MIN_PIVOT * out[1, 1]))
    e = (out[2, 1] - b * d) / c
    f = np.sqrt(max(out[2, 2] - d * d - e * e, MIN_PIVOT * out[2, 2]))
    out[0, 0], out[0, 1], out[0, 2] = 1 / a, 0.0, 0.0
    out[1, 0], out[1, 1], out[1, 2] = -b / (a * c), 1 / c, 0.0
    out[2, 0], out[2, 1], out[2, 2] = (b * e - c * d) / (a * c * f), -e / (c * f), 1 / f


@replaces(pinhole.project)
@loop("f8:2 f8:2")
def _project(points: Array, pose: Array) -> Array:
    out = np.empty((len(points), 3))
    for n in range(len(points)):
        out[n, 0], out[n, 1], out[n, 2] = project_one(points, n, pose)
    return out


@replaces(pinhole.pose_jacobian)
@loop("f8:2")
def _pose_jacobian(measured: Array) -> Array:
    out = np.empty((len(measured), 3, 6))
    for n in range(len(measured)):
        pose_jacobian_one(measured[n, 0], measured[n, 1], measured[n, 2], out[n])
    return out


@replaces(Landmarks.jacobian)
def _landmark_jacobian(landmarks: Landmarks, ids: Indices, pose: Array, expected: Array) -> Array:
    return _jacobians(landmarks.anchor, landmarks.state, ids, pose, expected)


@loop("f8:3c f8:2c intp:1 f8:2 f8:2")
def _jacobians(anchor: Array, state: Array, ids: Indices, pose: Array, expected: Array) -> Array:
    out = np.empty((len(ids), 3, 3))
    for n in range(len(ids)):
        seen = expected[n, 0], expected[n, 1], expected[n, 2]
        landmark_jacobian_one(anchor, state, ids[n], pose, seen, out[n])
    return out


@replaces(Landmarks.refine)
def _refine(landmarks: Landmarks, ids: Indices, pose: Array, measured: Array, noise: Array) -> None:
    columns = landmarks.anchor, landmarks.state, landmarks.covariance, landmarks.points
    _kalman_update(*columns, ids, pose, measured, noise)


@loop("f8:3c f8:2cw f8:3cw f8:2cw intp:1 f8:2 f8:2 f8:3")
def _kalman_update(
    anchor: Array,
    state: Array,
    covariance: Array,
    points: Array,
    ids: Indices,
    pose: Array,
    measured: Array,
    noise: Array,
) -> None:
    jacobian, cross = np.empty((3, 3)), np.empty((3, 3))
    whiten, gain = np.empty((3, 3)), np.empty((3, 3))
    for n in range(len(ids)):
        row = ids[n]
        expected = project_one(points, row, pose)
        landmark_jacobian_one(anchor, state, row, pose, expected, jacobian)
        multiply(jacobian, covariance[row], cross)
        whitening(jacobian, cross, noise[n], whiten)
        multiply(whiten, cross, gain)
        for k in range(3):
            residual = 0.0
            for j in range(3):
                residual += whiten[k, j] * (measured[n, j] - expected[j])
            for i in range(3):
                state[row, i] += gain[k, i] * residual
                for j in range(3):
                    covariance[row, i, j] -= gain[k, i] * gain[k, j]
        points[row, 3] = state[row, 2] = max(state[row, 2], MIN_INVERSE_DEPTH)
        for i in range(3):
            along = anchor[row, i, 0] * state[row, 0] + anchor[row, i, 1] * state[row, 1]
            points[row, i] = along + anchor[row, i, 2] + anchor[row, i, 3] * state[row, 2]


@replaces(depth_image.fit_planes)
@loop("f4:2 f8:2 intp f8 f8")
def _fit_planes(
    metres: Floats, centre: Array, reach: int, min_depth: float, noise: float
) -> tuple[Array, Array]:
    height, width = metres.shape
    means, variances, inverse = np.zeros(len(centre)), np.empty(len(centre)), np.empty(9)
    for n in range(len(centre)):
        column, row = np.rint(centre[n, 0]), np.rint(centre[n, 1])
        for k in range(9):
            x, y = column + reach * (k % 3 - 1), row + reach * (k // 3 - 1)
            depth = float(metres[int(y), int(x)]) if 0 <= x < width and 0 <= y < height else 0.0
            inverse[k] = 1 / depth if min_depth <= depth < np.inf else 0.0
        count, mean, scatter, across, down = 0, 0.0, 0.0, 0.0, 0.0
        for k in range(9):
            if inverse[k] > 0 and inverse[8 - k] > 0:
                count, mean = count + 1, mean + inverse[k]
                across += inverse[k] * (k % 3 - 1) / (6 * reach)
                down += inverse[k] * (k // 3 - 1) / (6 * reach)
        variances[n] = UNKNOWN
        if count < MIN_VALID:
            continue
        mean /= count
        for k in range(9):
            if inverse[k] > 0 and inverse[8 - k] > 0:
                middle = (inverse[k] + inverse[8 - k]) / 2 - mean
                scatter += middle * middle / count
        means[n] = mean + across * (centre[n, 0] - column) + down * (centre[n, 1] - row)
        sigma, step = noise * 9 / count, reach / REACH
        variances[n] = sigma * sigma + EDGE_SIGMAS * EDGE_SIGMAS * scatter
        variances[n] += (across * across + down * down) * step * step
    return means, variances


@replaces(local_map.predict_patches)
def _predict_patches(
    landmarks: Landmarks, ids: Indices, camera: Pinhole, pose: Array, motion: Array
) -> tuple[Array, Array]:
    columns = landmarks.anchor, landmarks.state, landmarks.points, landmarks.focal
    return _warps(columns, ids, (camera.focal, camera.centre, camera.height), pose, motion)


@loop("f8:3c,f8:2c,f8:2c,f8:2c intp:1 f8:1,f8:1,intp f8:2 f8:1")
def _warps(
    landmarks: tuple[Array, Array, Array, Array],
    ids: Indices,
    camera: tuple[Array, Array, int],
    pose: Array,
    motion: Array,
) -> tuple[Array, Array]:
    (anchor, state, points, anchor_focal), (focal, centre, height) = landmarks, camera
    pixels, affine = np.empty((len(ids), 2)), np.empty((len(ids), 2, 2))
    by_pose, by_state, skew = np.empty((3, 6)), np.empty((3, 3)), np.empty(2)
    for n in range(len(ids)):
        expected = project_one(points, ids[n], pose)
        pose_jacobian_one(expected[0], expected[1], expected[2], by_pose)
        landmark_jacobian_one(anchor, state, ids[n], pose, expected, by_state)
        for i in range(2):
            pixels[n, i], skew[i] = expected[i] * focal[i] + centre[i], 0.0
            for j in range(6):
                skew[i] += by_pose[i, j] * motion[j] * focal[i]
            for j in range(2):
                affine[n, i, j] = by_state[i, j] * focal[i] / anchor_focal[ids[n], j]
        phase = (pixels[n, 1] + (pixels[n, 1] / height - 0.5) * skew[1]) / height - 0.5
        for i in range(2):
            pixels[n, i] += phase * skew[i]
    return pixels, affine


@replaces(Pinhole.contains)
def _contains(camera: Pinhole, pixels: Array, margin: float) -> Mask:
    return _inside(pixels, camera.width, camera.height, margin)


@loop("f8:2 intp intp f8")
def _inside(pixels: Array, width: int, height: int, margin: float) -> Mask:
    inside = np.empty(len(pixels), np.bool_)
    for n in range(len(pixels)):
        x, y = pixels[n, 0], pixels[n, 1]
        inside[n] = margin <= x <= width - 1 - margin and margin <= y <= height - 1 - margin
    return inside


@replaces(ReadoutMotion.compensate)
def _compensate(readout: ReadoutMotion, measured: Array, phase: Array) -> Array:
    return _unskew(readout.motion, measured, phase)


@loop("f8:1 f8:2 f8:1")
def _unskew(motion: Array, measured: Array, phase: Array) -> Array:
    out, jacobian = np.empty((len(phase), 3)), np.empty((3, 6))
    for n in range(len(phase)):
        pose_jacobian_one(measured[n, 0], measured[n, 1], measured[n, 2], jacobian)
        for i in range(3):
            out[n, i] = measured[n, i]
            for j in range(6):
                out[n, i] -= phase[n] * jacobian[i, j] * motion[j]
    return out


@replaces(relative_vectors.centre)
@loop("f8:2 f8:2 f8:2")
def _centre(points: Array, pose: Array, rays: Array) -> tuple[Array, Array, Array, Array]:
    both, weight = np.empty((len(points), 6)), np.empty(len(points))
    mean, moments, total = np.zeros(6), np.zeros((3, 6)), 0.0
    for n in range(len(points)):
        x, y, depth = rays[n, 0], rays[n, 1], 1 / project_one(points, n, pose)[2]
        both[n, 3], both[n, 4], both[n, 5] = x * depth, y * depth, depth
        weight[n] = 1 / ((x * x + y * y + 1) * depth * depth)
        total += weight[n]
        for i in range(3):
            both[n, i] = points[n, i] / points[n, 3]
        for j in range(6):
            mean[j] += weight[n] * both[n, j]
    for j in range(6):
        mean[j] /= total
    for n in range(len(points)):
        weight[n] /= total
        for j in range(6):
            both[n, j] -= mean[j]
        for i in range(3):
            for j in range(6):
                moments[i, j] += weight[n] * both[n, i] * both[n, j]
    return both, weight, mean, moments
