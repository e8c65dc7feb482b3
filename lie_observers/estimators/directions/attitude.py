"""Attitude from real direction sensors, by one of the papers' observers."""

import copy
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import SettingError
from lie_observers.estimators.directions.gains import (
    OBSERVERS,
    AttitudeScheme,
    stable_time_constant,
)
from lie_observers.estimators.directions.propagation import DirectionPropagator, unit_rows
from lie_observers.estimators.directions.settings import DirectionSettings
from lie_observers.estimators.schemes.guard import has_velocity_error
from lie_observers.estimators.schemes.settings import GainSettings
from lie_observers.geometry import so3, sphere, wahba
from lie_observers.geometry.wahba import Pairs
from lie_observers.imu_units import STANDARD_GRAVITY
from lie_observers.notices import Notices
from lie_observers.observers import Measurement
from lie_observers.samples import (
    AttitudeEstimate,
    DirectionSample,
    ImuSample,
    MagSample,
    RelativeVectors,
    Sample,
)
from lie_observers.stamps import clock

MAGNETOMETER, CLOUD, _ACCEL = "the magnetometer", "the directions cloud", "the accelerometer"
_NORTH, _UP = np.eye(3)[1:]
_NO_BIAS = np.zeros(3)
_FORCE_RANGE = (0.1 * STANDARD_GRAVITY, 30 * STANDARD_GRAVITY)  # between free fall and an impact
_MAX_ACCELERATION = 0.2  # of gravity; more is the body's own, and would be learnt as gyro bias
_MIN_HORIZONTAL_FIELD = 0.02  # of its strength: a field within about 1° of vertical gives no north
# Observability is the second singular value of Wahba's profile L over its first.
_MIN_OBSERVABILITY = 1e-4  # that of two directions about 1° apart
_REINITIALISE_RATIO = 10  # a rise in observability that is taken to mark a new direction
_BIAS_DELAY = 5.0  # time constants for an initial error to decay, or it would be learnt as bias
_NEAR = 1 - math.cos(math.radians(10))  # Wahba's cost by weight, from which that delay counts
_WARNING_DELAY = 1.0  # s without enough directions, so that a slow sensor's first one can arrive


class FirstEstimate(NamedTuple):
    """A rotation (3, 3) into ENU and an angular velocity (3,) in rad/s, where they are given."""

    attitude: Array | None = None
    angular_velocity: Array | None = None


