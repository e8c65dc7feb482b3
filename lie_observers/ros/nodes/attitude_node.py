"""Attitude from an IMU, a magnetometer and direction sensors."""

import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.deployment.settings.attitude import AttitudeNodeSettings
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.attitude.stream import AttitudeStream
from lie_observers.estimators.schemes.registry import from_command_line
from lie_observers.geometry import so3
from lie_observers.imu_units import STANDARD_GRAVITY
from lie_observers.messages import decode
from lie_observers.messages.encode import set_quaternion, set_vector
from lie_observers.messages.topics import EstimateTopics
from lie_observers.notices import Notices
from lie_observers.ros.runtime import transforms
from lie_observers.ros.runtime.base import BaseNode, run_node
from lie_observers.ros.runtime.message_types import ENCODER, message_class
from lie_observers.samples import AttitudeEstimate, ImuSample, PoseSample, Sample

_IMU = "sensor_msgs/msg/Imu"
_FIELD = "sensor_msgs/msg/MagneticField"
_CLOUD = "sensor_msgs/msg/PointCloud2"
_QUATERNION = "geometry_msgs/msg/QuaternionStamped"
_VECTOR = "geometry_msgs/msg/Vector3Stamped"
_WITHOUT_EFFECT = ("gain", "zeta", "time_jump_threshold")
_DEPTH = 2000  # two seconds of the fastest IMU


