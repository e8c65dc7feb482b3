"""The papers' attitude observers, made fit for real sensors."""

import dataclasses
import math
from functools import lru_cache
from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import SettingError
from lie_observers.estimators.directions.readings import Readings, followable, unit_rows
from lie_observers.estimators.directions.settings import DirectionSettings
from lie_observers.geometry import so3, sphere, wahba
from lie_observers.geometry.wahba import Pairs
from lie_observers.imu_units import STANDARD_GRAVITY
from lie_observers.notices import Notices
from lie_observers.observers import (
    AttitudeGains,
    GradientAttitude,
    GradientGains,
    Measurement,
    MultirateAttitude,
    MultirateGains,
    Observer,
    VariationalAttitude,
)
from lie_observers.samples import (
    AttitudeEstimate,
    DirectionSample,
    ImuSample,
    MagSample,
    RelativeVectors,
    Sample,
)
from lie_observers.stamps import clock

OBSERVERS = ("variational", "multirate", "gradient")

MAGNETOMETER, CLOUD, _ACCEL = "the magnetometer", "the directions cloud", "the accelerometer"
_NORTH, _UP = np.eye(3)[1:]
_NO_BIAS = np.zeros(3)
_USABLE_FORCE = (0.1 * STANDARD_GRAVITY, 30 * STANDARD_GRAVITY)
_CALM = 0.2  # of gravity
_TOTAL_WEIGHT = 1.5  # gives three directions at right angles a stiffness of 1 about every axis
_LEAST_SPREAD = 1e-4  # K's second eigenvalue over its first: two directions about 1° apart
_SETTLING = 5.0  # time constants in which a wrong start fades, and would be taken for bias
_PATIENCE = 1.0  # s before a lack of directions is reported


