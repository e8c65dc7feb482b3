"""Integrates the continuous observers, whose state is a point on a manifold and a vector.

The method is the commutator-free one of order four of Celledoni, Marthinsen and Owren. It moves
the point only by exponentials, so the point stays on its manifold. Measurements are interpolated
linearly over a step.
"""

import math
from collections.abc import Callable

from lie_observers.arrays import Array
from lie_observers.errors import SettingError
from lie_observers.observers.gains import check_step
from lie_observers.observers.measurement import Measurement

# From the point, the vector and a measurement: the point's body velocity and the vector's rate.
Field = Callable[[Array, Array, Measurement], tuple[Array, Array]]
Advance = Callable[[Array, Array], Array]

_MAX_SUBSTEPS = 10_000


def integrate(
    field: Field,
    advance: Advance,
    start: tuple[Array, Array],
    ends: tuple[Measurement, Measurement],
    h: float,
    fastest: float,
) -> tuple[Array, Array]:
    """The point and vector after h seconds, in substeps no longer than 1 / `fastest` (in 1/s)."""
    check_step(h)
    if not h * fastest < _MAX_SUBSTEPS:
        raise SettingError(
            f"The observer's fastest mode, {fastest:.3g} rad/s, cannot be followed over "
            f"h = {h:.4g} s. Shorten the step, raise the inertia, or lower the weights."
        )
    substeps = max(1, math.ceil(h * fastest))
    (g, x), (before, after), dt = start, ends, h / substeps
    first = before
    for index in range(substeps):
        middle, last = (before.blend(after, (index + fraction) / substeps) for fraction in (0.5, 1))
        a, p = field(g, x, first)
        halfway = advance(g, dt / 2 * a)
        b, q = field(halfway, x + dt / 2 * p, middle)
        c, r = field(advance(g, dt / 2 * b), x + dt / 2 * q, middle)
        d, s = field(advance(halfway, dt * (c - a / 2)), x + dt * r, last)
        g = advance(g, dt / 12 * (3 * a + 2 * (b + c) - d))
        g = advance(g, dt / 12 * (3 * d + 2 * (b + c) - a))
        x = x + dt / 6 * (p + 2 * (q + r) + s)
        first = last
    return g, x
