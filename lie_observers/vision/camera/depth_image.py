"""Depth read from an image that is registered to the camera."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array
from lie_observers.vision.camera.frame import UNKNOWN, Floats, Frame
from lie_observers.vision.camera.pinhole import pose_jacobian
from lie_observers.vision.compiler import compilable
from lie_observers.vision.settings import VisionSettings

# Opposite neighbours are at mirrored indices in this list, and the pixel itself is in the middle.
_AROUND = np.array([(x, y) for y in (-1, 0, 1) for x in (-1, 0, 1)])
REACH = 3  # pixels of the frame between those neighbours, which so span most of a patch
MIN_VALID = 3  # of the nine: the middle and one pair of opposite neighbours
EDGE_SIGMAS = 3  # times their scatter, so that depth across an edge has little weight: tuned
_MAX_PENALTY = 30  # on the score of a corner without depth, which still holds the rotation: tuned


@dataclass(frozen=True, eq=False)
class DepthImage:
    """Depth (height, width) in m, and the function from a frame's rays (n, 2) to its pixels.

    It was taken `delay` seconds after the frame. With `is_range` it is along each ray, not z.
    """

    metres: Floats
    locate: Callable[[Array], Array]
    delay: float
    settings: VisionSettings
    is_range: bool = False

    def measure(
        self, frame: Frame, pixels: Array, expected: Array | None, twist: Array
    ) -> tuple[Array, Array]:
        """See `DepthSource`. Depth at the edge of an object or of a hole counts for little."""
        rays = frame.camera.rays(pixels)
        if not self.delay:
            return self._read(frame, rays)
        # A fast rotation moves the scene by tens of pixels between the image and its depth.
        inverse = self._read(frame, rays)[0] if expected is None else expected
        moved = pose_jacobian(np.column_stack([rays, inverse])) @ (twist * self.delay)
        inverse, variance = self._read(frame, rays + moved[:, :2])
        return np.where(variance < UNKNOWN, inverse - moved[:, 2], 0.0), variance

    def quality(self, frame: Frame, pixels: Array, twist: Array) -> Array:
        """See `DepthSource`. A corner on the edge of an object is often no point in the world."""
        variance = self.measure(frame, pixels, None, twist)[1]
        return 1 / np.minimum(1 + variance / (2 * self.settings.depth_noise) ** 2, _MAX_PENALTY)

    def _read(self, frame: Frame, rays: Array) -> tuple[Array, Array]:
        reach = max(1, round(REACH * self.metres.shape[1] / frame.camera.width))
        limits = float(self.settings.min_depth), float(self.settings.depth_noise)
        metres = np.require(self.metres, np.float32, "A")
        inverse, variance = fit_planes(metres, self.locate(rays), reach, *limits)
        if self.is_range:
            inverse *= np.sqrt(1 + (rays**2).sum(axis=1))
        return inverse, variance


@compilable
def fit_planes(
    metres: Floats, centre: Array, reach: int, min_depth: float, noise: float
) -> tuple[Array, Array]:
    """Inverse depth (n,) and its variance at pixels (n, 2), from nine that are `reach` apart."""
    height, width = metres.shape
    nearest = np.rint(centre)
    x, y = (nearest.astype(np.intp)[:, None] + reach * _AROUND).transpose(2, 0, 1)
    depth = metres[y.clip(0, height - 1), x.clip(0, width - 1)].astype(np.float64)
    valid = np.isfinite(depth) & (depth >= min_depth)
    valid &= (x >= 0) & (x < width) & (y >= 0) & (y < height)
    inverse = 1 / np.where(valid, depth, np.inf)
    # A plane's inverse depth is linear in the pixel, so opposite neighbours average to the
    # middle however it slants, and their scatter is noise or an edge.
    paired = valid & valid[:, ::-1]
    middles = (inverse + inverse[:, ::-1]) / 2 * paired
    count = np.maximum(paired.sum(axis=1), 1)
    mean = middles.sum(axis=1) / count
    scatter = ((middles - mean[:, None]) ** 2 * paired).sum(axis=1) / count
    gradient = ((inverse * paired) @ _AROUND) / (6 * reach)  # 6 = Σx² = Σy² of `_AROUND`
    mean += (gradient * (centre - nearest)).sum(axis=1)
    variance = (noise * len(_AROUND) / count) ** 2
    variance += EDGE_SIGMAS**2 * scatter
    variance += (gradient**2).sum(axis=1) * (reach / REACH) ** 2
    known = count >= MIN_VALID
    return np.where(known, mean, 0.0), np.where(known, variance, UNKNOWN)
