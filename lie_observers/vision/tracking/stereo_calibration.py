"""Online calibration of a stereo rig: finds the matches that `Misalignment` is estimated from."""

import math
from dataclasses import replace

import cv2
import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.geometry import se3
from lie_observers.notices import Notices
from lie_observers.vision.camera import stereo
from lie_observers.vision.camera.frame import Frame, Indices
from lie_observers.vision.camera.pinhole import Pinhole, project
from lie_observers.vision.camera.stereo import DISPARITY_SIGMA, StereoDepth, monomials
from lie_observers.vision.tracking import features, patch_alignment
from lie_observers.vision.tracking.misalignment import Misalignment, StereoMatches
from lie_observers.vision.tracking.pose_optimisation import TrackingResult

_CORNERS = 120  # that are searched for across the rows: ten for each term, at half succeeding
_REACH = 0.03  # rad across the rows that this search spans: 1.7°, more than a knock leaves
_MIN_CORRELATION = 0.9  # of a match that may lie off its row, and so has no other check
_MIN_MATCHES = 20  # for an update: over three for each term
_ON_ROW = 1.0  # pixels from where a match is expected, beyond which a search along the row fails
_FAIR_SHARE = 0.5  # of the matches on their rows, below which the rig may have moved
_POOR_SHARE = 0.2  # of the searches succeeding: a sound rig has over twice that
_POOR_SEARCHES = 3  # across the rows in a row, before a warning: outlasts a passing occlusion
_SETTLING = 30  # frames that are all used after a change, to converge within a second or three
_PERIOD = 4  # frames between updates after that: bounds their time
_LONGEST_WAIT = 32  # frames between searches across the rows that find nothing new: likewise
_MIN_PARALLAX = 5.0  # pixels between two views, ten times a bearing's σ
_MATTERS = 1.0  # pixels RMS of correction from which depth would be visibly wrong without it
_SAMPLES = np.dstack(np.meshgrid(*[np.linspace(0.1, 0.9, 5)] * 2)).reshape(-1, 2)  # of the image


