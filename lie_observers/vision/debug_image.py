"""The debug image."""

import cv2
import numpy as np

from lie_observers.samples import Pixels
from lie_observers.vision.camera.frame import View
from lie_observers.vision.relative_vectors import Solution

# Blue, green, red. The shapes differ too, for those who cannot tell the colours apart.
MATCHED = (80, 220, 60)
REJECTED = (60, 60, 255)


def draw(view: View, solution: Solution | None) -> Pixels:
    """The view in BGR, with a circle on each match and a cross on each reject."""
    image = cv2.cvtColor(view.pixels, cv2.COLOR_GRAY2BGR)
    caption, colour = "lost", REJECTED
    if solution is not None:
        rays, agrees = solution.attempt.sightings.measured[:, :2], solution.attempt.fit.agrees
        pixels = np.rint(view.camera.pixels(rays)).astype(int)
        for x, y in pixels[agrees].tolist():
            cv2.circle(image, (x, y), 4, MATCHED, 1)
        for x, y in pixels[~agrees].tolist():
            cv2.drawMarker(image, (x, y), REJECTED, cv2.MARKER_TILTED_CROSS, 8, 2)
        caption, colour = f"{agrees.sum()} matched, {(~agrees).sum()} rejected", MATCHED
    cv2.rectangle(image, (0, 0), (12 + 10 * len(caption), 22), (0, 0, 0), -1)
    cv2.putText(image, caption, (6, 16), cv2.FONT_HERSHEY_SIMPLEX, 0.5, colour, 1, cv2.LINE_AA)
    return np.asarray(image, dtype=np.uint8)
