"""Quaternions and small linear algebra on scalars, with nothing allocated."""

import math
from collections.abc import Sequence

from lie_observers.estimators.attitude.kernel.layout import CORRECTION
from lie_observers.estimators.attitude.kernel.state import Matrix, State, Vector

Triple = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]

TINY = 1e-30  # added to a norm, so that dividing by it is safe
_SERIES_LIMIT = 0.01  # rad², below which the series is good to 1e-12, and several times as fast
_MIN_PIVOT = 1e-12  # of the diagonal, so that rounding cannot make a pivot zero or negative


def product(first: Quaternion, second: Quaternion) -> Quaternion:
    """The rotation `second`, then `first`."""
    a, b, c, d = first
    x, y, z, w = second
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


def exponential(x: float, y: float, z: float) -> Quaternion:
    """The rotation by a rotation vector."""
    square = x * x + y * y + z * z
    if square < _SERIES_LIMIT:
        scale = 0.5 - square * (1 / 48 - square * (1 / 3840))
        cosine = 1 - square * (1 / 8 - square * (1 / 384 - square * (1 / 46080)))
    else:
        angle = math.sqrt(square)
        scale, cosine = math.sin(angle / 2) / angle, math.cos(angle / 2)
    return scale * x, scale * y, scale * z, cosine


def rotation_matrix(quaternion: Quaternion) -> tuple[Triple, Triple, Triple]:
    """Its rows, for a unit quaternion."""
    x, y, z, w = quaternion
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
        (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
        (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
    )


def triple(vector: Vector, first: int = 0) -> Triple:
    """Three items of a list."""
    return vector[first], vector[first + 1], vector[first + 2]


def store(vector: Vector, values: Triple) -> None:
    """Set a list's first three items."""
    vector[0], vector[1], vector[2] = values


def accumulate(vector: Vector, scale: float, a: Triple) -> None:
    """vector += scale a"""
    vector[0] += scale * a[0]
    vector[1] += scale * a[1]
    vector[2] += scale * a[2]


def dot(a: Triple, b: Triple) -> float:
    """a · b"""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Triple, b: Triple) -> Triple:
    """a × b"""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def scaled(scale: float, a: Triple) -> Triple:
    """scale a"""
    return scale * a[0], scale * a[1], scale * a[2]


def added(a: Triple, scale: float, b: Triple) -> Triple:
    """a + scale b"""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


def minus(a: Triple, b: Triple) -> Triple:
    """a − b"""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def normalised(a: Triple) -> Triple:
    """a / |a|, or zero."""
    return scaled(1 / (math.sqrt(dot(a, a)) + TINY), a)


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


def clear(vector: Vector) -> None:
    """Set every item to zero."""
    for j in range(len(vector)):
        vector[j] = 0.0


def solve(normal: Matrix, ridge: Sequence[float], factor: Matrix, vector: Vector) -> None:
    """Replace `vector` by (normal + diag ridge)⁻¹ vector, by LDLᵀ. `factor` is scratch."""
    size = len(vector)
    for i in range(size):
        # Below the diagonal stands L, above it D Lᵀ, and on it 1 / D.
        row, source = factor[i], normal[i]
        for j in range(i + 1):
            row[j] = source[j]
        row[i] += ridge[i]
    for k in range(size):
        pivot = factor[k]
        pivot[k] = 1 / max(pivot[k], _MIN_PIVOT * (normal[k][k] + ridge[k]))
        for i in range(k + 1, size):
            row = factor[i]
            pivot[i] = row[k]
            ratio = row[k] = row[k] * pivot[k]
            vector[i] -= ratio * vector[k]
            for j in range(k + 1, i + 1):
                row[j] -= ratio * pivot[j]
    for i in range(size - 1, -1, -1):
        row, total = factor[i], vector[i]
        for j in range(i + 1, size):
            total -= row[j] * vector[j]
        vector[i] = total * row[i]
