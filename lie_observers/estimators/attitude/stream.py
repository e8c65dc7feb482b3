"""Attitude from a stream of stamped samples."""

from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.attitude.aiding import HeadingAid
from lie_observers.estimators.attitude.inertial import NO_FIELD, Inertial, Status
from lie_observers.estimators.attitude.intake import Intake, Row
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
        settings = self._settings
        self._inertial.reset()
        self._mountings = self.intake.mountings
        self._bias = np.zeros(3)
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
        return {**status, "observer": self._settings.observer, "gyro_bias": bias}

    def process(self, sample: Sample) -> AttitudeEstimate | None:
        """Take any sample."""
        row = self.intake.take(sample)
        if row is None:
            if isinstance(sample, DirectionSample | RelativeVectors):
                self._add_directions(sample)
            return None
        if self._mountings != self.intake.mountings:
            if self._inertial.state.stamps.started or self._directions:
                self.reset()
            self._mountings = self.intake.mountings
        if self._directions:
            quaternion, rate, bias = self._follow_directions(self._directions, row)
        else:
            quaternion, rate, bias = self._follow_inertial(row)
        convert = self.intake.conversion
        self._bias = bias + convert.known_bias
        # Stamps of zero would give every estimate the same time.
        stamp = sample.stamp or self.intake.stamp
        return AttitudeEstimate(
            stamp, convert.attitude(quaternion), rate, self._bias, self.intake.frame
        )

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
        if not is_direction(sample, self._settings):
            return
        if self._aid is None and self._directions is None:
            self._aid = HeadingAid(self._direction_observer("variational"))
            self._inertial.is_aided = True
        rotation = self.intake.body_from(sample.frame)
        stamp = 0 if self.intake.replaces_stamps else sample.stamp
        with np.errstate(invalid="ignore", over="ignore"):
            if isinstance(sample, DirectionSample):
                sample = replace(sample, stamp=stamp, direction=rotation @ sample.direction)
            else:
                sample = replace(sample, stamp=stamp, measured=sample.measured @ rotation.T)
        if observer := self._aid.observer if self._aid else self._directions:
            observer.process(sample)

    def _direction_observer(self, name: str) -> DirectionAttitude:
        return DirectionAttitude(name, self._settings.directions, self._notices)


def is_direction(sample: Sample, settings: AttitudeSettings) -> bool:
    """Whether a sample comes from a direction sensor that is in use."""
    if isinstance(sample, DirectionSample):
        return sample.sensor in settings.directions.direction_topics
    return isinstance(sample, RelativeVectors)
