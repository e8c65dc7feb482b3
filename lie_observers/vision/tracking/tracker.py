"""Tracking against a map: the steps of `FrontEnd._track`, and the state that they share."""

import math
from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS
from lie_observers.vision.camera.frame import Frame, ReadoutMotion, TrackedFrame
from lie_observers.vision.map import mapping, place_recognition
from lie_observers.vision.map.landmarks import KNOWN_DEPTH, Landmarks, Records, new_map_id
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.tracking import features, frame_to_frame, optical_flow, ransac
from lie_observers.vision.tracking.local_map import TRUSTED, ProjectionSearch, has_enough_inliers
from lie_observers.vision.tracking.motion_model import MotionModel
from lie_observers.vision.tracking.pose_optimisation import TrackingResult, better
from lie_observers.vision.tracking.rolling_shutter import RollingShutter

_FALLBACK_RATIO = 0.2  # inlier ratio from which flow may stand in for patches: tuned, for blur
_CHANCE_RATIO = 0.12  # inlier ratio by chance at a wrong pose: tuned, jumps against lost frames
_CELLS = 80  # in which the image's coverage is counted: about three landmarks each, by default
_MIN_COVERAGE = 0.8  # of that after the last new landmarks: tuned, gaps against SIFT's cost
_MIN_INLIERS = 0.25  # of `max_tracked`, below which landmarks are added anyway: tuned likewise
_RECOGNITION_PERIOD = 4  # frames: tuned, the delay of a loop closure against its cost
_RELOCALISATION_FEATURES = 400  # bounds the time of a lost frame
_RELOCALISATION_TRIALS = 512  # of RANSAC: enough for an inlier ratio of 0.22
_DESCRIPTOR_SCALES = (1.0, 1.4, 1.0, 0.7)  # half an octave each way, tried in turn while lost
_UNKNOWN_TWIST = np.repeat([0.5, 0.1], 3)  # rad/s and m/s: σ with no last frame, as if hand-held


