"""Online calibration of a stereo rig: finds the matches that `Misalignment` is estimated from."""

import math
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array, Mask
from lie_observers.notices import Notices
from lie_observers.vision.camera import stereo
from lie_observers.vision.camera.frame import UNKNOWN, Frame, Indices
from lie_observers.vision.camera.pinhole import Pinhole, project
from lie_observers.vision.camera.stereo import DISPARITY_SIGMA, StereoDepth, monomials
from lie_observers.vision.map.landmarks import Landmarks
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.tracking import features, patch_alignment
from lie_observers.vision.tracking.misalignment import Misalignment, StereoMatches
from lie_observers.vision.tracking.pose_optimisation import TrackingResult

_CORNERS = 120  # that are searched for across the rows: four for each term, at half succeeding
_REACH = 0.03  # rad across the rows that this search spans: 1.7°, more than a knock leaves
_MIN_CORRELATION = 0.9  # of a match that may lie off its row, and so has no other check
_MIN_MATCHES = 20  # for an update: enough to outvote false matches
_ON_ROW = 1.0  # pixels from where a match is expected, beyond which a search along the row fails
_FAIR_SHARE = 0.5  # of the matches on their rows, below which the rig may have moved
_POOR_SHARE = 0.2  # of the searches succeeding: a sound rig has over twice that
_POOR_SEARCHES = 3  # across the rows in a row, before a warning: outlasts a passing occlusion
_SETTLING = 30  # frames that are all used after a change, to converge within a second or three
_PERIOD = 4  # frames between updates after that: bounds their time
_CHANGING = 0.05  # pixels RMS in one update, from which the next frame is used too: above noise
_LONGEST_WAIT = 32  # frames between searches across the rows that find nothing new: likewise
_MIN_PARALLAX = 5.0  # pixels between two views, ten times a bearing's σ
_WIDE_PARALLAX = 0.12  # rad, that is waited for: one wide step tells more than its narrow parts
_MATTERS = 1.0  # pixels RMS of correction from which depth would be visibly wrong without it
_SAMPLES = np.dstack(np.meshgrid(*[np.linspace(0.1, 0.9, 5)] * 2)).reshape(-1, 2)  # of the image


class _Reference(NamedTuple):
    """A view that waits for a second. A culled landmark's id is used again, but not its birth."""

    landmarks: Landmarks
    born: NDArray[np.int64]
    view: StereoMatches


