"""The synchroniser: gates stamps, applies extrinsics, and pairs other sensors with the IMU."""

from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lie_observers.errors import InputError
from lie_observers.estimators.attitude.conversion import Affine, Conversion
from lie_observers.estimators.attitude.rows import NO_FIELD, NO_VELOCITY, Row, Rows
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.directions.attitude import CLOUD, MAGNETOMETER
from lie_observers.frames import Extrinsics
from lie_observers.geometry.scalar import Triple, added, cross
from lie_observers.notices import Notices
from lie_observers.samples import (
    NANOSECONDS,
    DirectionSample,
    ImuSample,
    MagSample,
    RelativeVectors,
    Sample,
    TransformSample,
    VelocitySample,
)
from lie_observers.stamps.gate import FalseStart
from lie_observers.stamps.repair import StampRepair
from lie_observers.stamps.streams import IMU, StreamGates

_Aged = tuple[Triple, float]

_VELOCITY, _VELOCITY_MOUNTING = "velocity", "velocity_mounting"
_SAME_CLOCK = NANOSECONDS // 2  # another sensor's stamp counts if it is this near the IMU's
_MAX_QUEUED = 2000  # samples, which bounds the memory while the IMU is silent
_EXTRINSICS_TIMEOUT = 500  # IMU samples, in which TF can arrive, before it is reported missing
_SAME_ROTATION = 1e-6  # rad, so that a transform which is sent again restarts nothing
_MAX_ZERO_STAMPS = 200  # samples in a row, which is no longer a driver's start


class Synchroniser:
    """Makes rows, timed from the first. An observer must start afresh when `mountings` goes up."""

    def __init__(self, settings: AttitudeSettings, notices: Notices) -> None:
        self._settings = settings
        self.extrinsics = Extrinsics(settings.frames, notices)
        self.gates = StreamGates(notices, {IMU: StampRepair(notices, settings.stamps.constant_dt)})
        self._fields: deque[MagSample] = deque(maxlen=_MAX_QUEUED)
        self._velocities: deque[VelocitySample] = deque(maxlen=_MAX_QUEUED)
        self._velocity_frame: str | None = None
        self._imu_frame: str | None = None
        self._mag_frame: str | None = None
        self._origin: int | None = None
        self._count = 0
        self.stamp = 0  # of the last row, as repaired
        self.frame = ""
        self.mountings = 0
        self.conversion = Conversion(settings)
        self._mount_velocity()

    def retune(self, settings: AttitudeSettings) -> None:
        """Take new values of the live settings."""
        self._settings = settings
        self._mount()

    def gate(self, sample: Sample) -> Sequence[Sample | FalseStart]:
        """Take any sample, and give those in use whose stamps pass."""
        if isinstance(sample, ImuSample):
            return self.gates.admit(IMU, sample)
        if isinstance(sample, MagSample) and self._settings.use_mag:
            return self.gates.admit(MAGNETOMETER, sample)
        if isinstance(sample, VelocitySample):
            return self.gates.admit(_VELOCITY, sample)
        if isinstance(sample, RelativeVectors):
            return self.gates.admit(CLOUD, sample)
        in_use = self._settings.directions.direction_topics
        if isinstance(sample, DirectionSample) and sample.sensor in in_use:
            return self.gates.admit(sample.sensor, sample)
        if isinstance(sample, TransformSample):
            self.extrinsics.add(sample)
            self._mount()
        return ()

    def synchronise(self, sample: Sample | FalseStart) -> Row | Sample | FalseStart | None:
        """Take what has passed. Fields and velocities wait for the IMU. All is in body axes."""
        if isinstance(sample, ImuSample):
            return self._row(sample)
        if isinstance(sample, DirectionSample | RelativeVectors):
            return self._in_body(sample)
        if isinstance(sample, MagSample):
            if sample.frame != self._mag_frame:
                self._mag_frame = sample.frame
                self._mount()
            self._fields.append(sample)
            return None
        if isinstance(sample, VelocitySample):
            if sample.frame != self._velocity_frame:
                self._velocity_frame = sample.frame
                self._mount_velocity()
            self._velocities.append(sample)
            return None
        if sample == FalseStart(_VELOCITY):
            self._velocities.clear()
        elif sample == FalseStart(MAGNETOMETER):
            self._fields.clear()
        elif sample == FalseStart(IMU):
            self._origin, self._count = None, 0
        return sample

    def _in_body(self, sample: DirectionSample | RelativeVectors) -> Sample:
        """Unless TF has the sensor's frame, it is taken to be the IMU's."""
        rotation = self.conversion.body_from_imu
        if (imu_from_sensor := self.extrinsics.rotation(self._imu_frame, sample.frame)) is not None:
            rotation = rotation @ imu_from_sensor
        stamp = 0 if self.gates.replaces_stamps else sample.stamp
        with np.errstate(invalid="ignore", over="ignore"):
            if isinstance(sample, DirectionSample):
                return replace(sample, stamp=stamp, direction=rotation @ sample.direction)
            return replace(sample, stamp=stamp, measured=sample.measured @ rotation.T)

    def _row(self, sample: ImuSample) -> Row:
        if sample.frame != self._imu_frame:
            self._imu_frame = sample.frame
            self._mount()
        if self._origin is None:
            self._origin = sample.stamp
        self._count += 1
        if self._count >= _EXTRINSICS_TIMEOUT:
            self.extrinsics.report()
        convert = self.conversion
        gyro, accel = convert.gyro.one(sample.gyro), convert.accel.one(sample.accel)
        field, velocity = (NO_FIELD, 0.0), (NO_VELOCITY, 0.0)
        if self._fields:
            field = self._due(self._fields, sample.stamp, lambda m: convert.field(m.field), field)
        if self._velocities:
            at_imu = partial(self._velocity_of_imu, gyro)
            velocity = self._due(self._velocities, sample.stamp, at_imu, velocity)
        self.stamp = sample.stamp
        return Row((self.stamp - self._origin) / NANOSECONDS, gyro, accel, *field, *velocity)

    def _velocity_of_imu(self, gyro: Triple, sample: VelocitySample) -> Triple:
        return added(self._body_from_velocity.one(sample.linear), 1.0, cross(gyro, self._lever_arm))

    def _due(
        self, queue: deque[Any], stamp: int, read: Callable[[Any], Triple], none: _Aged
    ) -> _Aged:
        """The newest finite value that is due, and its age."""
        found = none
        jumped = self._count > 1 and abs(stamp - self.stamp) > _SAME_CLOCK
        while queue:
            age = stamp - queue[0].stamp
            timed = abs(age) < _SAME_CLOCK and not self.gates.replaces_stamps
            if timed and age < 0 and (self._count > 1 or found is not none):
                break
            value = read(queue.popleft())
            if (timed or not jumped) and (found is none or abs(sum(value)) < np.inf):
                found = value, age / NANOSECONDS if timed else 0.0
        return found

    def _mount(self) -> None:
        settings, imu, before = self._settings, self._imu_frame, self.conversion
        body = settings.frames.body_frame.lstrip("/")
        body_from_imu = imu_from_mag = None
        if not settings.imu_mounting:
            body_from_imu = self.extrinsics.rotation(body, imu, "imu_mounting")
        if not settings.mag_mounting:
            imu_from_mag = self.extrinsics.rotation(imu, self._mag_frame, "mag_mounting")
        self.conversion = now = Conversion(settings, body_from_imu, imu_from_mag)
        is_mounted = body_from_imu is not None or settings.imu_mounting
        self.frame = body if body and is_mounted else imu or ""
        old, new = ([each.body_from_imu, each.body_from_mag] for each in (before, now))
        if not np.allclose(new, old, atol=_SAME_ROTATION):
            self.mountings += 1
        self._mount_velocity()

    def _mount_velocity(self) -> None:
        """Unless TF joins its frame to the IMU's, a velocity is taken to be in the body's axes."""
        rotation, lever_arm = np.eye(3), np.zeros(3)  # which leads from that frame to the IMU
        frames = self._imu_frame, self._velocity_frame
        if (pose := self.extrinsics.find(*frames)) is not None:
            body = self.conversion.body_from_imu
            rotation, lever_arm = body @ pose[:3, :3], -body @ pose[:3, 3]
            self.extrinsics.withdraw(_VELOCITY_MOUNTING)
        elif frames[0] and frames[1]:
            guess, setting = "sit at the IMU, with the body's axes", "static_transforms"
            self.extrinsics.assume(_VELOCITY_MOUNTING, frames[0], frames[1], guess, setting)
        self._body_from_velocity = Affine(rotation, np.zeros(3))
        self._lever_arm: Any = tuple(lever_arm.tolist())


