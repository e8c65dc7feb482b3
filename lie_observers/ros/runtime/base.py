"""The base node: settings, inputs, outputs, notices, diagnostics and a clean exit."""

import signal
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.exceptions import NameValidationException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.validate_topic_name import validate_topic_name

from lie_observers.deployment.graph import NODES
from lie_observers.deployment.settings.common import NodeSettings
from lie_observers.errors import InputError, SettingError
from lie_observers.notices import Notice, Notices
from lie_observers.ros.runtime import lockstep
from lie_observers.ros.runtime.loop import Loop
from lie_observers.ros.runtime.parameters import Parameters
from lie_observers.ros.runtime.ports import Handler, Input, Output
from lie_observers.ros.runtime.shm_cleanup import SHM_CLEANUP
from lie_observers.ros.runtime.subscriptions import Subscriptions
from lie_observers.ros.runtime.wiring import Endpoint, check_wiring
from lie_observers.ros.startup.executables import exit_on_bad_input
from lie_observers.ros.startup.fastdds import select_profile
from lie_observers.samples import NANOSECONDS
from lie_observers.settings import S
from lie_observers.stamps.receipts import StampCheck

_WATCH_PERIOD = 0.2  # s
_DIAGNOSTICS_PERIOD = 1.0  # s
_LOCKS_PERIOD = 1.0  # s, the time for which a port must stall before Fast DDS renews it
_PROGRESS_PERIOD = 0.02  # s
_MAX_STAMP = (2**31 - 1) * NANOSECONDS  # that a header holds
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
DIAGNOSTICS_TYPE = "diagnostic_msgs/msg/DiagnosticArray"
_TF_TYPE = "tf2_msgs/msg/TFMessage"
_LARGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")


