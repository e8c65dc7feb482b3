"""Depth read from an image that is registered to the camera."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array
from lie_observers.vision.camera.frame import UNKNOWN, Floats, View
from lie_observers.vision.camera.pinhole import by_twist
from lie_observers.vision.settings import VisionSettings

# Opposite neighbours are at mirrored places in this list, and the pixel itself is in the middle.
_AROUND = np.array([(x, y) for y in (-1, 0, 1) for x in (-1, 0, 1)])
_REACH = 3  # pixels of the view


@dataclass(frozen=True, eq=False)
class DepthImage:
    """Depth (height, width) in m, and the function from a view's rays (n, 2) to its pixels.

    It was taken `delay` seconds after the view.
    """

    metres: Floats
    locate: Callable[[Array], Array]
    delay: float
    settings: VisionSettings

    def measure(
        self, view: View, pixels: Array, expected: Array | None, twist: Array
    ) -> tuple[Array, Array]:
        """See `Ranging`. Depth at the edge of an object or of a hole counts for little."""
        rays = view.camera.rays(pixels)
        if not self.delay:
            return self._read(view, rays)
        # A quick turn moves the scene by tens of pixels between the image and its depth.
        inverse = self._read(view, rays)[0] if expected is None else expected
        moved = by_twist(np.column_stack([rays, inverse])) @ (twist * self.delay)
        inverse, variance = self._read(view, rays + moved[:, :2])
        return np.where(variance < UNKNOWN, inverse - moved[:, 2], 0.0), variance

    def promise(self, view: View, pixels: Array, twist: Array) -> Array:
        """See `Ranging`. A corner on the edge of an object is often no point in the world."""
        variance = self.measure(view, pixels, None, twist)[1]
        return 1 / np.minimum(1 + variance / (2 * self.settings.depth_noise) ** 2, 30)

    def _read(self, view: View, rays: Array) -> tuple[Array, Array]:
        height, width = self.metres.shape
        reach = max(1, round(_REACH * width / view.camera.width))
        centre = self.locate(rays)
        nearest = np.rint(centre)
        x, y = (nearest.astype(np.intp)[:, None] + reach * _AROUND).transpose(2, 0, 1)
        depth = self.metres[y.clip(0, height - 1), x.clip(0, width - 1)].astype(np.float64)
        valid = np.isfinite(depth) & (depth >= self.settings.min_depth)
        valid &= (x >= 0) & (x < width) & (y >= 0) & (y < height)
        inverse = 1 / np.where(valid, depth, np.inf)
        # A plane's inverse depth is linear in the pixel, so opposite neighbours average to the
        # middle however it slants, and their scatter is noise or an edge.
        paired = valid & valid[:, ::-1]
        middles = (inverse + inverse[:, ::-1]) / 2 * paired
        count = paired.sum(axis=1)
        mean = middles.sum(axis=1) / np.maximum(count, 1)
        scatter = ((middles - mean[:, None]) ** 2 * paired).sum(axis=1) / np.maximum(count, 1)
        slope = ((inverse * paired) @ _AROUND) / (6 * reach)
        mean += (slope * (centre - nearest)).sum(axis=1)
        variance = (self.settings.depth_noise * 9 / np.maximum(count, 1)) ** 2 + 9 * scatter
        variance += (slope**2).sum(axis=1) * (reach / _REACH) ** 2
        known = count >= 3
        return np.where(known, mean, 0.0), np.where(known, variance, UNKNOWN)
