"""A tracked frame as the pose observer's measurement: relative vectors."""

import numpy as np

from lie_observers.geometry import se3, so3
from lie_observers.samples import ImageSample, RelativeVectors
from lie_observers.vision.camera.frame import Frame
from lie_observers.vision.tracking.pose_optimisation import TrackingResult


def relative_vectors(
    image: ImageSample, frame: Frame | None, result: TrackingResult | None
) -> RelativeVectors:
    """The inliers' centroid and the vectors from it, whose weighted rigid fit is the frame's pose.

    Weights are inverse variances in 1/m², scaled so that they imply the pose optimisation's own
    variance of the attitude, and of the centroid as seen from the camera.
    """
    if frame is None or result is None:
        none = np.zeros((0, 3))
        return RelativeVectors(image.stamp, none, none, np.zeros(0), np.zeros(0), 0, image.frame)
    positions = result.landmarks.positions(result.inliers.ids)
    camera_from_world = se3.inverse(result.pose)
    # A measured bearing is far better than a measured depth, so depth comes from the landmark.
    depth = se3.apply(camera_from_world, positions)[:, 2:]
    measured = np.column_stack([result.compensated[:, :2], np.ones(len(depth))]) * depth
    weight = 1 / (measured**2).sum(axis=1)
    weight /= weight.sum()
    centroid = weight @ positions
    reference = positions - centroid
    measured -= weight @ measured
    # One weight for each point cannot say all that the pose optimisation knew. Moving the points
    # as one body by the small difference makes the two poses the same.
    fitted = so3.nearest((reference.T * weight) @ measured)
    measured = measured @ fitted.T @ result.pose[:3, :3]
    measured = np.vstack([se3.apply(camera_from_world, centroid), measured])
    jacobian = np.hstack([so3.hat(measured[0]), -np.eye(3)])
    variance = np.trace(jacobian @ result.covariance @ jacobian.T) / 3
    moments = (reference.T * weight) @ reference
    information = np.trace(moments) * np.eye(3) - moments
    weight *= np.trace(np.linalg.pinv(information)) / np.trace(result.covariance[:3, :3])
    return RelativeVectors(
        image.stamp,
        measured @ frame.sensor_from_camera.T,
        np.vstack([centroid, reference]),
        np.concatenate([[1.0], np.zeros(len(weight))]),
        np.concatenate([[1 / variance], weight]),
        result.map_id,
        image.frame,
    )
