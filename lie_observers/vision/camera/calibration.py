"""Camera calibration with lens distortion, and undistortion to an ideal pinhole."""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.samples import CameraSample, Pixels
from lie_observers.vision.camera.pinhole import Pinhole
from lie_observers.vision.compiler import compilable

_RADIAL = ("plumb_bob", "rational_polynomial", "radtan", "radial-tangential")
_FISHEYE = ("equidistant", "fisheye", "kannala_brandt")
_MAX_RAY = 1.4  # x/z and y/z: beyond this a pinhole image is stretched too far to track in
_MIN_SIZE = 48  # pixels: a smaller image holds hardly more than one landmark's patches
_COEFFICIENTS = 14  # of OpenCV's longest distortion model
_FIRST_RAY, _RAY_STEP = 0.05, 0.01  # x/z and y/z: inside any image; a few pixels
_EDGE_POINTS = 9  # along a side of the field of view: enough for distortion's smooth curve
_NO_ROTATION = 1e-7  # rad: the rounding of an identity that went through float32


@dataclass(frozen=True, eq=False)
class Lens:
    """A pinhole with distortion, and its rectifying rotation `camera_from_lens` (3, 3)."""

    camera: Pinhole
    distortion: Array
    fisheye: bool
    camera_from_lens: Array

    @classmethod
    def of(cls, info: CameraSample, shape: tuple[int, ...], rectified: bool) -> "Lens":
        """The lens behind images of this shape, which may be another size than `info` has."""
        matrix, distortion = info.intrinsics, np.asarray(info.distortion, dtype=np.float64)
        if rectified:
            matrix = matrix if info.projection is None else info.projection
            distortion = np.zeros(0)
        usable = np.isfinite(matrix).all() and np.isfinite(distortion).all()
        if not (usable and min(matrix[0, 0], matrix[1, 1]) > 0):
            raise InputError(
                f"The {info.side} camera's CameraInfo holds no calibration. "
                "Calibrate the camera, and give its driver the file."
            )
        fisheye = info.distortion_model in _FISHEYE and not rectified
        known = info.distortion_model in _RADIAL + _FISHEYE and len(distortion) <= _COEFFICIENTS
        if distortion.any() and not known:
            raise InputError(
                f"The distortion model {info.distortion_model!r} with {len(distortion)} values is "
                "not known. Use plumb_bob, rational_polynomial or equidistant, or rectified images."
            )
        height, width = shape
        if min(shape) < _MIN_SIZE:
            raise InputError(
                f"An image of {width} x {height} pixels is too small to track in. "
                "Raise the camera's resolution."
            )
        camera = Pinhole.from_matrix(info.width or width, info.height or height, matrix)
        padded = np.pad(distortion, (0, _COEFFICIENTS))[: 4 if fisheye else _COEFFICIENTS]
        return cls(camera.resized(width, height), padded, fisheye, np.eye(3))

    @property
    def is_ideal(self) -> bool:
        """Whether its images are rectified already, but for their size."""
        straight = not self.fisheye and not self.distortion.any()
        return straight and np.allclose(self.camera_from_lens, np.eye(3), rtol=0, atol=_NO_ROTATION)

    def pixels(self, rays: Array) -> Array:
        """Where rectified rays (n, 2) fall in the raw image."""
        if self.is_ideal:
            return self.camera.pixels(rays)
        points = (np.insert(rays, 2, 1.0, axis=1) @ self.camera_from_lens)[:, None]
        model = cv2.fisheye if self.fisheye else cv2
        zero = np.zeros(3)
        pixels = model.projectPoints(points, zero, zero, self.camera.matrix, self.distortion)[0]
        return np.asarray(pixels).reshape(-1, 2)

    def rays(self, pixels: Array) -> Array:
        """The inverse of `pixels`, to a pixel or so."""
        model = cv2.fisheye if self.fisheye else cv2
        rays = model.undistortPoints(
            pixels[:, None].copy(), self.camera.matrix, self.distortion, R=self.camera_from_lens
        )
        return np.asarray(rays).reshape(-1, 2)

    def field_of_view(self) -> Array:
        """Corners (2, 2) of a rectangle of rectified rays that the image fills."""
        extent = np.array([[-1.0, -1.0], [1.0, 1.0]]) * _FIRST_RAY
        along = np.linspace(0, 1, _EDGE_POINTS)
        growing = [(side, axis) for side in (0, 1) for axis in (0, 1)]
        # Growing each side in turn needs only the forward model, which holds for any lens.
        while growing:
            for side, axis in list(growing):
                wider = extent.copy()
                wider[side, axis] += _RAY_STEP if side else -_RAY_STEP
                edge = wider[0] + np.outer(along, wider[1] - wider[0])
                edge[:, axis] = wider[side, axis]
                inside = self.camera.contains(self.pixels(edge), 0).all()
                if inside and abs(wider[side, axis]) <= _MAX_RAY:
                    extent = wider
                else:
                    growing.remove((side, axis))
        return extent


