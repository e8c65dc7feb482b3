"""Frame-to-frame tracking, as in the paper: SIFT in every frame, matched with the frame before."""

import cv2
import numpy as np

from lie_observers.arrays import Array
from lie_observers.samples import Pixels
from lie_observers.vision.camera.frame import UNKNOWN, Frame, ReadoutMotion, TrackedFrame
from lie_observers.vision.map.landmarks import LANDMARK, Landmarks, Records, new_map_id
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.tracking.local_map import TRUSTED
from lie_observers.vision.tracking.patch_alignment import RADIUS
from lie_observers.vision.tracking.pose_optimisation import TrackingResult
from lie_observers.vision.tracking.ransac import PnpSolver

_MAX_FEATURES = 1000  # bounds the time of matching
_SIFT = (3, 0.02, 10, 1.6)  # OpenCV's defaults, but half its contrast, for blurred and dim frames
_TRIALS = 256  # of RANSAC: enough for an inlier ratio of 0.28
_GLOBAL_SHUTTER = ReadoutMotion(np.zeros(6), np.zeros(6), np.zeros(6))


class FrameToFrameTracker:
    """Keeps only the last tracked frame's features as `landmarks`, so its errors add up."""

    def __init__(self, settings: VisionSettings) -> None:
        self.landmarks = Landmarks(_MAX_FEATURES)
        self._min_inliers = settings.min_tracked

    def track(self, frame: Frame) -> TrackingResult | None:
        """The frame's pose with its inliers, or None if tracking is lost. The gyro is not used."""
        keypoints, fewest = _detect(frame, 1), self._min_inliers
        result = _match(self.landmarks, frame, *keypoints, fewest)
        records = _with_depth(frame, *keypoints)
        if len(records) < TRUSTED * fewest:
            return result
        self.landmarks = Landmarks(_MAX_FEATURES)
        if result is not None:
            self.landmarks.add(records, result.pose, result.map_id, 0)
            return result
        self.landmarks.add(records, frame.initial_pose, new_map_id(), 0)
        return _match(self.landmarks, frame, *keypoints, fewest)


def wide_baseline_pose(last: TrackedFrame, frame: Frame, fewest: int) -> Array | None:
    """The frame's pose by this method at half size, which spans steps too large for any patch."""
    landmarks = Landmarks(_MAX_FEATURES)
    landmarks.add(_with_depth(last.frame, *_detect(last.frame, 2)), last.pose, 1, 0)
    result = _match(landmarks, frame, *_detect(frame, 2), fewest)
    return None if result is None else result.pose


def _with_depth(frame: Frame, pixels: Array, descriptors: Pixels) -> Records:
    """The keypoints that have depth, as landmarks."""
    inverse, variance = frame.depth.measure(frame, pixels, None, np.zeros(6))
    records = np.zeros(len(pixels), dtype=LANDMARK)
    records["state"] = np.column_stack([frame.camera.rays(pixels), inverse])
    records["covariance"][:, 2, 2], records["descriptor"] = variance, descriptors
    return records[variance < UNKNOWN][:_MAX_FEATURES]


def _match(
    landmarks: Landmarks, frame: Frame, pixels: Array, descriptors: Pixels, fewest: int
) -> TrackingResult | None:
    ids = np.flatnonzero(landmarks.map_id)
    solver = PnpSolver(landmarks, frame, _GLOBAL_SHUTTER, _TRIALS)
    found = solver.match_descriptors(ids, pixels, descriptors, _MAX_FEATURES)
    return found[0] if found and len(found[0].inliers) >= fewest else None


def _detect(frame: Frame, shrink: int) -> tuple[Array, Pixels]:
    """The pixels (n, 2) and descriptors of SIFT at full size (`shrink` 1) or at half (2)."""
    image = frame.pixels if shrink == 1 else frame.coarse
    shown = None
    if frame.clearance is not None:
        shown = (frame.clearance[::shrink, ::shrink] > 2 * RADIUS).astype(np.uint8)
    points, descriptors = cv2.SIFT.create(_MAX_FEATURES, *_SIFT).detectAndCompute(image, shown)
    if not points:
        return np.zeros((0, 2)), np.zeros((0, 128), dtype=np.uint8)
    table = np.array([(*point.pt, point.size, point.angle) for point in points])
    order = np.lexsort(table.T)  # OpenCV's own depends on its threads
    # Its doubling of the image leaves keypoints a quarter of a pixel too far right and down.
    return shrink * (table[order, :2] - 0.25), descriptors[order].astype(np.uint8)
