"""The visual front end: camera and IMU samples in, relative vectors out."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from lie_observers.errors import InputError
from lie_observers.geometry import se3
from lie_observers.notices import Notices
from lie_observers.samples import (
    NANOSECONDS,
    CloudSample,
    ImageSample,
    Pixels,
    RelativeVectors,
    Sample,
)
from lie_observers.stamps.clock import LATE, Clock
from lie_observers.vision import compiler, debug_image
from lie_observers.vision.camera.deferred import decoded
from lie_observers.vision.camera.frame import Frame
from lie_observers.vision.camera.rectification import Rectifier
from lie_observers.vision.camera.synchroniser import SensorData, Synchroniser
from lie_observers.vision.checks.frozen import FrozenCheck
from lie_observers.vision.checks.pair_order import PairOrder
from lie_observers.vision.checks.pattern import PatternCheck
from lie_observers.vision.checks.rigidity import RigidityCheck
from lie_observers.vision.map import map_file
from lie_observers.vision.map.landmarks import Records
from lie_observers.vision.relative_vectors import relative_vectors
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.tracking.frame_to_frame import FrameToFrameTracker
from lie_observers.vision.tracking.local_map import has_enough_inliers
from lie_observers.vision.tracking.pose_optimisation import TrackingResult
from lie_observers.vision.tracking.stereo_calibration import StereoCalibrator
from lie_observers.vision.tracking.tracker import MapTracker

_GAP = 2 * NANOSECONDS  # between frames, that is reported: longer than any usable frame period
_SHOWN_DEPTH_ERROR = 0.25  # of a landmark's depth: a less certain one would smear the debug cloud


class FrontEnd:
    """Visual odometry: one `RelativeVectors` for each frame, with no rows while tracking is lost.

    `process` synchronises, which is cheap, and then calls `solve`. A live caller may run the two on
    a thread each, and leave frames out. `now` gives the time of arrival in ns, which stands in
    where a stream's stamps are all zero. The first frame waits for Numba, so that a run is
    repeatable to the bit. With `live` none does: frames run in NumPy until the loops are loaded.
    """

    def __init__(
        self,
        settings: VisionSettings | None = None,
        notices: Notices | None = None,
        *,
        now: Callable[[], int] = time.time_ns,
        live: bool = False,
    ) -> None:
        self._is_live = live
        if live:
            compiler.load_in_background()
        self._settings = settings or VisionSettings()
        self._notices = notices or Notices()
        self.synchroniser = Synchroniser(self._settings, self._notices, now)
        self._rectifier = Rectifier(self._settings, self._notices)
        self._stereo = StereoCalibrator(self._settings, self._notices)
        self._frozen = FrozenCheck(self._notices)
        self._pair_order = PairOrder(self._settings.images == "rectified", self._notices)
        self._pattern = PatternCheck(self._notices)
        self._rigidity = RigidityCheck(self._notices)
        self._loaded = map_file.open_map(self._settings, self._notices)
        self._tracker, self._map_id = self._new_tracker(), 0
        self._clock, self._false_starts = Clock(), 0
        self._first_image: ImageSample | None = None
        self._earlier_pass = self._loaded[:0]  # the largest map of a looping bag's passes
        self._evicted = 0
        self._frame: Frame | None = None
        self._result: TrackingResult | None = None
        self._counts = {"frames": 0, "lost_frames": 0, "late_frames": 0, "map_changes": 0}

    def process(self, sample: Sample) -> list[RelativeVectors]:
        """Take any sample, and give the results of the frames that it completes."""
        synchronised = self.synchroniser.synchronise(sample)
        return [vectors for data in synchronised for vectors in self.solve(data)]

    def solve(self, data: SensorData) -> list[RelativeVectors]:
        """The result of one frame, or none if it repeats or comes just before the last one."""
        data = decoded(data)
        if not self._advance_clock(data):
            return []
        if not self._is_live:
            compiler.load()
        is_frozen, is_range = self._frozen.is_frozen(data), self._rigidity.depth_is_range
        data = self._pair_order.arrange(data, self._stereo.in_doubt and not is_frozen)
        frame = None if is_frozen else self._rectifier.rectify(data, is_range)
        result = None
        if frame is not None:
            frame = self._stereo.correct(frame)
            result = self._track(frame)
            self._stereo.update(frame, result)
            self._frozen.update(frame, result)
            self._pattern.update(frame)
            self._rigidity.update(self._rectifier.lens, frame, result)
        self._record(frame, result, is_frozen)
        self._report_full_map()
        if self._rigidity.depth_is_range and not is_range:  # so the map is bent
            self._start_afresh()
        return [relative_vectors(data.image, frame, result)]

    def _track(self, frame: Frame) -> TrackingResult | None:
        """The algorithm: a rectified frame's pose with its inliers, or None if tracking is lost."""
        tracker = self._tracker
        if isinstance(tracker, FrameToFrameTracker):
            return tracker.track(frame)

        predictions = tracker.predict(frame)
        result = tracker.track_last_frame(frame, predictions)
        if result is not None:
            matches = tracker.track_local_map(frame, result)
            result = tracker.optimise_pose(matches)
        if not has_enough_inliers(result, self._settings):
            result = tracker.relocalise(frame, result) or tracker.initialise(frame)
        if result is None:
            return None
        tracker.update_motion_model(result)
        tracker.update_map(frame, result)
        return tracker.recognise_place(result)

    def finish(self) -> list[RelativeVectors]:
        """Give the results of the frames that are still held, and save the map if that is set."""
        results = [vectors for data in self.synchroniser.finish() for vectors in self.solve(data)]
        self._rigidity.conclude()
        try:
            if self._settings.save_map and len(self._largest_map()):
                self.save_map()
        except (InputError, MemoryError) as error:
            cause = error if isinstance(error, InputError) else "The memory ran out."
            self._notices.warn("vision.map_unsaved", f"The map is not saved. {cause}")
        return results

    def status(self) -> dict[str, str | float | int | bool]:
        """Figures for diagnostics."""
        result, tracker = self._result, self._tracker
        return {
            "source": self.synchroniser.source,
            **self._counts,
            "unpaired_images": self.synchroniser.unpaired,
            "wild_stamps": self.synchroniser.gates.wild,
            "landmarks_tracked": len(result.inliers) if result else 0,
            "landmarks_kept": len(tracker.landmarks),
            "compiled": bool(compiler.ACTIVE),
            **self._stereo.status(),
            **(tracker.status() if isinstance(tracker, MapTracker) else {}),
        }

    def save_map(self, path: str | Path | None = None) -> Path:
        """Write the map to `path`, by default to `vision.save_map`, and give the file.

        A map that would replace one of over twice its size goes beside it, with a warning.
        """
        if not (path := path or self._settings.save_map):
            raise InputError("There is no file to save the map in. Set vision.save_map.")
        if self._settings.method != "map" or not len(records := self._largest_map()):
            raise InputError("There is no map to save. Track a scene with vision.method map first.")
        return map_file.save_map(Path(os.path.expanduser(path)), records, self._notices)

    def debug_image(self) -> Pixels | None:
        """The last frame (height, width, 3) in BGR, with its inliers and outliers."""
        return None if self._frame is None else debug_image.draw(self._frame, self._result)

    def landmark_cloud(self) -> CloudSample | None:
        """The current map's landmarks of known depth, in the last frame's axes. None if lost."""
        frame, result, landmarks = self._frame, self._result, self._tracker.landmarks
        if frame is None or result is None:
            return None
        ids = landmarks.of_map(self._map_id)
        limit = _SHOWN_DEPTH_ERROR * landmarks.state[ids, 2]
        ids = ids[landmarks.covariance[ids, 2, 2] < limit**2]
        sensor_from_world = frame.initial_pose @ se3.inverse(result.pose)
        points = se3.apply(sensor_from_world, landmarks.positions(ids)).astype(np.float32)
        return CloudSample(frame.stamp, points[None], None, frame.frame_id)

    def _new_tracker(self) -> MapTracker | FrameToFrameTracker:
        if self._settings.method == "frame_to_frame":
            return FrameToFrameTracker(self._settings)
        return MapTracker(self._settings, self._notices, self._loaded)

    def _start_afresh(self) -> None:
        self._tracker, self._map_id = self._new_tracker(), 0
        self._stereo = StereoCalibrator(self._settings, self._notices)

    def _largest_map(self) -> Records:
        return max(self._tracker.landmarks.records(), self._earlier_pass, key=len)

    def _advance_clock(self, data: SensorData) -> bool:
        """False for a late frame. Tracking starts afresh where the recording itself has."""
        if data.false_starts != self._false_starts:
            self._clock, self._false_starts = Clock(), data.false_starts
            self._start_afresh()
        if self._clock.newest is None or self._first_image is None:
            self._first_image = replace(data.image, pixels=data.image.pixels.copy())
        first, image = self._first_image, data.image
        step = 1 if self._clock.newest is None else data.image.stamp - self._clock.newest
        if self._clock.advance(data.image.stamp).kind == LATE:
            self._counts["late_frames"] += 1
            return False
        if step < 0 and image.stamp == first.stamp and np.array_equal(image.pixels, first.pixels):
            self._notices.inform("vision.rewound", "The recording loops: tracking starts afresh.")
            self._earlier_pass = self._largest_map()
            self._start_afresh()
        elif step < 0:
            self._notices.inform("vision.rewound", "Time went back. Tracking goes on in its map.")
        elif step > _GAP:
            self._notices.warn(
                "vision.gap",
                f"No frame came for {step / NANOSECONDS:.3g} s. Check the camera and its clock.",
            )
        else:
            self._notices.clear("vision.gap")
        return True

    def _report_full_map(self) -> None:
        evicted, before = self._tracker.landmarks.evicted, self._evicted
        self._evicted = evicted
        if evicted > before:
            self._notices.warn(
                "vision.map_full",
                f"The route has outgrown the map's {self._settings.max_landmarks} landmarks, so "
                "earlier places are being forgotten. Raise vision.max_landmarks to keep them.",
            )
        else:
            self._notices.clear("vision.map_full")

    def _record(self, frame: Frame | None, result: TrackingResult | None, is_frozen: bool) -> None:
        """Keep the frame for the debug outputs, count it, and report a loss or a change of map."""
        self._frame, self._result = frame, result
        self._counts["frames"] += 1
        self._counts["lost_frames"] += result is None
        if is_frozen:  # which has a warning of its own
            return
        if result is None:
            self._notices.warn(
                "vision.lost",
                "Tracking is lost: the camera sees too little that it knows, or that has texture "
                "and depth. Add light, shorten the exposure, or aim the camera at a mapped scene.",
            )
            return
        self._notices.clear("vision.lost")
        if self._map_id not in (0, result.map_id):
            self._counts["map_changes"] += 1
            self._notices.inform(
                "vision.map_changed",
                "Tracking went on in another map. It joins the old one at the next known place.",
            )
        self._map_id = result.map_id
