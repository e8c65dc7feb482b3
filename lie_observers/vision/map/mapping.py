"""The map's update: creating landmarks, refining them with each frame, and culling them."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.vision.camera.frame import UNKNOWN, Frame, Indices, ReadoutMotion
from lie_observers.vision.camera.pinhole import pose_jacobian
from lie_observers.vision.compiler import compilable
from lie_observers.vision.map.landmarks import LANDMARK, MAX_MISSES, Landmarks, Records
from lie_observers.vision.tracking import features, patch_alignment
from lie_observers.vision.tracking.pose_optimisation import TrackingResult

_ANCHOR_SIGMA = 0.3  # pixels, of a new landmark's bearing: tuned, a rigid map against a loose one
_DEPTH_PRIOR = 0.3  # 1/m, the inverse depth of a landmark that has none: across a room
_DEPTH_PRIOR_VARIANCE = 0.25  # 1/m², so that two σ reach from 0.8 m to infinity


def new_landmarks(
    frame: Frame, taken: Array, most: int, readout: ReadoutMotion
) -> tuple[Records, Array]:
    """Records and pixels of the corners that fill the gaps between `taken` (n, 2), up to `most`."""
    camera = frame.camera
    pixels, score = features.detect_corners(frame)
    score *= frame.depth.quality(frame, pixels, readout.twist)
    score = np.concatenate([np.full(len(taken), np.inf), score])
    chosen = features.distribute(camera, np.vstack([taken, pixels]), score, most) - len(taken)
    pixels = pixels[chosen[chosen >= 0]]
    rays = camera.rays(pixels)
    inverse, variance = frame.depth.measure(frame, pixels, None, readout.twist)
    measured = np.column_stack([rays, np.where(variance < UNKNOWN, inverse, _DEPTH_PRIOR)])
    phase = frame.phase(rays)
    skew_sigma = pose_jacobian(measured) * phase[:, None, None] * readout.sigma
    records = np.zeros(len(pixels), dtype=LANDMARK)
    records["state"] = readout.compensate(measured, phase)
    records["covariance"] = skew_sigma @ skew_sigma.transpose(0, 2, 1)
    records["covariance"][:, [0, 1], [0, 1]] += (_ANCHOR_SIGMA / camera.focal) ** 2
    records["covariance"][:, 2, 2] += np.minimum(variance, _DEPTH_PRIOR_VARIANCE)
    records["focal"] = camera.focal
    records["descriptor"] = features.describe(frame, pixels)
    for level, image in enumerate(frame.pyramid):
        records["patch"][:, level] = patch_alignment.extract_stored(image, pixels / 2**level)
    return records, pixels


def update_landmarks(result: TrackingResult, number: int) -> None:
    """Refine the inliers of frame `number`, and cull the landmarks that keep being missed."""
    landmarks, found, searched = result.landmarks, result.inliers.ids, result.searched
    landmarks.refine(found, result.pose, result.compensated, result.inliers.covariance)
    landmarks.tried[searched] = landmarks.seen[found] = number
    landmarks.misses[searched] += 1
    landmarks.misses[found] = 0
    landmarks.hits[found] += 1
    allowed = np.minimum(landmarks.hits[searched], MAX_MISSES)
    landmarks.cull(searched[landmarks.misses[searched] > allowed])


@compilable
def due(landmarks: Landmarks, map_id: int, number: int) -> Indices:
    """The landmarks to search for in frame `number`, with exponential back-off after misses."""
    waited = number - landmarks.tried >= (1 << landmarks.misses) - 1
    return np.flatnonzero((landmarks.map_id == map_id) & waited)
