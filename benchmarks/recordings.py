"""The tables of docs/benchmarks/recordings.md: `python -m benchmarks.recordings [--salvage]`."""

import argparse
import contextlib
import io
import multiprocessing
import random
import re
import struct
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from benchmarks import tables
from lie_observers.cli.main import main
from lie_observers.recordings.bag_writer import write_bag
from lie_observers.recordings.bags.bag import Bag
from lie_observers.recordings.opening import open_recording
from lie_observers.samples import CameraSample, DepthSample, ImageSample, ImuSample, MagSample

RATE = 200
ROUNDS = 3  # of each length, as a shared machine's speed changes from one minute to the next
START = 1_700_000_000 * 10**9
STORE = get_typestore(Stores.ROS2_HUMBLE)


def motion(seconds):
    """Stamps, gyro, accelerometer and magnetometer of a body that keeps rotating."""

    def attitude(t):
        return Rotation.from_rotvec(np.sin(np.outer(t, [0.7, 1.3, 0.9])))

    t = np.arange(round(seconds * RATE)) / RATE
    gyro = (attitude(t - 1 / RATE).inv() * attitude(t)).as_rotvec() * RATE
    seen = (attitude(t).inv().apply(vector) for vector in ([0, 0, 9.81], [0, 20, -40]))
    return START + np.arange(len(t)) * (10**9 // RATE), gyro, *seen


def inertial(seconds):
    for row, (stamp, gyro, accel, mag) in enumerate(zip(*motion(seconds), strict=True)):
        if row % 4 == 0:
            yield "imu/mag", MagSample(int(stamp), mag, "imu")
        yield "imu/data_raw", ImuSample(int(stamp), gyro, accel, "imu")


def camera(seconds):
    yield "camera_info", CameraSample(START, 320, 180, np.diag([200.0, 200, 1]))
    for frame in range(round(seconds * 1.5)):  # a tenth as long, at 15 Hz
        stamp = START + frame * 10**9 // 15
        yield "depth", DepthSample(stamp, np.ones((180, 320), np.float32))
        yield "image", ImageSample(stamp, np.zeros((180, 320), np.uint8))


def converted(source, container):
    path = source.with_name(f"{source.name}_{container}")
    if container == "ros1":
        path = path.with_suffix(".bag")
        writer, store = rosbag1.Writer(path), get_typestore(Stores.ROS1_NOETIC)
    elif container == "sqlite3":
        writer, store = rosbag2.Writer(path, version=8), STORE
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
        writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
        store = STORE
    with AnyReader([source]) as reader, writer:
        made = {
            each.id: writer.add_connection(each.topic, each.msgtype, typestore=store)
            for each in reader.connections
        }
        for each, stamp, data in reader.messages():
            encoded = STORE.cdr_to_ros1(data, each.msgtype) if container == "ros1" else data
            writer.write(made[each.id], stamp, encoded)
    return path


def read(path):
    for _ in open_recording([path]).samples():
        pass


def run(path):
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        if main(["run", str(path), "--out", out]):
            raise RuntimeError(f"run failed on {path}")


def rosbags_alone(path):
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)


def numpy_alone(path):
    np.loadtxt(path, delimiter=",", skiprows=1)


def measure(job, tiny, path, repeats):
    """CPU seconds, once a tiny input has paid for the imports, and the process's peak in MB."""
    with contextlib.redirect_stderr(io.StringIO()):
        job(tiny)
        start = time.process_time()
        job(path)
        peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
        for _ in range(repeats - 1):
            job(path)
    return (time.process_time() - start) / repeats, int(peak) / 1000


def compare(label, job, paths):
    figures = []
    for path, repeats in ROUNDS * list(zip(paths[1:], (5, 1), strict=True)):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            figures.append(pool.apply(measure, (job, paths[0], path, repeats)))
    (cpu, peak), (long_cpu, long_peak) = min(figures[::2]), min(figures[1::2])
    times = f"{cpu:.2f}", f"{long_cpu:.2f}", f"{long_cpu / cpu:.1f}"
    tables.row(*label, *times, f"{peak:.0f}", f"{long_peak:.0f}")


