"""Attitude from a stream of stamped samples."""

from lie_observers.arrays import Array
from lie_observers.estimators.attitude.estimator import AttitudeEstimator
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.timing import StampRepair
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, AttitudeEstimate, ImuSample, MagSample, Sample


class AttitudeStream:
    """Gives one estimate for each IMU sample."""

    def __init__(
        self, settings: AttitudeSettings | None = None, notices: Notices | None = None
    ) -> None:
        self._estimator = AttitudeEstimator(settings)
        self._stamps = StampRepair(notices or Notices(), self._estimator.settings.constant_dt)
        self._field: Array | None = None

    def process(self, sample: Sample) -> AttitudeEstimate | None:
        """Take any sample."""
        if isinstance(sample, MagSample):
            self._field = sample.field
        if not isinstance(sample, ImuSample):
            return None
        estimator, seconds = self._estimator, self._stamps.repair(sample.stamp) / NANOSECONDS
        quaternion = estimator.update(seconds, sample.gyro, sample.accel, self._field)
        return AttitudeEstimate(
            sample.stamp, quaternion, estimator.angular_velocity, estimator.gyro_bias, sample.frame
        )

    def reset(self) -> None:
        """Start afresh."""
        self._estimator.reset()
        self._field = None

    def retune(self, settings: AttitudeSettings) -> None:
        """Take new values of the live settings."""
        self._estimator.settings = settings

    def status(self) -> dict[str, str | float | int | bool]:
        """What a user may want to see of the state."""
        return {"heading_free": self._field is None}
