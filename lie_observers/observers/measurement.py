"""What every observer is given at one instant."""

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array, checked_array
from lie_observers.errors import InputError
from lie_observers.geometry import sphere, wahba


class Measurement:
    """A body velocity, and vectors that obey reference = g measured for the true state g.

    `velocity` (d,) is in the algebra's basis: a gyro's rad/s on SO(3), (angular, linear) on SE(3).
    `reference` (n, m) holds known world vectors as rows, `measured` (n, m) the same vectors in
    body axes, and `weights` (n,) is 1 each by default. On SE(3) a row is (x, y, z, 1) for
    a position and (x, y, z, 0) for a direction. Without vectors an observer coasts. `velocity` may
    be None for an observer that needs none. `map_id` numbers the world that `reference` is in,
    where that can change: `PoseFromPoints` does not take such a change for motion.
    """

    __slots__ = ("map_id", "measured", "reference", "velocity", "weights")

    def __init__(
        self,
        velocity: ArrayLike | None,
        reference: ArrayLike | None = None,
        measured: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        *,
        map_id: int = 0,
    ) -> None:
        self.map_id = map_id
        # Copies, so that a caller may fill the same arrays again for the next instant.
        velocity = () if velocity is None else velocity
        self.velocity = checked_array("velocity", velocity, (None,)).copy()
        if not np.isfinite(self.velocity).all():
            raise InputError("velocity holds NaN or infinity. Leave that sample out.")
        if (reference is None) != (measured is None):
            raise InputError("reference and measured come in pairs. Pass both or neither.")
        if reference is None or measured is None:
            reference = measured = np.zeros((0, 0))
        pairs = wahba.checked_pairs(reference, measured, weights, size=None)
        self.reference, self.measured, self.weights = (part.copy() for part in pairs)

    @classmethod
    def of_direction(cls, gyro: ArrayLike, direction: ArrayLike) -> "Measurement":
        """For the observers on the sphere: a gyro (3,) and one direction (3,) in the body."""
        unit = sphere.normalise(checked_array("direction", direction, (3,)))
        return cls(gyro, [[0.0, 0.0, 1.0]], [unit])

    @classmethod
    def of_landmarks(
        cls,
        velocity: ArrayLike | None,
        world: ArrayLike,
        body: ArrayLike,
        weights: ArrayLike | None = None,
        stiffness: ArrayLike | None = None,
        *,
        map_id: int = 0,
    ) -> "Measurement":
        """For SE(3): landmarks' known positions (n, 3), and their measured ones (n, 3) in the body.

        With `stiffness` (3,) the rows are the paper's: the centroid, of weight 1, and relative
        vectors weighted so that K = diag(stiffness) however the landmarks lie.
        """
        points = wahba.checked_pairs(world, body, weights)
        w = np.ones(len(points.weights))
        if stiffness is not None and len(w):
            world_centre, body_centre, _, relative = wahba.centred(points, w)
            rows = wahba.design_weights(*relative[:2], stiffness, relative.weights)
            points = wahba.Pairs(
                np.vstack([world_centre, rows.reference]),
                np.vstack([body_centre, rows.measured]),
                np.append(1.0, rows.weights),
            )
            w = np.array([1.0, 0.0, 0.0, 0.0])
        reference, measured = (np.column_stack([rows, w]) for rows in points[:2])
        return cls(velocity, reference, measured, points.weights, map_id=map_id)

    def __repr__(self) -> str:
        return f"Measurement(velocity={self.velocity}, {len(self.weights)} vectors)"

    def pairs(self, size: int) -> wahba.Pairs:
        """The vectors, for an observer whose group acts on rows of length `size`."""
        if not len(self.weights):
            return wahba.no_pairs(size)
        if self.reference.shape[1] != size:
            raise InputError(
                f"The vectors have {self.reference.shape[1]} components. This observer needs rows "
                f"of {size}" + (": append 1 to a position, 0 to a direction." if size == 4 else ".")
            )
        return wahba.Pairs(self.reference, self.measured, self.weights)

    def direction(self) -> tuple[Array, float]:
        """The one measured direction as a unit vector, and its weight: 0 if there is none."""
        _, measured, weights = self.pairs(3)
        if len(weights) > 1:
            raise InputError(
                f"An observer on the sphere follows one direction, and got {len(weights)}. "
                "Pass one, or use an attitude observer."
            )
        if not weights.any():
            return np.zeros(3), 0.0
        return sphere.normalise(measured[0]), float(weights[0])

    def rate(self, size: int) -> Array:
        """The velocity, for an observer whose group has dimension `size`."""
        if len(self.velocity) != size:
            raise InputError(
                f"velocity has {len(self.velocity)} components. This observer needs {size}."
            )
        return self.velocity

    def blend(self, later: "Measurement", share: float) -> "Measurement":
        """Interpolate to `later` by the fraction `share`. A changed set fades in by its weights."""
        if share in (0, 1):
            return later if share else self
        velocity = self.velocity + share * (later.rate(len(self.velocity)) - self.velocity)
        size = max(self.reference.shape[1], later.reference.shape[1])
        first, last = self.pairs(size), later.pairs(size)
        if np.array_equal(first.reference, last.reference):
            measured = first.measured + share * (last.measured - first.measured)
            weights = first.weights + share * (last.weights - first.weights)
            return Measurement(velocity, last.reference, measured, weights, map_id=later.map_id)
        return Measurement(
            velocity,
            np.vstack([first.reference, last.reference]),
            np.vstack([first.measured, last.measured]),
            np.append((1 - share) * first.weights, share * last.weights),
            map_id=later.map_id,
        )
