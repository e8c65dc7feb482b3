"""Tracking against a kept map."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS
from lie_observers.vision import search
from lie_observers.vision.camera.frame import View
from lie_observers.vision.camera.preintegration import Heading
from lie_observers.vision.map import mapping
from lie_observers.vision.map.landmarks import Landmarks, new_map_id
from lie_observers.vision.map.place_recognition import recall
from lie_observers.vision.relative_vectors import Solution
from lie_observers.vision.search import Track
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.spread import cells, spread
from lie_observers.vision.tracking import features
from lie_observers.vision.tracking import frame_to_frame as chain
from lie_observers.vision.tracking import local_map as sighting
from lie_observers.vision.tracking.motion_model import MotionModel
from lie_observers.vision.tracking.pose_optimisation import Attempt, Start, Sweep, better
from lie_observers.vision.tracking.rolling_shutter import Shutter

_PLAUSIBLE = 0.2  # the share of the followed landmarks that must agree to stand in for patches
_CHANCE = 0.12  # the share of the patches that may agree with a wrong pose
_COVERAGE = 0.8  # of the cells that were covered after the last new landmarks, or there are more
_CELLS = 80
_FEW = 0.25  # of `max_tracked`
_RECALL_EVERY = 4  # frames
_FEATURES = 400  # that are described to relocalise
_SCALES = (1.0, 1.4, 1.0, 0.7)  # at which they are, in turn
_TRIALS = 512
_KNOWN_DEPTH = 0.01  # 1/m², a variance of inverse depth
_UNKNOWN_TWIST = np.repeat([0.5, 0.1], 3)  # rad/s and m/s, in a map's first frame


class MapTracker:
    """Finds each view's pose among the landmarks, and keeps them, beginning with `loaded`."""

    def __init__(
        self, settings: VisionSettings, notices: Notices, loaded: NDArray[np.void]
    ) -> None:
        self.landmarks = Landmarks(settings.max_landmarks)
        self.landmarks.store(loaded)
        self._settings, self._notices = settings, notices
        self._motion = MotionModel(notices)
        self._shutter = Shutter(settings.readout_time)
        self._frame = self._recalled = int(self.landmarks.tried.max())
        self._first_stamp: int | None = None
        self._last: Track | None = None
        self._map_id = self._covered = self._sift_frames = self._searches = self._failures = 0

    def track(
        self, view: View, heading: Heading | None, frame_from_imu: Array | None
    ) -> Solution | None:
        """The view's pose, or None where it cannot be found."""
        self._frame += 1
        self._motion.advance(view, heading, frame_from_imu)
        attempt = self._find(view) or self._start(view)
        if attempt is None:
            self._failures += 1
            return None
        self._failures = 0
        marks, kept = self.landmarks, attempt.kept
        mapping.learn(marks, attempt, self._frame)
        self._shutter.learn(marks, view.stamp, attempt, self._motion.gyro_rate)
        track = Track(view, attempt.fit.pose, kept.rows, view.camera.pixels(kept.measured[:, :2]))
        few = len(kept) < _FEW * self._settings.max_tracked
        if few or _coverage(track) < _COVERAGE * self._covered:
            track = self._extend(track, attempt.sweep)
        if self._frame - self._recalled >= _RECALL_EVERY and self._is_exploring(track):
            track = self._recall(track, attempt.sweep)
        self._last = track
        return Solution.of(attempt, marks, track.pose)

    def status(self) -> dict[str, float | int | bool]:
        """Figures for diagnostics."""
        return {
            "sift_frames": self._sift_frames,
            "searches": self._searches,
            "gyro_in_use": self._motion.gyro_rate is not None,
            "readout_time": round(self._shutter.readout, 4),
        }

    def _find(self, view: View) -> Attempt | None:
        """In a map that there is: by flow, and by descriptors if that leaves any doubt."""
        attempt = self._follow(view)
        if attempt is None or not sighting.vouches(attempt, self._settings):
            attempt = better(attempt, self._relocalise(view, attempt is not None))
        if attempt is not None:
            map_id = int(self.landmarks.map_id[attempt.kept.rows[0]])
            go_on = self._motion.commit if map_id == self._map_id else self._motion.restart
            go_on(attempt.fit.pose)
            self._map_id = map_id
        return attempt

    def _follow(self, view: View) -> Attempt | None:
        """From the last solved view, by optical flow."""
        if self._last is None:
            return None
        rough = search.follow(self.landmarks, self._last, view, self._motion.guesses(), self._sweep)
        if rough is None:
            return None
        marks, sweep = self.landmarks, self._sweep(rough.fit.pose)
        rows = mapping.due(marks, self._map_id, self._frame)
        followed = rough.kept if rough.share >= _PLAUSIBLE else None
        attempt = sighting.settle(marks, rows, view, rough.fit, sweep, self._settings, followed)
        if attempt is None or sighting.vouches(attempt, self._settings):
            return attempt
        by_chance = followed is None and attempt.share < _CHANCE
        return None if by_chance or self._motion.contradicts(attempt.fit.pose) else attempt

    def _relocalise(self, view: View, same_map: bool) -> Attempt | None:
        """In any map or only in the current one, by SIFT descriptors."""
        marks = self.landmarks
        if not len(marks):
            return None
        self._searches += 1
        self._shutter.interrupt()
        pixels, merit = features.corners(view)
        pixels = pixels[spread(view.camera, pixels, merit, _FEATURES)]
        descriptors = features.describe(view, pixels, _SCALES[self._failures % len(_SCALES)])
        rows = marks.of_map(self._map_id) if same_map else np.flatnonzero(marks.map_id)
        sweep = self._first_sweep()
        for rough in search.by_descriptor(marks, rows, view, pixels, descriptors, sweep, _TRIALS):
            map_id = int(marks.map_id[rough.sought[0]])
            rows = marks.of_map(map_id)
            attempt = sighting.settle(marks, rows, view, rough.fit, sweep, self._settings)
            if attempt is not None and sighting.vouches(attempt, self._settings):
                self._covered = _CELLS
                return attempt
        return None

    def _start(self, view: View) -> Attempt | None:
        """With new landmarks alone: bridged from the last view, or else in a new map."""
        marks, settings = self.landmarks, self._settings
        if self._last is None and len(marks) and not self._gave_up_search(view.stamp):
            return None
        sweep = self._first_sweep()
        records, pixels = mapping.new_landmarks(view, np.zeros((0, 2)), settings.max_tracked, sweep)
        if (records["covariance"][:, 2, 2] < _KNOWN_DEPTH).sum() < 2 * settings.min_tracked:
            return None
        bridged = self._bridge(view)
        pose = view.first_pose if bridged is None else bridged
        map_id = new_map_id() if bridged is None else self._map_id
        rows = marks.add(records, pose, map_id, self._frame)
        attempt = sighting.settle(marks, rows, view, Start(pose, sweep.motion), sweep, settings)
        if attempt is None:
            marks.retire(rows)
            return None
        self._map_id, self._covered = map_id, _coverage(Track(view, pose, rows, pixels))
        (self._motion.restart if bridged is None else self._motion.commit)(pose)
        return replace(attempt, fit=replace(attempt.fit, pose=pose))

    def _bridge(self, view: View) -> Array | None:
        """None too where a gyro spans the step, since coasting over it is then the more exact."""
        if self._last is None or self._motion.gyro_spans_step:
            return None
        pose = chain.bridge(self._last, view, self._settings.min_tracked)
        return None if pose is None or self._motion.contradicts(pose) else pose

    def _gave_up_search(self, stamp: int) -> bool:
        """Whether the camera has been looked for in the loaded map for long enough."""
        self._first_stamp = stamp if self._first_stamp is None else self._first_stamp
        if stamp - self._first_stamp < self._settings.search_time * NANOSECONDS:
            return False
        self._notices.warn(
            "vision.not_in_map",
            "The camera does not see a place of the loaded map, so it starts in a new world. "
            "Start it facing a mapped scene, or raise vision.search_time.",
        )
        return True

    def _extend(self, track: Track, sweep: Sweep) -> Track:
        """The track with new landmarks in its gaps."""
        self._sift_frames += 1
        most = self._settings.max_tracked
        records, pixels = mapping.new_landmarks(track.view, track.pixels, most, sweep)
        rows = self.landmarks.add(records, track.pose, self._map_id, self._frame)
        rows, pixels = np.concatenate([track.rows, rows]), np.vstack([track.pixels, pixels])
        track = replace(track, rows=rows, pixels=pixels)
        self._covered = _coverage(track)
        return track

    def _is_exploring(self, track: Track) -> bool:
        """Whether there are landmarks that have not been compared with the older ones."""
        return bool(self.landmarks.born[track.rows].max() > self._recalled)

    def _recall(self, track: Track, sweep: Sweep) -> Track:
        """The track in the coordinates of an earlier visit to this place, if there was one."""
        self._recalled = self._frame
        pose = recall(self.landmarks, track, sweep, self._frame, self._settings)
        if pose is None:
            return track
        self._map_id = int(self.landmarks.map_id[track.rows[0]])
        self._motion.restart(pose)
        self._shutter.interrupt()
        return replace(track, pose=pose)

    def _sweep(self, pose: Array) -> Sweep:
        return self._shutter.sweep(*self._motion.velocity(pose))

    def _first_sweep(self) -> Sweep:
        """The sweep of a frame that does not follow on from another."""
        twist = self._motion.velocity(self._motion.guesses()[0])[0]
        longest = math.hypot(self._shutter.readout, self._shutter.doubt)
        sweep = self._shutter.sweep(twist, _UNKNOWN_TWIST)
        return replace(sweep, spread=np.maximum(sweep.spread, longest * _UNKNOWN_TWIST))


def _coverage(track: Track) -> int:
    return len(np.unique(cells(track.view.camera, track.pixels, _CELLS)))
