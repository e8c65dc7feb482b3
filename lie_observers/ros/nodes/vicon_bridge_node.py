"""Vicon's objects as `vicon/<object>/pose` and TF, from Tracker's UDP stream or DataStream."""

import time
from collections.abc import Mapping
from typing import Any

from lie_observers.deployment.settings.vicon_bridge import DATAGRAM_TIME_TOPIC, ViconBridgeSettings
from lie_observers.devices.vicon.datastream import DataStream, Frame
from lie_observers.devices.vicon.names import frame_topic
from lie_observers.devices.vicon.objects import Objects
from lie_observers.devices.vicon.settings import ViconSettings
from lie_observers.devices.vicon.tracker import TrackerStream
from lie_observers.devices.vicon.udp import Arrival, TrackerSocket
from lie_observers.errors import InputError, SettingError
from lie_observers.ros.runtime.base import BaseNode, run_node
from lie_observers.ros.runtime.message_types import ENCODER
from lie_observers.ros.runtime.ports import Output
from lie_observers.ros.runtime.reader_thread import ReaderThread
from lie_observers.ros.runtime.transforms import Broadcaster
from lie_observers.samples import NANOSECONDS, PoseSample

_WAIT = 0.1  # s
_LOCKSTEP_WAIT = 5.0  # s for a datagram that the replay has already sent
_BACKLOG = 2000


class ViconBridgeNode(BaseNode):
    """Publishes every visible object, each on a topic that is made when it is first seen."""

    def __init__(self) -> None:
        super().__init__("vicon_bridge_node")
        self._settings = self.settings(ViconSettings)
        self._poses: dict[str, Output] = {}
        self._tf = None
        if self.settings(ViconBridgeSettings).publish_tf:
            remedy = "Run one bridge only, or set vicon.publish_tf to false."
            self._tf = Broadcaster(self, remedy, to_root=False)  # the truth must not move a robot
        self._tracker = TrackerStream(self._settings, self.notices)
        self._objects = Objects(self._settings, self.notices)
        self._heard = time.monotonic()
        self._source: DataStream | TrackerSocket
        self._reader: ReaderThread[Frame | Arrival] | None = None
        if self._settings.hostname and self.node_settings.lockstep:
            raise SettingError("DataStream cannot run in lockstep. Leave vicon.hostname empty.")
        if self._settings.hostname:
            self._source = DataStream(self._settings.hostname)
        else:
            self._source = TrackerSocket(self._settings.listen)
        if self.node_settings.lockstep:
            handlers = {"std_msgs/msg/Header": self._on_datagram_time}
            self.listen("lockstep", handlers, topic=DATAGRAM_TIME_TOPIC)
        else:
            self._reader = ReaderThread(self, self._read, self._on_arrival, _BACKLOG)
            self.every(_WAIT, self._watch)

    def status(self) -> Mapping[str, object]:
        overrun = {"overruns": self._reader.dropped if self._reader else 0}
        if isinstance(self._source, DataStream):
            return {**self._objects.status(), "connections tried": self._source.attempts, **overrun}
        return {**self._tracker.status(), **overrun}

    def finish(self) -> None:
        if self._reader is not None:
            self._reader.stop()
        self._source.close()
        self._publish(self._tracker.flush())

    def _read(self) -> list[Frame | Arrival]:
        item = self._source.receive(_WAIT)
        return [] if item is None else [item]

    def _on_arrival(self, item: Frame | Arrival) -> None:
        self._heard = time.monotonic()
        self.notices.clear("vicon silent")
        # A hold-up between the two clocks must err late: one early arrival tilts the stamps' line.
        age = time.monotonic_ns() - item.monotonic
        received = max(0, self.now() - age)
        if isinstance(item, Frame):
            self._publish(self._objects.samples(received, item.bodies))
        else:
            self._publish(self._tracker.process(item.data, received, item.sender))

    def _on_datagram_time(self, header: Any) -> None:
        item = self._source.receive(_LOCKSTEP_WAIT)
        if not isinstance(item, Arrival):
            raise InputError(
                "Its datagram did not arrive. Give the replay and the bridge one port."
            )
        received = header.stamp.sec * NANOSECONDS + header.stamp.nanosec
        self._publish(self._tracker.process(item.data, received, item.sender))

    def _publish(self, samples: list[PoseSample]) -> None:
        for sample in samples:
            if sample.child not in self._poses:
                topic = frame_topic(sample.child)
                self._poses[sample.child] = self.output("geometry_msgs/msg/PoseStamped", topic)
            self._poses[sample.child].publish(ENCODER.pose(sample))
        if samples and self._tf is not None:
            self._tf.send(*samples)

    def _watch(self) -> None:
        silent = time.monotonic() - self._heard
        if silent > _WAIT:
            self._publish(self._tracker.flush(self.now()))
        if silent > self.node_settings.silence_timeout:
            self.notices.advise("vicon silent", self._silence())

    def _silence(self) -> str:
        seconds, listen = self.node_settings.silence_timeout, self._settings.listen
        if not isinstance(self._source, DataStream):
            return (
                f"No datagram on {listen.bind_address}:{listen.port} for {seconds:g} s. In "
                "Tracker, enable the UDP object stream with this machine's address and this port, "
                "and go live. Check the firewall, or set vicon.hostname to use DataStream."
            )
        cause = f" motioncapture says: {self._source.error}." if self._source.error else ""
        return (
            f"No frame from DataStream at {self._settings.hostname} for {seconds:g} s.{cause} "
            "Check vicon.hostname, that Tracker is live, and that its firewall lets TCP port 801 "
            "through. The bridge keeps trying."
        )


def main() -> None:
    """The executable."""
    run_node(ViconBridgeNode)


if __name__ == "__main__":
    main()
