"""Attitude over a whole recording."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.errors import InputError
from lie_observers.estimators.attitude.estimator import finished, run_rows
from lie_observers.estimators.attitude.inertial import Inertial, Rows, Status
from lie_observers.estimators.attitude.intake import Intake
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.attitude.stream import AttitudeStream
from lie_observers.notices import Notices
from lie_observers.samples import DirectionSample, ImuSample, RelativeVectors, Sample
from lie_observers.stamps.gate import FalseStart
from lie_observers.stamps.streams import IMU

_MOST_ZERO_STAMPS = 200


@dataclass(frozen=True, eq=False)
class AttitudeTrack:
    """One row for each IMU sample, the frame that was estimated, and the last status."""

    stamps: Stamps
    quaternion: Array
    angular_velocity: Array
    gyro_bias: Array
    frame: str
    status: Status


def estimate_recording(
    samples: Iterable[Sample],
    settings: AttitudeSettings | None = None,
    notices: Notices | None = None,
    smooth: bool = False,
) -> AttitudeTrack:
    """Run the estimator over time-ordered samples. Unsmoothed, it gives what attitude_node does."""
    settings, notices = settings or AttitudeSettings(), notices or Notices()
    if smooth and settings.observer == "inertial" and not settings.directions.direction_topics:
        return _smoothed(samples, settings, notices)
    if smooth:
        notices.warn(
            "no_smoothing",
            "Only the inertial observer without direction sensors can be smoothed, so this result "
            "is not. Leave out --smooth, or observer and direction_topics.",
        )
    stream, stamps, values = AttitudeStream(settings, notices), array("q"), array("d")
    for estimate in filter(None, map(stream.process, _with_stamps(samples, settings))):
        stamps.append(estimate.stamp)
        for part in (estimate.quaternion, estimate.angular_velocity, estimate.gyro_bias):
            values.frombytes(part.tobytes())
    stream.intake.gates.finish()
    stream.intake.extrinsics.report()
    quaternion, rate, bias = np.split(np.frombuffer(values).reshape(-1, 10), [4, 7], axis=1)
    times = np.array(stamps, dtype=np.int64)
    return AttitudeTrack(times, quaternion, rate, bias, stream.intake.frame, stream.status())


def gather_rows(
    samples: Iterable[Sample], settings: AttitudeSettings, notices: Notices
) -> tuple[Intake, Stamps, list[Rows]]:
    """A recording in memory, as the rows before the last change of mounting and those since."""
    intake, stamps, values = Intake(settings, notices), array("q"), array("d")
    mountings, remounted = 0, 0
    for sample, stamp in _admitted(intake, _with_stamps(samples, settings)):
        is_direction = isinstance(sample, DirectionSample | RelativeVectors)
        if is_direction and "directions_unused" not in notices:
            notices.warn(
                "directions_unused",
                "Smoothing and calibration use no direction sensors. A plain `run` does.",
            )
        if row := intake.take(sample):
            if intake.mountings != mountings:
                mountings, remounted = intake.mountings, len(stamps)
            stamps.append(stamp or intake.stamp)
            values.extend((row.t, *row.gyro, *row.accel, *row.mag, row.mag_age))
        elif sample == FalseStart(IMU):
            del stamps[:], values[:]
            remounted = 0
    intake.extrinsics.report()
    blocks = []
    for block in np.split(np.frombuffer(values).reshape(-1, 11), [remounted]):
        columns = (block[:, 0], block[:, 1:4], block[:, 4:7], block[:, 7:10], block[:, 10])
        blocks.append(Rows(*map(np.ascontiguousarray, columns)))
    return intake, np.array(stamps, dtype=np.int64), blocks


def _admitted(
    intake: Intake, samples: Iterable[Sample]
) -> Iterator[tuple[Sample | FalseStart, int]]:
    """What passes the gates, each with its source's stamp where that was replaced, or else 0."""
    for sample in samples:
        for each in intake.admit(sample):
            yield each, sample.stamp if intake.gates.replaces_stamps else 0
    for each in intake.gates.finish():
        yield each, 0


def _smoothed(
    samples: Iterable[Sample], settings: AttitudeSettings, notices: Notices
) -> AttitudeTrack:
    intake, stamps, blocks = gather_rows(samples, settings, notices)
    parts = []
    for rows in blocks:
        inertial = Inertial(settings, notices)
        result = finished(run_rows(inertial, rows, True, compile_it=False), intake.conversion)
        parts.append((result.quaternion, result.angular_velocity, result.gyro_bias))
    quaternion, rate, bias = map(np.concatenate, zip(*parts, strict=True))
    status = {**inertial.status(), "wild_stamps": intake.gates.wild}
    return AttitudeTrack(stamps, quaternion, rate, bias, intake.frame, status)


def _with_stamps(samples: Iterable[Sample], settings: AttitudeSettings) -> Iterator[Sample]:
    """Offline, the time at which a sample is read says nothing of when it was taken."""
    zeros = 0
    for sample in samples:
        if isinstance(sample, ImuSample) and not settings.stamps.constant_dt:
            zeros = 0 if sample.stamp else zeros + 1
            if zeros > _MOST_ZERO_STAMPS:
                raise InputError("Every IMU stamp is zero. Set constant_dt to the sample period.")
        yield sample
