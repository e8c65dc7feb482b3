"""Pose and odometry from relative vectors, an IMU and a measured twist."""

import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import rclpy.task
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from std_msgs.msg import String
from std_srvs.srv import Trigger

from lie_observers.arrays import Array
from lie_observers.deployment.settings.pose import PoseOutputSettings, PoseTopics
from lie_observers.estimators.pose.measurement_queue import Arrival
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.estimators.room import RoomFrame, RoomSettings
from lie_observers.estimators.schemes.pose import pose_estimator
from lie_observers.estimators.schemes.registry import from_command_line
from lie_observers.estimators.schemes.settings import PoseSchemeSettings
from lie_observers.geometry import se3
from lie_observers.messages import decode
from lie_observers.messages.encode import pose_sample
from lie_observers.messages.topics import EstimateTopics
from lie_observers.ros.runtime.base import BaseNode, run_node
from lie_observers.ros.runtime.message_types import ENCODER, message_class
from lie_observers.ros.runtime.ports import Handler, Input, profile
from lie_observers.ros.runtime.transforms import (
    TF_MESSAGE,
    Broadcaster,
    has_tf,
    listen_to_mountings,
)
from lie_observers.samples import NANOSECONDS, PoseEstimate, PoseSample, TwistSample

_POSE = "geometry_msgs/msg/PoseStamped"
_TWIST = "geometry_msgs/msg/TwistStamped"
_PATH = "nav_msgs/msg/Path"
_ODOMETRY = "nav_msgs/msg/Odometry"
_SET_POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"

_LOCKSTEP_WAIT = 10.0  # s: a replay's frames may run far ahead of its IMU samples
_PERIOD = 1.0  # s, of the path, and the shortest between checks for frames that wait in vain
_USUAL_COAST = 0.25  # s, from one frame until the next has arrived
_DOUBLING_TIME = 0.1  # s of further coasting, after which the variances have doubled
_MAX_GROWTH = 1e4  # makes a standard deviation of 3 cm one of 3 m, which any filter ignores
_STATE_PERIOD = 0.01  # s: under a third of a frame at 30 Hz
_STALL = 3 * _STATE_PERIOD  # s between two looks at the state, over which messages may have queued
_ALARMS = {
    "coasting": (DiagnosticStatus.WARN, "No landmarks are seen, and the pose coasts."),
    "lost": (DiagnosticStatus.ERROR, "The pose is lost: nothing carries the position."),
}