def rectified_camera(lenses: list[Lens], max_pixels: int) -> Pinhole:
    """The ideal camera that all these lenses fill, shrunk by a whole factor to `max_pixels`."""
    first = lenses[0].camera
    factor = math.ceil(math.sqrt(first.area / max_pixels))
    if all(each.is_ideal and np.array_equal(each.camera.matrix, first.matrix) for each in lenses):
        return first.resized(first.width // factor, first.height // factor)
    fields = np.array([lens.field_of_view() for lens in lenses])
    low, high = fields[:, 0].max(axis=0), fields[:, 1].min(axis=0)
    focal = math.sqrt(first.area / np.prod(high - low)) / factor
    width, height = ((high - low) * focal).astype(int).tolist()
    return Pinhole(width, height, np.full(2, focal), -low * focal)


class Undistorter:
    """Undistorts and shrinks a lens's images into those of the ideal `camera`."""

    def __init__(self, lens: Lens, camera: Pinhole) -> None:
        raw = lens.camera
        shrunk = raw.resized(camera.width, camera.height)
        self._maps = None
        if not (lens.is_ideal and np.allclose(shrunk.matrix, camera.matrix)):
            # Shrinking comes first, since interpolation alone would alias.
            factor = max(1, round(math.sqrt(raw.area / camera.area)))
            shrunk = raw.resized(raw.width // factor, raw.height // factor)
            self._maps = (cv2.fisheye if lens.fisheye else cv2).initUndistortRectifyMap(
                shrunk.matrix,
                lens.distortion,
                lens.camera_from_lens,
                camera.matrix,
                (camera.width, camera.height),
                cv2.CV_32FC1,
            )
        self._shrunk, self.camera = shrunk, camera

    def locate(self, rays: Array, width: int, height: int) -> Array:
        """Where rectified rays (n, 2) fall in the raw image, were it of this size."""
        pixels = self.camera.pixels(rays)
        if self._maps is not None and len(rays):
            x, y = pixels.T[:, None].astype(np.float32, order="C")
            outside = ~self.camera.contains(pixels, 0)
            for axis, table in enumerate(self._maps):
                pixels[:, axis] = cv2.remap(table, x, y, cv2.INTER_LINEAR)[0]
            pixels[outside] = -width
        return self._shrunk.resized(width, height).pixels(self._shrunk.rays(pixels))

    def __call__(self, pixels: Pixels) -> Pixels:
        image, size = np.ascontiguousarray(pixels), (self._shrunk.width, self._shrunk.height)
        if image.shape[::-1] != size:
            image = np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA))
        if self._maps is None:
            return image
        return resample(image.astype(np.uint8, copy=False), *self._maps)


@compilable
def resample(image: Pixels, x: Any, y: Any) -> Pixels:
    """The image at these float32 coordinates (height, width), interpolated. Its edge repeats."""
    return np.asarray(cv2.remap(image, x, y, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE))
