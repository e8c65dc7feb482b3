"""Bags in every container and state give the same samples, or those that are whole."""

import gc
import shutil
import sqlite3
import struct
import tracemalloc
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from recordings.bag_files import FIELD, IMU, STAMPS, START, bag, records, rewritten
from recordings.motion import GYRO, assert_is_the_motion, read

from lie_observers.errors import InputError
from lie_observers.recordings.bags.storage.container import ZSTD_MAGIC
from lie_observers.recordings.bags.storage.files import MCAP_MAGIC
from lie_observers.recordings.opening import open_recording
from lie_observers.samples import CameraSample, DepthSample, ImageSample, ImuSample, MagSample

CONTAINERS = ["ros1", "sqlite3", "mcap"]


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    return records(bag(tmp_path_factory.mktemp("source"), {"a/imu": IMU, "a/field": FIELD}))


def assert_is_a_start(found, least):
    assert least <= len(found.imu) < len(IMU)
    assert [sample.stamp for sample in found.imu] == STAMPS[: len(found.imu)]
    np.testing.assert_array_equal(found.gyro, GYRO[: len(found.imu)])
    (warning,) = found.warnings
    assert "cut short" in warning


@pytest.mark.parametrize(
    ("container", "compression"),
    [("ros1", kind) for kind in ("", "bz2", "lz4")]
    + [("sqlite3", kind) for kind in ("", "file", "message")]
    + [("mcap", kind) for kind in ("", "file", "message", "storage")],
)
def test_every_container_and_compression(tmp_path, messages, container, compression):
    file = rewritten(tmp_path / "run", messages, container, compression)
    alone = shutil.copy(file, tmp_path / f"no metadata #1?{''.join(file.suffixes)}")
    for path in (file if container == "ros1" else file.parent, alone):
        found = read(path)
        assert_is_the_motion(found, has_mag=True)
        assert not found.notices


@pytest.mark.parametrize("container", CONTAINERS)
def test_parts_are_joined_by_time_and_not_by_name(tmp_path, messages, container):
    (tmp_path / "split").mkdir()
    for number, start in ((9, 0), (10, 200), (11, 400)):
        file = rewritten(tmp_path / f"run_{number}", messages[start : start + 200], container)
        shutil.move(file, tmp_path / "split")
    assert_is_the_motion(read(tmp_path / "split"), has_mag=True)
    assert_is_the_motion(read(*sorted((tmp_path / "split").iterdir())), has_mag=True)


def test_a_lost_or_empty_part_is_named(tmp_path, messages):
    folder = rewritten(tmp_path / "run", messages, "sqlite3").parent
    (folder / "run_1.db3").touch()
    (folder / "metadata.yaml").write_text(
        "rosbag2_bagfile_information:\n  relative_file_paths: [run.db3, run_1.db3, run_2.db3]\n"
    )
    found = read(folder)
    assert_is_the_motion(found, has_mag=True)
    assert found.says("run_1.db3 is empty")
    assert found.says("lacks run_2.db3")


