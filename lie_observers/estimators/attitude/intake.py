"""Stamped samples to rows for an observer: stamps, mountings, and the field for each IMU sample."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.attitude.conversion import Conversion
from lie_observers.estimators.attitude.inertial import NO_FIELD, Row
from lie_observers.estimators.attitude.kernel.scalars import Triple
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.directions.attitude import CLOUD, MAGNETOMETER
from lie_observers.frames import Extrinsics
from lie_observers.notices import Notices
from lie_observers.samples import (
    NANOSECONDS,
    DirectionSample,
    ImuSample,
    MagSample,
    RelativeVectors,
    Sample,
    TransformSample,
)
from lie_observers.stamps.gate import FalseStart
from lie_observers.stamps.repair import StampRepair
from lie_observers.stamps.streams import IMU, StreamGates

_SAME_CLOCK = NANOSECONDS // 2  # a field's stamp counts if it is this near the IMU's
_MOST_WAITING = 2000
_PATIENCE = 500  # IMU samples before a missing mounting is reported


class Intake:
    """`mountings` counts the changes of mounting, after which an observer must start afresh."""

    def __init__(self, settings: AttitudeSettings, notices: Notices) -> None:
        self._settings = settings
        self.extrinsics = Extrinsics(settings.frames, notices)
        self.gates = StreamGates(notices, {IMU: StampRepair(notices, settings.stamps.constant_dt)})
        self._fields: deque[MagSample] = deque(maxlen=_MOST_WAITING)
        self._imu_frame: str | None = None
        self._mag_frame: str | None = None
        self._origin: int | None = None
        self._count = 0
        self.stamp = 0  # of the last row, as repaired
        self.frame = ""
        self.mountings = 0
        self.conversion = Conversion(settings)

    def retune(self, settings: AttitudeSettings) -> None:
        """Take new values of the live settings."""
        self._settings = settings
        self._mount()

    def admit(self, sample: Sample) -> Sequence[Sample | FalseStart]:
        """Take any sample, and give those in use whose stamps pass. Each is then for `take`."""
        if isinstance(sample, ImuSample):
            return self.gates.admit(IMU, sample)
        if isinstance(sample, MagSample) and self._settings.use_mag:
            return self.gates.admit(MAGNETOMETER, sample)
        if isinstance(sample, RelativeVectors):
            return self.gates.admit(CLOUD, sample)
        in_use = self._settings.directions.direction_topics
        if isinstance(sample, DirectionSample) and sample.sensor in in_use:
            return self.gates.admit(sample.sensor, sample)
        if isinstance(sample, TransformSample):
            self.extrinsics.add(sample)
            self._mount()
        return ()

    def take(self, sample: Sample | FalseStart) -> Row | None:
        """Take what was admitted. An IMU's sample gives a row, whose time counts from the first."""
        if isinstance(sample, ImuSample):
            return self._row(sample)
        if isinstance(sample, MagSample):
            if sample.frame != self._mag_frame:
                self._mag_frame = sample.frame
                self._mount()
            self._fields.append(sample)
        elif sample == FalseStart(MAGNETOMETER):
            self._fields.clear()
        elif sample == FalseStart(IMU):
            self._origin, self._count = None, 0
        return None

    def body_from(self, frame: str) -> Array:
        """The rotation (3, 3) of another sensor's frame. Unless TF has it, it is the IMU's."""
        imu_from_sensor = self.extrinsics.rotation(self._imu_frame, frame)
        body = self.conversion.body_from_imu
        return body if imu_from_sensor is None else np.asarray(body @ imu_from_sensor)

    def _row(self, sample: ImuSample) -> Row:
        if sample.frame != self._imu_frame:
            self._imu_frame = sample.frame
            self._mount()
        if self._origin is None:
            self._origin = sample.stamp
        self._count += 1
        if self._count >= _PATIENCE:
            self.extrinsics.report()
        field, age = self._field_at(sample.stamp) if self._fields else (NO_FIELD, 0.0)
        self.stamp = sample.stamp
        convert = self.conversion
        gyro, accel = convert.gyro.one(sample.gyro), convert.accel.one(sample.accel)
        return Row((self.stamp - self._origin) / NANOSECONDS, gyro, accel, field, age)

    def _field_at(self, stamp: int) -> tuple[Triple, float]:
        """The newest finite field that is due, and its age."""
        found: tuple[Triple, float] = NO_FIELD, 0.0
        jumped = self._count > 1 and abs(stamp - self.stamp) > _SAME_CLOCK
        while self._fields:
            age = stamp - self._fields[0].stamp
            timed = abs(age) < _SAME_CLOCK and not self.gates.replaces_stamps
            if timed and age < 0 and (self._count > 1 or found[0] is not NO_FIELD):
                break
            field = self.conversion.field(self._fields.popleft().field)
            if (timed or not jumped) and (found[0] is NO_FIELD or abs(sum(field)) < np.inf):
                found = field, age / NANOSECONDS if timed else 0.0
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
        if not (
            np.allclose(now.body_from_imu, before.body_from_imu, atol=1e-6)
            and np.allclose(now.body_from_mag, before.body_from_mag, atol=1e-6)
        ):
            self.mountings += 1
