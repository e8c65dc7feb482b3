"""Landmark observations in place of images: what a front end would send, at a small cost.

Points lie ahead of wherever the camera goes. As in a real front end, each is added to the map
with the noisy pose and depth of its first observation, so the map drifts.
"""

import math
from collections.abc import Iterator

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3, wahba
from lie_observers.samples import NANOSECONDS, RelativeVectors
from lie_observers.simulation.motion import Motion
from lie_observers.simulation.settings import SimulationSettings

_COUNT = 80
_HALF_FOV = np.array([0.9, 0.5])  # the largest x/z and y/z
_RANGE = (1.0, 6.0)  # m
_NOISE = 1.5e-3  # of each coordinate, as a fraction of the range


def landmark_vectors(
    optical: Motion, settings: SimulationSettings, start: int = 0, frame: str = ""
) -> Iterator[RelativeVectors]:
    """One message for each frame of a camera that follows `optical`, empty while it is covered.

    The map's origin is the camera's first pose, and its number is the seed plus 1.
    """
    random = np.random.default_rng([settings.seed, 6])
    points, mapped = np.zeros((2, 0, 3))  # in the world, and as the map has them
    counts = np.zeros(0)  # of each one's observations
    map_from_world = se3.inverse(optical(0.0))
    for index in range(math.ceil(round(settings.duration * settings.frame_rate, 6))):
        seconds = index / settings.frame_rate
        stamp, world_from_camera = start + round(seconds * NANOSECONDS), optical(seconds)
        if settings.blank and settings.blank[0] <= seconds < settings.blank[1]:
            yield RelativeVectors(stamp, points[:0], points[:0], np.zeros(0), np.zeros(0), 0, frame)
            continue
        local = se3.apply(se3.inverse(world_from_camera), points)
        in_view = (np.abs(local[:, :2]) < _HALF_FOV * local[:, 2:]).all(axis=1)
        visible = in_view & (local[:, 2] > 0.3)
        points, mapped, counts = points[visible], mapped[visible], counts[visible]
        known = len(points)
        local = np.vstack([local[visible], _ahead(_COUNT - known, random)])
        deviation = _NOISE * np.linalg.norm(local, axis=1)
        measured = local + deviation[:, None] * random.standard_normal(local.shape)
        weight = 1 / (deviation[:known] ** 2 * (1 + 1 / counts))
        if known >= 3:
            fit = wahba.rigid_fit(mapped, measured[:known], weight)
            map_from_world = fit @ se3.inverse(world_from_camera)
        in_map = se3.apply(map_from_world @ world_from_camera, measured)
        pairs = (measured[:known], mapped, np.ones(known), weight)
        if known < 3:
            pairs = (measured, in_map, np.ones(_COUNT), deviation**-2)
        yield RelativeVectors(stamp, *pairs, settings.seed + 1, frame)
        points = np.vstack([points, se3.apply(world_from_camera, local[known:])])
        mapped = mapped + (in_map[:known] - mapped) / (counts[:, None] + 1)
        mapped = np.vstack([mapped, in_map[known:]])
        counts = np.append(counts + 1, np.ones(_COUNT - known))


def _ahead(count: int, random: np.random.Generator) -> Array:
    rays = np.column_stack([random.uniform(-_HALF_FOV, _HALF_FOV, (count, 2)), np.ones(count)])
    return rays * random.uniform(*_RANGE, (count, 1))
