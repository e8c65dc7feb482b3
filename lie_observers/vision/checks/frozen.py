"""A frozen camera: a stream that was noisy, and now repeats one frame under new stamps."""

import math
from collections import defaultdict, deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, DepthSample, ImageSample
from lie_observers.vision.camera.synchroniser import SensorData

_KEY = "check.camera_frozen"
_VALUES = 250  # of a frame that are compared: noise changes dozens, and each is a cache miss
_HISTORY = 5  # distinct frames that show a stream's noise, and how often it sends each
_NOISY = 0.05  # of the values changing in every step: a real sensor at rest has several times that
_FADED = 0.3  # of the largest recent change: braking evenly to rest leaves under 1/7 in the last
_BLANK = 0.9  # of the values being one and the same: black, saturated, or without depth
_UNUSUAL = 2  # times the most copies of a recent frame, so that a driver may send each many times
_TURNING = 0.1  # rad/s by the gyro: more than a usual bias, so the camera is not at rest
_PATIENCE = NANOSECONDS // 2  # of repeats before a warning: longer than a driver's hiccup


class _Stream:
    """A few values of each of the last distinct frames, and how often each has come."""

    def __init__(self) -> None:
        self.changed_at = self._stamp = 0
        self._frames: deque[NDArray[Any]] = deque(maxlen=_HISTORY)
        self._copies: deque[int] = deque(maxlen=_HISTORY)
        self._bytes = b""
        self._began_at_rest: bool | None = None
        self._is_frozen = False

    def is_frozen(self, stamp: int, array: NDArray[Any], is_turning: bool) -> bool:
        """Take a frame. One that serves two images comes twice with its stamp, and counts once."""
        values = array.flat[:: array.size // _VALUES | 1]
        if (raw := values.tobytes()) != self._bytes:
            self._bytes, self.changed_at, self._is_frozen = raw, stamp, False
            self._frames.append(values)
            self._copies.append(1)
        elif stamp != self._stamp and self._copies:
            self._copies[-1] += 1
        self._stamp = stamp
        if len(self._copies) < _HISTORY:
            return False
        if self._began_at_rest is None:  # and without noise, as only a simulated camera can
            first, *others = self._copies
            self._began_at_rest = first > _UNUSUAL * max(others) and not _is_blank(self._frames[0])
        *others, copies = self._copies
        if not self._is_frozen and copies > _UNUSUAL * max(others):
            self._is_frozen = not _is_blank(values) and self._should_change(is_turning)
        return self._is_frozen

    def _should_change(self, is_turning: bool) -> bool:
        """A noiseless camera's changes fade as it comes to rest, and noise keeps them up."""
        if len({len(each) for each in self._frames}) > 1:
            return False
        steps = np.abs(np.diff([_finite(each) for each in self._frames], axis=0))
        # Depth that comes and goes at an edge would outweigh all other changes.
        sizes = np.minimum(steps, np.quantile(steps, 1 - _NOISY)).mean(axis=1)
        may_rest = self._began_at_rest or sizes[-1] <= _FADED * sizes.max()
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
            if self._streams[name].is_frozen(stamp, array, is_turning)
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
