"""The unfiltered pose of one frame: the weighted rigid fit of its vectors, with its variances."""

from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.geometry import se3, wahba
from lie_observers.observers.measurement import Measurement
from lie_observers.samples import RelativeVectors

_LARGEST = 1e12  # of any coordinate or weight, so that their products stay finite


@dataclass(frozen=True, eq=False)
class PoseMeasurement:
    """`map_from_camera` (4, 4), the centroid (3,) in the camera, and the vectors from it.

    About the centroid, the errors of attitude and position are independent. `attitude_covariance`
    (3, 3) is in the camera's axes.
    """

    map_id: int
    map_from_camera: Array
    centroid: Array
    relative: wahba.Pairs
    attitude_covariance: Array
    centroid_variance: float

    def measurement(self, world_from_map: Array, stiffness: float) -> Measurement:
        """The observer's columns, weighted to give it this stiffness on the mean axis."""
        reference, measured, weights = self.relative
        centroid = se3.apply(world_from_map @ self.map_from_camera, self.centroid)
        world, body = np.zeros((2, len(weights) + 1, 4))
        world[0], body[0] = (*centroid, 1.0), (*self.centroid, 1.0)
        world[1:, :3], body[1:, :3] = reference @ world_from_map[:3, :3].T, measured
        moment = weights @ np.square(reference).sum(axis=1)
        shares = np.append(1.0, 3 / 2 / moment * weights)  # a vector constrains two axes of three
        return Measurement(np.zeros(6), world, body, stiffness * shares)


def measure_pose(vectors: RelativeVectors) -> PoseMeasurement | None:
    """The pose, or None for an empty message. Vectors that do not determine it are an error."""
    if not len(vectors.w):
        return None
    table = np.column_stack([vectors.reference, vectors.measured, vectors.w, vectors.weight])
    table = table[(np.abs(table) < _LARGEST).all(axis=1) & (vectors.weight > 0)]
    is_position = (table[:, 6] != 0).astype(np.float64)
    pairs = wahba.Pairs(table[:, :3], table[:, 3:6], table[:, 7])
    in_map, centroid, total, relative = wahba.centred(pairs, is_position)
    if not total > 1 / _LARGEST:
        raise InputError(
            "No row is a finite position with a weight over 0. Send at least one with w = 1."
        )
    rotation = wahba.solve_svd(*relative)
    scatter = wahba.profile(relative.measured, relative.measured, relative.weights)
    return PoseMeasurement(
        vectors.map_id,
        se3.from_parts(rotation, in_map - rotation @ centroid),
        centroid,
        relative,
        np.asarray(np.linalg.inv(np.trace(scatter) * np.eye(3) - scatter), dtype=np.float64),
        1 / total,
    )
