"""Pose and odometry from relative vectors, an IMU and a measured twist."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.deployment.settings.pose import PoseOutputSettings, PoseTopics
from lie_observers.estimators.pose.estimator import PoseEstimator
from lie_observers.estimators.pose.measurement_queue import Arrival
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.geometry import se3
from lie_observers.messages import decode
from lie_observers.messages.encode import pose_sample
from lie_observers.messages.topics import EstimateTopics
from lie_observers.ros.runtime.base import BaseNode, run_node
from lie_observers.ros.runtime.message_types import ENCODER
from lie_observers.ros.runtime.ports import Handler
from lie_observers.ros.runtime.transforms import Broadcaster, listen_to_mountings
from lie_observers.samples import NANOSECONDS, PoseEstimate, PoseSample, TwistSample

_POSE = "geometry_msgs/msg/PoseStamped"
_TWIST = "geometry_msgs/msg/TwistStamped"
_PATH = "nav_msgs/msg/Path"
_ODOMETRY = "nav_msgs/msg/Odometry"
_TWISTS = (_TWIST, "geometry_msgs/msg/TwistWithCovarianceStamped", _ODOMETRY)

_LOCKSTEP_WAIT = 10.0  # s: a replay's frames may run far ahead of its IMU samples
_PERIOD = 1.0  # s, of the path, and the shortest between checks for frames that wait in vain
_USUAL_COAST = 0.25  # s, from one frame until the next has arrived
_DOUBLING_TIME = 0.1  # s of further coasting, after which the variances have doubled
_MAX_GROWTH = 1e4  # makes a standard deviation of 3 cm one of 3 m, which any filter ignores


class PoseNode(BaseNode):
    """Publishes `pose` for each frame, and `odom` for each IMU message or else for each frame."""

    def __init__(self) -> None:
        super().__init__("pose_node")
        self._own = self.settings(PoseOutputSettings)
        self._estimator = PoseEstimator(self._estimator_settings(), self.notices, now=self.now)
        shared, topics = self.settings(EstimateTopics), self.settings(PoseTopics)
        self._pose = self.output(_POSE, shared.pose_topic)
        self._unfiltered = self.output(_POSE, shared.unfiltered_topic)
        self._odom = self.output(_ODOMETRY, shared.odom_topic, depth=1000)
        self._twist = self.output(_TWIST, topics.twist_topic)
        self._path = self.output(_PATH, topics.path_topic, depth=1)
        self._path_poses: list[PoseSample] = []
        self._stride, self._pose_count = 1, 0
        self._frames_heard = 0
        self._odometry_due = 0
        remedy = (
            "Stop that node's broadcast, or set pose.publish_tf or pose.publish_map_tf to false."
        )
        self._tf = Broadcaster(self, remedy) if self._own.publish_tf else None

        listen_to_mountings(self, self._estimator.process)
        on_vectors = self._handler(decode.relative_vectors)
        self._vectors = self.listen(
            "relative_vectors_topic", {"sensor_msgs/msg/PointCloud2": on_vectors}, required=True
        )
        if self.settings(PoseSettings).use_imu:
            self.listen("imu_topic", {"sensor_msgs/msg/Imu": self._handler(decode.imu)})
        on_twist = self._handler(decode.twist)
        self.listen("measured_twist_topic", dict.fromkeys(_TWISTS, on_twist))
        self.every(_PERIOD, self._publish_path)
        if not self.node_settings.lockstep:
            self.every(max(_PERIOD, self.settings(PoseSettings).imu_wait), self._flush_if_idle)

    def status(self) -> Mapping[str, object]:
        return self._estimator.status()

    def retune(self) -> None:
        self._own = self.settings(PoseOutputSettings)
        self._estimator.retune(self._estimator_settings())

    def finish(self) -> None:
        self._publish(self._estimator.finish())

    def _estimator_settings(self) -> PoseSettings:
        settings = self.settings(PoseSettings)
        if self.node_settings.lockstep:
            return replace(settings, imu_wait=max(settings.imu_wait, _LOCKSTEP_WAIT))
        return settings

    def _handler(self, convert: Callable[[Any], Arrival]) -> Handler:
        return lambda message: self._publish(self._estimator.process(convert(message)))

    def _flush_if_idle(self) -> None:
        heard = self._vectors.received if self._vectors else 0
        if heard == self._frames_heard:
            self._publish(self._estimator.flush())
        self._frames_heard = heard

    def _publish(self, estimates: list[PoseEstimate]) -> None:
        for estimate in estimates:
            if estimate.at_frame:
                self._publish_pose(estimate)
            if estimate.odom_from_body is not None and self._is_odometry_due(estimate.stamp):
                self._publish_odometry(estimate)

    def _is_odometry_due(self, stamp: int) -> bool:
        """On a grid of stamps, so that the mean rate is met whatever the IMU's is."""
        period = round(NANOSECONDS / self._own.odom_rate) if self._own.odom_rate else 0
        if stamp < self._odometry_due <= stamp + period:
            return False
        is_in_step = 0 <= stamp - self._odometry_due < period
        # The grid starts midway between two stamps, so that jitter costs none at just that rate.
        self._odometry_due = self._odometry_due + period if is_in_step else stamp + period // 2
        return True

    def _publish_pose(self, estimate: PoseEstimate) -> None:
        stamp, frames = estimate.stamp, (self._own.map_frame, estimate.frame)
        pose = pose_sample(stamp, estimate.world_from_body, *frames)
        if estimate.unfiltered is not None:
            self._unfiltered.publish(ENCODER.pose(pose_sample(stamp, estimate.unfiltered, *frames)))
        self._pose.publish(ENCODER.pose(pose))
        if self._path_poses and stamp < self._path_poses[-1].stamp:
            self._path_poses, self._stride, self._pose_count = [], 1, 0
        if self._pose_count % self._stride == 0:
            self._path_poses.append(pose)
        if len(self._path_poses) > self._own.path_length:
            self._path_poses, self._stride = self._path_poses[::2], 2 * self._stride
        self._pose_count += 1

    def _publish_odometry(self, estimate: PoseEstimate) -> None:
        assert estimate.odom_from_body is not None
        own, stamp, twist = self._own, estimate.stamp, estimate.twist
        edges = [pose_sample(stamp, estimate.odom_from_body, own.odom_frame, estimate.frame)]
        growth = _variance_growth(estimate)
        variances = growth * own.pose_variances, growth * own.twist_variances
        self._odom.publish(ENCODER.odometry(edges[0], twist, *variances))
        if self._twist.wanted:
            sample = TwistSample(stamp, twist[:3], twist[3:], estimate.frame)
            self._twist.publish(ENCODER.twist(sample))
        if self._tf and own.publish_map_tf:
            map_from_odom = estimate.world_from_body @ se3.inverse(estimate.odom_from_body)
            edges.append(pose_sample(stamp, map_from_odom, own.map_frame, own.odom_frame))
        if self._tf:
            self._tf.send(*edges)

    def _publish_path(self) -> None:
        if self._path_poses and self._path.wanted:
            message = ENCODER.stamped(_PATH, self._path_poses[-1].stamp, self._own.map_frame)
            message.poses = [ENCODER.pose(pose) for pose in self._path_poses]
            self._path.publish(message)


def _variance_growth(estimate: PoseEstimate) -> Array:
    """Factors (6,), linear then angular, that keep a filter downstream from trusting a guess."""
    overdue = max(estimate.coasted - _USUAL_COAST, 0.0)
    factor = min(1 + (overdue / _DOUBLING_TIME) ** 2, _MAX_GROWTH)
    return np.repeat([factor, factor if estimate.gyro_bias is None else 1.0], 3)


def main() -> None:
    """The executable."""
    run_node(PoseNode)


if __name__ == "__main__":
    main()
