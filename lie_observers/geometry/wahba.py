"""Wahba's problem: the rotation R that best gives reference = R measured.

Vectors are the rows of (n, 3) arrays: `reference` is Eᵀ, known in the world, and `measured` is Uᵀ,
in body axes. With W = diag(weights), the cost is U⁰ = ½ ⟨E − R U, (E − R U) W⟩, and all that
depends on R is in the attitude profile matrix L = E W Uᵀ.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array, checked_array
from lie_observers.errors import InputError, SettingError
from lie_observers.geometry import se3, so3

__all__ = [
    "Pairs",
    "completed",
    "cost",
    "design_weights",
    "gradient",
    "profile",
    "rigid_fit",
    "solve_qr",
    "solve_svd",
]

COLLINEAR_BELOW = 1e-12  # the second singular value of L or K, as a fraction of the first


class Pairs(NamedTuple):
    """World vectors (n, 3), the same vectors measured in the body (n, 3), and weights (n,)."""

    reference: Array
    measured: Array
    weights: Array


def no_pairs(size: int = 3) -> Pairs:
    """An empty set of rows of length `size`."""
    return Pairs(np.zeros((0, size)), np.zeros((0, size)), np.zeros(0))


def checked_pairs(
    reference: ArrayLike, measured: ArrayLike, weights: ArrayLike | None, size: int | None = 3
) -> Pairs:
    """A caller's rows of length `size` as arrays. No weights means a weight of 1 each."""
    world = checked_array("reference", reference, (None, size))
    body = checked_array("measured", measured, world.shape)
    if not (np.isfinite(world).all() and np.isfinite(body).all()):
        raise InputError("A vector holds NaN or infinity. Leave that row out.")
    if weights is None:
        return Pairs(world, body, np.ones(len(world)))
    scales = checked_array("weights", weights, (len(world),))
    if not ((scales >= 0) & (scales < np.inf)).all():
        raise InputError("A weight is negative or not finite. Pass weights of zero or more.")
    return Pairs(world, body, scales)


def profile(reference: Array, measured: Array, weights: Array) -> Array:
    """L = E W Uᵀ (3, 3)."""
    return np.asarray((reference.T * weights).dot(measured))


def cost(rotation: Array, reference: Array, measured: Array, weights: Array) -> float:
    """U⁰ at `rotation`."""
    return 0.5 * float(weights @ np.square(reference - measured @ rotation.T).sum(axis=1))


def gradient(rotation: Array, profile: Array) -> Array:
    """S_L = vex(Lᵀ R − Rᵀ L) (3,): the gradient of U⁰ for rotations of R about its body axes."""
    (_, xy, xz), (yx, _, yz), (zx, zy, _) = profile.T.dot(rotation).tolist()
    return np.array([zy - yz, xz - zx, yx - xy])


def require_spread(singular_values: Array | Sequence[float]) -> None:
    """Refuse vectors whose L or K, with these descending singular values, has rank under two."""
    if not singular_values[1] > COLLINEAR_BELOW * singular_values[0]:
        raise InputError(
            "The directions are collinear, so the rotation about them is unobservable. "
            "Give at least two weighted directions that are not parallel (or three points that "
            "are not on one line)."
        )


def completed(reference: Array, measured: Array, weights: Array) -> Pairs:
    """Two pairs with their cross product as a third. Any other number of pairs stays as it is."""
    if len(reference) != 2:
        return Pairs(reference, measured, weights)
    return Pairs(
        np.vstack([reference, so3.cross(*reference)]),
        np.vstack([measured, so3.cross(*measured)]),
        np.append(weights, weights.min()),
    )


