"""The debug image."""

import cv2
import numpy as np

from lie_observers.samples import Pixels
from lie_observers.vision.camera.frame import Frame
from lie_observers.vision.tracking.pose_optimisation import TrackingResult

# Blue, green, red. The shapes differ too, for those who cannot tell the colours apart.
INLIER = (80, 220, 60)
OUTLIER = (60, 60, 255)
MASKED = (110, 50, 20)


def draw(frame: Frame, result: TrackingResult | None) -> Pixels:
    """The frame in BGR, with a circle on each inlier and a cross on each outlier, and any mask."""
    image = cv2.cvtColor(frame.pixels, cv2.COLOR_GRAY2BGR)
    if frame.clearance is not None:
        image[frame.clearance == 0] = MASKED
    caption, colour = "lost", OUTLIER
    if result is not None:
        rays, inliers = result.observations.measured[:, :2], result.is_inlier
        pixels = np.rint(frame.camera.pixels(rays)).astype(int)
        for x, y in pixels[inliers].tolist():
            cv2.circle(image, (x, y), 4, INLIER, 1)
        for x, y in pixels[~inliers].tolist():
            cv2.drawMarker(image, (x, y), OUTLIER, cv2.MARKER_TILTED_CROSS, 8, 2)
        caption, colour = f"{inliers.sum()} inliers, {(~inliers).sum()} outliers", INLIER
    cv2.rectangle(image, (0, 0), (12 + 10 * len(caption), 22), (0, 0, 0), -1)
    cv2.putText(image, caption, (6, 16), cv2.FONT_HERSHEY_SIMPLEX, 0.5, colour, 1, cv2.LINE_AA)
    return np.asarray(image, dtype=np.uint8)
