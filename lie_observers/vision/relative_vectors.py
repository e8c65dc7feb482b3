"""A solved frame as the observer's relative vectors."""

from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3, so3
from lie_observers.samples import RelativeVectors
from lie_observers.vision.camera.frame import View
from lie_observers.vision.map.landmarks import Landmarks
from lie_observers.vision.tracking.pose_optimisation import Attempt


@dataclass(frozen=True, eq=False)
class Solution:
    """world_from_view in the map `map_id`, and the world positions (n, 3) of what was matched."""

    pose: Array
    map_id: int
    positions: Array
    attempt: Attempt

    @classmethod
    def of(cls, attempt: Attempt, marks: Landmarks, pose: Array) -> "Solution":
        """With the landmarks as they are now."""
        rows = attempt.kept.rows
        return cls(pose, int(marks.map_id[rows[0]]), marks.positions(rows), attempt)


def relative_vectors(
    solution: Solution | None, view: View | None, stamp: int, frame: str
) -> RelativeVectors:
    """The centroid pair and the vectors from it, whose weighted rigid fit is the solution's pose.

    Weights are inverse variances in 1/m², scaled so that they imply the pose fit's own variance of
    the attitude, and of the centroid as seen from the camera.
    """
    if solution is None or view is None:
        none = np.zeros((0, 3))
        return RelativeVectors(stamp, none, none, np.zeros(0), np.zeros(0), 0, frame)
    # A measured bearing is far better than a measured depth, so depth comes from the landmark.
    depth = se3.apply(se3.inverse(solution.pose), solution.positions)[:, 2:]
    measured = np.column_stack([solution.attempt.measured[:, :2], np.ones(len(depth))]) * depth
    weight = 1 / (measured**2).sum(axis=1)
    weight /= weight.sum()
    centroid = weight @ solution.positions
    reference = solution.positions - centroid
    measured -= weight @ measured
    # One weight for each point cannot say all that the reprojection fit knew. Moving the points
    # as one body by the small difference makes the two fits the same.
    fitted = so3.nearest((reference.T * weight) @ measured)
    measured = measured @ fitted.T @ solution.pose[:3, :3]
    measured = np.vstack([se3.apply(se3.inverse(solution.pose), centroid), measured])
    covariance = solution.attempt.fit.covariance
    by_twist = np.hstack([so3.hat(measured[0]), -np.eye(3)])
    variance = np.trace(by_twist @ covariance @ by_twist.T) / 3
    moments = (reference.T * weight) @ reference
    stiffness = np.trace(moments) * np.eye(3) - moments
    weight *= np.trace(np.linalg.pinv(stiffness)) / np.trace(covariance[:3, :3])
    return RelativeVectors(
        stamp,
        measured @ view.frame_from_view.T,
        np.vstack([centroid, reference]),
        np.concatenate([[1.0], np.zeros(len(weight))]),
        np.concatenate([[1 / variance], weight]),
        solution.map_id,
        frame,
    )