class StereoCalibrator:
    """Call `correct` with each frame, and `update` with that frame's result.

    Frames with another source of depth pass through.
    """

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._camera: Pinhole | None = None
        self._estimate = Misalignment()
        self._correction = self._estimate.terms
        self._reference: tuple[TrackingResult, StereoMatches] | None = None
        self._age = self._wait = self._poor_searches = 0
        self._in_doubt, self._back_off, self._share = True, 1, 1.0

    def correct(self, frame: Frame) -> Frame:
        """The frame with the correction so far. A rig that is new or in doubt is measured first."""
        depth = frame.depth
        if not isinstance(depth, StereoDepth):
            return frame
        if frame.camera is not self._camera:  # another calibration
            self._camera, self._in_doubt, self._wait = frame.camera, True, 0
            self._forget()
        self._wait -= 1
        if self._in_doubt and self._wait <= 0:
            self._search_across_rows(frame, depth)
        depth.misalignment[:] = self._correction
        return frame

    def update(self, frame: Frame, result: TrackingResult | None) -> None:
        """Learn from a frame's inliers."""
        depth, camera = frame.depth, frame.camera
        if not isinstance(depth, StereoDepth):
            return
        self._age += 1
        if result is None:
            self._in_doubt, self._reference = True, None
            return
        if self._age > _SETTLING and self._age % _PERIOD and not self._in_doubt:
            return
        inliers = result.inliers
        pixels, scale = camera.pixels(inliers.measured[:, :2]), camera.focal[0] * depth.baseline
        disparity = scale * project(result.landmarks.points[inliers.ids], result.pose)[:, 2]
        start = depth.locate(camera, pixels, disparity)
        right, sigma, found = _match(frame, depth, pixels, start)
        found &= np.abs(right[:, 1] - start[:, 1]) < 2 * _ON_ROW
        self._share = float(np.mean(found & (np.abs(right[:, 1] - start[:, 1]) < _ON_ROW)))
        self._in_doubt = self._share < max(_POOR_SHARE, _FAIR_SHARE * found.mean())
        if not self._in_doubt:
            self._back_off, self._wait, self._poor_searches = 1, 0, 0
            self._notices.clear("vision.stereo_matches")
        if found.sum() < _MIN_MATCHES:
            return
        pixels, right, sigma = pixels[found], right[found], sigma[found]
        rays = self._add_rows(camera, pixels, right, sigma)
        measured, covariance = result.compensated[found], inliers.covariance[found]
        measured[:, 2] += (pixels[:, 0] - right[:, 0]) / scale - inliers.measured[found, 2]
        covariance[:, 2, 2] = (sigma[:, 0] / scale) ** 2
        view = StereoMatches(result.pose, inliers.ids[found], measured, covariance, rays)
        self._add_motion(result, view, depth.baseline, camera.focal[0])
        self._adopt(camera)

    def status(self) -> dict[str, float]:
        """Figures for diagnostics, if there is a rig. The angles turn the right camera's axes."""
        if self._camera is None:
            return {}
        along, across = np.degrees(self._correction)
        return {
            "stereo_matched": round(self._share, 2),
            "stereo_correction_px": round(self._size(self._camera), 2),
            "stereo_pitch_deg": round(float(across[0]), 3),
            "stereo_yaw_deg": round(float(-along[0]) + 0.0, 3),
            "stereo_roll_deg": round(float(-across[1]) + 0.0, 3),
        }

    def _search_across_rows(self, frame: Frame, depth: StereoDepth) -> None:
        """Match corners with no regard to the estimate, and start anew if they contradict it."""
        camera, (pixels, score) = frame.camera, features.detect_corners(frame)
        pixels = pixels[features.distribute(camera, pixels, score, _CORNERS)]
        if len(pixels) < 2 * _MIN_MATCHES:
            return
        self._wait, self._back_off = self._back_off, min(2 * self._back_off, _LONGEST_WAIT)
        start = _search_block(frame, depth, pixels)
        clear = ~np.isnan(start[:, 0])
        right, sigma, found = _match(frame, depth, pixels[clear], start[clear])
        searched, pixels, right, sigma = (
            len(pixels),
            pixels[clear][found],
            right[found],
            sigma[found],
        )
        if len(pixels) >= _MIN_MATCHES and (
            not self._age
            or self._on_row(camera, pixels, right, self._estimate).mean() < _FAIR_SHARE
        ):
            fresh = Misalignment()
            fresh.add_rows(camera.rays(right), *_vertical(camera, pixels, right, sigma))
            if self._on_row(camera, pixels, right, fresh).sum() >= max(
                _MIN_MATCHES, _FAIR_SHARE * len(pixels)
            ):
                self._forget()
                self._estimate = fresh
                self._adopt(camera)
        self._share = self._on_row(camera, pixels, right, self._estimate).sum() / searched
        self._poor_searches = self._poor_searches + 1 if self._share < _POOR_SHARE else 0
        if self._poor_searches >= _POOR_SEARCHES:
            self._notices.warn(
                "vision.stereo_matches",
                f"Only {self._share:.0%} of the left image's corners are found in the right one, "
                "so depth is scarce and the path's size may be wrong. Check that both lenses are "
                "clear, that the images are taken together and not swapped, and the calibration.",
            )

    def _on_row(self, camera: Pinhole, pixels: Array, right: Array, by: Misalignment) -> Mask:
        expected = monomials(camera.rays(right)) @ by.terms[1] * camera.focal[1]
        return np.asarray(np.abs(right[:, 1] - pixels[:, 1] - expected) < _ON_ROW)

    def _add_rows(self, camera: Pinhole, pixels: Array, right: Array, sigma: Array) -> Array:
        """Take matches' vertical disparities, and give their ideal right rays (n, 2)."""
        rays = camera.rays(right)
        rays -= monomials(rays) @ self._estimate.terms.T
        self._estimate.add_rows(rays, *_vertical(camera, pixels, right, sigma))
        return rays

    def _add_motion(
        self, result: TrackingResult, view: StereoMatches, baseline: float, focal: float
    ) -> None:
        """Pair the view with the reference, once there is parallax between them."""
        if self._reference is not None and self._reference[0].landmarks is result.landmarks:
            before = self._reference[1]
            _, old, new = np.intersect1d(before.ids, view.ids, True, return_indices=True)
            if len(new) >= _MIN_MATCHES:
                step = np.linalg.norm((se3.inverse(before.pose) @ view.pose)[:3, 3])
                if step * focal * np.median(view.measured[new, 2]) < _MIN_PARALLAX:
                    return
                views = _chosen(before, old), _chosen(view, new)
                self._estimate.add_motion(result.landmarks, views, baseline)
        self._reference = result, view

    def _adopt(self, camera: Pinhole) -> None:
        """Correct the frames by the estimate from now on, and say so if that matters."""
        self._correction = self._estimate.correction(_sample_rays(camera), camera.focal[0])
        if (size := self._size(camera)) < _MATTERS:
            self._notices.clear("vision.stereo_misaligned")
            return
        status, rows = self.status(), abs(self._correction[1, 0]) * camera.focal[1]
        self._notices.warn(
            "vision.stereo_misaligned",
            f"The stereo rig is misaligned by {size:.1f} pixels: its rows are {rows:.1f} pixels "
            "apart, and the right camera is off its calibration by "
            + ", ".join(
                f"{status[f'stereo_{n}_deg']:.2f}° in {n}" for n in ("pitch", "roll", "yaw")
            )
            + ". This is corrected while running, but yaw only as the camera moves. Calibrate the "
            "pair again.",
        )

    def _size(self, camera: Pinhole) -> float:
        """The correction's RMS over the image, in pixels."""
        offsets = monomials(_sample_rays(camera)) @ self._correction.T * camera.focal
        return math.sqrt((offsets**2).sum(axis=1).mean())

    def _forget(self) -> None:
        self._estimate = Misalignment()
        self._correction = self._estimate.terms
        self._reference, self._age = None, 0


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
    names = ("ids", "measured", "covariance", "right")
    return replace(view, **{name: getattr(view, name)[rows] for name in names})


def _sample_rays(camera: Pinhole) -> Array:
    return camera.rays(_SAMPLES * (camera.width, camera.height))
