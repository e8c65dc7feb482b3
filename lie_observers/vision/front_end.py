"""Camera samples in, relative vectors out."""

import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from lie_observers.errors import InputError
from lie_observers.geometry import se3
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, CloudSample, Pixels, RelativeVectors, Sample
from lie_observers.stamps.clock import LATE, Clock
from lie_observers.vision import debug_image as drawing
from lie_observers.vision.camera.frame import View
from lie_observers.vision.camera.rectification import Rig
from lie_observers.vision.camera.synchroniser import Capture, Intake
from lie_observers.vision.map import map_file
from lie_observers.vision.map.landmarks import LANDMARK
from lie_observers.vision.relative_vectors import Solution, relative_vectors
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.tracking.frame_to_frame import ChainTracker
from lie_observers.vision.tracking.tracker import MapTracker

_GAP = 2 * NANOSECONDS  # between frames, that the user is told of


class FrontEnd:
    """Gives one `RelativeVectors` for each frame, with no rows while tracking is lost.

    `process` is `accept`, which is cheap, and then `solve`. A live caller may run the two on a
    thread each, and leave captures out. `now` gives the time of arrival in ns, which stands in
    where a stream's stamps are all zero.
    """

    def __init__(
        self,
        settings: VisionSettings | None = None,
        notices: Notices | None = None,
        *,
        now: Callable[[], int] = time.time_ns,
    ) -> None:
        self._settings = settings or VisionSettings()
        self._notices = notices or Notices()
        self._intake = Intake(self._settings, self._notices, now)
        self._rig = Rig(self._settings, self._notices)
        self._loaded = np.zeros(0, dtype=LANDMARK)
        self._open_map()
        self._tracker = self._new_tracker()
        self._clock, self._false_starts = Clock(), 0
        self._frame = ""
        self._view: View | None = None
        self._solution: Solution | None = None
        self._map_id = 0
        self._counts = {"frames": 0, "lost_frames": 0, "late_frames": 0, "map_changes": 0}

    @property
    def sources(self) -> tuple[str, ...]:
        """The values of `vision.source` whose samples are still of use."""
        return self._intake.sources

    def process(self, sample: Sample) -> list[RelativeVectors]:
        """Take any sample, and give the results of the frames that it completes."""
        return [each for capture in self.accept(sample) for each in self.solve(capture)]

    def finish(self) -> list[RelativeVectors]:
        """Give the results of the frames that are still held, and save the map if that is set."""
        results = [each for capture in self._intake.finish() for each in self.solve(capture)]
        if self._settings.save_map and len(self._tracker.landmarks):
            self.save_map()
        return results

    def accept(self, sample: Sample) -> list[Capture]:
        """Take any sample, and give the frames that it completes, unsolved."""
        return self._intake.add(sample)

    def solve(self, capture: Capture) -> list[RelativeVectors]:
        """The result of one frame, or none if it repeats or comes just before the last one."""
        stamp, self._frame = capture.image.stamp, capture.image.frame
        if capture.false_starts != self._false_starts:
            self._clock, self._false_starts = Clock(), capture.false_starts
            self._tracker, self._map_id = self._new_tracker(), 0
        if not self._is_next(stamp):
            self._counts["late_frames"] += 1
            return []
        view = self._view = self._rig.view(capture)
        self._solution = None
        if view is not None:
            self._solution = self._tracker.track(view, capture.heading, capture.image_from_imu)
        self._report(self._solution)
        return [relative_vectors(self._solution, view, stamp, self._frame)]

    def status(self) -> dict[str, str | float | int | bool]:
        """Figures for diagnostics."""
        solution = self._solution
        return {
            "source": self._intake.source,
            **self._counts,
            "unpaired_images": self._intake.unpaired,
            "wild_stamps": self._intake.gates.wild,
            "landmarks_tracked": len(solution.positions) if solution else 0,
            "landmarks_kept": len(self._tracker.landmarks),
            **self._tracker.status(),
        }

    def save_map(self, path: str | Path | None = None) -> Path:
        """Write the map to `path`, by default to `vision.save_map`."""
        if not (path := path or self._settings.save_map):
            raise InputError("There is no file to save the map in. Set vision.save_map.")
        if self._settings.method != "map" or not len(self._tracker.landmarks):
            raise InputError("There is no map to save. Track a scene with vision.method map first.")
        file = Path(os.path.expanduser(path))
        map_file.write_map(file, self._tracker.landmarks.records())
        return file

    def debug_image(self) -> Pixels | None:
        """The last frame (height, width, 3) in BGR, with its matches and rejects."""
        return None if self._view is None else drawing.draw(self._view, self._solution)

    def landmark_cloud(self) -> CloudSample | None:
        """The current map's landmarks of known depth, in the last frame's axes. None if lost."""
        if self._view is None or self._solution is None:
            return None
        marks = self._tracker.landmarks
        rows = marks.of_map(self._solution.map_id)
        rows = rows[marks.covariance[rows, 2, 2] < (marks.state[rows, 2] / 4) ** 2]
        frame_from_world = self._view.first_pose @ se3.inverse(self._solution.pose)
        points = se3.apply(frame_from_world, marks.positions(rows)).astype(np.float32)
        return CloudSample(self._view.stamp, points[None], None, self._frame)

    def _open_map(self) -> None:
        load, save = map(os.path.expanduser, (self._settings.load_map, self._settings.save_map))
        if save:
            map_file.check_writable(Path(save))
        if load and load == save and not os.path.lexists(load):
            self._notices.inform("vision.first_map", f"There is no {load} yet: a new map starts.")
        elif load:
            self._loaded = map_file.read_map(Path(load))
        if len(self._loaded) > self._settings.max_landmarks:
            raise InputError(
                f"{load} holds {len(self._loaded)} landmarks. Raise vision.max_landmarks to that."
            )

    def _new_tracker(self) -> MapTracker | ChainTracker:
        if self._settings.method == "frame_to_frame":
            return ChainTracker(self._settings)
        return MapTracker(self._settings, self._notices, self._loaded)

    def _is_next(self, stamp: int) -> bool:
        step = 1 if self._clock.newest is None else stamp - self._clock.newest
        if self._clock.advance(stamp).kind == LATE:
            return False
        if step < 0:
            self._notices.inform("vision.rewound", "Time went back, so tracking starts afresh.")
            self._tracker, self._map_id = self._new_tracker(), 0
        elif step > _GAP:
            self._notices.warn(
                "vision.gap",
                f"No frame came for {step / NANOSECONDS:.3g} s. Check the camera and its clock.",
            )
        else:
            self._notices.clear("vision.gap")
        return True

    def _report(self, solution: Solution | None) -> None:
        self._counts["frames"] += 1
        if solution is None:
            self._counts["lost_frames"] += 1
            self._notices.warn(
                "vision.lost",
                "Tracking is lost: the camera sees too little that it knows, or that has texture "
                "and depth. Add light, shorten the exposure, or turn towards a mapped scene.",
            )
            return
        self._notices.clear("vision.lost")
        if self._map_id not in (0, solution.map_id):
            self._counts["map_changes"] += 1
            self._notices.inform(
                "vision.map_changed",
                "Tracking went on in another map. It joins the old one at the next known place.",
            )
        self._map_id = solution.map_id