class DirectionAttitude:
    """Gives one estimate in ENU for each IMU sample, by one of `OBSERVERS`.

    Samples are in SI units and in body axes. The accelerometer and the magnetometer count as two
    more direction sensors. It starts, and goes on after a gap, from the static solution.
    """

    def __init__(
        self,
        observer: str = "variational",
        settings: DirectionSettings | None = None,
        notices: Notices | None = None,
    ) -> None:
        if observer not in OBSERVERS:
            raise SettingError(f"observer is {observer!r}. Give it one of {', '.join(OBSERVERS)}.")
        self._name, self._notices = observer, notices or Notices()
        self._settings = settings or DirectionSettings()
        self._sensors = self._settings.sensors()
        self.reset()

    def reset(self) -> None:
        """Start afresh."""
        self._readings = Readings(self._notices, self._settings.direction_timeout)
        self._start_afresh()

    def retune(self, settings: DirectionSettings) -> None:
        """Take new values of the live settings."""
        self._settings, self._readings.timeout = settings, settings.direction_timeout

    def forget(self, sensor: str) -> None:
        """Drop a sensor's readings so far, and go on from the static solution."""
        self._readings.forget(sensor)
        self._best_spread = -1.0

    def status(self) -> dict[str, str | float | int | bool]:
        """What a user may want to see of the state."""
        return {
            "observer": self._name,
            "directions_in_use": len(self._last.weights),
            "heading_free": self._spread < _LEAST_SPREAD,
            "gyro_bias": " ".join(f"{value:.5f}" for value in self._bias),
        }

    def process(self, sample: Sample) -> AttitudeEstimate | None:
        """Take any sample."""
        if isinstance(sample, ImuSample):
            return self._step(sample)
        if isinstance(sample, MagSample):
            self._add(sample.stamp, MAGNETOMETER, _one(_NORTH, sample.field, 1.0))
        elif isinstance(sample, RelativeVectors):
            self._add_cloud(sample)
        elif isinstance(sample, DirectionSample) and sample.sensor in self._sensors:
            reference, weight = self._sensors[sample.sensor]
            self._add(sample.stamp, sample.sensor, _one(reference, sample.direction, weight))
        return None

    @property
    def _bias(self) -> Array:
        return getattr(self._state, "gyro_bias", _NO_BIAS)

    def _start_afresh(self) -> None:
        self._observer = _observer(self._name, 1.0, 0.0)
        self._state = self._observer.start(np.eye(3))
        self._last = Measurement(np.zeros(3))
        self._spread, self._best_spread, self._lacking = 0.0, -1.0, 0.0
        self._age = self._calm = 0.0

    def _add(self, stamp: int, sensor: str, rows: Pairs) -> None:
        pairs = unit_rows(self._notices, sensor, rows)
        if len(pairs.weights):
            self._readings.add(stamp, sensor, pairs)

    def _add_cloud(self, cloud: RelativeVectors) -> None:
        keep = cloud.w == 0
        if not keep.all():
            self._notices.warn(
                "direction_positions",
                "The directions cloud holds positions, which say nothing of attitude alone and are "
                "skipped. Send directions with w = 0.",
            )
        rows = Pairs(cloud.reference[keep], cloud.measured[keep], cloud.weight[keep])
        self._readings.add(cloud.stamp, CLOUD, unit_rows(self._notices, CLOUD, rows))

    def _step(self, sample: ImuSample) -> AttitudeEstimate:
        kind, h = self._readings.advance(sample.stamp, sample.gyro, self._bias)
        if kind == clock.RESTART:
            self._start_afresh()
        elif kind == clock.GAP:
            self._best_spread = -1.0
        if kind != clock.LATE:
            self._follow(sample.accel, h)
        gyro, bias = self._readings.gyro, self._bias
        quaternion = so3.to_quaternion(self._state.estimate)
        return AttitudeEstimate(sample.stamp, quaternion, gyro - bias, bias.copy(), sample.frame)

    def _follow(self, accel: Array, h: float) -> None:
        settings, rate = self._settings, self._readings.rate
        predicted = self._state.estimate.dot(so3.exp(h * (rate - self._bias)))
        pairs = self._vectors(accel, predicted[2])
        # Both ends carry the step's mean rate, so that every scheme integrates by the trapezoid.
        now = Measurement(rate, *pairs)
        if self._settle(pairs, predicted, h):
            now = Measurement(rate)
        elif h:
            time_constant = followable(settings.direction_time_constant, h)
            self._age += h
            self._calm = 0.0 if self._accelerates(accel) else self._calm + h
            learning = self._age > _SETTLING * time_constant and self._calm > time_constant
            bias_time_constant = settings.direction_bias_time_constant if learning else 0.0
            self._observer = _observer(self._name, time_constant, bias_time_constant)
            self._last.velocity = rate
            self._state = self._observer.step(self._state, self._last, now, h)
            if self._name == "multirate":  # its own carried vectors would never time out
                self._state = dataclasses.replace(self._state, vectors=pairs)
        self._last = now

    def _accelerates(self, accel: Array) -> bool:
        """Whether the accelerometer reads more than gravity, which would be taken for bias."""
        force = math.hypot(*accel.tolist())
        return self._trusts(force) and abs(force / STANDARD_GRAVITY - 1) > _CALM

    def _trusts(self, force: float) -> bool:
        usable = _USABLE_FORCE[0] < force < _USABLE_FORCE[1]
        return usable and self._settings.direction_accel_weight > 0

    def _vectors(self, accel: Array, up: Array) -> Pairs:
        """Every direction at this instant. `up` (3,) is the estimate's, in body axes."""
        settings, found = self._settings, self._readings.current()
        force = math.hypot(*accel.tolist())
        if self._trusts(force):
            # Not normalised, so that the body's own acceleration averages out.
            found[_ACCEL] = _one(_UP, accel / STANDARD_GRAVITY, settings.direction_accel_weight)
            if self._best_spread < _LEAST_SPREAD:
                up = accel / force
        if field := found.pop(MAGNETOMETER, None):
            # Its level part alone, so that the dip need not be known and it cannot tilt.
            north = sphere.project(up, field.measured[0])
            size = math.hypot(*north.tolist())
            if settings.direction_mag_weight and size > 0.02:
                found[MAGNETOMETER] = _one(_NORTH, north / size, settings.direction_mag_weight)
        none = Pairs(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0))
        reference, measured, weights = map(np.concatenate, zip(none, *found.values(), strict=True))
        return Pairs(reference, measured, _TOTAL_WEIGHT * weights / weights.sum())

    def _settle(self, pairs: Pairs, predicted: Array, h: float) -> bool:
        """Jump to the static solution when the directions first fix the attitude, or more of it."""
        if not len(pairs.weights):
            self._report(0.0, h, "No direction is in use, so the estimate follows the gyro alone.")
            return False
        left, values, right = np.linalg.svd(wahba.profile(*pairs))
        spread = float(values[1] / values[0]) if values[0] else 0.0
        self._report(
            spread,
            h,
            "There is one direction, or they are collinear, so the turn about it is free and "
            "drifts: with the accelerometer alone, that is heading.",
        )
        spread = spread if spread >= _LEAST_SPREAD else 0.0
        if not spread > 10 * self._best_spread:
            return False
        if spread:
            rotation = wahba.solve_svd(*pairs)
        else:
            rotation = sphere.rotation_between(predicted @ right[0], left[:, 0]) @ predicted
        fresh = self._observer.start(rotation)
        if self._name == "variational":
            fresh = dataclasses.replace(fresh, gyro_bias=self._bias)
        self._state, self._best_spread, self._age = fresh, spread, 0.0
        return True

    def _report(self, spread: float, h: float, trouble: str) -> None:
        self._spread = spread
        self._lacking = self._lacking + h if spread < _LEAST_SPREAD else 0.0
        if self._lacking > _PATIENCE:
            self._notices.warn(
                "directions_lacking",
                f"{trouble} Give two that are not parallel, with direction_topics, the directions "
                "cloud or a magnetometer.",
            )
        elif not self._lacking:
            self._notices.clear("directions_lacking")


def _one(reference: Array, measured: Array, weight: float) -> Pairs:
    return Pairs(reference[None], measured[None], np.array([weight]))


@lru_cache(maxsize=32)
def _observer(name: str, time_constant: float, bias_time_constant: float) -> Observer[Any]:
    """Gains for a stiffness of 1, at which the variational scheme is critically damped."""
    if name == "gradient":
        return GradientAttitude(GradientGains(1 / time_constant))
    if name == "multirate":
        # Its ω stays in body axes, so a long memory of it points the wrong way in a fast turn.
        gains = MultirateGains(time_constant**2 / 100, time_constant)
        return MultirateAttitude(gains, partial=True)
    bias_inertia = time_constant * max(bias_time_constant, 2 * time_constant)
    return VariationalAttitude(
        AttitudeGains(
            time_constant**2 / 4, time_constant, bias_inertia if bias_time_constant else None
        ),
        partial=True,
    )