def solve_svd(reference: ArrayLike, measured: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """The best rotation (3, 3), from the singular value decomposition of L."""
    left, values, right = np.linalg.svd(profile(*checked_pairs(reference, measured, weights)))
    require_spread(values)
    if np.linalg.det(left @ right) < 0:
        left[:, 2] *= -1
    return np.asarray(left @ right)


def solve_qr(reference: ArrayLike, measured: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """The best rotation (3, 3) as A (B Bᵀ)^(−1/2) Aᵀ L, from the QR factors L = A B.

    Two vectors get their cross product as a third, which leaves the best rotation as it is.
    """
    matrix = profile(*completed(*checked_pairs(reference, measured, weights)))
    orthogonal, triangular = np.linalg.qr(matrix)
    # The left singular vectors of B are the eigenvectors of B Bᵀ, found without squaring B.
    axes, values, _ = np.linalg.svd(triangular)
    require_spread(values)
    if not (values[2] > COLLINEAR_BELOW * values[0] and np.linalg.det(matrix) > 0):
        raise InputError(
            "The QR solution needs det L > 0, and these directions are coplanar or mirrored. "
            "Use the SVD solution."
        )
    return so3.renormalise(orthogonal @ (axes / values) @ axes.T @ triangular)


def rigid_fit(
    reference: ArrayLike,
    measured: ArrayLike,
    weights: ArrayLike | None = None,
    w: ArrayLike | None = None,
) -> Array:
    """The pose (4, 4) that best gives reference = R measured + w position, by least squares.

    `w` (n,) is 1 for a position, the default, and 0 for a direction or relative vector.
    """
    pairs = checked_pairs(reference, measured, weights)
    count = len(pairs.weights)
    is_position = np.ones(count) if w is None else checked_array("w", w, (count,))
    world, body, total, relative = centred(pairs, is_position)
    if total == 0:
        raise InputError("No position has weight, so no pose can be found. Give at least one.")
    rotation = solve_svd(*relative)
    return se3.from_parts(rotation, world - rotation @ body)


def centred(pairs: Pairs, w: Array) -> tuple[Array, Array, float, Pairs]:
    """The positions' centroids in world and body, their total weight, and rows relative to them.

    The cost over all n (n − 1) / 2 differences of points is n times that over these n rows.
    """
    weights = pairs.weights * w
    total = float(weights.sum())
    if total == 0:
        return np.zeros(3), np.zeros(3), 0.0, pairs
    world, body = weights / total @ pairs.reference, weights / total @ pairs.measured
    column = w[:, None]
    relative = Pairs(
        pairs.reference - column * world, pairs.measured - column * body, pairs.weights
    )
    return world, body, total, relative


def centred_homogeneous(rows: Pairs) -> tuple[Array, Array, float, Pairs]:
    """`centred` for rows of length 4, which end in 1 for a position and 0 for a direction."""
    reference, measured, weights = rows
    return centred(Pairs(reference[:, :3], measured[:, :3], weights), reference[:, 3])


def design_weights(
    reference: ArrayLike,
    measured: ArrayLike,
    stiffness: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axes: Literal["world", "own"] = "world",
    floor: float = 0.2,
) -> Pairs:
    """Three pairs whose cost is that of all the rows under W = Eᵀ(EEᵀ)⁻¹ K (EEᵀ)⁻¹E.

    Then E W Eᵀ = K = diag(stiffness) however the vectors lie, along the world's axes or along
    E's `own` principal axes, the longest first. `weights` are the rows' own. Singular
    values of E under `floor` times the largest count as that much: inverting them would amplify
    the noise of nearly coplanar vectors, so K is smaller along such an axis instead.
    """
    diagonal = checked_array("stiffness", stiffness, (3,))
    if not ((diagonal > 0) & (diagonal < np.inf)).all():
        raise SettingError(f"K = diag({diagonal}) is not positive definite. Give values over 0.")
    if axes not in ("world", "own") or not 0 < floor <= 1:
        raise SettingError("Give axes as 'world' or 'own', and a floor over 0 and at most 1.")
    world, body, row_weights = completed(*checked_pairs(reference, measured, weights))
    squares, principal = np.linalg.eigh(profile(world, world, row_weights))
    squares, principal = squares[::-1], principal[:, ::-1]
    require_spread(squares)
    values = np.sqrt(np.maximum(squares, 1e-16 * squares[0]))
    gains = 1 / (values * np.maximum(values, floor * values[0]))
    gains[squares <= COLLINEAR_BELOW * squares[0]] = 0
    mixing = (principal * gains).T @ (world.T * row_weights)
    if axes == "world":
        mixing = principal @ mixing
    return Pairs(mixing @ world, mixing @ body, diagonal)
