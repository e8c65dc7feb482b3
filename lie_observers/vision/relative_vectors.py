"""A tracked frame as the pose observer's measurement: relative vectors."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3
from lie_observers.samples import ImageSample, RelativeVectors
from lie_observers.vision.camera.frame import Frame
from lie_observers.vision.camera.pinhole import project
from lie_observers.vision.compiler import compilable
from lie_observers.vision.tracking.pose_optimisation import TrackingResult

_MINUS_IDENTITY = -np.eye(3)
_ROUNDING = 1e-15  # of the largest moment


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
    points, rotation = result.landmarks.points[result.inliers.ids], result.pose[:3, :3]
    both, weight, mean, moments = centre(points, result.pose, result.compensated)
    # One weight for each point cannot say all that the pose optimisation knew. Moving the points
    # as one body by the small difference makes the two poses the same.
    fitted = so3.nearest(moments[:, 3:])
    measured, reference = np.empty((2, len(both) + 1, 3))
    reference[0], reference[1:] = mean[:3], both[:, :3]
    measured[0] = (mean[:3] - result.pose[:3, 3]) @ rotation
    measured[1:] = both[:, 3:] @ (fitted.T @ rotation)
    jacobian = np.hstack([so3.hat(measured[0]), _MINUS_IDENTITY])
    variance = np.vdot(jacobian @ result.covariance, jacobian) / 3
    a, b, c = np.linalg.eigvalsh(moments[:, :3]).tolist()
    # These sums are the information on the attitude, of which a line gives none about itself.
    spread = sum(1 / each for each in (a + b, a + c, b + c) if each > _ROUNDING * c)
    weights, w = np.empty(len(measured)), np.zeros(len(measured))
    weights[0], w[0] = 1 / variance, 1.0
    weights[1:] = weight * (spread / result.covariance[:3, :3].trace())
    measured = measured @ frame.sensor_from_camera.T
    return RelativeVectors(image.stamp, measured, reference, w, weights, result.map_id, image.frame)


@compilable
def centre(points: Array, pose: Array, rays: Array) -> tuple[Array, Array, Array, Array]:
    """Positions in the world beside those in the camera (n, 6), less their weighted mean.

    With them come the weights (n,), that mean (6,), and the first three rows of their moments.
    """
    # A measured bearing is far better than a measured depth, so depth comes from the landmark.
    measured = np.column_stack([rays[:, :2], np.ones(len(rays))]) / project(points, pose)[:, 2:]
    both = np.hstack([points[:, :3] / points[:, 3:], measured])
    weight = 1 / np.einsum("ni,ni->n", measured, measured)
    weight /= weight.sum()
    mean = weight @ both
    both -= mean
    return both, weight, mean, (both[:, :3].T * weight) @ both
