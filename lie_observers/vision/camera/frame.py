"""A frame, whatever the sensor: a rectified grey image with a source of depth."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import cv2
import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array, Mask
from lie_observers.geometry import se3
from lie_observers.samples import Pixels
from lie_observers.vision.camera.pinhole import Pinhole, pose_jacobian
from lie_observers.vision.camera.preintegration import PreintegratedRotation
from lie_observers.vision.compiler import compilable

Floats = NDArray[np.float32]
Indices = NDArray[np.intp]

UNKNOWN = 1e4  # 1/m², the variance of an inverse depth that was not measured: it has no weight


class DepthSource(Protocol):
    """A source of depth for single pixels of a frame."""

    def measure(
        self, frame: "Frame", pixels: Array, expected: Array | None, twist: Array
    ) -> tuple[Array, Array]:
        """Inverse depth (n,) and its variance (n,), which are 0 and `UNKNOWN` where there is none.

        `expected` is the inverse depth that the map predicts, where it does, and `twist` (6,) the
        camera's velocity.
        """

    def quality(self, frame: "Frame", pixels: Array, twist: Array) -> Array:
        """How good `measure` will be at each pixel, up to 1, as far as is cheap to tell."""


@dataclass(frozen=True, eq=False)
class Frame:
    """A grey image at the working size, as the ideal `camera` sees it, with the gyro's rotation."""

    stamp: int
    pixels: Pixels
    camera: Pinhole
    depth: DepthSource
    sensor_from_camera: Array  # (3, 3), by which rectification has rotated it
    frame_id: str = ""  # the sensor's, in TF
    gyro: PreintegratedRotation | None = None
    sensor_from_imu: Array | None = None
    clearance: Floats | None = None  # of each pixel from the mask, in pixels

    @cached_property
    def levels(self) -> list[Pixels]:
        """The image at a half, a quarter, an eighth and a sixteenth of its size."""
        levels = [self.pixels]
        for _ in range(4):
            levels.append(np.asarray(cv2.pyrDown(levels[-1]), dtype=np.uint8))
        return levels[1:]

    @property
    def coarse(self) -> Pixels:
        """The image at half size: its pixel p is the frame's 2p."""
        return self.levels[0]

    @cached_property
    def pyramid(self) -> tuple[Floats, Floats]:
        """The image and its half, as patches are extracted from them and aligned in them."""
        return smoothed(self.pixels), self.coarse.astype(np.float32)

    @property
    def initial_pose(self) -> Array:
        """world_from_camera (4, 4) in a map that starts here, whose world is the sensor's axes."""
        return se3.from_parts(self.sensor_from_camera, np.zeros(3))

    def sees(self, pixels: Array, margin: float) -> Mask:
        """Which pixels (n, 2) are at least `margin` inside the image, and clear of its mask."""
        inside = self.camera.contains(pixels, margin)
        if self.clearance is not None:
            x, y = np.rint(pixels[inside]).astype(np.intp).T
            inside[inside] = self.clearance[y, x] > margin
        return inside

    def phase(self, rays: Array) -> Array:
        """When a rolling shutter reads rays (n, 2): -0.5 at the top, 0.5 at the bottom."""
        camera = self.camera
        return (rays[:, 1] * camera.focal[1] + camera.centre[1]) / camera.height - 0.5


@dataclass(frozen=True, eq=False)
class TrackedFrame:
    """A frame with its pose, and the landmarks `ids` (n,) that are at `pixels` (n, 2) in it."""

    frame: Frame
    pose: Array
    ids: Indices
    pixels: Array


@dataclass(frozen=True, eq=False)
class ReadoutMotion:
    """The camera's twist (6,), its motion during readout (6,), and that motion's σ (6,)."""

    twist: Array
    motion: Array
    sigma: Array

    @compilable
    def compensate(self, measured: Array, phase: Array) -> Array:
        """Measurements (n, 3) as they would be had all rows been exposed with the middle one."""
        return np.asarray(measured - phase[:, None] * (pose_jacobian(measured) @ self.motion))


def smoothed(pixels: Pixels) -> Floats:
    """The image with just enough blur for linear interpolation to be faithful."""
    kernel = np.array([0.25, 0.5, 0.25], dtype=np.float32)  # binomial
    return np.asarray(cv2.sepFilter2D(pixels, cv2.CV_32F, kernel, kernel), dtype=np.float32)
