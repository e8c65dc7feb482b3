"""The entry for a stream of stamped samples, live or recorded."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.checks.imu import ImuMonitor
from lie_observers.estimators.attitude import diagnostics
from lie_observers.estimators.attitude.aiding import HeadingAid
from lie_observers.estimators.attitude.block_gate import predicted
from lie_observers.estimators.attitude.inertial import Inertial
from lie_observers.estimators.attitude.kernel import flags, loop
from lie_observers.estimators.attitude.rows import NO_FIELD, NO_VELOCITY, Row
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.attitude.synchroniser import Synchronised, Synchroniser, with_stamps
from lie_observers.estimators.directions.attitude import DirectionAttitude, FirstEstimate
from lie_observers.estimators.directions.gains import AttitudeScheme
from lie_observers.estimators.schemes.guard import has_velocity_error
from lie_observers.estimators.schemes.registry import OwnObserver
from lie_observers.geometry import so3
from lie_observers.geometry.scalar import Quaternion
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, AttitudeEstimate, ImuSample, MagSample, Sample
from lie_observers.stamps.gate import FalseStart
from lie_observers.stamps.streams import IMU


class AttitudeStream:
    """Gives one estimate for each IMU sample, by the settings' observer or by the user's `own`."""

    def __init__(
        self,
        settings: AttitudeSettings | None = None,
        notices: Notices | None = None,
        own: OwnObserver = None,
    ) -> None:
        self._settings, self._notices = settings or AttitudeSettings(), notices or Notices()
        self._scheme = scheme_of(self._settings, own, self._notices)
        self.synchroniser = Synchroniser(self._settings, self._notices)
        self._inertial = Inertial(self._settings, self._notices)
        self._restart()

    def process(self, sample: Sample) -> AttitudeEstimate | None:
        """Take any sample: gate its stamp, synchronise it, update the observer, and answer."""
        for passed in self.synchroniser.gate(sample):
            measurement = self.synchroniser.synchronise(passed)
            if isinstance(measurement, Row):
                self._update(measurement)
            elif isinstance(measurement, FalseStart):
                self._forget(measurement.sensor)
            elif measurement is not None:
                self._add_directions(measurement)
        return self._estimate_at(sample) if isinstance(sample, ImuSample) else None

    def reset(self) -> None:
        """Start afresh."""
        self.synchroniser.gates.reset()
        self._restart()

    def retune(self, settings: AttitudeSettings) -> None:
        """Take new values of the live settings."""
        self._settings = settings
        self.synchroniser.retune(settings)
        self._inertial.retune(settings)
        if self._directions:
            self._directions.retune(settings.directions)

    def status(self) -> diagnostics.Status:
        """What a user may want to see of the state."""
        status = diagnostics.status(self._inertial.state)
        if self._directions and not self._aid:
            status = self._directions.status()
        elif self._aid and self._aid.has_heading:
            status["heading_free"] = False
        bias, wild = " ".join(f"{v:.5f}" for v in self._bias), self.synchroniser.gates.wild
        name = self._scheme.name if self._scheme else "inertial"
        return dict(status, observer=name, gyro_bias=bias, wild_stamps=wild)

    def _restart(self) -> None:
        self._inertial.reset()
        self._monitor = ImuMonitor(self._notices)  # for where the kernel and its checks do not run
        self._mountings = self.synchroniser.mountings
        self._attitude: Quaternion = (0.0, 0.0, 0.0, 1.0)
        self._rate, self._bias = np.zeros(3), np.zeros(3)
        # A direction observer runs in the inertial one's place, or else within an aid to it.
        self._aid: HeadingAid | None = None
        self._directions: DirectionAttitude | None = None
        if self._scheme:
            settings, first = self._settings.directions, self._first_estimate(self._scheme)
            self._directions = DirectionAttitude(self._scheme, settings, self._notices, first)

    def _first_estimate(self, scheme: AttitudeScheme) -> FirstEstimate:
        attitude, rate = self._settings.initial_attitude, self._settings.initial_angular_velocity
        first = FirstEstimate(angular_velocity=np.array(rate) if rate else None)
        if not attitude or scheme.name == "static":
            return first
        world_from_enu = so3.from_quaternion(self.synchroniser.conversion.attitude(self._attitude))
        return first._replace(attitude=world_from_enu.T @ so3.from_quaternion(np.array(attitude)))

    def _update(self, row: Row) -> None:
        if self._mountings != self.synchroniser.mountings:
            if self._inertial.state.stamps.started or self._scheme:
                self._restart()
            self._mountings = self.synchroniser.mountings
        if self._directions and not self._aid:
            self._attitude, self._rate, bias = self._step_directions(self._directions, row)
        else:
            self._attitude, self._rate, bias = self._step_inertial(row)
        self._bias = bias + self.synchroniser.conversion.known_bias

    def _forget(self, sensor: str) -> None:
        if sensor == IMU:
            self._restart()
        elif self._directions:
            self._directions.forget(sensor)

    def _step_inertial(self, row: Row) -> tuple[Quaternion, Array, Array]:
        self._inertial.step(row)
        state, bias = self._inertial.state, self._inertial.gyro_bias
        attitude, rate = loop.attitude(state), np.array(state.rate)
        if self._aid is None:
            return attitude, rate, bias
        has_gravity = not (state.lost or state.conditions & flags.NO_GRAVITY)
        attitude, left = self._aid.correct(self.synchroniser.stamp, attitude, rate, has_gravity)
        return attitude, rate - left, bias + left

    def _step_directions(
        self, observer: DirectionAttitude, row: Row
    ) -> tuple[Quaternion, Array, Array]:
        stamp = self.synchroniser.stamp
        gyro, accel, mag = self._monitor.screen_row(stamp, row.gyro, row.accel, row.mag)
        if row.velocity is not NO_VELOCITY and "velocity_unused" not in self._notices:
            text = "Only the inertial observer uses velocity_topic. Leave out one or the other."
            self._notices.warn("velocity_unused", text)
        if row.mag is not NO_FIELD and (mag is row.mag or any(mag)):
            observer.process(MagSample(stamp - round(row.mag_age * NANOSECONDS), np.array(mag)))
        estimate = observer.process(ImuSample(stamp, np.array(gyro), np.array(accel)))
        assert estimate is not None
        return tuple(estimate.quaternion.tolist()), estimate.angular_velocity, estimate.gyro_bias

    def _add_directions(self, sample: Sample) -> None:
        if self._directions is None:
            settings = self._settings.directions
            self._directions = DirectionAttitude("variational", settings, self._notices)
            self._aid, self._inertial.is_aided = HeadingAid(self._directions), True
        self._directions.process(sample)

    def _estimate_at(self, sample: ImuSample) -> AttitudeEstimate:
        """The last estimate in the chosen world, predicted ahead if the gate holds the sample."""
        synchroniser, attitude = self.synchroniser, self._attitude
        gates, convert = synchroniser.gates, synchroniser.conversion
        stamp = sample.stamp or synchroniser.stamp  # or stamps of zero would all be one time
        if gates.imu.held is sample and not gates.replaces_stamps:
            rate = (convert.gyro.one(sample.gyro) - self._bias + convert.known_bias).tolist()
            attitude = predicted(attitude, self._rate.tolist(), rate, gates.imu.lead)
            stamp = stamp if gates.imu.lead else synchroniser.stamp
        quaternion = convert.attitude(attitude)
        return AttitudeEstimate(stamp, quaternion, self._rate, self._bias, synchroniser.frame)


def scheme_of(
    settings: AttitudeSettings, own: OwnObserver, notices: Notices
) -> AttitudeScheme | None:
    """The scheme that runs in the inertial observer's place. It says what has no effect."""
    scheme, name = None, settings.observer
    unused = [key for key, value in settings.gains.as_values().items() if value]
    if own is not None or name != "inertial":
        scheme = AttitudeScheme(name, settings.gains, own)
        name, unused = scheme.name, [*scheme.unused]
    if settings.initial_attitude and name in ("inertial", "static"):
        unused.append("initial_attitude")
    if settings.initial_angular_velocity and not (
        scheme and has_velocity_error(scheme.observer(1))
    ):
        unused.append("initial_angular_velocity")
    if unused:
        notices.warn(
            "gains_unused",
            f"Without effect on the observer {name}: {', '.join(unused)}. docs/observers.md has "
            "what each observer takes.",
        )
    return scheme


