"""Tracks the local map: projects landmarks at a predicted pose and aligns their patches."""

from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3
from lie_observers.vision.camera.frame import UNKNOWN, Frame, Indices, ReadoutMotion
from lie_observers.vision.camera.pinhole import Pinhole, pose_jacobian, project
from lie_observers.vision.compiler import compilable
from lie_observers.vision.map.landmarks import Landmarks, Observations
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.tracking import features, patch_alignment
from lie_observers.vision.tracking.pose_optimisation import PoseOptimiser, TrackingResult, better

SCALE_RANGE = (0.6, 1.8)  # of a patch against its anchor's: about what the stored one can give
_ROUNDS = 3  # of search and optimisation at most, which bounds a frame's time
_FINAL_RATIO = 0.5  # inlier ratio that needs no further round: tuned, inliers against time
_MIN_SHIFT = 1.0  # pixels: after a smaller change of pose, a search finds the same patches
_SCARCE = 0.3  # of `max_tracked`, below which flow fills in: tuned, robustness against drift
TRUSTED = 2  # times `min_tracked`: a pose or a new map with no other evidence needs a margin
_TRUSTED_RATIO = 0.2  # inlier ratio of such a pose: tuned, false places against missed ones


def has_enough_inliers(result: TrackingResult | None, settings: VisionSettings) -> bool:
    """Whether a pose has enough inliers to be trusted with no other evidence."""
    if result is None or result.count < TRUSTED * settings.min_tracked:
        return False
    return result.inlier_ratio >= _TRUSTED_RATIO


@compilable
def in_view(
    landmarks: Landmarks, ids: Indices, frame: Frame, pose: Array
) -> tuple[Indices, Array, Array]:
    """Those of `ids` that show at about their patch's size, their pixels, and how often found."""
    camera, expected = frame.camera, project(landmarks.points.take(ids, axis=0), pose)
    pixels = camera.pixels(expected[:, :2])
    inside = np.flatnonzero(frame.sees(pixels, patch_alignment.RADIUS))
    ids, pixels, inverse = ids[inside], pixels[inside], expected[inside, 2]
    scale = inverse / landmarks.state[ids, 2] * camera.focal[0] / landmarks.focal[ids, 0]
    alike = (scale > SCALE_RANGE[0]) & (scale < SCALE_RANGE[1])
    ids = ids[alike]
    return ids, pixels[alike], (1.0 + landmarks.hits[ids]) / (1.0 + landmarks.misses[ids])


@compilable
def predict_patches(
    landmarks: Landmarks, ids: Indices, camera: Pinhole, pose: Array, motion: Array
) -> tuple[Array, Array]:
    """Landmarks' pixels (n, 2) under a `motion` during readout, and their patches' affine warps."""
    expected = project(landmarks.points[ids], pose)
    pixels = still = camera.pixels(expected[:, :2])
    skew = pose_jacobian(expected)[:, :2] @ motion * camera.focal
    for _ in range(2):  # the row decides when a point is seen, and that decides its row
        pixels = still + (pixels[:, 1:] / camera.height - 0.5) * skew
    affine = landmarks.jacobian(ids, pose, expected)[:, :2, :2]
    return pixels, affine * camera.focal[:, None] / landmarks.focal[ids, None]


class ProjectionSearch:
    """The observations of landmarks `ids`, by projection search at a coarse `pose` and `readout`.

    Where blur leaves few patches recognisable, the `fallback` from optical flow fills in.
    """

    def __init__(
        self,
        landmarks: Landmarks,
        ids: Indices,
        frame: Frame,
        pose: Array,
        readout: ReadoutMotion,
        prior: ReadoutMotion,
        settings: VisionSettings,
        fallback: Observations | None = None,
    ) -> None:
        self._landmarks, self._ids, self._frame = landmarks, ids, frame
        self._prior, self._settings, self.fallback = prior, settings, fallback
        self._search(pose, readout)

    def optimise_pose(self) -> TrackingResult | None:
        """None with too few inliers. A weak pose that has moved far is searched from again."""
        best, fewest = None, self._settings.min_tracked
        for rounds in range(1, _ROUNDS + 1):
            if len(self._observations) < fewest:
                break
            optimiser = PoseOptimiser(self._landmarks, self._observations, self._pose, self._prior)
            result = replace(optimiser.solve_static(self._readout), searched=self._searched)
            if result.count >= fewest:
                best = better(result, best)
            if result.inlier_ratio >= _FINAL_RATIO or rounds == _ROUNDS:
                break
            step = se3.log(se3.inverse(self._pose) @ result.pose)
            shift = pose_jacobian(self._observations.measured)[:, :2] @ step
            if np.abs(shift * self._frame.camera.focal).mean() < _MIN_SHIFT:
                break
            self._search(result.pose, result.readout)
        return best

    def _search(self, pose: Array, readout: ReadoutMotion) -> None:
        ids, expected = self._select_visible(pose)
        observations = self._measure_depth(self._align_patches(ids, expected, pose, readout))
        if self.fallback is not None and len(observations) < _SCARCE * self._settings.max_tracked:
            others = self.fallback[~np.isin(self.fallback.ids, observations.ids)]
            observations = observations.joined(self._measure_depth(others))
            ids = np.union1d(ids, observations.ids)
        self._pose, self._readout = pose, readout
        self._searched, self._observations = ids, observations

    def _select_visible(self, pose: Array) -> tuple[Indices, Array]:
        """The most often found landmarks all over the image, and their projections (n, 3)."""
        ids, pixels, score = in_view(self._landmarks, self._ids, self._frame, pose)
        ids = ids[
            features.distribute(self._frame.camera, pixels, score, self._settings.max_tracked)
        ]
        return ids, project(self._landmarks.points[ids], pose)

    def _align_patches(
        self, ids: Indices, expected: Array, pose: Array, readout: ReadoutMotion
    ) -> Observations:
        """The bearings of those that are found, with their expected depth."""
        landmarks, frame, camera = self._landmarks, self._frame, self._frame.camera
        start, affine = predict_patches(landmarks, ids, camera, pose, readout.motion)
        pixels, pixel_covariance, found = patch_alignment.align_pyramid(
            frame, landmarks.patch.take(ids, axis=0), affine, start
        )
        rays = camera.rays(pixels[found])
        covariance = np.zeros((len(rays), 3, 3))
        covariance[:, :2, :2] = pixel_covariance[found] / np.outer(camera.focal, camera.focal)
        measured = np.column_stack([rays, expected[found, 2]])
        return Observations(ids[found], measured, covariance, frame.phase(rays))

    def _measure_depth(self, bearings: Observations) -> Observations:
        """The observations with measured depth in place of the expected, where there is any."""
        frame, measured = self._frame, bearings.measured.copy()
        pixels, covariance = frame.camera.pixels(measured[:, :2]), bearings.covariance.copy()
        inverse, variance = frame.depth.measure(frame, pixels, measured[:, 2], self._prior.twist)
        covariance[:, 2, 2] = variance
        measured[:, 2] = np.where(variance < UNKNOWN, inverse, measured[:, 2])
        return Observations(bearings.ids, measured, covariance, bearings.phase)
