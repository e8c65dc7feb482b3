"""The topics of a replay: one for each of the recording's sensors, and its truth."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from lie_observers.deployment.settings.common import TRACKER_OBJECT, ReplaySettings
from lie_observers.deployment.settings.vicon_bridge import DATAGRAM_TIME_TOPIC
from lie_observers.devices.vicon.simulator import TrackerSimulator
from lie_observers.messages.topics import EstimateTopics, SensorTopics, role_of
from lie_observers.ros.runtime import lockstep
from lie_observers.ros.runtime.base import BaseNode
from lie_observers.ros.runtime.message_types import ENCODER
from lie_observers.ros.runtime.ports import Output
from lie_observers.samples import DirectionSample, PoseSample, Sample, Trajectory


def _direction(sample: DirectionSample) -> Any:
    return ENCODER.vector(sample.stamp, sample.direction, sample.frame)


_DIRECTION = ("geometry_msgs/msg/Vector3Stamped", _direction)
_FORMS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "imu": ("sensor_msgs/msg/Imu", ENCODER.imu),
    "mag": ("sensor_msgs/msg/MagneticField", ENCODER.mag),
    "measured_twist": ("geometry_msgs/msg/TwistStamped", ENCODER.twist),
    "velocity": ("geometry_msgs/msg/TwistStamped", ENCODER.velocity),
    "directions": ("sensor_msgs/msg/PointCloud2", ENCODER.relative_vectors),
    "relative_vectors": ("sensor_msgs/msg/PointCloud2", ENCODER.relative_vectors),
    "camera_info": ("sensor_msgs/msg/CameraInfo", ENCODER.camera),
    "right_camera_info": ("sensor_msgs/msg/CameraInfo", ENCODER.camera),
    "image": ("sensor_msgs/msg/Image", ENCODER.image),
    "right_image": ("sensor_msgs/msg/Image", ENCODER.image),
    "depth": ("sensor_msgs/msg/Image", ENCODER.depth),
    "cloud": ("sensor_msgs/msg/PointCloud2", ENCODER.cloud),
}
_HEADER = "std_msgs/msg/Header"
_LARGE = ("image", "right_image", "depth", "cloud")


class SensorOutputs:
    """A publisher for each role. A direction sensor's role is its topic."""

    def __init__(self, node: BaseNode, roles: Collection[str]) -> None:
        topics = node.settings(SensorTopics).as_values() | node.settings(EstimateTopics).as_values()
        self._by_role: dict[str, tuple[Output, Callable[[Any], Any]]] = {}
        for role in roles:
            type_name, encode = _FORMS.get(role, _DIRECTION)
            if topic := topics.get(f"{role}_topic", role):
                depth = lockstep.LARGE_QUEUE_DEPTH if role in _LARGE else lockstep.QUEUE_DEPTH
                self._by_role[role] = (node.output(type_name, topic, depth, latched=True), encode)

    def send(self, sample: Sample) -> Output | None:
        """Publish a sample and give its output, unless its topic is turned off."""
        if (role := role_of(sample, self._by_role)) not in self._by_role:
            return None
        output, encode = self._by_role[role]
        output.publish(encode(sample))
        return output


class TruthOutput:
    """The true poses as recorded, hidden rows too: on a topic, or as Tracker's datagrams."""

    def __init__(self, node: BaseNode, truth: Trajectory | None) -> None:
        topic = node.settings(SensorTopics).truth_topic
        port = node.settings(ReplaySettings).tracker_port
        self._truth = truth if topic else None
        self._row = 0
        self._tracker = None
        type_name = "geometry_msgs/msg/PoseStamped"
        if self._truth is None:
            return
        if port:
            self._tracker = TrackerSimulator(port)
            self._period = float(np.median(np.diff(self._truth.stamps)))
            type_name, topic = _HEADER, DATAGRAM_TIME_TOPIC
        self._output = node.output(type_name, topic, lockstep.QUEUE_DEPTH, latched=True)

    @property
    def ended(self) -> bool:
        """Whether every row is sent."""
        return self._truth is None or self._row == len(self._truth.stamps)

    def send_next(self, until: float) -> Output | None:
        """Send the next row and give its output, unless its stamp is after `until`."""
        truth, row = self._truth, self._row
        if truth is None or self.ended or int(truth.stamps[row]) > until:
            return None
        self._row += 1
        stamp = truth.stamps[row]
        position, quaternion = truth.positions[row], truth.quaternions[row]
        message = ENCODER.pose(PoseSample(int(stamp), position, quaternion, "world"))
        if self._tracker:
            frame = 1 + round((stamp - truth.stamps[0]) / self._period)
            self._tracker.send(frame, {TRACKER_OBJECT: (position, quaternion)})
            # The replay may stall, so the bridge is told when the datagram would have arrived.
            message = message.header
        self._output.publish(message)
        return self._output
