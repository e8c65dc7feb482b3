"""Camera samples in, relative vectors out."""

import math

import cv2
import numpy as np

from lie_observers.notices import Notices
from lie_observers.samples import (
    NANOSECONDS,
    CameraSample,
    DepthSample,
    ImageSample,
    RelativeVectors,
    Sample,
)
from lie_observers.vision.depth_image import DepthImage
from lie_observers.vision.pairing import Pairing, Partner
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.tracker import MapTracker
from lie_observers.vision.vectors import relative_vectors
from lie_observers.vision.view import Pinhole, View


class FrontEnd:
    """Gives one `RelativeVectors` for each frame, with no rows while tracking is lost."""

    def __init__(
        self, settings: VisionSettings | None = None, notices: Notices | None = None
    ) -> None:
        self._settings = settings or VisionSettings()
        self._notices = notices or Notices()
        self._pairing = Pairing(round(self._settings.pairing_tolerance * NANOSECONDS))
        self._tracker = MapTracker(self._settings)
        self._camera: CameraSample | None = None
        self._frames = self._tracked = 0

    def process(self, sample: Sample) -> list[RelativeVectors]:
        """Take any sample, and give the results of the frames that it completes."""
        if isinstance(sample, CameraSample) and sample.side == "left":
            self._camera = sample
        elif isinstance(sample, ImageSample) and sample.side == "left":
            self._pairing.add_image(sample)
        elif isinstance(sample, DepthSample):
            self._pairing.add_partner(sample)
        return self._drain(final=False)

    def finish(self) -> list[RelativeVectors]:
        """Give the results of the frames that are still held at the end of the input."""
        return self._drain(final=True)

    def status(self) -> dict[str, str | float | int | bool]:
        """Figures for diagnostics."""
        return {
            "frames": self._frames,
            "unpaired_images": self._pairing.unpaired,
            "landmarks_tracked": self._tracked,
            "landmarks_kept": len(self._tracker.landmarks),
        }

    def _drain(self, final: bool) -> list[RelativeVectors]:
        if self._camera is None:
            return []
        return [self._solve(self._camera, *pair) for pair in self._pairing.pairs(final)]

    def _solve(self, info: CameraSample, image: ImageSample, depth: Partner) -> RelativeVectors:
        assert isinstance(depth, DepthSample)
        factor = math.ceil(math.sqrt(image.pixels.size / self._settings.max_pixels))
        size = image.pixels.shape[1] // factor, image.pixels.shape[0] // factor
        camera = Pinhole.from_matrix(info.width, info.height, info.intrinsics).resized(*size)
        theirs = camera.resized(depth.metres.shape[1], depth.metres.shape[0])
        ranging = DepthImage(depth.metres, lambda p: theirs.pixels(camera.rays(p)), self._settings)
        pixels = np.asarray(cv2.resize(image.pixels, size, interpolation=cv2.INTER_AREA))
        solution = self._tracker.track(View(image.stamp, pixels, camera, ranging))
        self._frames += 1
        self._tracked = 0 if solution is None else len(solution.rays)
        if solution is None:
            self._notices.warn("vision.lost", "Tracking is lost. Give the camera texture to see.")
        else:
            self._notices.clear("vision.lost")
        map_id = self._tracker.map_id
        return relative_vectors(solution, image.stamp, map_id, image.frame, np.eye(3))
