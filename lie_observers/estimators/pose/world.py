"""One world for all of a run's landmark maps, with z up where gravity is measured.

The observer works in the axes of the first map, as the body had them when that map began. Later
maps are anchored in those, and levelling rotates only what is published.
"""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.pose.kinematics import Kinematics
from lie_observers.geometry import se3, so3

SURVEYED = 0  # the map number of landmarks whose positions are known: their world is used as it is

_MAX_MAPS = 1000  # bounds the memory of a run that keeps losing its map
_TOLERATED_TILT = math.radians(1.0)  # rad: what an ordinary accelerometer bias of 0.17 m/s² gives
_MAX_TILT_DEVIATION = 0.1  # rad: gravity that is less certain says nothing of a map's drift


class World:
    """`level` (4, 4) takes the observer's coordinates to the published ones.

    `anchors` holds each map's pose (4, 4), oldest first.
    """

    def __init__(self, map_id: int, body_from_camera: Array) -> None:
        self.level = np.eye(4)
        self.maps = 1
        self._drift = np.eye(3)
        self.surveyed = map_id == SURVEYED
        self.anchors = {map_id: np.eye(4) if self.surveyed else body_from_camera}

    def enter(self, map_id: int, predicted: Array, previous: int, reliable: bool) -> bool:
        """Go from the map `previous` to another, whose anchor dead reckoning has `predicted`.

        Where that is `reliable`, the younger of two known maps moves to fit the older. True means
        that the map now has the predicted anchor.
        """
        if map_id not in self.anchors:
            self.maps += 1
            if len(self.anchors) == _MAX_MAPS:
                del self.anchors[list(self.anchors)[1]]
        elif not reliable:
            return False
        elif list(self.anchors).index(map_id) < list(self.anchors).index(previous):
            self.anchors[previous] = (
                self.anchors[map_id] @ se3.inverse(predicted) @ self.anchors[previous]
            )
            return False
        self.anchors[map_id] = predicted
        return True

    def forget_drift(self) -> None:
        """Count the map's drift from now on."""
        self._drift = np.eye(3)

    def level_by(self, gravity: Array) -> None:
        """Level about the origin, before anything is published."""
        if not self.surveyed:
            self.level = levelled(self.level, gravity, 0.0, np.zeros(3))

    def undo_drift(self, state: Kinematics, deviation: float) -> None:
        """Rotate back, about the sensor, what the map has tilted since it was levelled.

        An error of that first levelling, up to a degree, is left as it is: it is the same all along
        the path, and mending it would bend the path.
        """
        if self.surveyed or not deviation < _MAX_TILT_DEVIATION:
            return
        drift = so3.exp(_rotation_onto(state.gravity, state.first_gravity))
        pivot, start = state.position, self.level[:3, :3] @ self._drift.T
        margin = _TOLERATED_TILT + 2 * deviation
        start = levelled(se3.from_parts(start, pivot), state.first_gravity, margin, pivot)[:3, :3]
        self.level, self._drift = _pivoted(self.level, start @ drift, pivot), drift


def levelled(level: Array, gravity: Array, margin: float, pivot: Array) -> Array:
    """`level` (4, 4), rotated about `pivot` (3,) until it tilts gravity by at most `margin` rad."""
    x, y, z = down = level[:3, :3] @ gravity
    if math.hypot(x, y) < z and margin < 1:
        # Upside down, the shortest rotation has no steady axis: roll over first.
        rolled = _pivoted(level, np.diag([1.0, -1.0, -1.0]) @ level[:3, :3], pivot)
        return levelled(rolled, gravity, margin, pivot)
    correction = _rotation_onto(down, np.array([0.0, 0.0, -1.0]))
    tilt = math.hypot(*correction)
    if not tilt > margin:
        return level
    return _pivoted(level, so3.exp((1 - margin / tilt) * correction) @ level[:3, :3], pivot)


def _rotation_onto(start: Array, end: Array) -> Array:
    axis = so3.cross(start, end)
    sine = math.hypot(*axis)
    return axis * math.atan2(sine, start @ end) / (sine or 1.0)


def _pivoted(level: Array, rotation: Array, pivot: Array) -> Array:
    rotation = so3.renormalise(rotation)
    return se3.from_parts(rotation, se3.apply(level, pivot) - rotation @ pivot)
