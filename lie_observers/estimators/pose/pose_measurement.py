"""One frame's landmarks: their weighted rigid fit, and the rows that the observer takes."""

from dataclasses import dataclass, replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.geometry import se3, wahba
from lie_observers.observers.measurement import Measurement
from lie_observers.samples import RelativeVectors

_LARGEST = 1e12  # of any coordinate or weight, so that their products stay finite
_FINEST = 1e-5  # rad or m: no camera is better, and perfect input must leave some room
_COARSEST = 0.03  # rad or m: weights that claim a worse pose may be on any scale, as all 1 are


@dataclass(frozen=True, eq=False)
class PoseMeasurement:
    """The fitted `pose` (4, 4) in a map, the centroid (3,) in the camera, and the vectors from it.

    `variances` (2,) are the squared errors of its attitude and position, by weights and scatter.
    """

    map_id: int
    pose: Array
    centroid: Array
    relative: wahba.Pairs
    variances: Array

    def moved(self, world_from_map: Array, sensor_from_camera: Array) -> "PoseMeasurement":
        """The same, of another frame on the body and in another world."""
        reference, measured, weights = self.relative
        rows = reference @ world_from_map[:3, :3].T, measured @ sensor_from_camera[:3, :3].T
        pose = world_from_map @ self.pose @ se3.inverse(sensor_from_camera)
        centroid = se3.apply(sensor_from_camera, self.centroid)
        return replace(self, pose=pose, centroid=centroid, relative=wahba.Pairs(*rows, weights))

    def measurement(self, lever: float) -> Measurement:
        """The vectors, weighted to a mean stiffness of 1, and the point `lever` × the centroid."""
        reference, measured, weights = self.relative
        point = lever * self.centroid
        world, body = np.zeros((2, len(weights) + 1, 4))
        world[0], body[0] = (*se3.apply(self.pose, point), 1.0), (*point, 1.0)
        world[1:, :3], body[1:, :3] = reference, measured
        moment = weights @ np.square(reference).sum(axis=1)
        shares = 3 / 2 / moment * weights  # a vector constrains two axes of three
        return Measurement(None, world, body, np.append(1.0, shares))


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
    spread = np.linalg.inv(np.trace(scatter) * np.eye(3) - scatter)
    swung = centroid @ centroid * np.trace(spread) - centroid @ spread @ centroid
    variances = np.abs([np.trace(spread), swung + 3 / total])  # rounding may make it negative
    misfit = 2 * wahba.cost(rotation, *relative) / (3 * len(table) - 5)  # the reduced χ²
    if misfit > 1 or variances.max() > _COARSEST**2:
        variances *= misfit
    pose = se3.from_parts(rotation, in_map - rotation @ centroid)
    return PoseMeasurement(vectors.map_id, pose, centroid, relative, variances + _FINEST**2)
