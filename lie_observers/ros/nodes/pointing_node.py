"""A pointing direction and the angular velocity, from a gyro and one direction sensor."""

import sys
from collections.abc import Mapping
from typing import Any

from lie_observers.deployment.settings.pointing import PointingTopics
from lie_observers.estimators.pointing import PointingEstimator, PointingSettings
from lie_observers.estimators.schemes.registry import from_command_line
from lie_observers.messages import decode
from lie_observers.ros.runtime.base import BaseNode, run_node
from lie_observers.ros.runtime.message_types import ENCODER
from lie_observers.ros.runtime.transforms import listen_to_mountings

_FIELD = "sensor_msgs/msg/MagneticField"
_VECTOR = "geometry_msgs/msg/Vector3Stamped"


class PointingNode(BaseNode):
    """Publishes one estimate for each IMU message, from the first direction on."""

    def __init__(self) -> None:
        super().__init__("pointing_node")
        topics = self.settings(PointingTopics)
        settings = self.settings(PointingSettings)
        self._estimator = PointingEstimator(settings, self.notices, from_command_line(sys.argv))
        self._pointing = self.output(_VECTOR, topics.pointing_topic, depth=1000)
        self._rate = self.output(_VECTOR, topics.angular_velocity_topic, depth=1000)
        listen_to_mountings(self, self._estimator.process)
        self.listen("imu_topic", {"sensor_msgs/msg/Imu": self._on_imu}, required=True)
        if settings.source == "direction":
            self.listen("direction_topic", {_VECTOR: self._on_direction}, required=True)
        elif settings.source == "mag":
            self.listen("mag_topic", dict.fromkeys((_FIELD, _VECTOR), self._on_mag), required=True)

    def status(self) -> Mapping[str, object]:
        return self._estimator.status()

    def retune(self) -> None:
        self._estimator.retune(self.settings(PointingSettings))

    def _on_direction(self, message: Any) -> None:
        self._estimator.process(decode.direction(message))

    def _on_mag(self, message: Any) -> None:
        self._estimator.process(decode.mag(message))

    def _on_imu(self, message: Any) -> None:
        estimate = self._estimator.process(decode.imu(message))
        if estimate is not None:
            stamp, frame = estimate.stamp, estimate.frame
            self._pointing.publish(ENCODER.vector(stamp, estimate.direction, frame))
            self._rate.publish(ENCODER.vector(stamp, estimate.angular_velocity, frame))


def main() -> None:
    """The executable."""
    run_node(PointingNode)


if __name__ == "__main__":
    main()
