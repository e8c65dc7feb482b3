"""Pose optimisation and robust regression, with their small dense algebra."""

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.vision.camera.frame import Indices
from lie_observers.vision.compiler import helper, loop, replaces
from lie_observers.vision.kernels.geometry import (
    landmark_jacobian_one,
    multiply,
    pose_jacobian_one,
    project_one,
    whitening,
)
from lie_observers.vision.map.landmarks import Landmarks, Observations
from lie_observers.vision.tracking import least_squares, pose_optimisation
from lie_observers.vision.tracking.least_squares import MIN_PIVOT, REGRESSION_WIDTH
from lie_observers.vision.tracking.pose_optimisation import CAUCHY_WIDTH, CONVERGED, CUT_OFF


@helper
def _kernel_width(chi2: Array, count: int, least: float) -> float:
    """The larger of `least` and the upper median of the first `count`, which it reorders."""
    middle, low, high = count // 2, 0, count - 1
    while low < high:  # Hoare's selection
        pivot, i, j = chi2[middle], low, high
        while i <= j:
            while chi2[i] < pivot:
                i += 1
            while pivot < chi2[j]:
                j -= 1
            if i <= j:
                chi2[i], chi2[j] = chi2[j], chi2[i]
                i, j = i + 1, j - 1
        low, high = (i if j < middle else low), (j if middle < i else high)
    return max(least, chi2[middle])


@helper
def _normal_equations(
    columns: Array, weight: Array, residual: Array, information: Array, gradient: Array
) -> None:
    """Jᵀ W J and Jᵀ W r, from J's `columns` (unknowns, rows)."""
    size, rows = columns.shape
    weighted = np.empty(rows)
    for i in range(size):
        total = 0.0
        for r in range(rows):
            weighted[r] = columns[i, r] * weight[r]
            total += weighted[r] * residual[r]
        gradient[i] = total
        for j in range(i + 1):
            total = 0.0
            for r in range(rows):
                total += weighted[r] * columns[j, r]
            information[i, j] = information[j, i] = total


