"""Samples as rosbags' messages, and those as an MCAP file with its metadata."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray
from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from lie_observers import samples
from lie_observers.messages.encode import Encoder, pose_sample

Writable = samples.Sample | samples.AttitudeEstimate | samples.PoseEstimate

_VERSION: Final = 8  # the newest whose QoS Humble reads
_RESTART = samples.NANOSECONDS  # a topic's stamps going back by more is a clock that restarted
_NEVER = interfaces.QosTime(0, 0)
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    1,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    _NEVER,
    _NEVER,
    interfaces.QosLiveliness.AUTOMATIC,
    _NEVER,
    False,
)


def write_messages(
    path: Path, messages: Iterable[tuple[str, Writable]], bgra: bool, world_frame: str
) -> None:
    """Write the bag as the new folder `path`."""
    encoder = _BagEncoder(bgra, world_frame)
    connections: dict[tuple[str, str], Any] = {}
    latest: dict[str, int] = {}
    offset = 0
    with Writer(path, version=_VERSION, storage_plugin=StoragePlugin.MCAP) as writer:
        for name, sample in messages:
            topic = "/" + name.lstrip("/")
            message = encoder.message(topic, sample)
            key = (topic, message.__msgtype__)
            if key not in connections:
                qos = [_LATCHED] if isinstance(sample, samples.TransformSample) else []
                connections[key] = writer.add_connection(
                    *key, typestore=encoder.store, offered_qos_profiles=qos
                )
            # A player sorts by this time, so it goes on where the stamps start again.
            if sample.stamp + offset < latest.get(topic, 0) - _RESTART:
                offset = max(latest.values(), default=0) + 1 - sample.stamp
            time = latest[topic] = max(int(sample.stamp) + offset, 0)
            writer.write(connections[key], time, encoder.store.serialize_cdr(message, key[1]))


class _BagEncoder:
    """Samples as messages in rosbags' classes. It is the `MessageTypes` of its own encoder."""

    def __init__(self, bgra: bool, world_frame: str) -> None:
        self.store = get_typestore(Stores.ROS2_HUMBLE)
        self._encoder = Encoder(self)
        self._bgra, self._world_frame = bgra, world_frame
        self._static: dict[str, samples.TransformSample] = {}

    def new(self, type_name: str) -> Any:
        _, fields = self.store.fielddefs[type_name]
        return self.store.types[type_name](*(self._default(*kind) for _, kind in fields))

    def sequence(self, values: NDArray[Any]) -> Any:
        return values

    def message(self, topic: str, sample: Writable) -> Any:
        encoder = self._encoder
        match sample:
            case samples.ImuSample():
                return encoder.imu(sample)
            case samples.MagSample():
                return encoder.mag(sample)
            case samples.DirectionSample():
                return encoder.vector(sample.stamp, sample.direction, sample.frame)
            case samples.TwistSample():
                return encoder.twist(sample)
            case samples.VelocitySample():
                return encoder.velocity(sample)
            case samples.CameraSample():
                return encoder.camera(sample)
            case samples.ImageSample():
                return encoder.image(sample, self._bgra)
            case samples.DepthSample():
                return encoder.depth(sample)
            case samples.CloudSample():
                return encoder.cloud(sample)
            case samples.RelativeVectors():
                return encoder.relative_vectors(sample)
            case samples.TransformSample():
                # A late subscriber gets only the last message, so each holds all so far.
                self._static[sample.child] = sample
                return encoder.tf(self._static.values())
        pose = self._pose(sample)
        if topic == "/tf":
            return encoder.tf([pose])
        if isinstance(sample, samples.PoseEstimate):
            return encoder.odometry(pose, sample.twist, np.zeros(6), np.zeros(6))
        return encoder.pose(pose)

    def _pose(
        self, sample: samples.PoseSample | samples.AttitudeEstimate | samples.PoseEstimate
    ) -> samples.PoseSample:
        if isinstance(sample, samples.PoseSample):
            return sample
        frames = (self._world_frame, sample.frame or "base_link")
        if isinstance(sample, samples.PoseEstimate):
            return pose_sample(sample.stamp, sample.world_from_body, *frames)
        return samples.PoseSample(sample.stamp, np.zeros(3), sample.quaternion, *frames)

    def _default(self, node: interfaces.Nodetype, detail: Any) -> Any:
        if node == interfaces.Nodetype.NAME:
            return self.new(detail)
        if node == interfaces.Nodetype.BASE:
            return "" if detail[0] == "string" else 0
        (item_node, item), length = detail
        if item_node == interfaces.Nodetype.NAME:
            return []
        return np.zeros(length if node == interfaces.Nodetype.ARRAY else 0, item[0])
