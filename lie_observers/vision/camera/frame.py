"""One frame as the tracker sees it, whatever the sensor: a pinhole image that knows its depth."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import cv2
import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array, Mask
from lie_observers.geometry import se3
from lie_observers.samples import Pixels

Floats = NDArray[np.float32]
Indices = NDArray[np.intp]

UNKNOWN = 1e4  # 1/m², the variance of an inverse depth that was not measured


@dataclass(frozen=True, eq=False)
class Pinhole:
    """An ideal camera. A ray is (x/z, y/z), and `focal` and `centre` are (2,) in pixels."""

    width: int
    height: int
    focal: Array
    centre: Array

    @classmethod
    def from_matrix(cls, width: int, height: int, matrix: Array) -> "Pinhole":
        """From K (3, 3) or P (3, 4)."""
        return cls(width, height, np.array([matrix[0, 0], matrix[1, 1]]), matrix[:2, 2].copy())

    @property
    def area(self) -> int:
        """The number of pixels."""
        return self.width * self.height

    @property
    def matrix(self) -> Array:
        """K (3, 3)."""
        (fx, fy), (cx, cy) = self.focal, self.centre
        return np.array([[fx, 0.0, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]])

    def resized(self, width: int, height: int) -> "Pinhole":
        """The same field of view with another number of pixels."""
        scale = np.array([width / self.width, height / self.height])
        return Pinhole(width, height, self.focal * scale, (self.centre + 0.5) * scale - 0.5)

    def pixels(self, rays: Array) -> Array:
        """Where rays (n, 2) fall."""
        return rays * self.focal + self.centre

    def rays(self, pixels: Array) -> Array:
        """The inverse of `pixels`."""
        return (pixels - self.centre) / self.focal

    def contains(self, pixels: Array, margin: float) -> Mask:
        """Which pixels (n, 2) are at least `margin` inside the image."""
        x, y = pixels.T
        right, bottom = self.width - 1 - margin, self.height - 1 - margin
        return np.asarray((x >= margin) & (y >= margin) & (x <= right) & (y <= bottom))


class Ranging(Protocol):
    """A source of depth for single pixels of a view."""

    def measure(
        self, view: "View", pixels: Array, expected: Array | None, twist: Array
    ) -> tuple[Array, Array]:
        """Inverse depth (n,) and its variance (n,), which are 0 and `UNKNOWN` where there is none.

        `expected` is the inverse depth that the map predicts, where it does, and `twist` (6,) the
        camera's velocity.
        """

    def promise(self, view: "View", pixels: Array, twist: Array) -> Array:
        """How good `measure` will be at each pixel, up to 1, as far as is cheap to tell."""


@dataclass(frozen=True, eq=False)
class View:
    """A grey image at the working size, free of distortion.

    Rectifying turns it against the sensor's frame, by `frame_from_view` (3, 3).
    """

    stamp: int
    pixels: Pixels
    camera: Pinhole
    ranging: Ranging
    frame_from_view: Array

    @cached_property
    def coarse(self) -> Pixels:
        """The image at half size: its pixel p is the view's 2p."""
        return np.asarray(cv2.pyrDown(self.pixels), dtype=np.uint8)

    @cached_property
    def levels(self) -> tuple[Floats, Floats]:
        """The image and its half, as patches are cut from them and compared with them."""
        return smoothed(self.pixels), self.coarse.astype(np.float32)

    @property
    def first_pose(self) -> Array:
        """world_from_view (4, 4) in a map that starts here, whose world is the sensor's frame."""
        return se3.from_parts(self.frame_from_view, np.zeros(3))

    def phase(self, rays: Array) -> Array:
        """When a rolling shutter reads rays (n, 2): -0.5 at the top, 0.5 at the bottom."""
        camera = self.camera
        return (rays[:, 1] * camera.focal[1] + camera.centre[1]) / camera.height - 0.5


def smoothed(pixels: Pixels) -> Floats:
    """The image with just enough blur for linear interpolation to be faithful."""
    kernel = np.array([0.25, 0.5, 0.25], dtype=np.float32)
    return np.asarray(cv2.sepFilter2D(pixels, cv2.CV_32F, kernel, kernel), dtype=np.float32)
