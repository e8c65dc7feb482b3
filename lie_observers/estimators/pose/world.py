"""One world for all of a run's landmark maps, with z up where gravity is measured.

The observer works in the axes of the first map, as the body had them when that map began. Later
maps are anchored in those, and levelling rotates only what is published.
"""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.pose.adaptive_observer import AdaptiveObserver
from lie_observers.geometry import se3, sphere
from lie_observers.geometry.heading import levelled, pivoted

SURVEYED = 0  # the map number of landmarks whose positions are known: their world is used as it is

_MAX_MAPS = 1000  # bounds the memory of a run that keeps losing its map
_TOLERATED_TILT = math.radians(1.0)  # rad: what an ordinary accelerometer bias of 0.17 m/s² gives
_SETTLING_TIME = 1.0  # s of frames, after which ĝ is good to a fraction of a degree
_FIRST_SCATTER = 0.05  # rad: as far as a drone's vibration may take ĝ in that time
_GRAVITY_TIME = 3.0  # s: the mean of ĝ over this long is quiet, and a map tilts little in it
_ROOM = 5.0  # m: a map tilts as it is extended, so this near the start a change of ĝ is noise


class World:
    """`level` (4, 4) takes the observer's coordinates to the published ones.

    `anchors` holds each map's pose (4, 4), oldest first. `gravity` (3,) is the mean of ĝ, or zero,
    and `scatter` the angle in rad by which it may be off, as ĝ's recent changes show.
    """

    def __init__(self, map_id: int, body_from_camera: Array) -> None:
        self.level, self.maps, self.surveyed = np.eye(4), 1, map_id == SURVEYED
        self.anchors = {map_id: np.eye(4) if self.surveyed else body_from_camera}
        self.forget_gravity()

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
            correction = self.anchors[map_id] @ se3.inverse(predicted)
            self.anchors[previous] = correction @ self.anchors[previous]
            return False
        self.anchors[map_id] = predicted
        if map_id == SURVEYED and not self.surveyed:
            self.anchors = {SURVEYED: predicted, **self.anchors}  # as the oldest, which never moves
            self.level, self.surveyed = se3.inverse(predicted), True
        return True

    def forget_gravity(self) -> None:
        """Average ĝ, and count the map's drift, from now on."""
        self.gravity, self.scatter, self._drift = np.zeros(3), _FIRST_SCATTER, np.eye(3)
        self._means, self._age = np.zeros((2, 1, 1)), 0.0  # now, and as it was near home
        self._home: Array | None = None

    def level_by(self, gravity: Array) -> None:
        """Level about the origin, before anything is published."""
        if not self.surveyed:
            self.level = levelled(self.level, gravity, 0.0, np.zeros(3))

    def follow_gravity(self, observer: AdaptiveObserver, h: float) -> None:
        """Average ĝ, and rotate back, about the sensor, what the map has tilted since the start.

        An error of the first levelling, up to a degree, is left as it is: it is the same all along
        the path, and mending it would bend the path.
        """
        if observer.gravity_age < _SETTLING_TIME:
            self.forget_gravity()
            return
        position = observer.state.estimate[:3, 3]
        # ĝ as a linear function of the IMU's errors, so that learning those is not taken for drift.
        jacobian, values = observer.errors.sensitivity[3], observer.errors.values
        now = np.column_stack([jacobian, observer.gravity - jacobian @ values])
        self._home = self._home if self._age else position
        if self._home is not None and math.dist(position, self._home) > _ROOM:
            self._home = None
        self._age += h
        window = min(self._age / 3, _GRAVITY_TIME)  # short at first: those values are the worst
        mean = self._means[0] + min(h / window, 1.0) * (now - self._means[0])
        self._means = np.array([mean, self._means[1] if self._home is None else mean])
        self.gravity, first = self._means @ np.append(values, 1.0)
        away = sphere.angle(observer.gravity, self.gravity) / (1 + window / _SETTLING_TIME)
        self.scatter += min(h / _SETTLING_TIME, 1.0) * (away - self.scatter)
        if not self.surveyed:
            drift = sphere.rotation_between(self.gravity, first)
            start = se3.from_parts(self.level[:3, :3] @ self._drift.T, position)
            start = levelled(start, first, _TOLERATED_TILT + 2 * self.scatter, position)
            self.level, self._drift = pivoted(self.level, start[:3, :3] @ drift, position), drift
