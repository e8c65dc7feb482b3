"""Collects a pose run's estimates as packed rows, for its result."""

from array import array
from collections.abc import Iterable, Mapping

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.evaluation.history import twist_states
from lie_observers.evaluation.results.run_result import RunResult, Series
from lie_observers.geometry import so3
from lie_observers.samples import PoseEstimate, RelativeVectors, Trajectory


class _Rows:
    def __init__(self, width: int) -> None:
        self._stamps, self._values, self._width = array("q"), array("d"), width

    def add(self, stamp: int, values: Array | None) -> None:
        if values is not None:
            self._stamps.append(stamp)
            self._values.extend(values.tolist())

    def arrays(self) -> tuple[Stamps, Array]:
        return np.asarray(self._stamps), np.asarray(self._values).reshape(-1, self._width)


class _Poses(_Rows):
    def __init__(self) -> None:
        super().__init__(7)

    def add(self, stamp: int, values: Array | None) -> None:
        if values is not None:
            super().add(stamp, np.append(values[:3, 3], so3.to_quaternion(values[:3, :3])))

    def trajectory(self) -> Trajectory:
        stamps, rows = self.arrays()
        return Trajectory(stamps, rows[:, :3], rows[:, 3:])


class PoseLog:
    """Holds nothing but the numbers that the result needs."""

    def __init__(self) -> None:
        self._frames, self._unfiltered, self._odometry = _Poses(), _Poses(), _Poses()
        self._twists, self._gyro_bias, self._accel_bias = map(_Rows, (6, 3, 3))
        self._landmarks, self._odometry_twists = _Rows(1), _Rows(6)

    def add_vectors(self, vectors: RelativeVectors) -> None:
        """Note how many landmarks a frame observed."""
        self._landmarks.add(vectors.stamp, np.array([np.count_nonzero(vectors.w == 0)]))

    def add_estimates(self, estimates: Iterable[PoseEstimate]) -> None:
        """Note estimates, of frames and of IMU samples alike."""
        for each in estimates:
            self._odometry.add(each.stamp, each.odom_from_body)
            if each.odom_from_body is not None:
                self._odometry_twists.add(each.stamp, each.twist)
            if each.at_frame:
                self._frames.add(each.stamp, each.world_from_body)
                self._unfiltered.add(each.stamp, each.unfiltered)
                self._twists.add(each.stamp, each.twist)
                self._gyro_bias.add(each.stamp, each.gyro_bias)
                self._accel_bias.add(each.stamp, each.accel_bias)

    def result(
        self, name: str, status: Mapping[str, object], settings: Mapping[str, object]
    ) -> RunResult:
        """All that was noted, with no truth yet."""
        health = Series("Tracking health", *self._landmarks.arrays(), "landmarks", ("tracked",))
        biases = {"gyro_bias": self._gyro_bias.arrays(), "accel_bias": self._accel_bias.arrays()}
        states = {**twist_states(*self._twists.arrays()), **biases}
        return RunResult(
            name,
            self._frames.trajectory(),
            has_position=True,
            unfiltered=self._unfiltered.trajectory(),
            odometry=self._odometry.trajectory(),
            series=[health] if health.values.any() else [],
            status=status,
            settings=settings,
            states={name: rows for name, rows in states.items() if len(rows[0])},
            odometry_states=twist_states(*self._odometry_twists.arrays()),
        )