@pytest.mark.parametrize("tail", [b"", bytes(70_000)], ids=["cut", "zeros"])
@pytest.mark.parametrize(
    ("container", "compression"), [*((name, "") for name in CONTAINERS), ("ros1", "lz4")]
)
def test_a_bag_cut_short_gives_what_is_whole(tmp_path, messages, container, compression, tail):
    file = rewritten(tmp_path / "run", messages, container, compression)
    data = file.read_bytes()
    file.write_bytes(data[: len(data) * 7 // 10 // 4096 * 4096] + tail)
    assert_is_a_start(read(file), least=len(IMU) // 2)


def test_the_chunk_that_a_ros1_recorder_had_open_is_read(tmp_path, messages):
    file = rewritten(tmp_path / "run", messages[:40], "ros1")
    data = bytearray(file.read_bytes())
    chunk = 13 + 4096
    size_at = chunk + 4 + struct.unpack_from("<I", data, chunk)[0]
    end = size_at + 4 + struct.unpack_from("<I", data, size_at)[0]
    for at, length in (
        (data.index(b"index_pos=") + 10, 8),
        (data.index(b"size=", chunk) + 5, 4),
        (size_at, 4),
    ):
        data[at : at + length] = bytes(length)
    (tmp_path / "run.bag.active").write_bytes(data[:end])
    assert_is_a_start(read(tmp_path / "run.bag.active"), least=20)


def test_long_rows_of_a_database_cut_short_are_put_together(tmp_path):
    images = np.random.default_rng(0).integers(0, 255, (12, 90, 120), np.uint8)
    topics = {
        "image": [ImageSample(t, pixels) for t, pixels in zip(STAMPS, images, strict=False)],
        "depth": [DepthSample(t, np.ones((2, 2), np.float32)) for t in STAMPS[:12]],
        "camera_info": [CameraSample(START, 120, 90, np.eye(3))],
    }
    file = rewritten(tmp_path / "run", records(bag(tmp_path, topics)), "sqlite3")
    file.write_bytes(file.read_bytes()[:-30_000])
    found = [sample.pixels for sample in read(file).recording.samples(["image"])]
    assert len(found) >= 8
    np.testing.assert_array_equal(found, images[: len(found)])


def test_rows_that_are_still_in_the_write_ahead_log_are_read(tmp_path, messages):
    file = rewritten(tmp_path / "run", messages[:100], "sqlite3")
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        ids = dict(database.execute("SELECT name, id FROM topics"))
        rows = [(ids[topic], time, data) for topic, _, time, data in messages[100:]]
        database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", rows)
        database.commit()
        copy = shutil.copytree(file.parent, tmp_path / "after the power loss")
    before = {path: path.read_bytes() for path in copy.iterdir()}
    assert_is_the_motion(read(copy), has_mag=True)
    assert {path: path.read_bytes() for path in copy.iterdir()} == before


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path, messages):
    file = rewritten(tmp_path / "run", messages, "ros1", "bz2")
    data = bytearray(file.read_bytes())
    data[data.index(b"BZh", len(data) // 3) + 200] ^= 0xFF
    file.write_bytes(data)
    found = read(file)
    assert len(IMU) - 60 < len(found.imu) < len(IMU)
    assert found.imu[-1].stamp == STAMPS[-1]
    assert found.says("is damaged")


def test_a_corrupt_mcap_chunk_does_not_cost_the_small_chunks_after_it(tmp_path, messages):
    filler = [("/filler", "std_msgs/msg/String", t, bytes(1 << 20)) for t in STAMPS[50::50]]
    written = sorted(messages + filler, key=lambda message: message[2])
    file = rewritten(tmp_path / "run", written, "mcap", "storage")
    data = bytearray(file.read_bytes())
    data[data.index(ZSTD_MAGIC, data.index(ZSTD_MAGIC) + 1)] ^= 0xFF  # of the second chunk
    file.write_bytes(data)
    found = read(file)
    assert [sample.stamp for sample in found.imu] == STAMPS[:51] + STAMPS[101:]
    assert found.says("is damaged")


def test_reading_goes_on_where_rosbags_stops_at_a_damaged_chunk(tmp_path, messages):
    filler = [("/filler", "std_msgs/msg/String", t, bytes(1 << 20)) for t in STAMPS[50::50]]
    file = rewritten(tmp_path / "run", sorted(messages + filler, key=lambda m: m[2]), "mcap")
    data = bytearray(file.read_bytes())
    at = data.index(messages[251][3]) - 31  # the opcode and length of that message's record
    data[at + 1 : at + 9] = b"\x7f" * 8
    file.write_bytes(data)
    found = read(file)
    stamps = [sample.stamp for sample in found.imu]
    assert stamps == sorted(set(stamps))
    assert {*STAMPS[:100], *STAMPS[151:]} <= set(stamps) < set(STAMPS)
    assert found.says("is damaged")


@pytest.mark.parametrize("profile", ["ros2", ""])
def test_an_mcap_file_without_an_index_may_be_out_of_order(tmp_path, messages, profile):
    def record(opcode, head, *texts, tail=b""):
        body = head + b"".join(struct.pack("<I", len(text)) + text.encode() for text in texts)
        return struct.pack("<BQ", opcode, len(body + tail)) + body + tail

    imu = [message for message in messages if message[0] == "/a/imu"]
    imu[10], imu[20] = imu[20], imu[10]
    parts = [
        record(1, b"", profile, ""),
        record(3, struct.pack("<H", 1), "sensor_msgs/msg/Imu", "ros2msg", ""),
        record(4, struct.pack("<HH", 1, 1), "/imu", "cdr", ""),
        *(record(5, struct.pack("<HIQQ", 1, 0, time, time), tail=data) for *_, time, data in imu),
        record(15, bytes(4)),
        record(2, bytes(20)),
    ]
    (tmp_path / "run.mcap").write_bytes(b"".join([MCAP_MAGIC, *parts, MCAP_MAGIC]))
    found = read(tmp_path / "run.mcap")
    assert_is_the_motion(found, has_mag=False)
    assert not found.notices


def test_an_intact_database_that_rosbags_refuses_is_read_in_full(tmp_path, messages):
    file = rewritten(tmp_path / "run", messages, "sqlite3")
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE message_definitions SET encoding = 'unknown'")
    found = read(file)
    assert_is_the_motion(found, has_mag=True)
    assert not found.notices


def test_a_bag_of_more_parts_than_stay_open(tmp_path, messages):
    parts = [
        rewritten(tmp_path / f"run_{start}", messages[start : start + 15], "mcap")
        for start in range(0, len(messages), 15)
    ]
    assert_is_the_motion(read(*parts), has_mag=True)


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_bag_written_topic_by_topic_comes_in_time_order(tmp_path, messages, container):
    file = rewritten(tmp_path / "run", sorted(messages), container)
    samples = list(open_recording([file]).samples())
    assert [type(sample) for sample in samples] == [MagSample, ImuSample] * len(IMU)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"#ROSRECORD V1.2\n", "rosbag fix"),
        (b"SQLite format 3\x00" + bytes(200), "cannot be read as a bag"),
    ],
)
def test_what_is_no_bag_is_named(tmp_path, content, cause):
    (tmp_path / "run.bag").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "run.bag")


