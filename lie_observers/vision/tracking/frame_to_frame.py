"""The paper's method, and the baseline: SIFT in every frame, matched with the frame before."""

import cv2
import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.samples import Pixels
from lie_observers.vision import search
from lie_observers.vision.camera.frame import UNKNOWN, View
from lie_observers.vision.camera.preintegration import Heading
from lie_observers.vision.map.landmarks import LANDMARK, Landmarks, new_map_id
from lie_observers.vision.relative_vectors import Solution
from lie_observers.vision.search import Track
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.tracking.pose_optimisation import GLOBAL_SHUTTER

_MOST_FEATURES = 1000
_CONTRAST = 0.02  # half of OpenCV's default, for blurred and dim frames
_TRIALS = 256


class ChainTracker:
    """Keeps only the last solved frame's features as `landmarks`, so its errors add up."""

    def __init__(self, settings: VisionSettings) -> None:
        self.landmarks = Landmarks(_MOST_FEATURES)
        self._settings = settings

    def track(
        self, view: View, heading: Heading | None, frame_from_imu: Array | None
    ) -> Solution | None:
        """The view's pose, or None where it cannot be found. The gyro is not used."""
        found, fewest = _detect(view.pixels, 1), self._settings.min_tracked
        solution = _match(self.landmarks, view, *found, fewest)
        records = _records(view, *found)
        if len(records) < 2 * fewest:
            return solution
        self.landmarks = Landmarks(_MOST_FEATURES)
        if solution is not None:
            self.landmarks.add(records, solution.pose, solution.map_id, 0)
            return solution
        self.landmarks.add(records, view.first_pose, new_map_id(), 0)
        return _match(self.landmarks, view, *found, fewest)

    def status(self) -> dict[str, float | int | bool]:
        """It learns nothing that is worth reporting."""
        return {}


def bridge(last: Track, view: View, fewest: int) -> Array | None:
    """The view's pose by this method at half size, which spans steps too large for any patch."""
    marks = Landmarks(_MOST_FEATURES)
    marks.add(_records(last.view, *_detect(last.view.coarse, 2)), last.pose, 1, 0)
    solution = _match(marks, view, *_detect(view.coarse, 2), fewest)
    return None if solution is None else solution.pose


def _records(view: View, pixels: Array, descriptors: Pixels) -> NDArray[np.void]:
    """The features that have depth, as landmarks."""
    inverse, variance = view.ranging.measure(view, pixels, None, np.zeros(6))
    records = np.zeros(len(pixels), dtype=LANDMARK)
    records["state"] = np.column_stack([view.camera.rays(pixels), inverse])
    records["covariance"][:, 2, 2], records["descriptor"] = variance, descriptors
    return records[variance < UNKNOWN][:_MOST_FEATURES]


def _match(
    marks: Landmarks, view: View, pixels: Array, descriptors: Pixels, fewest: int
) -> Solution | None:
    rows = np.flatnonzero(marks.map_id)
    found = search.by_descriptor(
        marks, rows, view, pixels, descriptors, GLOBAL_SHUTTER, _TRIALS, _MOST_FEATURES
    )
    if not found or len(found[0].kept) < fewest:
        return None
    return Solution.of(found[0], marks, found[0].fit.pose)


def _detect(image: Pixels, factor: int) -> tuple[Array, Pixels]:
    """The view's pixels (n, 2) and descriptors, from its image shrunk by `factor`."""
    sift = cv2.SIFT.create(_MOST_FEATURES, 3, _CONTRAST, 10, 1.6)
    keypoints, descriptors = sift.detectAndCompute(image, None)
    if not keypoints:
        return np.zeros((0, 2)), np.zeros((0, 128), dtype=np.uint8)
    table = np.array([(*point.pt, point.size, point.angle) for point in keypoints])
    order = np.lexsort(table.T)  # OpenCV's own depends on its threads
    # Its doubling of the image leaves keypoints a quarter of a pixel too far right and down.
    return factor * (table[order, :2] - 0.25), descriptors[order].astype(np.uint8)