class PoseNode(BaseNode):
    """Publishes `pose` for each frame, and `odom` for each IMU message or else for each frame."""

    def __init__(self) -> None:
        super().__init__("pose_node")
        self._own = self.settings(PoseOutputSettings)
        settings = self._estimator_settings()
        scheme, own = self.settings(PoseSchemeSettings), from_command_line(sys.argv)
        self._estimator = pose_estimator(
            settings, scheme, self.notices, own, now=self.now, watch_clock=self._watch_clock
        )
        shared, topics = self.settings(EstimateTopics), self.settings(PoseTopics)
        self._pose = self.output(_POSE, shared.pose_topic)
        self._unfiltered = self.output(_POSE, shared.unfiltered_topic)
        self._odom = self.output(_ODOMETRY, shared.odom_topic, depth=1000)
        self._twist = self.output(_TWIST, topics.twist_topic)
        self._path = self.output(_PATH, topics.path_topic, depth=1)
        self._state_out = self.output("std_msgs/msg/String", topics.state_topic, 1, latched=True)
        self._state, self._looked_at, self._waited = "", time.monotonic(), False
        self._path_poses: list[PoseSample] = []
        self._stride, self._pose_count = 1, 0
        self._frames_heard = 0
        self._odometry_due = 0
        remedy = (
            "Stop that node's broadcast, or set pose.publish_tf or pose.publish_map_tf to false."
        )
        self._tf = Broadcaster(self, remedy) if self._own.publish_tf else None

        self._room: RoomFrame | None = None
        self._room_input: Input | None = None
        self._request: tuple[float, Any] | None = None  # when it lapses, and the caller's future
        if topics.room_pose_topic:
            delay = max(settings.max_delay, settings.imu_wait)
            room = self.settings(RoomSettings)
            self._room = RoomFrame(self._estimator, room, self.notices, delay, self.now)

        listen_to_mountings(self, self._estimator.process)
        on_vectors = self._handler(decode.relative_vectors)
        self._vectors = self.listen(
            "relative_vectors_topic", {"sensor_msgs/msg/PointCloud2": on_vectors}, required=True
        )
        if self.settings(PoseSettings).use_imu:
            self.listen("imu_topic", {"sensor_msgs/msg/Imu": self._handler(decode.imu)})
        on_twist = self._handler(decode.twist)
        self.listen("measured_twist_topic", dict.fromkeys(decode.TWIST_TYPES, on_twist))
        if topics.set_pose_topic:
            # No `Input`: silence is usual here, and a latched pose must not be taken at a respawn.
            self.claim(_SET_POSE, topics.set_pose_topic, input_key="set_pose_topic")
            kind = message_class(_SET_POSE)
            self.readers.add(kind, topics.set_pose_topic, self._on_set_pose, profile(10))
        self.create_service(Trigger, "~/reset", self._on_reset)
        # In a group of its own, so that the other services go on while it waits.
        group = MutuallyExclusiveCallbackGroup()
        self.create_service(Trigger, "~/take_room_frame", self._on_take_room, callback_group=group)
        if self._room:  # even if it is only for a request, so that a bad topic is refused now
            self._room_input = self._listen_to_room(self._room)
        self._publish_state()
        self.every(_STATE_PERIOD, self._watch)
        self.every(_PERIOD, self._publish_path)
        if not self.node_settings.lockstep:
            self.every(max(_PERIOD, self.settings(PoseSettings).imu_wait), self._flush_if_idle)

    def status(self) -> Mapping[str, object]:
        status = {**self._estimator.status(), "state": self._state}
        status["tracking"] = self._state == "tracking"
        return {**status, "room_poses_taken": self._room.taken} if self._room else status

    def alarm(self) -> tuple[bytes, str] | None:
        return _ALARMS.get(self._state)

    def retune(self) -> None:
        self._own = self.settings(PoseOutputSettings)
        self._estimator.retune(self._estimator_settings())

    def finish(self) -> None:
        self._publish(self._estimator.finish())
        self._publish_state()
        if not self.node_settings.lockstep:
            self._state_out.publish(String(data="lost"))

    def _estimator_settings(self) -> PoseSettings:
        settings = self.settings(PoseSettings)
        if self.node_settings.lockstep:
            return replace(settings, imu_wait=max(settings.imu_wait, _LOCKSTEP_WAIT))
        return settings

    def _handler(self, convert: Callable[[Any], Arrival]) -> Handler:
        return lambda message: self._publish(self._estimator.process(convert(message)))

    def _watch_clock(self) -> int:
        if self.node_settings.lockstep:
            return 0  # a replay waits for its nodes, so the times of arrival say nothing
        return (self.simulated and self.now()) or time.monotonic_ns()

    def _watch(self) -> None:
        before, self._looked_at = self._looked_at, time.monotonic()
        # After a stall of this node's own, the frames that have queued get one turn first.
        self._waited = self._looked_at - before > _STALL and not self._waited
        if not self._waited:
            self._publish_state()
        self._follow_room()

    def _publish_state(self) -> None:
        state = "starting" if self._room and self._room.holding else self._estimator.state
        if state != self._state:
            self._state = state
            self._state_out.publish(String(data=state))
            self.publish_diagnostics()

    def _on_reset(self, _: Any, response: Any) -> Any:
        self._estimator.reset()
        if self._room:
            self._room.restart()
        self._clear_path()
        self._announce("pose.reset", "The estimator is reset, and map and odom start afresh.")
        self._publish_state()
        response.success, response.message = True, "The estimator starts afresh."
        return response

    def _on_set_pose(self, message: Any) -> None:
        sample, frame = decode.pose(message), self._own.map_frame
        pose = decode.pose_matrix(sample)
        if pose is None:
            cause = "It is not finite, or its quaternion is zero. Give it a w of 1 at least."
        elif sample.frame not in ("", frame.lstrip("/")):
            cause = f"It is in the frame {sample.frame}. Give it in {frame}, as RViz's fixed frame."
        elif self._room and self._room.wanted:
            cause = "The node is waiting to take the room's frame from room_pose_topic."
        else:
            self._estimator.set_pose(pose, sample.stamp)
            self._clear_path()
            self._announce("pose.set", f"The pose in {frame} is set from set_pose_topic.")
            return
        self.notices.advise("pose.set_refused", f"A set pose is refused. {cause}")
        self.notices.clear("pose.set_refused")

    def _announce(self, key: str, text: str) -> None:
        self.notices.inform(key, text)
        self.notices.clear(key)

    async def _on_take_room(self, _: Any, response: Any) -> Any:
        if (room := self._room) is None:
            response.message = "There is no room to take: start the node with a room_pose_topic."
            return response
        if not room.wanted:
            room.want(True)
        taken, done = room.taken, rclpy.task.Future()
        self._request = time.monotonic() + self.node_settings.silence_timeout, done
        cause = await done
        response.success = room.taken > taken
        response.message = "The pose is in the room's frame." if response.success else cause
        return response

    def _follow_room(self) -> None:
        """Answer a request, and subscribe to the room's poses only for as long as one is wanted."""
        if (room := self._room) is None:
            return
        if self._request and (not room.wanted or time.monotonic() > self._request[0]):
            self._request[1].set_result(room.cause)
            self._request = None
            if not room.holding:
                room.want(False)  # or the pose would jump when no one expects it any more
        needed = room.wanted or self.node_settings.lockstep
        if needed and self._room_input is None:
            self._room_input = self._listen_to_room(room)
        elif self._room_input and not needed:
            self.stop_listening(self._room_input)
            self._room_input = None

    def _listen_to_room(self, room: RoomFrame) -> Input | None:
        def on_tf(message: Any) -> None:
            for transform in message.transforms:
                room.add_pose(decode.pose(transform), from_tf=True)

        handlers: dict[str, Handler] = dict.fromkeys(
            decode.POSE_TYPES, lambda message: room.add_pose(decode.pose(message))
        )
        names = self.settings(PoseTopics).room_pose_topic, self.node_settings.tf_topic
        if len(set(map(self.resolve_topic_name, names))) == 1 and has_tf(self):
            handlers = {}
        return self.listen("room_pose_topic", {**handlers, TF_MESSAGE: on_tf}, required=True)

    def _clear_path(self) -> None:
        self._path_poses, self._stride, self._pose_count = [], 1, 0
        self._path.publish(ENCODER.stamped(_PATH, self.now(), self._own.map_frame))

    def _flush_if_idle(self) -> None:
        heard = self._vectors.received if self._vectors else 0
        if heard == self._frames_heard:
            self._publish(self._estimator.flush())
        self._frames_heard = heard

    def _publish(self, estimates: list[PoseEstimate]) -> None:
        taken = self._room.taken if self._room else 0
        for estimate in self._room.admit(estimates) if self._room else estimates:
            if estimate.at_frame:
                self._publish_pose(estimate)
            if estimate.odom_from_body is not None and self._is_odometry_due(estimate.stamp):
                self._publish_odometry(estimate)
        if self._room and self._room.taken > taken:
            self._clear_path()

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
            self._clear_path()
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