@helper
def _solve(matrix: Array, vector: Array) -> Array:
    """The solution of a positive definite system, by Cholesky's factor."""
    size = len(vector)
    factor, out = np.empty((size, size)), np.empty(size)
    for i in range(size):
        out[i] = vector[i]
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest / factor[j, j]
                out[i] -= factor[i, j] * out[j]
            else:
                factor[i, i] = np.sqrt(max(rest, MIN_PIVOT * matrix[i, i]))
        out[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            out[i] -= factor[j, i] * out[j]
        out[i] /= factor[i, i]
    return out


@helper
def _advance(pose: Array, step: Array) -> None:
    """Multiply `pose` by the exponential of the twist that `step` begins with."""
    x, y, z = step[0], step[1], step[2]
    angle = max(np.sqrt(x * x + y * y + z * z), 1e-4)  # below which the factors are constant
    first, half = np.sin(angle) / angle, np.sin(angle / 2) / angle
    second, third = 2 * half * half, (1 - first) / (angle * angle)
    for i in range(3):
        a, b, c = pose[i, 0], pose[i, 1], pose[i, 2]
        d, e, f = b * z - c * y, c * x - a * z, a * y - b * x  # the row times hat(ω)
        once, twice = (d, e, f), (e * z - f * y, f * x - d * z, d * y - e * x)
        for j in range(3):
            pose[i, 3] += (pose[i, j] + second * once[j] + third * twice[j]) * step[3 + j]
            pose[i, j] += first * once[j] + second * twice[j]


@replaces(pose_optimisation.linearise)
def _linearise(landmarks: Landmarks, seen: Observations, pose: Array) -> tuple[Array, Array]:
    columns = landmarks.anchor, landmarks.state, landmarks.covariance, landmarks.points
    return _whitened(columns, seen.ids, seen.measured, seen.covariance, seen.phase, pose)


@loop("f8:3c,f8:2c,f8:3c,f8:2c intp:1 f8:2 f8:3 f8:1 f8:2")
def _whitened(
    landmarks: tuple[Array, Array, Array, Array],
    ids: Indices,
    measured: Array,
    noise: Array,
    phase: Array,
    pose: Array,
) -> tuple[Array, Array]:
    anchor, state, covariance, points = landmarks
    whiten, columns = np.empty((len(ids), 3, 3)), np.empty((12, 3 * len(ids)))
    jacobian, cross = np.empty((3, 3)), np.empty((3, 3))
    by_pose, whitened = np.empty((3, 6)), np.empty((3, 6))
    for n in range(len(ids)):
        expected = project_one(points, ids[n], pose)
        landmark_jacobian_one(anchor, state, ids[n], pose, expected, jacobian)
        multiply(jacobian, covariance[ids[n]], cross)
        whitening(jacobian, cross, noise[n], whiten[n])
        pose_jacobian_one(measured[n, 0], measured[n, 1], expected[2], by_pose)
        multiply(whiten[n], by_pose, whitened)
        for j in range(6):
            for i in range(3):
                columns[j, 3 * n + i] = whitened[i, j]
                columns[6 + j, 3 * n + i] = whitened[i, j] * phase[n]
    return whiten, columns


@replaces(pose_optimisation.gauss_newton)
@loop("f8:2,f8:2,f8:3c,f8:2c f8:1,f8:1 f8:2,f8:1 b1:1 intp")
def _gauss_newton(
    problem: tuple[Array, Array, Array, Array],
    prior: tuple[Array, Array],
    start: tuple[Array, Array],
    used: Mask,
    iterations: int,
) -> tuple[Array, Array, Array, Array, Array]:
    points, measured, whiten, columns = problem
    count, pose, motion = len(used), start[0].copy(), start[1].copy()
    residual, weight = np.empty(3 * count), np.empty(3 * count)
    bearing, depth, ranked = np.empty(count), np.empty(count), np.empty(count)
    information, gradient, gain = np.zeros((12, 12)), np.empty(12), np.inf
    for iteration in range(iterations + 1):
        taken = 0
        for n in range(count):
            expected = project_one(points, n, pose)
            for i in range(3):
                value = 0.0
                for j in range(3):
                    value += whiten[n, i, j] * (measured[n, j] - expected[j])
                for j in range(6):
                    value -= columns[6 + j, 3 * n + i] * motion[j]
                residual[3 * n + i] = value
            x, y, z = residual[3 * n], residual[3 * n + 1], residual[3 * n + 2]
            bearing[n], depth[n], ranked[taken] = x * x + y * y, z * z, x * x + y * y
            taken += used[n]
        if iteration == iterations or gain < CONVERGED:
            break
        width = _kernel_width(ranked, taken, CAUCHY_WIDTH)
        for n in range(count):
            scale = width if used[n] and bearing[n] < CUT_OFF * width else 0.0
            weight[3 * n] = weight[3 * n + 1] = scale / (width + bearing[n])
            weight[3 * n + 2] = scale / (width + bearing[n] + depth[n])
        _normal_equations(columns, weight, residual, information, gradient)
        for i in range(12):
            information[i, i] += prior[1][i]
        for i in range(6):
            gradient[6 + i] += prior[1][6 + i] * (prior[0][i] - motion[i])
        step, gain = _solve(information, gradient), 0.0
        _advance(pose, step)
        for i in range(6):
            motion[i] += step[6 + i]
            gain += step[i] * gradient[i] + step[6 + i] * gradient[6 + i]
    return pose, motion, information, bearing, depth


@replaces(least_squares.regress)
@loop("f8:3 f8:2 f8:2 f8:1 f8:1 intp")
def _regress(
    design: Array, measured: Array, known: Array, evidence: Array, start: Array, iterations: int
) -> tuple[Array, Array, Array]:
    count, each, size = design.shape
    columns, values = np.empty((size, count * each)), np.empty(count * each)
    for r in range(count * each):
        n, i = r // each, r % each
        values[r] = measured[n, i]
        for j in range(size):
            columns[j, r] = design[n, i, j]
    residual, weight, chi2 = np.empty(count * each), np.empty(count * each), np.empty(count)
    information, gradient, solution = np.empty((size, size)), np.empty(size), start.copy()
    for _ in range(iterations):
        for r in range(count * each):
            residual[r] = values[r]
        for j in range(size):
            for r in range(count * each):
                residual[r] -= columns[j, r] * solution[j]
        for n in range(count):
            chi2[n] = 0.0
            for r in range(n * each, (n + 1) * each):
                chi2[n] += residual[r] * residual[r]
        width = _kernel_width(chi2.copy(), count, REGRESSION_WIDTH)
        for n in range(count):
            for r in range(n * each, (n + 1) * each):
                weight[r] = REGRESSION_WIDTH * width / ((width + chi2[n]) * (width + chi2[n]))
        _normal_equations(columns, weight, values, information, gradient)
        for i in range(size):
            gradient[i] += evidence[i]
            for j in range(size):
                information[i, j] += known[i, j]
        solution = _solve(information, gradient)
    return solution, information, gradient