class StereoCalibrator:
    """Call `correct` with each frame, and `update` with that frame's result.

    Frames with another source of depth pass through. `in_doubt` holds while few matches are found.
    """

    def __init__(self, settings: VisionSettings, notices: Notices) -> None:
        self._settings, self._notices = settings, notices
        self._camera: Pinhole | None = None
        self._share, self._poor_searches = 1.0, 0
        self._restart(Misalignment())

    def _restart(self, estimate: Misalignment) -> None:
        self._estimate, self._correction = estimate, np.zeros_like(estimate.terms)
        self._reference: _Reference | None = None
        self._age, self._wait, self._back_off = 0, 0, 1
        self.in_doubt, self._is_changing = True, False

    def correct(self, frame: Frame) -> Frame:
        """The frame with the correction so far. A rig that is new or in doubt is measured first."""
        depth = frame.depth
        if not isinstance(depth, StereoDepth):
            return frame
        if frame.camera is not self._camera:  # another calibration
            self._camera, self._sample_terms = frame.camera, _sample_terms(frame.camera)
            self._restart(Misalignment())
        self._wait -= 1
        if self.in_doubt and self._wait <= 0:
            self._search_across_rows(frame, depth)
        if not self._settings.correct_stereo:
            return frame
        return replace(frame, depth=replace(depth, misalignment=self._correction))

    def update(self, frame: Frame, result: TrackingResult | None) -> None:
        """Learn from a frame's inliers."""
        depth, camera = frame.depth, frame.camera
        if not isinstance(depth, StereoDepth):
            return
        self._age += 1
        if result is None:
            self.in_doubt, self._reference = True, None
            return
        known = np.count_nonzero(result.inliers.covariance[:, 2, 2] < UNKNOWN) / result.count
        is_due = self._age <= _SETTLING or not self._age % _PERIOD or self._is_changing
        if not is_due and known > _FAIR_SHARE * self._share:
            return
        inliers, scale = result.inliers, camera.focal[0] * depth.baseline
        pixels = camera.pixels(inliers.measured[:, :2])
        disparity = scale * project(result.landmarks.points[inliers.ids], result.pose)[:, 2]
        start = replace(depth, misalignment=self._correction).locate(camera, pixels, disparity)
        right, sigma, found = _match(frame, depth, pixels, start)
        off_row = np.abs(right[:, 1] - start[:, 1])
        self._share = np.count_nonzero(found & (off_row < _ON_ROW)) / result.count
        self.in_doubt = bool(self._share < max(_POOR_SHARE, _FAIR_SHARE * found.mean()))
        if self.in_doubt:
            return
        self._back_off, self._wait, self._poor_searches = 1, 0, 0
        self._notices.clear("vision.stereo_matches")
        if np.count_nonzero(found := found & (off_row < 2 * _ON_ROW)) < _MIN_MATCHES:
            return
        pixels, right, sigma = pixels[found], right[found], sigma[found]
        rays = camera.rays(right)
        terms = monomials(rays - monomials(rays) @ self._estimate.terms.T)
        self._estimate.add_rows(terms, *_vertical(camera, pixels, right, sigma))
        measured, covariance = result.compensated[found], inliers.covariance[found]
        measured[:, 2] += (pixels[:, 0] - right[:, 0]) / scale - inliers.measured[found, 2]
        covariance[:, 2, 2] = (sigma[:, 0] / scale) ** 2
        view = StereoMatches(result.pose, inliers.ids[found], measured, covariance, terms)
        self._add_motion(result, view, depth.baseline, camera.focal[0])
        self._adopt(camera)

    def status(self) -> dict[str, float]:
        """Figures for diagnostics, if there is a rig. The angles are about the camera's x, y, z."""
        if self._camera is None:
            return {}
        along, across = np.degrees(self._correction).tolist()
        figures = {
            "stereo_matched": self._share,
            "stereo_misalignment_px": self._size(self._correction, self._camera),
            "stereo_pitch_deg": across[0],
            "stereo_yaw_deg": -along[0],
            "stereo_roll_deg": -across[1],
        }
        return {name: round(float(value), 3) + 0.0 for name, value in figures.items()}  # with no -0

    def _search_across_rows(self, frame: Frame, depth: StereoDepth) -> None:
        """Match corners with no regard to the estimate, and start anew if they contradict it."""
        camera, (corners, score) = frame.camera, features.detect_corners(frame)
        corners = corners[features.distribute(camera, corners, score, _CORNERS)]
        if len(corners) < 2 * _MIN_MATCHES:
            return
        self._wait, self._back_off = self._back_off, min(2 * self._back_off, _LONGEST_WAIT)
        start = _search_block(frame, depth, corners)
        pixels, start = corners[~np.isnan(start[:, 0])], start[~np.isnan(start[:, 0])]
        right, sigma, found = _match(frame, depth, pixels, start)
        terms = monomials(camera.rays(right[found]))
        offsets, sigma = _vertical(camera, pixels[found], right[found], sigma[found])

        def on_row(estimate: Misalignment) -> Mask:
            errors = (offsets - terms @ estimate.terms[1]) * camera.focal[1]
            return np.asarray(np.abs(errors) < _ON_ROW)

        enough = max(_MIN_MATCHES, _FAIR_SHARE * len(terms))
        if len(terms) >= _MIN_MATCHES and (not self._age or on_row(self._estimate).sum() < enough):
            fresh = Misalignment()
            fresh.add_rows(terms, offsets, sigma)
            if on_row(fresh).sum() >= enough:
                self._restart(fresh)
                self._adopt(camera)
        disparity = (pixels - right)[found, 0] + terms @ self._correction[0] * camera.focal[0]
        is_match = on_row(self._estimate) & (disparity > -_ON_ROW)
        self._share = np.count_nonzero(is_match) / len(corners)
        self._poor_searches = self._poor_searches + 1 if self._share < _POOR_SHARE else 0
        if self._poor_searches >= _POOR_SEARCHES:
            self._notices.warn(
                "vision.stereo_matches",
                f"Only {self._share:.0%} of the left image's corners are found in the right one, "
                "so depth is scarce and the path's size may be wrong. Check that both lenses are "
                "clear, that the images are taken together and not swapped, and the calibration.",
            )

    def _add_motion(
        self, result: TrackingResult, view: StereoMatches, baseline: float, focal: float
    ) -> None:
        """Pair the view with the reference, at a wide parallax or before their overlap is lost."""
        landmarks, born = result.landmarks, result.landmarks.born[view.ids]
        if self._reference is not None and self._reference.landmarks is landmarks:
            before = self._reference.view
            _, old, new = np.intersect1d(before.ids, view.ids, True, return_indices=True)
            same = self._reference.born[old] == born[new]
            old, new = old[same], new[same]
            if len(new) >= _MIN_MATCHES:
                step = math.dist(before.pose[:3, 3], view.pose[:3, 3])
                parallax = step * view.measured[new, 2].mean()
                if parallax < _WIDE_PARALLAX and 2 * len(new) > len(before.ids):
                    return
                if parallax * focal >= _MIN_PARALLAX:
                    views = _chosen(before, old), _chosen(view, new)
                    self._estimate.add_motion(landmarks, views, baseline)
        self._reference = _Reference(landmarks, born, view)

    def _adopt(self, camera: Pinhole) -> None:
        """Correct the frames by the estimate from now on, and say so if that matters."""
        before = self._correction
        self._correction = self._estimate.correction(self._sample_terms, camera.focal[0])
        self._is_changing = self._size(self._correction - before, camera) > _CHANGING
        if (size := self._size(self._correction, camera)) < _MATTERS:
            self._notices.clear("vision.stereo_misaligned")
            return
        figures = self.status()
        pitch, roll, yaw = (figures[f"stereo_{n}_deg"] for n in ("pitch", "roll", "yaw"))
        effect = (
            "This is corrected while running, yaw only as the camera moves."
            if self._settings.correct_stereo
            else "vision.correct_stereo is off, so the path's size may be wrong."
        )
        self._notices.warn(
            "vision.stereo_misaligned",
            f"The stereo rig is misaligned by {size:.1f} pixels over the image. Its rows are "
            f"{abs(self._correction[1, 0]) * camera.focal[1]:.1f} pixels apart in the middle, as "
            f"if the right camera had turned by {pitch:.2f}° in pitch, {roll:.2f}° in roll and "
            f"{yaw:.2f}° in yaw. {effect} Calibrate the pair. Wrong intrinsics look the same, and "
            "so do images that are not taken at the same time.",
        )

    def _size(self, terms: Array, camera: Pinhole) -> float:
        """A correction's RMS over the image, in pixels."""
        offsets = self._sample_terms @ terms.T * camera.focal
        return math.sqrt(np.vdot(offsets, offsets) / len(offsets))


