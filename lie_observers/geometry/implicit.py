"""The implicit step of the Lie group variational integrator.

It finds the rotation F with F 𝒥 − 𝒥 Fᵀ = h (J ω)×, where 𝒥 = ½ tr(J) I − J. With F the Cayley map
of f and g = h J ω, that is g + g × f + (g · f) f − 2 J f = 0, which Newton's method solves.
"""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import SettingError
from lie_observers.geometry import so3

_MAX_ITERATIONS = 12
_MAX_HALVINGS = 12


def solve(inertia: Array, rate: Array, h: float) -> Array | None:
    """F (3, 3) for J (3, 3), ω (3,) in rad/s and h in s, or None where h |ω| is too large."""
    impulse = h * (inertia @ rate)
    linear = so3.hat(impulse) - 2 * inertia
    tolerance = 1e-14 * math.hypot(*impulse)
    cayley = h * rate / 2
    for _ in range(_MAX_ITERATIONS):
        along = float(impulse @ cayley)
        residual = impulse + linear @ cayley + along * cayley
        if math.hypot(*residual) <= tolerance:
            return so3.from_quaternion(np.append(cayley, 1.0))
        try:
            jacobian = linear + along * np.eye(3) + cayley[:, None] * impulse
            cayley = cayley - np.linalg.solve(jacobian, residual)
        except np.linalg.LinAlgError:
            return None
        if not math.hypot(*cayley) < 1:  # past 90° lies only the spurious branch
            return None
    return None


def rotation(inertia: Array, rate: Array, h: float) -> Array:
    """F as `solve` gives it, or the product over shorter steps where one step has no solution."""
    for halvings in range(_MAX_HALVINGS + 1):
        increment = _subdivided(inertia, rate, h, 2**halvings)
        if increment is not None:
            return increment
    raise SettingError(
        f"The implicit step has no solution for h |ω| = {h * math.hypot(*rate):.3g} rad, even "
        "subdivided: the observer has diverged. Shorten the step, or raise the damping."
    )


def _subdivided(inertia: Array, rate: Array, h: float, parts: int) -> Array | None:
    total = solve(inertia, rate, h / parts)
    for _ in range(parts - 1):
        if total is None:
            break
        new_rate = np.asarray(np.linalg.solve(inertia, total.T @ inertia @ rate), dtype=np.float64)
        increment = solve(inertia, new_rate, h / parts)
        total = None if increment is None else total @ increment
    return total