@dataclass(frozen=True, eq=False)
class AttitudeTrack:
    """One row for each IMU sample, the frame that was estimated, and the last status."""

    stamps: Stamps
    quaternion: Array
    angular_velocity: Array
    gyro_bias: Array
    frame: str
    status: diagnostics.Status


def estimate_recording(
    samples: Iterable[Sample],
    settings: AttitudeSettings | None = None,
    notices: Notices | None = None,
    smooth: bool = False,
    own: OwnObserver = None,
) -> AttitudeTrack:
    """Run the estimator over time-ordered samples. Unsmoothed, it gives what attitude_node does."""
    settings, notices = settings or AttitudeSettings(), notices or Notices()
    if smooth and not (settings.directions.direction_topics or scheme_of(settings, own, notices)):
        return estimate_blocks(Synchronised(samples, settings, notices), settings, notices, True)
    if smooth:
        notices.warn(
            "no_smoothing",
            "Only the inertial observer without direction sensors can be smoothed, so this result "
            "is not. Leave out --smooth, or observer and direction_topics.",
        )
    stream, stamps, values = AttitudeStream(settings, notices, own), array("q"), array("d")
    for estimate in filter(None, map(stream.process, with_stamps(samples, settings))):
        stamps.append(estimate.stamp)
        for part in (estimate.quaternion, estimate.angular_velocity, estimate.gyro_bias):
            values.frombytes(part.tobytes())
    stream.synchroniser.gates.finish()
    stream.synchroniser.extrinsics.report()
    quaternion, rate, bias = np.split(np.frombuffer(values).reshape(-1, 10), [4, 7], axis=1)
    times = np.array(stamps, dtype=np.int64)
    return AttitudeTrack(times, quaternion, rate, bias, stream.synchroniser.frame, stream.status())


def estimate_blocks(
    recording: Synchronised,
    settings: AttitudeSettings,
    notices: Notices,
    smooth: bool,
    compile_it: bool = False,
) -> AttitudeTrack:
    """Run the inertial observer over a recording in memory, afresh for each of its blocks."""
    synchroniser, parts = recording.synchroniser, []
    for rows in recording.blocks:
        inertial = Inertial(settings, notices)
        parts.append(synchroniser.conversion.to_world(inertial.run(rows, smooth, compile_it)))
    quaternion, rate, bias, _ = map(np.concatenate, zip(*parts, strict=True))
    status = {**diagnostics.status(inertial.state), "wild_stamps": synchroniser.gates.wild}
    return AttitudeTrack(recording.stamps, quaternion, rate, bias, synchroniser.frame, status)
