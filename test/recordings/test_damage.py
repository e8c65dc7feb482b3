"""Arbitrary and damaged input gives samples or our own error, and never another exception."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings.bag_files import FIELD, IMU, START, bag, poses, records, rewritten
from recordings.test_bag_topics import info, static_tf
from recordings.test_log_headers import WITH_MAG, WITHOUT_MAG
from recordings.test_trajectories import FILES

from lie_observers.errors import InputError
from lie_observers.frames import FrameSettings
from lie_observers.imu_units import ImuUnits
from lie_observers.notices import Notices
from lie_observers.recordings.health import examine
from lie_observers.recordings.opening import open_recording, read_trajectory
from lie_observers.samples import DepthSample, ImageSample, ImuSample

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

EXAMPLES = int(os.environ.get("LIE_OBSERVERS_EXAMPLES", "60"))
TEXTS = [
    "\n".join(text.splitlines()[:16]).encode()
    for text in (*WITH_MAG.values(), *WITHOUT_MAG.values(), *FILES.values())
    if isinstance(text, str)
]
PIECES = b',;\t "#:-.e0()[]\n'
WORDS = [
    b"nan",
    b"1e999",
    b"1e-999",
    b"9" * 40,
    b"-1",
    b"\n\n",
    b"x",
    b"99:99",
    b"time",
    b"0",
    b"\xb2",
    "٣".encode(),
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 9999),
        st.sampled_from([0, 0, 1, 1, 4, 9, 60, 10**6]),
        st.sampled_from([bytes([piece]) for piece in PIECES] + WORDS) | st.binary(max_size=8),
    ),
    min_size=1,
    max_size=6,
)


def edited(data, edits, keep_length=False):
    for position, length, new in edits:
        at = (position * 7919 % 10_000) * len(data) // 10_000
        data = data[:at] + new + data[at + (len(new) if keep_length and length < 99 else length) :]
    return data


def assert_is_read_or_refused(path):
    def as_recording():
        recording = open_recording([path], notices=notices)
        examine(recording, FrameSettings(), ImuUnits(), notices)
        imu = [sample for sample in recording.samples(["imu"]) if isinstance(sample, ImuSample)]
        return all(type(sample.stamp) is int and sample.gyro.shape == (3,) for sample in imu)

    def as_trajectory():
        found = read_trajectory(path, notices=notices)
        count = len(found.stamps)
        shapes = (found.stamps.dtype, found.positions.shape, found.quaternions.shape)
        return shapes == (np.int64, (count, 3), (count, 4))

    notices = Notices(lambda _: None)
    for attempt in (as_recording, as_trajectory):
        try:
            is_valid = attempt()
        except InputError as error:
            is_valid = len(str(error).split()) > 5
        assert is_valid


@settings(max_examples=3 * EXAMPLES)
@given(st.sampled_from(TEXTS), EDITS)
def test_damaged_text(tmp_path_factory, text, edits):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(edited(text, edits))
    assert_is_read_or_refused(path)


@pytest.mark.parametrize("stamp", ["1e9991700000000000000000", "1e-9991700000000000000000"])
def test_a_stamp_with_an_absurd_exponent_is_no_crash(tmp_path, stamp):
    rows = [f"{t},0,0,0,0,0,9.8" for t in (stamp, *range(20))]
    (tmp_path / "imu.csv").write_text("\n".join(["t,gx,gy,gz,ax,ay,az", *rows]))
    assert_is_read_or_refused(tmp_path / "imu.csv")


CELLS = st.sampled_from(
    ["0", "1", "-1", "0.5", "1e99", "1e-99", "", "nan", "12:00:00", "x", "1e18"]
)
HEADERS = ["", "t,gx,gy,gz,ax,ay,az,n", "t,x,y,z,qx,qy,qz,qw", "frame,sub frame,rx,ry,rz,tx,ty,tz"]


@settings(max_examples=2 * EXAMPLES)
@given(
    st.sampled_from(["", "# 100 Hz\n", "rate: 0\n"]),
    st.sampled_from(HEADERS),
    st.lists(st.lists(CELLS, min_size=7, max_size=8), max_size=14),
)
def test_arbitrary_tables(tmp_path_factory, preamble, header, rows):
    path = tmp_path_factory.getbasetemp() / "arbitrary.csv"
    path.write_text(preamble + "\n".join([header, *map(",".join, rows)]))
    assert_is_read_or_refused(path)


@settings(max_examples=EXAMPLES)
@given(st.sampled_from([b"", b"#ROSBAG V2.0\n", b"\x89MCAP0\r\n", b"PK\x03\x04"]), st.binary())
def test_arbitrary_bytes(tmp_path_factory, magic, data):
    path = tmp_path_factory.getbasetemp() / "arbitrary"
    path.write_bytes(magic + data)
    assert_is_read_or_refused(path)


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    topics = {"i": IMU[:8], "m": FIELD[:8], "vicon/a": poses("world")[:8]}
    plain = records(bag(folder, topics))
    small = {
        "c/image": [ImageSample(START, np.zeros((4, 4), np.uint8), frame="color")],
        "c/info": info("color"),
        "d/depth": [DepthSample(START, np.ones((4, 4), np.float32), "depth")],
        "d/info": info("depth"),
    }
    full = records(bag(folder, topics | small | {"tf_static": [static_tf("color", "depth")]}))
    kinds = [
        (plain, "ros1", ""),
        (plain, "ros1", "lz4"),
        (full, "sqlite3", ""),
        (full, "mcap", ""),
        (full, "mcap", "storage"),
    ]
    return [rewritten(folder / f"b{at}", *kind).read_bytes() for at, kind in enumerate(kinds)]


@settings(max_examples=2 * EXAMPLES)
@given(st.integers(0, 4), EDITS)
def test_damaged_bags(tmp_path_factory, bags, which, edits):
    path = tmp_path_factory.getbasetemp() / "damaged.bag"
    path.write_bytes(edited(bags[which], edits, keep_length=True))
    assert_is_read_or_refused(path)
