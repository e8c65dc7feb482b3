"""Bags in every container, written by rosbags from what `write_bag` makes of some samples."""

from dataclasses import replace

import numpy as np
from recordings.motion import ACCEL, GYRO, MAG, POSITION, ROTATION, ticks
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from lie_observers.recordings.bag_writer import write_bag
from lie_observers.samples import ImuSample, MagSample, PoseSample

START = 1_700_000_000 * 10**9
STAMPS = ticks(1e9, START).tolist()
IMU = [ImuSample(*row, "imu_link") for row in zip(STAMPS, GYRO, ACCEL, strict=True)]
FIELD = [MagSample(*row, "imu_link") for row in zip(STAMPS, MAG, strict=True)]
POSES = [PoseSample(*row) for row in zip(STAMPS, POSITION, ROTATION.as_quat(), strict=True)]
ROS2 = get_typestore(Stores.ROS2_HUMBLE)


def poses(frame, child="", level=False):
    flat = {"position": np.array([1.0, 2, 0]), "quaternion": np.array([0, 0, 0.6, 0.8])}
    return [replace(pose, frame=frame, child=child, **(flat if level else {})) for pose in POSES]


def bag(folder, topics):
    """A bag of the samples in `topics`, by name."""
    pairs = [(topic, sample) for topic, samples in topics.items() for sample in samples]
    write_bag(folder / "bag", sorted(pairs, key=lambda pair: pair[1].stamp))
    return folder / "bag"


def records(path):
    """Topic, type, time and bytes of each message."""
    with AnyReader([path]) as reader:
        return [(c.topic, c.msgtype, time, bytes(data)) for c, time, data in reader.messages()]


def rewritten(path, messages, container, compression="", store=ROS2):
    """Write records as ros1, sqlite3 or mcap, and give the file that holds them."""
    if container == "ros1":
        path = path.with_suffix(".bag")
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 20_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
        described_by = get_typestore(Stores.ROS1_NOETIC)
    else:
        plugin = rosbag2.StoragePlugin[container.upper()]
        writer, described_by = rosbag2.Writer(path, version=8, storage_plugin=plugin), store
        if compression:
            mode = rosbag2.CompressionMode[compression.upper()]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for topic, kind, time, data in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=described_by)
            data = store.cdr_to_ros1(data, kind) if container == "ros1" else data
            writer.write(connections[topic], time, data)
    return path if path.is_file() else next(p for p in path.glob("[!.]*") if p.suffix != ".yaml")
