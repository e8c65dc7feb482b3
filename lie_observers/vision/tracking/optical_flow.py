"""Tracks the last frame: pyramidal Lucas-Kanade optical flow (KLT), and RANSAC on its matches."""

import math
from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.geometry import se3
from lie_observers.vision.camera.frame import Frame, ReadoutMotion, TrackedFrame
from lie_observers.vision.camera.pinhole import project
from lie_observers.vision.map.landmarks import KNOWN_DEPTH, Landmarks
from lie_observers.vision.tracking import features, patch_alignment, ransac
from lie_observers.vision.tracking.coarse_rotation import estimate_rotation
from lie_observers.vision.tracking.least_squares import upper_median
from lie_observers.vision.tracking.pose_optimisation import TrackingResult, better

_SHARP, _BLURRED = 2, 4  # by which the images are shrunk: for speed, and to shorten motion blur
_SIGMA = 0.5  # pixels of the shrunk image, of a match
_MAX_POINTS = 100  # tuned: a coarse pose's support against time
_FEW_POINTS = 50  # that are tried first where the camera hardly rotates, and so blurs little
_MIN_WITH_DEPTH = 24  # points that give a pose alone: enough matches at a fair inlier ratio
_TRIALS = 64  # of RANSAC: enough for an inlier ratio of 0.43
_GOOD_RATIO = 0.6  # inlier ratio that ends the search: tuned, a wrong pose against time
_FAIR_RATIO = 0.3  # and that spares its wider stages: tuned likewise
_ITERATIONS, _CONVERGED = 10, 0.05  # at most, for time; pixels of a last step, far below `_SIGMA`
_SLIGHT = 0.03  # rad of rotation, which moves no pixel of a window by a third of a pixel
_MIN_CORRELATION = 0.6  # of the patches at a match's two ends: tuned, false against blurred ones
_BORDER = 2  # pixels: a point this near the edge is leaving the image


def track(
    landmarks: Landmarks,
    last: TrackedFrame,
    frame: Frame,
    predictions: list[Array],
    readout_at: Callable[[Array], ReadoutMotion],
) -> TrackingResult | None:
    """The best coarse pose, searching ever more widely while the inlier ratio is low."""

    def track_from(guess: Array, shrink: int, most: int = _MAX_POINTS) -> TrackingResult | None:
        expected = project(landmarks.points[last.ids], guess)
        start = frame.camera.pixels(expected[:, :2])
        chosen = np.flatnonzero(frame.sees(start, 0) & (landmarks.map_id[last.ids] > 0))
        # P3P takes a guessed depth for true, and would scale the step by it.
        with_depth = chosen[landmarks.covariance[last.ids[chosen], 2, 2] < KNOWN_DEPTH]
        chosen = with_depth if len(with_depth) >= _MIN_WITH_DEPTH else chosen
        if len(chosen) < ransac.MIN_MATCHES:
            return None
        score = landmarks.hits[last.ids[chosen]].astype(np.float64)
        chosen = chosen[features.distribute(frame.camera, start[chosen], score, most)]
        rotation, ids = guess[:3, :3].T @ last.pose[:3, :3], last.ids[chosen]
        before, start = last.pixels[chosen], start[chosen]
        pixels, found = _klt(last.frame, frame, rotation, before, start, shrink)
        measured = np.column_stack([frame.camera.rays(pixels), expected[chosen, 2]])[found]
        solver = ransac.PnpSolver(landmarks, frame, readout_at(guess), _TRIALS)
        result = solver.solve(ids[found], measured, guess, _SIGMA * shrink)
        return None if result is None else replace(result, searched=ids)

    def improve(
        best: TrackingResult | None, guesses: list[Array], shrink: int
    ) -> TrackingResult | None:
        for guess in guesses:
            result = track_from(guess, shrink)
            if result is not None and result.inlier_ratio < _GOOD_RATIO:
                result = better(result, track_from(result.pose, shrink))
            best = better(best, result)
            if best is not None and best.inlier_ratio >= _GOOD_RATIO:
                break
        return best

    if _is_slight(predictions[0][:3, :3].T @ last.pose[:3, :3]):
        best = track_from(predictions[0], _SHARP, _FEW_POINTS)
        if best is not None and best.inlier_ratio >= _GOOD_RATIO:
            return best
    best = improve(None, predictions, _SHARP)
    if best is not None and best.inlier_ratio >= _FAIR_RATIO:
        return best
    rotation = last.pose[:3, :3] @ estimate_rotation(last.frame, frame).T
    rotated = se3.from_parts(rotation, predictions[0][:3, 3])
    best = improve(best, [rotated], _SHARP)
    if best is not None and best.inlier_ratio >= _FAIR_RATIO:
        return best
    return improve(best, [rotated, best.pose if best else predictions[1], predictions[0]], _BLURRED)


def _klt(
    before: Frame, after: Frame, rotation: Array, pixels: Array, guess: Array, shrink: int
) -> tuple[Array, Mask]:
    """Where `pixels` (n, 2) of one frame are in the next, searching from `guess`, and which are.

    Flow knows only shifts and constant brightness, so the earlier image is first warped by
    `rotation` (3, 3), which is after_from_before, and given the later one's exposure.
    """
    level = shrink // _BLURRED
    old, new = before.levels[level], after.levels[level]
    start, old_floats = pixels / shrink, before.pyramid[1]
    is_warped = not _is_slight(rotation) or before.camera is not after.camera
    if is_warped:
        scale = np.diag([1 / shrink, 1 / shrink, 1.0])
        warp = scale @ after.camera.matrix @ rotation @ np.linalg.inv(scale @ before.camera.matrix)
        old = np.asarray(
            cv2.warpPerspective(old, warp, new.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
        )
        start = np.asarray(cv2.perspectiveTransform(start[None], warp)[0], dtype=np.float64)
    if is_warped or level:
        old_floats = old.astype(np.float32)
    gain = upper_median(_brightness(after, guess) / _brightness(before, pixels))
    found, status, _ = cv2.calcOpticalFlowPyrLK(
        cv2.convertScaleAbs(old, alpha=gain),
        new,
        start.astype(np.float32),
        (guess / shrink).astype(np.float32),
        winSize=(2 * patch_alignment.RADIUS + 1,) * 2,
        maxLevel=3,  # OpenCV's default, which reaches about 40 pixels of the shrunk image
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, _ITERATIONS, _CONVERGED),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        minEigThreshold=1e-5,  # a tenth of OpenCV's default, to keep dim and blurred points
    )
    moved = np.asarray(found, dtype=np.float64).reshape(-1, 2)
    # Flow converges somewhere even on a blank image.
    new_floats = new.astype(np.float32) if level else after.pyramid[1]
    alike = patch_alignment.correlate(old_floats, start, new_floats, moved) > _MIN_CORRELATION
    moved *= shrink
    return moved, (status.ravel() == 1) & after.sees(moved, _BORDER) & alike


def _is_slight(rotation: Array) -> bool:
    return bool(rotation.trace() > 1 + 2 * math.cos(_SLIGHT))


def _brightness(frame: Frame, pixels: Array) -> Array:
    """The mean grey level (n,) about pixels (n, 2), over a window wider than flow's error."""
    image = frame.levels[-1]
    x, y = (pixels / 2 ** len(frame.levels) + 0.5).astype(np.intp).T
    return np.asarray(image.take(y * image.shape[1] + x, mode="clip") + 1.0)
