"""Attitude over a whole recording."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.attitude.stream import AttitudeStream
from lie_observers.notices import Notices
from lie_observers.samples import Sample


@dataclass(frozen=True)
class AttitudeTrack:
    """One row for each IMU sample."""

    stamps: Stamps
    quaternion: Array
    angular_velocity: Array
    gyro_bias: Array


def estimate_recording(
    samples: Iterable[Sample],
    settings: AttitudeSettings | None = None,
    notices: Notices | None = None,
    smooth: bool = False,
) -> AttitudeTrack:
    """Run the estimator over time-ordered samples."""
    rows = [row for row in map(AttitudeStream(settings, notices).process, samples) if row]
    return AttitudeTrack(
        np.array([row.stamp for row in rows], dtype=np.int64),
        np.reshape([row.quaternion for row in rows], (-1, 4)),
        np.reshape([row.angular_velocity for row in rows], (-1, 3)),
        np.reshape([row.gyro_bias for row in rows], (-1, 3)),
    )