class AttitudeNode(BaseNode):
    """Publishes one estimate for each IMU message."""

    def __init__(self) -> None:
        super().__init__("attitude_node")
        settings, own = self._read_settings()
        self._stream = AttitudeStream(settings, self.notices, from_command_line(sys.argv))
        self._imu = self.output(_IMU, own.filtered_imu_topic, _DEPTH)
        topic = self.settings(EstimateTopics).attitude_topic
        self._attitude = self.output(_QUATERNION, topic, _DEPTH)
        self._bias = self.output(_VECTOR, own.gyro_bias_topic, _DEPTH)
        self._tf = None
        if own.publish_tf:
            self._tf = transforms.Broadcaster(self, "Set publish_tf to false here or there.")
        self._raw = None
        if own.publish_debug_topics:
            static = replace(settings, observer="inertial", stateless=True)
            self._raw = AttitudeStream(static, Notices(lambda notice: None))
            self._angles = [self.output(_VECTOR, f"imu/rpy/{n}") for n in ("filtered", "raw")]

        self.listen("imu_topic", {_IMU: self._on_imu}, required=True, depth=5 * _DEPTH)
        if settings.use_mag:
            self.listen("mag_topic", dict.fromkeys((_FIELD, _VECTOR), self._handler(decode.mag)))
        on_velocity = dict.fromkeys(decode.TWIST_TYPES, self._handler(decode.velocity))
        self.listen("velocity_topic", on_velocity, required=True)
        for topic in settings.directions.direction_topics:
            handler = self._handler(partial(decode.direction, sensor=topic))
            self.listen("direction_topics", {_VECTOR: handler}, topic=topic, required=True)
        self.listen("directions_topic", {_CLOUD: self._handler(decode.relative_vectors)})
        transforms.listen_to_mountings(self, self._take)
        self.create_service(message_class("std_srvs/srv/Trigger"), "~/reset", self._on_reset)

    def status(self) -> Mapping[str, object]:
        return self._stream.status()

    def retune(self) -> None:
        settings, _ = self._read_settings()
        self._stream.retune(settings)
        if self._raw:
            self._raw.retune(replace(settings, observer="inertial", stateless=True))

    def _read_settings(self) -> tuple[AttitudeSettings, AttitudeNodeSettings]:
        self._own = self.settings(AttitudeNodeSettings)
        self._settings = self.settings(AttitudeSettings)
        self._covariance = np.eye(3).ravel() * self._own.orientation_stddev**2
        self._is_mounted = bool(self._settings.imu_mounting or self._settings.frames.body_frame)
        if given := [name for name in _WITHOUT_EFFECT if name in self.parameters.given]:
            self.notices.inform(
                "madgwick",
                f"Without effect here: {', '.join(given)}. The defaults need no tuning; "
                "tilt_time_constant and heading_time_constant are the nearest settings.",
            )
        return self._settings, self._own

    def _handler(self, decoder: Any) -> Any:
        return lambda message: self._take(decoder(message))

    def _take(self, sample: Sample) -> None:
        self._stream.process(sample)
        if self._raw:
            self._raw.process(sample)

    def _on_reset(self, request: Any, response: Any) -> Any:
        self._stream.reset()
        response.success, response.message = True, "The estimator starts afresh."
        return response

    def _on_imu(self, message: Any) -> None:
        sample = decode.imu(message)
        estimate = self._stream.process(sample)
        if estimate is None:
            return
        self._publish_imu(message, sample, estimate)
        # Latched in lockstep, for subscribers that have not been discovered yet.
        always = self.node_settings.lockstep
        if always or self._attitude.wanted:
            attitude = ENCODER.stamped(_QUATERNION, estimate.stamp, self._own.fixed_frame)
            set_quaternion(attitude.quaternion, estimate.quaternion)
            self._attitude.publish(attitude)
        if always or self._bias.wanted:
            self._bias.publish(ENCODER.vector(estimate.stamp, estimate.gyro_bias, estimate.frame))
        if self._tf:
            self._broadcast(self._tf, estimate, estimate.stamp if sample.stamp else self.now())
        if self._raw and (raw := self._raw.process(sample)):
            for output, each in zip(self._angles, (estimate, raw), strict=True):
                output.publish(ENCODER.vector(each.stamp, _angles(each.quaternion), each.frame))

    def _publish_imu(self, message: Any, sample: ImuSample, estimate: AttitudeEstimate) -> None:
        """The message goes on in its own frame and in SI units, with the attitude of that frame."""
        quaternion = estimate.quaternion
        if self._is_mounted:
            body_from_imu = self._stream.synchroniser.conversion.body_from_imu
            quaternion = so3.to_quaternion(so3.from_quaternion(quaternion) @ body_from_imu)
        set_quaternion(message.orientation, quaternion)
        message.orientation_covariance[:] = self._covariance
        converted = self._settings.units.to_si(sample)
        if converted is not sample:
            set_vector(message.angular_velocity, converted.gyro)
            set_vector(message.linear_acceleration, converted.accel)
        if self._own.remove_gravity_vector:
            up = -STANDARD_GRAVITY if self._settings.world_frame == "ned" else STANDARD_GRAVITY
            gravity = up * so3.from_quaternion(quaternion)[2]
            set_vector(message.linear_acceleration, converted.accel - gravity)
        self._imu.publish(message)

    def _broadcast(
        self, tf: transforms.Broadcaster, estimate: AttitudeEstimate, stamp: int
    ) -> None:
        world, body, quaternion = self._own.fixed_frame, estimate.frame, estimate.quaternion
        if not body:
            self.notices.warn(
                "no frame",
                "The IMU's messages name no frame, so no TF is sent. Set frame_id in its driver.",
            )
        elif self._own.reverse_tf:
            tf.send(PoseSample(stamp, np.zeros(3), quaternion * [-1, -1, -1, 1], body, world))
        else:
            tf.send(PoseSample(stamp, np.zeros(3), quaternion, world, body))


def _angles(quaternion: Array) -> Array:
    """Roll, pitch and yaw about the fixed axes x, y and z."""
    (xx, _, _), (yx, _, _), (zx, zy, zz) = so3.from_quaternion(quaternion).tolist()
    return np.array([math.atan2(zy, zz), math.atan2(-zx, math.hypot(zy, zz)), math.atan2(yx, xx)])


def main() -> None:
    """The executable."""
    run_node(AttitudeNode)


if __name__ == "__main__":
    main()