@pytest.mark.parametrize("container", ["ros1", "sqlite3"])
def test_memory_does_not_grow_with_the_bag(tmp_path, messages, container):
    def peak(repeats):
        longer = [
            (topic, kind, time + 3 * 10**9 * repeat, data)
            for repeat in range(repeats)
            for topic, kind, time, data in messages
        ]
        file = rewritten(tmp_path / f"run{repeats}", longer, container)
        open_recording([file])  # the type stores are built once
        gc.collect()
        tracemalloc.start()
        count = sum(1 for _ in open_recording([file]).samples())
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert count == len(longer)
        return most

    # Keeping as little as one number for each message would take 32 bytes.
    # The shorter bag is long enough to fill the window in which stamps are checked.
    assert peak(12) - peak(3) < 16 * 9 * len(messages)


def test_zero_stamps_give_way_to_the_time_of_receipt(tmp_path):
    unstamped = records(bag(tmp_path, {"imu": [replace(sample, stamp=0) for sample in IMU]}))
    received = [(*r[:2], time, r[3]) for r, time in zip(unstamped, STAMPS, strict=True)]
    found = read(rewritten(tmp_path / "run", received, "mcap"))
    assert [sample.stamp for sample in found.imu] == STAMPS
    assert found.says("stamps on /imu are zero")


def test_a_topic_that_is_received_late_is_put_at_its_stamp(tmp_path, messages):
    late = [(t, kind, time + 10**8 * (t == "/a/field"), data) for t, kind, time, data in messages]
    samples = list(open_recording([rewritten(tmp_path / "run", late, "mcap")]).samples())
    assert [type(sample) for sample in samples] == [MagSample, ImuSample] * len(IMU)


def test_a_topic_on_another_clock_is_moved_onto_the_imus(tmp_path):
    booted = [replace(sample, stamp=sample.stamp - START + 10**9) for sample in FIELD]
    written = records(bag(tmp_path, {"imu": IMU, "mag": booted}))
    received = [(*r[:2], r[2] if r[0] == "/imu" else r[2] + START - 10**9, r[3]) for r in written]
    found = read(rewritten(tmp_path / "run", received, "mcap"))
    assert [sample.stamp for sample in found.mag] == STAMPS
    assert found.says("another clock")
