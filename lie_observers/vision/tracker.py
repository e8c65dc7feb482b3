"""Tracking against a kept map."""

import secrets

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3
from lie_observers.vision import features, flow, patches, pose_fit
from lie_observers.vision.landmarks import LANDMARK, Landmarks, project
from lie_observers.vision.pose_fit import Sightings
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.spread import cells, spread
from lie_observers.vision.vectors import Solution
from lie_observers.vision.view import UNKNOWN, Indices, View

FLOOR = 0.3
CORRELATION = 0.85
ANCHOR = 0.3


class MapTracker:
    """Finds each view's pose among the landmarks, and keeps the landmarks."""

    def __init__(self, settings: VisionSettings) -> None:
        self.landmarks = Landmarks(settings.max_landmarks)
        self.map_id = 0
        self.sift_frames = 0
        self._settings = settings
        self._count = 0
        self._view: View | None = None
        self._pose = np.eye(4)
        self._twist = np.zeros(6)
        self._rows: Indices = np.zeros(0, dtype=np.intp)
        self._pixels: Array = np.zeros((0, 2))
        self._lost_since: int | None = None
        self._covered = 0

    def track(self, view: View) -> Solution | None:
        """The view's pose, or None where it cannot be found."""
        self._count += 1
        if self._view is None:
            return self._start(view)
        interval = (view.stamp - self._view.stamp) * 1e-9
        guess = self._pose @ se3.exp(self._twist * min(interval, 0.2))
        solution = None
        for search in (self._by_flow, self._by_descriptor):
            rough = search(view, guess)
            solution = None if rough is None else self._settle(view, rough)
            if solution is not None:
                break
        if solution is None:
            self._lost_since = self._lost_since or view.stamp
            overdue = (view.stamp - self._lost_since) * 1e-9 >= self._settings.new_map_after
            return self._start(view) if overdue else None
        self._twist = se3.log(se3.inverse(self._pose) @ solution.pose) / max(interval, 1e-3)
        self._view, self._pose, self._lost_since = view, solution.pose, None
        covered = len(np.unique(cells(view.camera, self._pixels, 80)))
        if covered < 0.85 * self._covered or len(self._rows) < 60:
            self._extend(view)
        return solution

    def _start(self, view: View) -> Solution | None:
        before = self.map_id, self._pose, self._rows, self._pixels
        self.map_id, self._pose = (
            secrets.randbelow(2**32 - 1) + 1,
            se3.from_parts(view.frame_from_view, np.zeros(3)),
        )
        self._rows, self._pixels = self._rows[:0], self._pixels[:0]
        self._extend(view)
        known = self.landmarks.covariance[self._rows, 2, 2] < 0.01
        solution = self._settle(view, self._pose) if known.sum() >= 20 else None
        if solution is None:
            self.landmarks.retire(self.landmarks.of_map(self.map_id))
            self.map_id, self._pose, self._rows, self._pixels = before
            return None
        self._view, self._twist, self._lost_since = view, np.zeros(6), None
        return solution

    def _by_flow(self, view: View, guess: Array) -> Array | None:
        assert self._view is not None
        start = view.camera.pixels(project(self.landmarks.points[self._rows], guess)[:, :2])
        inside = view.camera.contains(start, 0)
        pixels, found = flow.follow(self._view, view, self._pixels[inside], start[inside])
        return self._rough(view, self._rows[inside][found], pixels[found], guess)

    def _by_descriptor(self, view: View, guess: Array) -> Array | None:
        found, rows = features.detect(view), self.landmarks.of_map(self.map_id)
        seen, kept = features.match(found.descriptors, self.landmarks.descriptor[rows])
        return self._rough(view, rows[kept], found.pixels[seen], guess)

    def _rough(self, view: View, rows: Indices, pixels: Array, guess: Array) -> Array | None:
        if len(rows) < self._settings.min_tracked:
            return None
        rays, pixel = view.camera.rays(pixels), 1 / view.camera.focal[0]
        pose, agrees = pose_fit.consensus(self.landmarks.points[rows], rays, 3 * pixel, guess, 256)
        if agrees.sum() < self._settings.min_tracked:
            return None
        noise = np.tile(np.diag([pixel**2, pixel**2, UNKNOWN]), (len(rows), 1, 1))
        sightings = Sightings(rows, np.insert(rays, 2, 0.0, axis=1), noise)
        return pose_fit.refine(self.landmarks, sightings[agrees], pose, 2).pose

    def _settle(self, view: View, pose: Array) -> Solution | None:
        marks, camera = self.landmarks, view.camera
        rows = marks.of_map(self.map_id)
        rows = rows[self._count - marks.tried[rows] >= 2 ** marks.misses[rows] - 1]
        expected = project(marks.points[rows], pose)
        pixels, scale = camera.pixels(expected[:, :2]), expected[:, 2] / marks.state[rows, 2]
        near = camera.contains(pixels, patches.RADIUS) & (scale > 0.6) & (scale < 1.8)
        rows, expected, pixels = rows[near], expected[near], pixels[near]
        merit = marks.hits[rows] / (1.0 + marks.misses[rows])
        chosen = spread(camera, pixels, merit, self._settings.max_tracked)
        rows, expected, pixels = rows[chosen], expected[chosen], pixels[chosen]
        warps: Array = np.linalg.inv(marks.jacobian(rows, pose, expected)[:, :2, :2])
        placed = patches.place(view.smooth, patches.warp(marks.patch[rows], warps), pixels)
        good = placed.correlation > CORRELATION
        if good.sum() < self._settings.min_tracked:
            return None
        pixels = placed.pixels[good]
        inverse, variance = view.ranging.measure(view, pixels, expected[good, 2])
        noise = np.zeros((len(pixels), 3, 3))
        noise[:, :2, :2] = placed.covariance[good] + FLOOR**2 * np.eye(2)
        noise[:, :2, :2] /= np.outer(camera.focal, camera.focal)
        noise[:, 2, 2] = variance
        sightings = Sightings(rows[good], np.column_stack([camera.rays(pixels), inverse]), noise)
        fit = pose_fit.refine(marks, sightings, pose)
        if fit.agrees.sum() < self._settings.min_tracked:
            return None
        noise[~fit.depth_agrees, 2, 2] = UNKNOWN
        kept = sightings[fit.agrees]
        marks.refine(kept.rows, fit.pose, kept.measured, kept.noise)
        marks.tried[rows] = marks.seen[kept.rows] = self._count
        marks.misses[rows] += 1
        marks.misses[kept.rows] = 0
        marks.hits[kept.rows] += 1
        marks.retire(rows[marks.misses[rows] > np.minimum(marks.hits[rows], 8)])
        self._rows, self._pixels = kept.rows, pixels[fit.agrees]
        return Solution(fit.pose, fit.information, kept.measured[:, :2], marks.positions(kept.rows))

    def _extend(self, view: View) -> None:
        self.sift_frames += 1
        found, camera = features.detect(view), view.camera
        merit = patches.sharpness(view.smooth, found.pixels)
        pixels = np.vstack([self._pixels, found.pixels])
        merit = np.concatenate([np.full(len(self._rows), np.inf), merit])
        chosen = spread(camera, pixels, merit, self._settings.max_tracked)
        chosen = chosen[(chosen >= len(self._rows)) & (merit[chosen] > 0.5)] - len(self._rows)
        pixels = found.pixels[chosen]
        inverse, variance = view.ranging.measure(view, pixels, None)
        records = np.zeros(len(chosen), dtype=LANDMARK)
        records["map_id"], records["anchor"] = self.map_id, self._pose[:3]
        records["state"][:, :2] = camera.rays(pixels)
        records["state"][:, 2] = np.where(variance < UNKNOWN, inverse, 0.3)
        records["covariance"][:, [0, 1], [0, 1]] = (ANCHOR / camera.focal) ** 2
        records["covariance"][:, 2, 2] = np.minimum(variance, 0.25)
        records["focal"], records["seen"] = camera.focal, self._count
        records["descriptor"] = found.descriptors[chosen]
        records["patch"] = patches.cut_to_keep(view.smooth, pixels)
        self._rows = np.concatenate([self._rows, self.landmarks.add(records)])
        self._pixels = np.vstack([self._pixels, pixels])
        self._covered = len(np.unique(cells(camera, self._pixels, 80)))
