"""Small linear algebra and rotations of the state, with nothing allocated."""

import math
from collections.abc import Sequence

from lie_observers.estimators.attitude.kernel.layout import CORRECTION
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.geometry.scalar import (
    Matrix,
    Triple,
    Vector,
    dot,
    exponential,
    product,
    rotation_matrix,
    store,
    triple,
)

_MIN_PIVOT = 1e-12  # of the diagonal, so that rounding cannot make a pivot zero or negative


def applied(matrix: Matrix, a: Triple) -> Triple:
    """The product of a matrix's first three columns and a vector."""
    return dot(triple(matrix[0]), a), dot(triple(matrix[1]), a), dot(triple(matrix[2]), a)


def horizontal(a: Triple) -> float:
    """The length of the horizontal part."""
    return math.sqrt(a[0] * a[0] + a[1] * a[1])


def mismatch(a: Triple, b: Triple) -> float:
    """The squared distance between two world vectors, whatever their headings."""
    north, up = horizontal(a) - horizontal(b), a[2] - b[2]
    return north * north + up * up


def rotate_world(state: State, east: float, north: float, up: float) -> None:
    """Correct the attitude by a rotation vector in the world frame, and add that to the trace."""
    for axis, angle in enumerate((east, north, up)):
        state.trace[CORRECTION + axis] += angle
    step = exponential(east, north, up)
    source = state.measured
    if source.exists and source.since < math.inf:  # a correction is no change of velocity
        rows, last = rotation_matrix(step), triple(source.last)
        store(source.last, (dot(rows[0], last), dot(rows[1], last), dot(rows[2], last)))
        for axis, angle in enumerate((east, north)):
            source.inertial[axis][1] -= angle
            source.pending[axis] -= angle * source.since
    x, y, z, w = product(step, (state.x, state.y, state.z, state.w))
    scale = 1 / math.sqrt(x * x + y * y + z * z + w * w)
    state.x, state.y, state.z, state.w = x * scale, y * scale, z * scale, w * scale


def yaw_vector(vector: Vector, cosine: float, sine: float) -> None:
    """Rotate a world vector about the vertical."""
    east, north = vector[0], vector[1]
    vector[0], vector[1] = cosine * east - sine * north, sine * east + cosine * north


def yaw_columns(matrix: Matrix, cosine: float, sine: float) -> None:
    """Rotate each column, a world vector, about the vertical."""
    east, north = matrix[0], matrix[1]
    for j in range(len(east)):
        east[j], north[j] = cosine * east[j] - sine * north[j], sine * east[j] + cosine * north[j]


def solve(normal: Matrix, ridge: Sequence[float], factor: Matrix, vector: Vector) -> None:
    """Replace `vector` by (normal + diag ridge)⁻¹ vector, by LᵀDL. `factor` is scratch."""
    size = len(vector)
    for i in range(size):
        row, source = factor[i], normal[i]
        for j in range(i + 1):
            row[j] = source[j]
        row[i] += ridge[i]
    # From the last row up, so that every loop starts at zero, and Numba need not wrap an index.
    for k in range(size - 1, -1, -1):
        pivot = factor[k]  # D L left of the diagonal, and on it 1 / D
        pivot[k] = inverse = 1 / max(pivot[k], _MIN_PIVOT * (normal[k][k] + ridge[k]))
        for i in range(k):
            if pivot[i]:
                row, ratio = factor[i], pivot[i] * inverse
                vector[i] -= ratio * vector[k]
                for j in range(i + 1):
                    row[j] -= ratio * pivot[j]
    for i in range(size):
        row, total = factor[i], vector[i]
        for j in range(i):
            total -= row[j] * vector[j]
        vector[i] = total * row[i]
