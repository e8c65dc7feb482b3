"""Attitude from an IMU, a magnetometer and direction sensors."""

from collections.abc import Mapping
from typing import Any

from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.attitude.stream import AttitudeStream
from lie_observers.messages import decode
from lie_observers.messages.encode import set_quaternion
from lie_observers.ros.attitude_settings import AttitudeNodeSettings
from lie_observers.ros.base import BaseNode, run_node
from lie_observers.ros.dialect import ENCODER
from lie_observers.topics import EstimateTopics

_IMU = "sensor_msgs/msg/Imu"
_QUATERNION = "geometry_msgs/msg/QuaternionStamped"
_VECTOR = "geometry_msgs/msg/Vector3Stamped"


class AttitudeNode(BaseNode):
    """Publishes one estimate for each IMU message."""

    def __init__(self) -> None:
        super().__init__("attitude_node")
        self._own = self.settings(AttitudeNodeSettings)
        self._stream = AttitudeStream(self.settings(AttitudeSettings), self.notices)
        self._imu = self.output(_IMU, self._own.filtered_imu_topic)
        self._attitude = self.output(_QUATERNION, self.settings(EstimateTopics).attitude_topic)
        self._bias = self.output(_VECTOR, self._own.gyro_bias_topic)
        self.listen("imu_topic", {_IMU: self._on_imu}, required=True)
        self.listen(
            "mag_topic", dict.fromkeys(("sensor_msgs/msg/MagneticField", _VECTOR), self._on_mag)
        )

    def status(self) -> Mapping[str, object]:
        return self._stream.status()

    def retune(self) -> None:
        self._stream.retune(self.settings(AttitudeSettings))

    def _on_mag(self, message: Any) -> None:
        self._stream.process(decode.mag(message))

    def _on_imu(self, message: Any) -> None:
        estimate = self._stream.process(decode.imu(message))
        if estimate is None:
            return
        set_quaternion(message.orientation, estimate.quaternion)
        message.orientation_covariance[0] = 0.0
        self._imu.publish(message)
        attitude = ENCODER.stamped(_QUATERNION, estimate.stamp, self._own.fixed_frame)
        attitude.quaternion = message.orientation
        self._attitude.publish(attitude)
        self._bias.publish(ENCODER.vector(estimate.stamp, estimate.gyro_bias, estimate.frame))


def main() -> None:
    """The executable."""
    run_node(AttitudeNode)


if __name__ == "__main__":
    main()
