"""Arbitrary and damaged input gives samples or our own error, and never another exception."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings import camera_files, flight_logs
from recordings.bag_files import FIELD, IMU, START, bag, poses, records, rewritten
from recordings.motion import saved
from recordings.test_bag_topics import info, static_tf
from recordings.test_cameras import LISTS
from recordings.test_log_headers import WITH_MAG, WITHOUT_MAG
from recordings.test_trajectories import FILES
from recordings.test_truths import POSITIONS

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


FEW = flight_logs.MICROS[:6]
ARDUPILOT = flight_logs.ardupilot(micros=FEW)
LOGS = {
    "log.ulg": flight_logs.ulog(flight_logs.PX4 | flight_logs.MOCAP, FEW),
    "1.bin": flight_logs.dataflash(*ARDUPILOT),
    "1.log": flight_logs.dataflash_text(*ARDUPILOT).encode(),
    **{f"{at}.csv": text[:900].encode() for at, text in enumerate(POSITIONS.values())},
}


@pytest.mark.parametrize("names", [*([name] for name in [*LOGS][:3]), [*LOGS][3:]], ids=str)
@settings(max_examples=2 * EXAMPLES)
@given(data=st.data(), edits=EDITS, keep_length=st.booleans())
def test_damaged_logs(autopilot, tmp_path_factory, names, data, edits, keep_length):
    name = data.draw(st.sampled_from(names))
    content = edited(LOGS[name], edits, keep_length)
    assert_is_read_or_refused(saved(tmp_path_factory.getbasetemp(), content, name))


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """By kind, each folder with the content of the files that are to be damaged."""
    times = {"times.txt": LISTS["exponents"]}
    rows = "".join(f"1 0 0 {n} 0 1 0 0 0 0 1 0\n" for n in range(camera_files.COUNT))
    kinds = {kind: files | times for kind, files in camera_files.calibrations().items()}
    kinds["kitti"] = times | {"calib.txt": camera_files.kitti_calib(), "poses.txt": rows}
    kinds |= {name: kinds["zed"] | {"times.txt": LISTS[name]} for name in ("names", "dates")}
    found = {}
    for kind, files in kinds.items():
        folder = tmp_path_factory.mktemp("camera")
        camera_files.stereo_folder(folder, {}, "image_0/{}.png", "image_1/{}.png")
        found[kind] = folder, {name: text.encode() for name, text in files.items()}
    video = camera_files.write_video(
        tmp_path_factory.mktemp("a") / "a.avi", camera_files.side_by_side()
    )
    found["video"] = (
        saved(video.parent, camera_files.calibrations()["zed"]),
        {"a.avi": video.read_bytes()},
    )
    topics = flight_logs.ulog2csv(flight_logs.PX4).items()
    found["ulog2csv"] = tmp_path_factory.mktemp("a"), {n: t[:600].encode() for n, t in topics}
    return found


@pytest.mark.parametrize(
    "kind", ["ros", "kalibr", "zed", "kitti", "names", "dates", "video", "ulog2csv"]
)
@settings(max_examples=EXAMPLES // 2)
@given(data=st.data(), edits=EDITS)
def test_damaged_folders(folders, kind, data, edits):
    folder, files = folders[kind]
    name = data.draw(st.sampled_from(sorted(files)))
    damaged = edited(files[name], edits, keep_length=kind == "video")
    assert_is_read_or_refused(saved(folder, files | {name: damaged}))