class MapTracker:
    """Tracks each frame against the landmarks, and maintains them, beginning with `loaded`."""

    def __init__(self, settings: VisionSettings, notices: Notices, loaded: Records) -> None:
        self.landmarks = Landmarks(settings.max_landmarks)
        self.landmarks.store(loaded)
        self._settings, self._notices = settings, notices
        self._motion = MotionModel()
        self._shutter = RollingShutter(settings.readout_time)
        # Frame numbers, which go on from those of a loaded map.
        self._number = self._tracked_at = self._recognised_at = int(self.landmarks.tried.max())
        self._first_stamp: int | None = None
        self._last: TrackedFrame | None = None
        self._map_id = self._coverage = self._sift_frames = self._relocalisations = 0

    def predict(self, frame: Frame) -> list[Array]:
        """Begin a frame: the poses that the motion model predicts, the likeliest first."""
        self._number += 1
        return self._motion.predict(frame)

    def track_last_frame(self, frame: Frame, predictions: list[Array]) -> TrackingResult | None:
        """Track the last frame: a coarse pose, by optical flow and RANSAC."""
        if self._last is None:
            return None
        return optical_flow.track(self.landmarks, self._last, frame, predictions, self._readout)

    def track_local_map(self, frame: Frame, coarse: TrackingResult) -> ProjectionSearch:
        """Track the local map: project landmarks at the coarse pose, and align their patches."""
        landmarks, prior = self.landmarks, self._readout(coarse.pose)
        ids = mapping.due(landmarks, self._map_id, self._number)
        fallback = coarse.inliers if coarse.inlier_ratio >= _FALLBACK_RATIO else None
        return ProjectionSearch(
            landmarks, ids, frame, coarse.pose, coarse.readout, prior, self._settings, fallback
        )

    def optimise_pose(self, matches: ProjectionSearch) -> TrackingResult | None:
        """Optimise the pose over the matches. None if it is both weak and implausible."""
        result = matches.optimise_pose()
        if result is None or has_enough_inliers(result, self._settings):
            return result
        by_chance = matches.fallback is None and result.inlier_ratio < _CHANCE_RATIO
        return None if by_chance or self._motion.contradicts(result.pose) else result

    def relocalise(self, frame: Frame, weak: TrackingResult | None) -> TrackingResult | None:
        """The pose by SIFT descriptors in any map, or a better one than `weak` in its own map."""
        landmarks = self.landmarks
        if not len(landmarks):
            return weak
        self._relocalisations += 1
        self._shutter.interrupt()
        pixels, score = features.detect_corners(frame)
        pixels = pixels[features.distribute(frame.camera, pixels, score, _RELOCALISATION_FEATURES)]
        scale = _DESCRIPTOR_SCALES[(self._number - self._tracked_at - 1) % len(_DESCRIPTOR_SCALES)]
        descriptors = features.describe(frame, pixels, scale)
        ids = landmarks.of_map(self._map_id) if weak else np.flatnonzero(landmarks.map_id)
        solver = ransac.PnpSolver(landmarks, frame, self._unknown_readout(), _RELOCALISATION_TRIALS)
        for result in place_recognition.localise(solver, ids, pixels, descriptors, self._settings):
            self._coverage = _CELLS
            return better(weak, result)
        return weak

    def initialise(self, frame: Frame) -> TrackingResult | None:
        """Start on new landmarks: in a new map, unless frame-to-frame tracking spans the step."""
        landmarks, settings, prior = self.landmarks, self._settings, self._unknown_readout()
        if self._last is None and len(landmarks) and not self._search_timed_out(frame.stamp):
            return None
        new, pixels = mapping.new_landmarks(frame, np.zeros((0, 2)), settings.max_tracked, prior)
        if (new["covariance"][:, 2, 2] < KNOWN_DEPTH).sum() < TRUSTED * settings.min_tracked:
            return None
        pose, map_id = self._match_last_frame(frame), self._map_id
        if pose is None:
            pose, map_id = frame.initial_pose, new_map_id()
        ids = landmarks.add(new, pose, map_id, self._number)
        matches = ProjectionSearch(landmarks, ids, frame, pose, prior, prior, settings)
        if (result := matches.optimise_pose()) is None:
            landmarks.cull(ids)
            return None
        self._coverage = _occupied_cells(frame, pixels)
        return replace(result, pose=pose)

    def update_motion_model(self, result: TrackingResult) -> None:
        """Take the frame's pose. One in another map says nothing about the velocity."""
        (self._motion.update if result.map_id == self._map_id else self._motion.reset)(result.pose)
        self._map_id, self._tracked_at = result.map_id, self._number

    def update_map(self, frame: Frame, result: TrackingResult) -> None:
        """Refine and cull landmarks, learn the readout time, and add landmarks in bare regions."""
        mapping.update_landmarks(result, self._number)
        self._shutter.update(frame.stamp, result, self._motion.gyro_rate)
        ids, pixels = result.inliers.ids, frame.camera.pixels(result.inliers.measured[:, :2])
        most = self._settings.max_tracked
        few = len(ids) < _MIN_INLIERS * most
        if few or _occupied_cells(frame, pixels) < _MIN_COVERAGE * self._coverage:
            self._sift_frames += 1
            new, new_pixels = mapping.new_landmarks(frame, pixels, most, result.readout)
            new_ids = self.landmarks.add(new, result.pose, self._map_id, self._number)
            ids, pixels = np.concatenate([ids, new_ids]), np.vstack([pixels, new_pixels])
            self._coverage = _occupied_cells(frame, pixels)
        self._last = TrackedFrame(frame, result.pose, ids, pixels)

    def recognise_place(self, result: TrackingResult) -> TrackingResult:
        """Place recognition: the result in the world of an earlier visit, if there was one."""
        landmarks, last, number = self.landmarks, self._last, self._number
        assert last is not None
        is_due = number - self._recognised_at >= _RECOGNITION_PERIOD
        # Only landmarks that are new since the last query can bring anything.
        if not is_due or landmarks.born[last.ids].max() <= self._recognised_at:
            return result
        self._recognised_at = number
        pose = place_recognition.close_loop(last, result, number, self._settings)
        if pose is None:
            return result
        self._map_id, self._last = int(landmarks.map_id[last.ids[0]]), replace(last, pose=pose)
        self._motion.reset(pose)
        self._shutter.interrupt()
        return replace(result, pose=pose)

    def status(self) -> dict[str, float | int | bool]:
        """Figures for diagnostics."""
        return {
            "sift_frames": self._sift_frames,
            "searches": self._relocalisations,
            "gyro_in_use": self._motion.gyro_rate is not None,
            "readout_time": round(self._shutter.readout_time, 4),
        }

    def _match_last_frame(self, frame: Frame) -> Array | None:
        """None too where a gyro spans the step, since coasting over it is then the more exact."""
        if self._last is None or self._motion.gyro_spans_step:
            return None
        pose = frame_to_frame.wide_baseline_pose(self._last, frame, self._settings.min_tracked)
        return None if pose is None or self._motion.contradicts(pose) else pose

    def _search_timed_out(self, stamp: int) -> bool:
        """Whether relocalisation in the loaded map has been tried for long enough."""
        self._first_stamp = stamp if self._first_stamp is None else min(self._first_stamp, stamp)
        if stamp - self._first_stamp < self._settings.search_time * NANOSECONDS:
            return False
        self._notices.warn(
            "vision.not_in_map",
            "The camera does not see a place of the loaded map, so it starts in a new world. "
            "Start it facing a mapped scene, or raise vision.search_time.",
        )
        return True

    def _readout(self, pose: Array) -> ReadoutMotion:
        """The prior on the motion during readout, if the camera has moved to `pose`."""
        return self._shutter.motion(*self._motion.velocity(pose))

    def _unknown_readout(self) -> ReadoutMotion:
        """The same for a frame that does not follow on from another."""
        twist = self._motion.velocity(self._motion.prediction)[0]
        longest = math.hypot(self._shutter.readout_time, self._shutter.sigma)
        prior = self._shutter.motion(twist, _UNKNOWN_TWIST)
        return replace(prior, sigma=np.maximum(prior.sigma, longest * _UNKNOWN_TWIST))


def _occupied_cells(frame: Frame, pixels: Array) -> int:
    return len(set(features.grid_cells(frame.camera, pixels, _CELLS).tolist()))
