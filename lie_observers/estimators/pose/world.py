"""One world for all of a run's landmark maps, with z up where gravity is measured.

The observer works in the axes of the first map, as the body had them when that map began. Later
maps are anchored in those, and levelling turns only what is published.
"""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3, so3

SURVEYED = 0  # the map number of landmarks whose places are known: their world is used as it is

_MOST_MAPS = 1000
_SIGNIFICANT = 2.0  # standard deviations


class World:
    """`level` (4, 4) takes the observer's coordinates to the published ones."""

    def __init__(self, map_id: int, body_from_camera: Array) -> None:
        self.level = np.eye(4)
        self.maps = 1
        self._surveyed = map_id == SURVEYED
        self._anchors = {map_id: np.eye(4) if self._surveyed else body_from_camera}

    def anchor(self, map_id: int) -> Array | None:
        """A map's pose (4, 4), or None if it is new."""
        return self._anchors.get(map_id)

    def add(self, map_id: int, anchor: Array) -> None:
        """Place a new map. The first is kept for good, and the newest of the rest."""
        self._anchors[map_id] = anchor
        self.maps += 1
        if len(self._anchors) > _MOST_MAPS:
            del self._anchors[list(self._anchors)[1]]

    def straighten(self, gravity: Array, deviation: float, pivot: Array) -> None:
        """Turn about `pivot` (3,) by as much of the tilt as `deviation`, in rad, cannot explain."""
        x, y, z = (self.level[:3, :3] @ -gravity).tolist()
        tilt, across = math.atan2(math.hypot(x, y), z), math.hypot(x, y)
        if self._surveyed or not tilt > _SIGNIFICANT * deviation:
            return
        if z < 0 and across < -z:
            # Upside down, the shortest way up has no steady direction: roll over first.
            self._turn(np.array([math.pi, 0.0, 0.0]), pivot)
            self.straighten(gravity, deviation, pivot)
        else:
            self._turn((tilt - _SIGNIFICANT * deviation) / across * np.array([y, -x, 0.0]), pivot)

    def _turn(self, vector: Array, pivot: Array) -> None:
        rotation = so3.renormalise(so3.exp(vector) @ self.level[:3, :3])
        self.level = se3.from_parts(rotation, se3.apply(self.level, pivot) - rotation @ pivot)
