"""Attitude from a stream of stamped samples."""

from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.attitude.aiding import HeadingAid
from lie_observers.estimators.attitude.gating import extrapolated
from lie_observers.estimators.attitude.inertial import NO_FIELD, Inertial, Row, Status
from lie_observers.estimators.attitude.intake import Intake
from lie_observers.estimators.attitude.kernel import loop
from lie_observers.estimators.attitude.kernel.scalars import Quaternion
from lie_observers.estimators.attitude.kernel.state import NO_GRAVITY
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.directions.attitude import DirectionAttitude
from lie_observers.notices import Notices
from lie_observers.samples import (
    NANOSECONDS,
    AttitudeEstimate,
    DirectionSample,
    ImuSample,
    MagSample,
    RelativeVectors,
    Sample,
)
from lie_observers.stamps.gate import FalseStart
from lie_observers.stamps.streams import IMU


class AttitudeStream:
    """Gives one estimate for each IMU sample, by the observer that the settings name."""

    def __init__(
        self, settings: AttitudeSettings | None = None, notices: Notices | None = None
    ) -> None:
        self._settings, self._notices = settings or AttitudeSettings(), notices or Notices()
        self.intake = Intake(self._settings, self._notices)
        self._inertial = Inertial(self._settings, self._notices)
        self.reset()

    def reset(self) -> None:
        """Start afresh."""
        self.intake.gates.reset()
        self._restart()

    def _restart(self) -> None:
        settings = self._settings
        self._inertial.reset()
        self._mountings = self.intake.mountings
        self._attitude: Quaternion = (0.0, 0.0, 0.0, 1.0)
        self._rate, self._bias = np.zeros(3), np.zeros(3)
        self._aid: HeadingAid | None = None
        self._directions: DirectionAttitude | None = None
        if settings.observer != "inertial":
            self._directions = self._direction_observer(settings.observer)

    def retune(self, settings: AttitudeSettings) -> None:
        """Take new values of the live settings."""
        old, self._settings = self._settings, settings
        self.intake.retune(settings)
        self._inertial.retune(settings)
        if any(getattr(old, f"mag_bias_{a}") != getattr(settings, f"mag_bias_{a}") for a in "xyz"):
            self._inertial.forget_field()
        if observer := self._aid.observer if self._aid else self._directions:
            observer.retune(settings.directions)

    def status(self) -> Status:
        """What a user may want to see of the state."""
        status = self._directions.status() if self._directions else self._inertial.status()
        if self._aid and self._aid.has_heading:
            status["heading_free"] = False
        bias = " ".join(f"{value:.5f}" for value in self._bias)
        own: Status = {"gyro_bias": bias, "wild_stamps": self.intake.gates.wild}
        return {**status, "observer": self._settings.observer, **own}

    def process(self, sample: Sample) -> AttitudeEstimate | None:
        """Take any sample. While an IMU's stamp jumps, the last estimate is given with its own."""
        intake = self.intake
        for each in intake.admit(sample):
            if row := intake.take(each):
                self._step(row)
            elif isinstance(each, DirectionSample | RelativeVectors):
                self._add_directions(each)
            elif isinstance(each, FalseStart):
                self._forget(each.sensor)
        if not isinstance(sample, ImuSample):
            return None
        # Stamps of zero would give every estimate the same time.
        stamp, attitude, convert = sample.stamp or intake.stamp, self._attitude, intake.conversion
        if intake.gates.imu.held is sample and not intake.gates.replaces_stamps:
            lead = intake.gates.imu.lead
            rate = (convert.gyro.one(sample.gyro) - self._bias + convert.known_bias).tolist()
            attitude = extrapolated(attitude, self._rate.tolist(), rate, lead)
            stamp = stamp if lead else intake.stamp
        quaternion = convert.attitude(attitude)
        return AttitudeEstimate(stamp, quaternion, self._rate, self._bias, intake.frame)

    def _step(self, row: Row) -> None:
        if self._mountings != self.intake.mountings:
            if self._inertial.state.stamps.started or self._directions:
                self._restart()
            self._mountings = self.intake.mountings
        if self._directions:
            self._attitude, self._rate, bias = self._follow_directions(self._directions, row)
        else:
            self._attitude, self._rate, bias = self._follow_inertial(row)
        self._bias = bias + self.intake.conversion.known_bias

    def _forget(self, sensor: str) -> None:
        if sensor == IMU:
            self._restart()
        elif observer := self._aid.observer if self._aid else self._directions:
            observer.forget(sensor)

    def _follow_inertial(self, row: Row) -> tuple[Quaternion, Array, Array]:
        self._inertial.step(*row)
        state = self._inertial.state
        quaternion, rate, bias = (
            loop.attitude(state),
            np.array(state.rate),
            self._inertial.gyro_bias,
        )
        if self._aid is None:
            return quaternion, rate, bias
        has_gravity = not (state.lost or state.conditions & NO_GRAVITY)
        quaternion, left = self._aid.correct(self.intake.stamp, quaternion, rate, has_gravity)
        return quaternion, rate - left, bias + left

    def _follow_directions(
        self, observer: DirectionAttitude, row: Row
    ) -> tuple[Quaternion, Array, Array]:
        stamp = self.intake.stamp
        if row.mag is not NO_FIELD:
            observer.process(MagSample(stamp - round(row.mag_age * NANOSECONDS), np.array(row.mag)))
        estimate = observer.process(ImuSample(stamp, np.array(row.gyro), np.array(row.accel)))
        assert estimate is not None
        return tuple(estimate.quaternion.tolist()), estimate.angular_velocity, estimate.gyro_bias

    def _add_directions(self, sample: DirectionSample | RelativeVectors) -> None:
        if self._aid is None and self._directions is None:
            self._aid = HeadingAid(self._direction_observer("variational"))
            self._inertial.is_aided = True
        rotation = self.intake.body_from(sample.frame)
        stamp = 0 if self.intake.gates.replaces_stamps else sample.stamp
        with np.errstate(invalid="ignore", over="ignore"):
            if isinstance(sample, DirectionSample):
                sample = replace(sample, stamp=stamp, direction=rotation @ sample.direction)
            else:
                sample = replace(sample, stamp=stamp, measured=sample.measured @ rotation.T)
        if observer := self._aid.observer if self._aid else self._directions:
            observer.process(sample)

    def _direction_observer(self, name: str) -> DirectionAttitude:
        return DirectionAttitude(name, self._settings.directions, self._notices)
