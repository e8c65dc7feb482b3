"""A frozen camera: a stream that was noisy, and now repeats one frame under new stamps."""

import math
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, DepthSample, ImageSample
from lie_observers.vision.camera.frame import Frame
from lie_observers.vision.camera.pinhole import project
from lie_observers.vision.camera.synchroniser import SensorData
from lie_observers.vision.tracking.pose_optimisation import TrackingResult

_KEY = "check.camera_frozen"
_VALUES = 250  # of a frame that are compared: noise changes dozens, and each is a cache miss
_FEWEST, _HISTORY = 3, 5  # distinct frames that show a stream's noise, and how often it sends each
_NOISY = 0.05  # of the values changing in every step: a real sensor at rest has several times that
_FADED = 0.3  # of the largest recent change: braking evenly to rest leaves under 1/7 in the last
_BLANK = 0.9  # of the values being one and the same: black, saturated, or without depth
_UNUSUAL = 2  # times the most copies of a recent frame, so that a driver may send each many times
_TURNING = 0.1  # rad/s by the gyro: more than a usual bias, so the camera is not at rest
_PATIENCE = NANOSECONDS // 2  # of repeats before a warning: longer than a driver's hiccup
_ROUNDING = 0.45  # grey levels RMS in the smoothest blocks: rounding to a byte leaves 0.29
_MOVED, _EXACT = 2.0, 0.08  # pixels of motion, after which a real lens leaves a larger residual
_HIGH_PASS = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)  # leaves white noise as it is


class _Stream:
    """A few values of each of the last distinct frames, and how often each has come."""

    def __init__(self) -> None:
        self.changed_at = self._stamp = 0
        self._frames: deque[NDArray[Any]] = deque(maxlen=_HISTORY)
        self._copies: deque[int] = deque(maxlen=_HISTORY)
        self._began_at_rest = self._is_frozen = False

    def is_frozen(
        self, stamp: int, array: NDArray[Any], is_turning: bool, is_noiseless: Callable[[], bool]
    ) -> bool:
        """Take a frame. One that serves two images comes twice with its stamp, and counts once."""
        values = array.flat[:: array.size // _VALUES | 1]
        if not self._frames or values.tobytes() != self._frames[-1].tobytes():
            self.changed_at, self._is_frozen = stamp, False
            self._frames.append(values)
            self._copies.append(1)
            if len(self._copies) == _FEWEST:  # at rest without noise, as only a simulation can be
                waited = self._copies[0] > _UNUSUAL * self._copies[1]
                self._began_at_rest = waited and not _is_blank(self._frames[0])
        elif stamp != self._stamp:
            self._copies[-1] += 1
        self._stamp, (*others, copies) = stamp, self._copies
        if not self._is_frozen and len(self._copies) >= _FEWEST and copies > _UNUSUAL * max(others):
            self._is_frozen = not _is_blank(values) and self._should_change(
                is_turning, is_noiseless
            )
        return self._is_frozen

    def _should_change(self, is_turning: bool, is_noiseless: Callable[[], bool]) -> bool:
        """A noiseless camera's changes fade as it comes to rest, and noise keeps them up."""
        if len({len(each) for each in self._frames}) > 1:
            return False
        steps = np.abs(np.diff([_finite(each) for each in self._frames], axis=0))
        # Depth that comes and goes at an edge would outweigh all other changes.
        sizes = np.minimum(steps, np.quantile(steps, 1 - _NOISY)).mean(axis=1)
        may_rest = self._began_at_rest or sizes[-1] <= _FADED * sizes.max() or is_noiseless()
        return bool((steps > 0).mean(axis=1).min() > _NOISY and (is_turning or not may_rest))


def _finite(values: NDArray[Any]) -> Array:
    return np.where(np.isfinite(values), values, 0).astype(np.float64)


def _is_blank(values: NDArray[Any]) -> bool:
    return not len(values) or bool(np.mean(_finite(values) == np.median(_finite(values))) > _BLANK)


class FrozenCheck:
    """Watches the image, and its depth, cloud or right image."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._streams: defaultdict[str, _Stream] = defaultdict(_Stream)
        self._tracked: deque[TrackingResult] = deque(maxlen=3 * _HISTORY)  # of distinct images
        self._focal: Array = np.ones(2)

    def update(self, frame: Frame, result: TrackingResult | None) -> None:
        """Take the result of a frame that was not frozen."""
        if result is not None and frame.stamp == self._streams["image"].changed_at:
            self._tracked.append(result)
            self._focal = frame.camera.focal

    def is_frozen(self, data: SensorData) -> bool:
        """Whether a part of this frame is stale, so that tracking it would feign rest."""
        image, partner = data.image, data.partner
        other: tuple[str, int, NDArray[Any]]
        if isinstance(partner, ImageSample):
            other = "right image", partner.stamp, partner.pixels
        elif isinstance(partner, DepthSample):
            other = "depth", partner.stamp, partner.metres
        else:
            other = "cloud", partner.stamp, partner.points
        is_turning = data.gyro is not None and math.hypot(*data.gyro.rate) > _TURNING
        frozen = {
            name: abs(stamp - self._streams[name].changed_at)
            for name, stamp, array in (("image", image.stamp, image.pixels), other)
            if self._streams[name].is_frozen(
                stamp, array, is_turning, lambda: self._is_exact(image)
            )
        }
        if not frozen:
            self._notices.clear(_KEY)
        elif max(frozen.values()) >= _PATIENCE:
            self._notices.warn(
                _KEY,
                f"The camera's {' and '.join(frozen)} {'are' if len(frozen) > 1 else 'is'} frozen: "
                f"the same frame has come under new stamps for "
                f"{max(frozen.values()) / NANOSECONDS:.1f} s. Tracking counts as lost meanwhile. "
                "Restart the camera's driver, and check its cable and power.",
            )
        return bool(frozen)

    def _is_exact(self, image: ImageSample) -> bool:
        """Whether a repeated image is a noiseless rendering, whose motion has stopped dead.

        Compression and rectification hide a real camera's noise, but not its residuals in motion.
        """
        if not self._tracked or image.stamp == self._streams["image"].changed_at:
            return False
        points = (last := self._tracked[-1]).landmarks.points[last.inliers.ids]
        before, now = (project(points, self._tracked[at].pose)[:, :2] for at in (0, -1))
        pixels = np.array([now - before, now - last.compensated[:, :2]]) * self._focal
        moved, residual = np.median(np.linalg.norm(pixels, axis=2), axis=1)
        noise = cv2.sepFilter2D(image.pixels.astype(np.float32), -1, _HIGH_PASS, _HIGH_PASS) ** 2
        blocks = cv2.resize(noise, None, fx=1 / 16, fy=1 / 16, interpolation=cv2.INTER_AREA)
        return bool(
            moved > _MOVED and residual < _EXACT and np.quantile(blocks, 0.02) < _ROUNDING**2
        )
