"""The pinhole camera model, projection to x/z, y/z and inverse depth, and its Jacobian."""

from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.vision.compiler import compilable

NEAR_PLANE = 1e-6  # of homogeneous depth: a nearer point counts as behind the camera


@dataclass(frozen=True, eq=False)
class Pinhole:
    """Intrinsics, `focal` and `centre` (2,) in pixels. A ray is normalised coordinates x/z, y/z."""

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

    @compilable
    def contains(self, pixels: Array, margin: float) -> Mask:
        """Which pixels (n, 2) are at least `margin` inside the image."""
        x, y = pixels.T
        right, bottom = self.width - 1 - margin, self.height - 1 - margin
        return np.asarray((x >= margin) & (y >= margin) & (x <= right) & (y <= bottom))


@compilable
def project(points: Array, pose: Array) -> Array:
    """x/z, y/z and 1/z (n, 3) of homogeneous points (n, 4) from the camera at `pose`.

    A point behind the camera lands far outside any image.
    """
    rotation = pose[:3, :3]
    local = points @ np.vstack([rotation, -pose[:3, 3] @ rotation])
    depth = local[:, 2:].copy()
    local[:, 2] = points[:, 3]
    local[depth[:, 0] < NEAR_PLANE, :2] = 1.0
    return np.asarray(local / np.maximum(depth, NEAR_PLANE))


@compilable
def pose_jacobian(measured: Array) -> Array:
    """The Jacobian (n, 3, 6) of measurements (n, 3) by a twist of the camera in its own axes."""
    x, y, d = measured.T
    table = np.zeros((3, 6, len(x)))
    table[0, 0], table[0, 1], table[0, 2], table[0, 3] = x * y, -1 - x * x, y, -d
    table[1, 0], table[1, 1], table[1, 2], table[1, 4] = 1 + y * y, -x * y, -x, -d
    table[2, 0], table[2, 1], table[:, 5] = d * y, -d * x, measured.T * d
    return np.ascontiguousarray(table.transpose(2, 0, 1))
