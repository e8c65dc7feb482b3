"""Which image of a stereo pair is the left one, and which CameraInfo is whose.

Features are matched between the raw images, with no regard to the calibration. In the true
arrangement they rectify to the same rows, with positive disparities.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3
from lie_observers.notices import Notices
from lie_observers.samples import ImageSample, Pixels
from lie_observers.vision.camera import stereo
from lie_observers.vision.camera.calibration import Lens
from lie_observers.vision.camera.synchroniser import SensorData
from lie_observers.vision.checks.baseline import is_reversed

_SWAPPED, _SAME = "check.stereo_swapped", "check.stereo_same"
_MAX_PIXELS = 250_000  # that features are found in: bounds the time
_FEATURES, _CONTRAST = 300, 10  # of ORB, and its threshold in grey levels: five σ of usual noise
_RATIO = 0.75  # Lowe's ratio test, a little stricter than his since no RANSAC follows
_MIN_MATCHES = 30  # so that chance cannot give nearly all one sign
_NEARLY_ALL = 0.85  # of the matches: the rest may be false, or at infinity
_MIN_DISPARITY = 0.008  # rad, the median's size in a swapped pair: more than a knock's yaw
_ROW_NOISE = 0.002  # rad between the rows of a match, from whole pixels
_BETTER_ROWS = 2.5  # times, by which another arrangement has to fit the rows to be chosen for that
_CONFIRMATIONS = 2  # further frames before a change while running: one late image can feign a swap
_LONGEST_WAIT = 32  # frames between tests while the rig is in doubt: bounds their time


class _Order(NamedTuple):
    """What is exchanged between left and right."""

    images: bool = False
    infos: bool = False


class PairOrder:
    """Puts a swapped pair right. Frames with another source of depth pass through."""

    def __init__(self, rectified: bool, notices: Notices) -> None:
        self._rectified, self._notices = rectified, notices
        self._order, self._is_settled = _Order(), False
        self._wait, self._back_off, self._votes = 0, 1, 0

    def arrange(self, data: SensorData, in_doubt: bool) -> SensorData:
        """The data in the order that is proven so far, which is tested anew if it is `in_doubt`."""
        if not isinstance(data.partner, ImageSample):
            return data
        self._wait -= 1
        if (in_doubt or not self._is_settled) and self._wait <= 0:
            self._wait, self._back_off = self._back_off, min(2 * self._back_off, _LONGEST_WAIT)
            self._test(data, (_shrunk(data.image.pixels), _shrunk(data.partner.pixels)))
        return self._exchanged(data, self._order)

    def _test(self, data: SensorData, images: tuple[Pixels, Pixels]) -> None:
        pixels = _match(*images)
        if len(pixels[0]) < _MIN_MATCHES:
            return
        if np.mean((pixels[0] == pixels[1]).all(axis=1)) >= _NEARLY_ALL:
            self._is_settled = False
            self._notices.warn(
                _SAME,
                "The left and the right image are the same view, so they give no depth and no "
                "position. Check that right_image_topic, or the right folder, is the other "
                "camera's, and that the scene is not too far for the baseline.",
            )
            return
        self._notices.clear(_SAME)
        left, right = stereo.offsets(data)
        rows: dict[_Order, float] = {}
        current = math.inf
        for swap in (False, True):
            # Lenses that are alike fit either way, and then the left one is as P says.
            likely = right < left and (swap or abs(left) > abs(right))
            for order, handicap in ((_Order(swap, likely), 1), (_Order(swap, not likely), 1.5)):
                disparity, off_row = self._rectify(data, order, images, pixels).T
                error = handicap * (float(np.median(np.abs(off_row))) + _ROW_NOISE)
                if np.mean(disparity > 0) >= _NEARLY_ALL:
                    rows[order] = error
                is_behind = np.mean(disparity < 0) >= _NEARLY_ALL
                is_behind &= np.median(disparity) < -_MIN_DISPARITY
                if order == self._order and not is_behind:
                    current = error
        best = min(rows, key=rows.__getitem__, default=None)
        if best is None or _BETTER_ROWS * rows[best] >= current or best == self._order:
            self._votes = 0
        elif self._is_settled and self._votes < _CONFIRMATIONS:
            self._votes, self._wait = self._votes + 1, 0
        else:
            self._adopt(best)
        self._is_settled = True

    def _rectify(
        self,
        data: SensorData,
        order: _Order,
        images: tuple[Pixels, Pixels],
        pixels: tuple[Array, Array],
    ) -> Array:
        """The matches' disparities (n, 2) along and across the rows, in rad."""
        data, sides = self._exchanged(data, order), (1, 0) if order.images else (0, 1)
        infos = filter(None, (data.camera, data.right_camera))
        lenses = [
            Lens.of(info, images[side].shape, self._rectified)
            for info, side in zip(infos, sides, strict=True)
        ]
        left, right = stereo.rectify(lenses, data, self._rectified)
        return left.rays(pixels[sides[0]]) - right.rays(pixels[sides[1]])

    def _exchanged(self, data: SensorData, order: _Order) -> SensorData:
        if order.infos:
            data = replace(data, camera=data.right_camera, right_camera=data.camera)
        if not order.images:
            return data
        image, partner, transform = data.image, data.partner, data.image_from_partner
        assert isinstance(partner, ImageSample)
        image, partner = (
            replace(image, pixels=partner.pixels),
            replace(partner, pixels=image.pixels),
        )
        if is_reversed(transform) and not stereo.is_rotated_by_transform(data, self._rectified):
            # The frames' names have come with the images.
            assert transform is not None
            image, partner = (
                replace(image, frame=partner.frame),
                replace(partner, frame=image.frame),
            )
            back, imu = se3.inverse(transform), data.image_from_imu
            data = replace(
                data, image_from_partner=back, image_from_imu=None if imu is None else back @ imu
            )
        return replace(data, image=image, partner=partner)

    def _adopt(self, order: _Order) -> None:
        self._order, self._votes = order, 0
        if not any(order):
            self._notices.clear(_SWAPPED)
            return
        what = " and ".join(np.compress(order, ["images", "CameraInfos"]))
        self._notices.warn(
            _SWAPPED,
            f"The left and right {what} are swapped, as the disparities between the images show. "
            "They are swapped back while running. Exchange their topics, folders or files.",
        )


def _shrunk(pixels: Pixels) -> Pixels:
    scale = 1 / math.ceil(math.sqrt(pixels.size / _MAX_PIXELS))
    image = np.ascontiguousarray(pixels, dtype=np.uint8)
    return np.asarray(cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA))


def _match(left: Pixels, right: Pixels) -> tuple[Array, Array]:
    """The pixels (n, 2) of the same features in each image."""
    orb = cv2.ORB.create(_FEATURES, nlevels=1, edgeThreshold=16, fastThreshold=_CONTRAST)
    (first, ours), (second, theirs) = (orb.detectAndCompute(each, None) for each in (left, right))
    pairs = []
    if min(len(first), len(second)) >= _MIN_MATCHES:
        for best, rival in cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(ours, theirs, 2):
            if best.distance < _RATIO * rival.distance:
                pairs.append((first[best.queryIdx].pt, second[best.trainIdx].pt))
    table = np.array(pairs).reshape(-1, 2, 2)
    return table[:, 0], table[:, 1]