def _search_block(frame: Frame, depth: StereoDepth, pixels: Array) -> Array:
    """The right pixels (n, 2) that clearly fit best on any nearby row, at half size, else NaN."""
    left, right = frame.pyramid[1], cv2.pyrDown(depth.pixels).astype(np.float32)
    reach = math.ceil(_REACH * frame.camera.focal[1] / 2)
    widest, found = depth.widest_disparity(frame.camera) // 2, np.full(pixels.shape, np.nan)
    half, peak_half = patch_alignment.RADIUS - 1, stereo.PEAK_RADIUS
    for index, (x, y) in enumerate((pixels // 2).astype(int).tolist()):
        first, top = max(x - half - widest - reach, 0), max(y - half - reach, 0)
        # Yaw may take a far point's disparity below zero.
        block = right[top : y + half + reach + 1, first : x + half + reach + 1]
        window = left[y - half : y + half + 1, x - half : x + half + 1]
        score = cv2.matchTemplate(block, window, cv2.TM_CCOEFF_NORMED)
        _, peak, _, (column, row) = cv2.minMaxLoc(score)
        rows = slice(max(row - peak_half, 0), row + peak_half + 1)
        score[rows, max(column - peak_half, 0) : column + peak_half + 1] = -1
        if peak - score.max() > stereo.UNIQUENESS:
            found[index] = 2 * (first + column + half), 2 * (top + row + half)
    return found


def _match(
    frame: Frame, depth: StereoDepth, pixels: Array, start: Array
) -> tuple[Array, Array, Mask]:
    """Right pixels (n, 2) near `start` on any row, their σ (n, 2), and which are well matched."""
    right, covariance, correlation = patch_alignment.match(
        frame.pyramid[0], pixels, depth.smooth, start, False
    )
    sigma = np.sqrt(np.einsum("nii->ni", covariance) + DISPARITY_SIGMA**2)
    inside = frame.camera.contains(right, patch_alignment.RADIUS)
    return right, sigma, (correlation > _MIN_CORRELATION) & inside


def _vertical(camera: Pinhole, pixels: Array, right: Array, sigma: Array) -> tuple[Array, Array]:
    return (right[:, 1] - pixels[:, 1]) / camera.focal[1], sigma[:, 1] / camera.focal[1]


def _chosen(view: StereoMatches, rows: Indices) -> StereoMatches:
    names = ("ids", "measured", "covariance", "terms")
    return replace(view, **{name: getattr(view, name)[rows] for name in names})


def _sample_terms(camera: Pinhole) -> Array:
    return monomials(camera.rays(_SAMPLES * (camera.width, camera.height)))
