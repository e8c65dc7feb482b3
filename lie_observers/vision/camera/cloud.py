"""Point clouds as the depth images that they were made from."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.frames import BODY_FROM_OPTICAL
from lie_observers.geometry import se3
from lie_observers.vision.camera.frame import Floats
from lie_observers.vision.camera.pinhole import Pinhole

_SAMPLES = 2000  # points that a cloud's geometry is read from: bounds the time
_MIN_POINTS = 30  # valid ones among those, for a pinhole's four unknowns
_IN_FRONT = 0.99  # of the points, along the optical axis: all but a few stray ones
_MAX_VALUES = 300_000  # coordinates of an unorganised cloud, beyond which it is thinned, for time
_MIN_SIZE = 8  # pixels, so that a sparse cloud's depth image still has neighbourhoods
_MAX_ERROR = 0.004  # of the width: a cloud that fits a pinhole no better was not made by one
_ROUNDING = 1e-7  # of a float32
_TINY = 1e-12  # keeps a fit to identical rays from dividing by zero


def guess_axes(points: Floats) -> Array | None:
    """optical_from_cloud (4, 4), by whether the points lie along z or along x. None if empty."""
    sample = _sample(points)[0]
    if len(sample) < _MIN_POINTS:
        return None
    x, _, z = (sample > 0).mean(axis=0)
    # In optical axes every z is positive. So may every x be, but then x is the smaller.
    optical = z > _IN_FRONT and (x < _IN_FRONT or sample[:, 2].mean() > sample[:, 0].mean())
    return np.eye(4) if optical else se3.inverse(BODY_FROM_OPTICAL)


def is_ahead(points: Floats, optical_from_cloud: Array) -> bool:
    """Whether most points are within 45° of the optical axis in x and y."""
    local = se3.apply(optical_from_cloud, _sample(points)[0])
    return bool(np.mean(local[:, 2] > np.abs(local[:, :2]).max(axis=1)) > 0.5)


def fit_intrinsics(points: Floats, optical_from_cloud: Array) -> Pinhole | None:
    """The pinhole whose pixels an organised cloud's points are, or None if there is none."""
    height, width = points.shape[:2]
    sample, indices = _sample(points)
    local = se3.apply(optical_from_cloud, sample)
    if height == 1 or len(local) < _MIN_POINTS or local[:, 2].min() <= 0:
        return None
    rays = local[:, :2] / local[:, 2:]
    pixels = np.column_stack([indices % width, indices // width])
    if (pixels.std(axis=0) < 1).any():
        return None
    centred = rays - rays.mean(axis=0)
    focal = (centred * pixels).sum(axis=0) / ((centred**2).sum(axis=0) + _TINY)
    camera = Pinhole(width, height, focal, (pixels - rays * focal).mean(axis=0))
    error = np.sqrt(((camera.pixels(rays) - pixels) ** 2).mean())
    return camera if focal.min() > 0 and error < _MAX_ERROR * width else None


def organised_depth(points: Floats, optical_from_cloud: Array) -> Floats:
    """The depth (height, width) of an organised cloud."""
    row = optical_from_cloud[2].astype(np.float32)
    axis = int(np.abs(row[:3]).argmax())
    if abs(row[axis] - 1) < _ROUNDING and not row[3]:
        return points[:, :, axis]
    with np.errstate(invalid="ignore"):
        return np.asarray(points @ row[:3] + row[3])


def render_depth(
    points: Floats, optical_from_cloud: Array, camera: Pinhole
) -> tuple[Floats, Pinhole]:
    """A z-buffer: the nearest depth in each pixel of a camera with two points to a pixel."""
    flat = points.reshape(-1, 3)[:: max(1, points.size // _MAX_VALUES)]
    local = se3.apply(optical_from_cloud, flat[np.isfinite(flat).all(axis=1)].astype(np.float64))
    local = local[local[:, 2] > 0]
    scale = min(1.0, np.sqrt(len(local) / 2 / camera.area))
    width, height = (max(_MIN_SIZE, int(side * scale)) for side in (camera.width, camera.height))
    coarse = camera.resized(width, height)
    pixels = np.rint(coarse.pixels(local[:, :2] / local[:, 2:]))
    inside = coarse.contains(pixels, 0)
    x, y = pixels[inside].astype(np.intp).T
    depth = np.full(coarse.area, np.inf, dtype=np.float32)
    np.minimum.at(depth, y * coarse.width + x, local[inside, 2].astype(np.float32))
    return depth.reshape(coarse.height, coarse.width), coarse


def _sample(points: Floats) -> tuple[Array, Array]:
    """Some valid points (n, 3) from all over the cloud, and their indices in it."""
    flat = points.reshape(-1, 3)
    indices = np.unique(np.random.default_rng(0).integers(max(len(flat), 1), size=_SAMPLES))
    indices = indices[indices < len(flat)]
    sample = flat[indices].astype(np.float64)
    valid = np.isfinite(sample).all(axis=1) & sample.any(axis=1)
    return sample[valid], indices[valid].astype(np.float64)