class Synchronised:
    """A recording in memory, in `blocks`: the rows before and since the last remounting."""

    def __init__(
        self, samples: Iterable[Sample], settings: AttitudeSettings, notices: Notices
    ) -> None:
        self.synchroniser = synchroniser = Synchroniser(settings, notices)
        stamps, values, mountings, remounted = array("q"), array("d"), 0, 0
        for sample, stamp in self._gated(with_stamps(samples, settings)):
            if isinstance(sample, DirectionSample | RelativeVectors):
                if "directions_unused" not in notices:
                    text = "Smoothing and calibration use no direction sensors. A plain `run` does."
                    notices.warn("directions_unused", text)
            elif isinstance(row := synchroniser.synchronise(sample), Row):
                if synchroniser.mountings != mountings:
                    mountings, remounted = synchroniser.mountings, len(stamps)
                stamps.append(stamp or synchroniser.stamp)
                values.extend((row.t, *row.gyro, *row.accel, *row.mag, row.mag_age))
                values.extend((*row.velocity, row.velocity_age))
            elif sample == FalseStart(IMU):
                del stamps[:], values[:]
                remounted = 0
        synchroniser.extrinsics.report()
        self.stamps, self.blocks = np.array(stamps, dtype=np.int64), []
        for block in np.split(np.frombuffer(values).reshape(-1, 15), [remounted]):
            columns = (block[:, 0], block[:, 1:4], block[:, 4:7], block[:, 7:10], block[:, 10])
            velocity = block[:, 11:14], block[:, 14]
            self.blocks.append(Rows(*map(np.ascontiguousarray, columns + velocity)))

    def _gated(self, samples: Iterable[Sample]) -> Iterator[tuple[Sample | FalseStart, int]]:
        """What passes the gates, each with its own stamp where that was replaced, or else 0."""
        for sample in samples:
            for each in self.synchroniser.gate(sample):
                yield each, sample.stamp if self.synchroniser.gates.replaces_stamps else 0
        for each in self.synchroniser.gates.finish():
            yield each, 0


def with_stamps(samples: Iterable[Sample], settings: AttitudeSettings) -> Iterator[Sample]:
    """Refuses a recording without stamps: when a sample is read says nothing of its own time."""
    zeros = 0
    for sample in samples:
        if isinstance(sample, ImuSample) and not settings.stamps.constant_dt:
            zeros = 0 if sample.stamp else zeros + 1
            if zeros > _MAX_ZERO_STAMPS:
                raise InputError("Every IMU stamp is zero. Set constant_dt to the sample period.")
        yield sample