class DirectionAttitude:
    """Gives one estimate in ENU for each IMU sample, by one of `OBSERVERS` or by any scheme.

    Samples are in SI units and in body axes. The accelerometer and the magnetometer count as two
    more direction sensors. It starts from `first`, or else from the static solution, as it does
    after a gap.
    """

    def __init__(
        self,
        observer: str | AttitudeScheme = "variational",
        settings: DirectionSettings | None = None,
        notices: Notices | None = None,
        first: FirstEstimate | None = None,
    ) -> None:
        if isinstance(observer, str) and observer not in OBSERVERS:
            raise SettingError(f"observer is {observer!r}. Give it one of {', '.join(OBSERVERS)}.")
        scheme = AttitudeScheme(observer, GainSettings()) if isinstance(observer, str) else observer
        self._scheme, self._name, self._notices = scheme, scheme.name, notices or Notices()
        self._first = first or FirstEstimate()
        self._settings = settings or DirectionSettings()
        self._sensors = self._settings.sensors()
        self.reset()

    def reset(self) -> None:
        """Start afresh."""
        self._directions = DirectionPropagator(self._notices, self._settings.direction_timeout)
        self._restart()

    def retune(self, settings: DirectionSettings) -> None:
        """Take new values of the live settings."""
        self._settings, self._directions.timeout = settings, settings.direction_timeout

    def forget(self, sensor: str) -> None:
        """Drop a sensor's readings so far, and go on from the static solution."""
        self._directions.forget(sensor)
        self._initial_observability = -1.0

    def status(self) -> dict[str, str | float | int | bool]:
        """What a user may want to see of the state."""
        return {
            "observer": self._name,
            "directions_in_use": len(self._last.weights),
            "heading_free": self._observability < _MIN_OBSERVABILITY,
            "gyro_bias": " ".join(f"{value:.5f}" for value in self._bias),
        }

    def process(self, sample: Sample) -> AttitudeEstimate | None:
        """Take any sample."""
        if isinstance(sample, ImuSample):
            return self._step(sample)
        if isinstance(sample, MagSample):
            self._add(sample.stamp, MAGNETOMETER, _pair(_NORTH, sample.field, 1.0))
        elif isinstance(sample, RelativeVectors):
            self._add_cloud(sample)
        elif isinstance(sample, DirectionSample) and sample.sensor in self._sensors:
            reference, weight = self._sensors[sample.sensor]
            self._add(sample.stamp, sample.sensor, _pair(reference, sample.direction, weight))
        return None

    @property
    def _bias(self) -> Array:
        return getattr(self._state, "gyro_bias", _NO_BIAS)

    def _restart(self) -> None:
        self._observer = self._scheme.observer(self._settings.direction_time_constant)
        self._state = self._observer.start(np.eye(3))
        self._last = Measurement(np.zeros(3))
        self._observability, self._initial_observability = 0.0, -1.0  # -1: yet to be initialised
        self._to_start, self._converging = self._first, self._first.attitude is not None
        self._gravity: Array | None = None  # the accelerometer's running mean, in body axes
        self._age = self._steady_for = self._unobservable_for = 0.0  # s

    def _add(self, stamp: int, sensor: str, rows: Pairs) -> None:
        pairs = unit_rows(self._notices, sensor, rows)
        if len(pairs.weights):
            self._directions.add(stamp, sensor, pairs)

    def _add_cloud(self, cloud: RelativeVectors) -> None:
        keep = cloud.w == 0
        if not keep.all():
            self._notices.warn(
                "direction_positions",
                "The directions cloud holds positions, which say nothing of attitude alone and are "
                "skipped. Send directions with w = 0.",
            )
        rows = Pairs(cloud.reference[keep], cloud.measured[keep], cloud.weight[keep])
        self._directions.add(cloud.stamp, CLOUD, unit_rows(self._notices, CLOUD, rows))

    def _step(self, sample: ImuSample) -> AttitudeEstimate:
        kind, h = self._directions.advance(sample.stamp, sample.gyro, self._bias)
        if kind == clock.RESTART:
            self._restart()
        elif kind == clock.GAP:
            self._initial_observability, self._gravity = -1.0, None
        if kind != clock.LATE:
            self._update(sample.accel, h)
        now = copy.copy(self._last)
        now.velocity = self._directions.gyro
        rate, bias = self._observer.velocity(self._state, now), self._bias.astype(np.float64)
        quaternion = so3.to_quaternion(self._state.estimate)
        return AttitudeEstimate(sample.stamp, quaternion, rate, bias, sample.frame)

    def _update(self, accel: Array, h: float) -> None:
        settings, rate = self._settings, self._directions.rate
        step = so3.exp(h * (rate - self._bias))
        predicted = self._state.estimate.dot(step)
        pairs = self._vectors(accel, self._up(accel, step, h, predicted[2]))
        # Both ends carry the step's mean rate, so that every scheme integrates by the trapezoid.
        now = Measurement(rate, *pairs)
        if not self._initialise(pairs, predicted, h) and h:
            tau = stable_time_constant(settings.direction_time_constant, h)
            self._age += 0.0 if self._is_far_off(predicted, pairs) else h
            self._steady_for = 0.0 if self._accelerates(accel) else self._steady_for + h
            learning = self._age > _BIAS_DELAY * tau and self._steady_for > tau
            bias_tau = settings.direction_bias_time_constant if learning else 0.0
            self._observer = self._scheme.observer(tau, bias_tau)
            self._last.velocity = rate
            self._state = self._observer.step(self._state, self._last, now, h)
            if self._name == "multirate":  # its own propagated vectors would never time out
                self._state = dataclasses.replace(self._state, vectors=pairs)
        self._last = now

    def _is_far_off(self, rotation: Array, pairs: Pairs) -> bool:
        """Whether a first estimate has yet to come near the directions."""
        if self._converging:
            self._converging = wahba.cost(rotation, *pairs) >= _NEAR * pairs.weights.sum()
        return self._converging

    def _accelerates(self, accel: Array) -> bool:
        """Whether the accelerometer reads more, or less, than gravity alone."""
        force = math.hypot(*accel.tolist())
        return self._uses_accel(force) and abs(force / STANDARD_GRAVITY - 1) > _MAX_ACCELERATION

    def _uses_accel(self, force: float) -> bool:
        usable = _FORCE_RANGE[0] < force < _FORCE_RANGE[1]
        return usable and self._settings.direction_accel_weight > 0

    def _up(self, accel: Array, step: Array, h: float, estimated: Array) -> Array:
        """The vertical (3,) in body axes, across which the magnetometer gives north.

        It is the accelerometer's where there is one, so that every observer is given the same
        north, however far off it is.
        """
        gravity = None if self._gravity is None else self._gravity.dot(step)
        if self._uses_accel(math.hypot(*accel.tolist())):
            share = -math.expm1(-h / self._settings.direction_time_constant)
            share = 1.0 if self._name == "static" else share  # which has no memory
            gravity = accel if gravity is None else gravity + share * (accel - gravity)
        self._gravity = gravity = gravity if self._settings.direction_accel_weight else None
        size = 0.0 if gravity is None else math.hypot(*gravity.tolist())
        return estimated if gravity is None or size < _FORCE_RANGE[0] else gravity / size

    def _vectors(self, accel: Array, up: Array) -> Pairs:
        """Every direction at this instant."""
        settings, found = self._settings, self._directions.current()
        if self._uses_accel(math.hypot(*accel.tolist())):
            # Not normalised, so that the body's own acceleration averages out.
            found[_ACCEL] = _pair(_UP, accel / STANDARD_GRAVITY, settings.direction_accel_weight)
        if field := found.pop(MAGNETOMETER, None):
            # Its horizontal part alone, so that the dip need not be known and it adds no tilt.
            north = sphere.project(up, field.measured[0])
            size = math.hypot(*north.tolist())
            if settings.direction_mag_weight and size > _MIN_HORIZONTAL_FIELD:
                found[MAGNETOMETER] = _pair(_NORTH, north / size, settings.direction_mag_weight)
        columns = zip(wahba.no_pairs(), *found.values(), strict=True)
        reference, measured, weights = map(np.concatenate, columns)
        total = self._scheme.total_weight(len(weights))
        return Pairs(reference, measured, total * weights / weights.sum())

    def _initialise(self, pairs: Pairs, predicted: Array, h: float) -> bool:
        """Start from the first estimate, or from the static solution if it has become better."""
        left, values, right = np.linalg.svd(wahba.profile(*pairs))
        observability = float(values[1] / values[0]) if values[0] else 0.0
        cause = (
            "There is one direction, or they are collinear, so the rotation about it is "
            "unobservable and drifts: with the accelerometer alone, that is heading."
            if len(pairs.weights)
            else "No direction is in use, so the estimate follows the gyro alone."
        )
        self._report(observability, h, cause)
        observability = observability if observability >= _MIN_OBSERVABILITY else 0.0
        is_better = observability > _REINITIALISE_RATIO * self._initial_observability
        if self._to_start.attitude is not None:
            self._start(self._to_start.attitude, math.inf)
        elif not len(pairs.weights):
            if self._name == "static":  # which takes no gyro itself
                self._state = self._observer.start(so3.renormalise(predicted))
            return False
        elif is_better and observability:
            self._start(wahba.solve_svd(*pairs), observability)
        elif is_better or (self._name == "static" and not observability):
            nearest = sphere.rotation_between(predicted @ right[0], left[:, 0]) @ predicted
            self._start(so3.renormalise(nearest), observability)
        else:
            return False
        return True

    def _start(self, rotation: Array, observability: float) -> None:
        rate, self._to_start = self._to_start.angular_velocity, FirstEstimate()
        start: Any = self._observer.start
        if rate is not None and has_velocity_error(self._observer):
            fresh = start(rotation, self._directions.gyro - rate)
        else:
            fresh = start(rotation)
        if self._name == "variational":
            fresh = dataclasses.replace(fresh, gyro_bias=self._bias)
        self._state, self._initial_observability, self._age = fresh, observability, 0.0

    def _report(self, observability: float, h: float, cause: str) -> None:
        self._observability, is_free = observability, observability < _MIN_OBSERVABILITY
        self._unobservable_for = self._unobservable_for + h if is_free else 0.0
        if self._unobservable_for > _WARNING_DELAY:
            self._notices.warn(
                "directions_lacking",
                f"{cause} Give two that are not parallel, with direction_topics, the directions "
                "cloud or a magnetometer.",
            )
        elif not self._unobservable_for:
            self._notices.clear("directions_lacking")


def _pair(reference: Array, measured: Array, weight: float) -> Pairs:
    return Pairs(reference[None], measured[None], np.array([weight]))