class BaseNode(Node):
    """A node with the settings that `graph.NODES` lists for `name`.

    Subclasses wire themselves with `listen` and `output`, and may override `status`, `alarm`,
    `retune` and `finish`. Everything runs on one thread.
    """

    writes_the_report = False

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.notices = Notices(self._log)
        self.stopping = False
        SHM_CLEANUP.update()
        self.parameters = Parameters(self, (NodeSettings, *NODES[name]), self.retune)
        self.node_settings = self.settings(NodeSettings)
        self.inputs: list[Input] = []
        self.outputs: list[Output] = []
        self._finished = False
        self._endpoints: list[Endpoint] = []
        self.readers = Subscriptions(self, self.notices)
        self.loop = Loop(self, self.readers)
        self._stamps = StampCheck(self.notices, live=True)
        self.simulated = bool(self.get_parameter("use_sim_time").value)
        self.claim(DIAGNOSTICS_TYPE, "/diagnostics")
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._follower = None
        if self.node_settings.lockstep:
            self._follower = lockstep.Follower(self, self.inputs, self.outputs, self._end_replay)
            self.every(_PROGRESS_PERIOD, self._follower.report)
        self.every(_WATCH_PERIOD, self._watch_inputs)
        self.every(_DIAGNOSTICS_PERIOD, self.publish_diagnostics)
        self.every(_LOCKS_PERIOD, SHM_CLEANUP.update)

    def status(self) -> Mapping[str, object]:
        """What the diagnostics show, beside the notices and the count of each input."""
        return {}

    def alarm(self) -> tuple[bytes, str] | None:
        """The diagnostics' level and text while the node's output is not to be relied on."""
        return None

    def retune(self) -> None:
        """Take up `self.settings(...)` after a live setting has changed."""

    def finish(self) -> None:
        """Send or save what is left. It runs once, at the end of a replay or else on exit."""

    def settings(self, kind: type[S]) -> S:
        """The node's current settings of one kind."""
        return self.parameters.settings(kind)

    def listen(
        self,
        key: str,
        handlers: Mapping[str, Handler],
        *,
        topic: str | None = None,
        required: bool = False,
        depth: int = 2000,
    ) -> Input | None:
        """Subscribe to the topic that the setting `key` holds, or to `topic`. Empty turns it off.

        `handlers` maps type names, such as `sensor_msgs/msg/Imu`, to functions of one message.
        The usual type comes first.
        """
        topic = self.parameters.values()[key] if topic is None else topic
        if not topic:
            return None
        if self._follower:
            depth = lockstep.QUEUE_DEPTH
        if list(handlers) != [_TF_TYPE]:  # every node may both read and send TF
            self.claim(next(iter(handlers)), topic, input_key=key)
        port = Input(self, key, topic, handlers, depth, required)
        self.inputs.append(port)
        if self._follower:
            self._follower.adopt(port)
        else:  # the reader of a replay has checked its stamps
            name = f"{key} {port.topic}"
            self._stamps.add(name, port.topic, key.removesuffix("_topic"))
            port.route = partial(self._check_stamp, port, name)
        return port

    def _check_stamp(self, port: Input, name: str, message: Any) -> None:
        if (header := getattr(message, "header", None)) is not None:
            fields = header.stamp
            sec, nanosec = fields.sec, fields.nanosec
            receipt = self.now() if self.simulated else self.loop.receipt
            stamp = self._stamps.stamp(name, sec, nanosec, receipt)
            if stamp != sec * NANOSECONDS + nanosec and abs(stamp) < _MAX_STAMP:
                fields.sec, fields.nanosec = divmod(stamp, NANOSECONDS)
        port.handle(message)

    def stop_listening(self, port: Input) -> None:
        """Unsubscribe. Call it from a timer, and not in lockstep, whose order counts on it."""
        self.inputs.remove(port)
        port.close()

    def output(self, type_name: str, topic: str, depth: int = 100, latched: bool = False) -> Output:
        """A publisher."""
        if self._follower and depth > 1 and type_name not in _LARGE_TYPES:
            depth, latched = lockstep.QUEUE_DEPTH, True
        self.claim(type_name, topic)
        self.outputs.append(Output(self, type_name, topic, depth, latched))
        return self.outputs[-1]

    def claim(self, type_name: str, topic: str, input_key: str = "") -> None:
        """Check an output's topic, or with `input_key` an input's, against the node's others."""
        values = self.parameters.values().items()
        naming = tuple(key for key, value in values if key.endswith("_topic") and value == topic)
        resolved = self.resolve_topic_name(_valid(topic))
        new = Endpoint((input_key,) if input_key else naming, resolved, type_name, bool(input_key))
        check_wiring(new, self._endpoints)
        self._endpoints.append(new)

    def every(self, period: float, callback: Callable[[], object]) -> None:
        """A timer that runs whether or not simulated time does."""
        self.loop.every(period, callback)

    def now(self) -> int:
        """ROS time in nanoseconds: the receive time, for sources that have no stamps."""
        return int(self.get_clock().now().nanoseconds)

    def finish_once(self) -> None:
        """Run `finish` unless it has run."""
        if not self._finished:
            self._finished = True
            self.finish()
            self.publish_diagnostics()

    def publish_diagnostics(self) -> None:
        """Send the status, the inputs' counts and every notice so far."""
        self._diagnostics.publish(self._diagnostics_message())

    def publish_closing_diagnostics(self) -> None:
        """Send them in lockstep, since a report may be written before `/diagnostics` is heard."""
        closing = self.output(DIAGNOSTICS_TYPE, lockstep.CLOSING_TOPIC, latched=True)
        closing.publish(self._diagnostics_message())

    def _end_replay(self) -> None:
        self.finish_once()
        if not self.writes_the_report:
            self.publish_closing_diagnostics()

    def _diagnostics_message(self) -> DiagnosticArray:
        notices = self.notices.all()
        trouble = [notice.text for notice in notices if notice.active and notice.warning]
        level = DiagnosticStatus.WARN if trouble else DiagnosticStatus.OK
        if alarm := self.alarm():
            level, trouble = alarm[0], [alarm[1], *trouble]
        values = {
            **self.status(),
            **{f"received {port.topic}": port.received for port in self.inputs},
            **{f"{'warning' if n.warning else 'note'}: {n.key}": n.text for n in notices},
        }
        message = DiagnosticArray()
        message.header.stamp = self.get_clock().now().to_msg()
        message.status = [
            DiagnosticStatus(
                level=level,
                name=self.get_fully_qualified_name(),
                message=" ".join(trouble) or "OK",
                hardware_id="lie_observers",
                values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
            )
        ]
        return message

    def _watch_inputs(self) -> None:
        for port in self.inputs:
            port.follow_publishers()
            if not self._follower:
                port.check_silence()

    def _log(self, notice: Notice) -> None:
        # rclpy ties a severity to the line that logs, so each needs a line of its own.
        if notice.warning:
            self.get_logger().warning(notice.text)
        else:
            self.get_logger().info(notice.text)


@exit_on_bad_input()
def run_node(make: Callable[[], BaseNode], sends_images: bool = False) -> None:
    """Spin a node until SIGINT or SIGTERM, or until it sets `stopping`. Bad input exits with 2."""
    select_profile(sends_images)
    signals: list[int] = []
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda number, _: signals.append(number))
    try:
        # rclpy's own handlers would end the context before `finish` could publish.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except (rclpy_implementation.RCLError, rclpy_implementation.UnknownROSArgsError) as error:
        raise InputError(f"{error}. Check the ROS arguments and the parameter file.") from None
    try:
        node = make()
        try:
            node.loop.run(until=lambda: signals or node.stopping)
        finally:
            node.finish_once()
        node.readers.close()
        node.destroy_node()
    finally:
        SHM_CLEANUP.dismiss()
        rclpy.try_shutdown()
        for number in _STOP_SIGNALS:  # `ros2 launch` repeats a Ctrl-C, and Python drops handlers
            signal.signal(number, signal.SIG_IGN)


def _valid(topic: str) -> str:
    try:
        validate_topic_name(topic)
    except NameValidationException:
        raise SettingError(
            f"{topic!r} is no valid topic name. Use letters, digits, _ and /."
        ) from None
    return topic
