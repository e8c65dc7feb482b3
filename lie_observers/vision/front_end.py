"""Camera samples in, relative vectors out."""

import numpy as np

from lie_observers.notices import Notices
from lie_observers.samples import RelativeVectors, Sample
from lie_observers.vision.intake import Capture, Intake
from lie_observers.vision.rig import Rig
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.tracker import MapTracker
from lie_observers.vision.vectors import relative_vectors


class FrontEnd:
    """Gives one `RelativeVectors` for each frame, with no rows while tracking is lost.

    `process` is `accept`, which is cheap, and then `solve`. A live caller may run the two on a
    thread each, and leave captures out.
    """

    def __init__(
        self, settings: VisionSettings | None = None, notices: Notices | None = None
    ) -> None:
        self._settings = settings or VisionSettings()
        self._notices = notices or Notices()
        self._intake = Intake(self._settings, self._notices)
        self._rig = Rig(self._settings, self._notices)
        self._tracker = MapTracker(self._settings)
        self._frames = self._tracked = 0

    def process(self, sample: Sample) -> list[RelativeVectors]:
        """Take any sample, and give the results of the frames that it completes."""
        return [each for capture in self.accept(sample) for each in self.solve(capture)]

    def finish(self) -> list[RelativeVectors]:
        """Give the results of the frames that are still held at the end of the input."""
        return [each for capture in self._intake.captures(True) for each in self.solve(capture)]

    def accept(self, sample: Sample) -> list[Capture]:
        """Take any sample, and give the frames that it completes, unsolved."""
        return self._intake.add(sample)

    def solve(self, capture: Capture) -> list[RelativeVectors]:
        """The result of one frame, or none if its stamp is no later than the last one's."""
        image = capture.image
        view = self._rig.view(capture)
        solution = None if view is None else self._tracker.track(view)
        self._frames += 1
        self._tracked = 0 if solution is None else len(solution.rays)
        if solution is None:
            self._notices.warn("vision.lost", "Tracking is lost. Give the camera texture to see.")
        else:
            self._notices.clear("vision.lost")
        turn = np.eye(3) if view is None else view.frame_from_view
        return [relative_vectors(solution, image.stamp, self._tracker.map_id, image.frame, turn)]

    def status(self) -> dict[str, str | float | int | bool]:
        """Figures for diagnostics."""
        return {
            "frames": self._frames,
            "sift_frames": self._tracker.sift_frames,
            "unpaired_images": self._intake.unpaired,
            "landmarks_tracked": self._tracked,
            "landmarks_kept": len(self._tracker.landmarks),
        }