def benchmark(folder, seconds):
    lengths = (2, seconds, 10 * seconds)
    mcaps, cameras, logs = (
        [folder / f"{name}{length:.0f}{suffix}" for length in lengths]
        for name, suffix in (("imu", ""), ("camera", ""), ("log", ".csv"))
    )
    for length, mcap, images, log in zip(lengths, mcaps, cameras, logs, strict=True):
        write_bag(mcap, inertial(length))
        write_bag(images, camera(length))
        stamps, *values = motion(length)
        rows = np.column_stack([(stamps - START) / 1e9, *values])
        np.savetxt(log, rows, "%.6f", ",", header="t,gx,gy,gz,ax,ay,az,mx,my,mz", comments="")
    bags = {"MCAP": mcaps, "MCAP, camera": cameras}
    for name, container in (("sqlite3", "sqlite3"), ("ROS 1", "ros1")):
        bags[name] = [converted(path, container) for path in mcaps]

    tables.header("Input", "Job", "CPU (s)", "Tenfold", "Ratio", "Peak (MB)", "Tenfold")
    for name, paths in bags.items():
        compare((name, "reading"), read, paths)
        compare((name, "rosbags alone"), rosbags_alone, paths)
    compare(("MCAP", "`run`"), run, mcaps)
    compare(("CSV", "reading"), read, logs)
    compare(("CSV", "`numpy.loadtxt`"), numpy_alone, logs)


def by_this_package(path):
    bag = Bag([path], tables.quiet())
    return ((stamp, data) for stamp, _, data in bag.messages(bag.counts))


def by_rosbags(path):
    with contextlib.suppress(Exception), rosbag1.Reader(path) as reader:
        yield from ((stamp, data) for _, stamp, data in reader.messages())


def by_mcap(path):
    """The `mcap` package at its best: chunk by chunk, going on past one that it cannot read."""
    from mcap.records import Chunk, Message
    from mcap.stream_reader import StreamReader, breakup_chunk

    channels = set()
    with path.open("rb") as file, contextlib.suppress(Exception):
        for record in StreamReader(file, emit_chunks=True, record_size_limit=1 << 30).records:
            with contextlib.suppress(Exception):
                for each in breakup_chunk(record, True) if isinstance(record, Chunk) else [record]:
                    if hasattr(each, "topic"):
                        channels.add(each.id)
                    elif isinstance(each, Message) and each.channel_id in channels:
                        yield each.log_time, each.data


def recovered(reader, path, overwrite):
    """The mean share of messages that come back unchanged, over 20 positions of damage."""
    data, written, rng = path.read_bytes(), set(reader(path)), random.Random(0)
    damaged, count = path.with_name("damaged"), 0
    for at in (len(data) * (2 * step + 1) // 40 for step in range(20)):
        damaged.write_bytes(data[:at] + (rng.randbytes(512) + data[at + 512 :]) * overwrite)
        count += len(written.intersection(reader(damaged)))
    return count / 20 / len(written)


def cost(reader, path):
    """CPU seconds to give all messages, and the peak of Python's allocations in MB."""
    times = []
    for _ in range(ROUNDS):
        start = time.process_time()
        sum(1 for _ in reader(path))
        times.append(time.process_time() - start)
    tracemalloc.start()
    sum(1 for _ in reader(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{min(times):.2f}", f"{peak / 1e6:.0f}"


def salvage(folder, seconds):
    write_bag(folder / "imu", inertial(seconds))
    plain, zstd = (
        next(bag.glob("*.mcap")) for bag in (folder / "imu", converted(folder / "imu", "zstd"))
    )
    ros1 = converted(folder / "imu", "ros1")
    tables.header("Input", "Reader", "Truncated", "Corrupt", "CPU (s)", "Peak (MB)")
    for name, path, library, other in (
        ("ROS 1", ros1, "rosbags", by_rosbags),
        ("MCAP", plain, "`mcap`", by_mcap),
        ("MCAP, zstd", zstd, "`mcap`", by_mcap),
    ):
        timed = path.with_name("timed")  # without its last bytes, an MCAP file is salvaged
        timed.write_bytes(path.read_bytes()[: None if path == ros1 else -64])
        for label, reader in (("ours", by_this_package), (library, other)):
            shares = (f"{recovered(reader, path, overwrite):.0%}" for overwrite in (False, True))
            tables.row(name, label, *shares, *cost(reader, timed))
    frame = bytes.fromhex("28b52ffd0000010000")  # an empty zstd frame that declares no size
    chunk = struct.pack("<QQQII4sQ", 0, 0, 3 * 10**9, 0, 4, b"zstd", len(frame)) + frame
    timed.write_bytes(b"\x89MCAP0\r\n" + struct.pack("<BQ", 6, len(chunk)) + chunk)
    for label, reader in (("ours", by_this_package), ("`mcap`", by_mcap)):
        tables.row("a chunk that declares 3 GB", label, "", "", *cost(reader, timed))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of the shorter recording")
    parser.add_argument("--salvage", action="store_true", help="damaged bags; needs `mcap`")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (salvage if args.salvage else benchmark)(Path(scratch), args.seconds)
