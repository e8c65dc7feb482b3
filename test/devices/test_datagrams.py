import struct
from contextlib import closing

import numpy as np
import pytest
from devices.tracker_bytes import datagram, free_port
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from lie_observers.devices.vicon.datagram import parse_datagram
from lie_observers.devices.vicon.names import object_topic
from lie_observers.devices.vicon.settings import ListenSettings, ViconSettings
from lie_observers.devices.vicon.simulator import TrackerSimulator
from lie_observers.devices.vicon.tracker import TrackerStream
from lie_observers.devices.vicon.udp import TrackerSocket
from lie_observers.errors import InputError
from lie_observers.notices import Notices

ROTATIONS = {
    "euler_xyz": lambda angles: Rotation.from_euler("XYZ", angles),
    "euler_zyx": lambda angles: Rotation.from_euler("ZYX", angles[::-1]),
    "helical": Rotation.from_rotvec,
}
GOOD = datagram(7, [("a", (1, 2, 3), (0.1, 0.2, 0.3)), ("b", (4, 5, 6), (0, 0, 0))])


def angle_to(quaternion, rotation):
    return (Rotation.from_quat(quaternion).inv() * rotation).magnitude()


def test_a_datagram_written_out_in_hex():
    data = bytes.fromhex(
        "39300000 01 00 4800 77616e64" + "00" * 20  # frame 12345, one item: wand
        + "0000000000408f40 0000000000409fc0 0000000000407f40"  # 1000, -2000 and 500 mm
        + "0000000000000000 0000000000000000 182d4454fb21f93f"  # 90° about z
    )  # fmt: skip
    number, [body] = parse_datagram(data.ljust(256, b"\0"))
    assert (number, body.name, body.position) == (12345, "wand", (1.0, -2.0, 0.5))
    assert body.quaternion == pytest.approx((0, 0, 0.5**0.5, 0.5**0.5), abs=1e-15)


@pytest.mark.parametrize("rotation", ROTATIONS)
@pytest.mark.parametrize(("size", "count"), [(256, 3), (512, 6), (1024, 13)])
def test_full_blocks_give_metres_and_scipys_quaternions(rotation, size, count):
    random = np.random.default_rng(size)
    objects = [
        (f"{index:x}" * 24, random.uniform(-5000, 5000, 3), random.uniform(-3, 3, 3))
        for index in range(count)
    ]
    number, bodies = parse_datagram(datagram(2**32 - 1, objects, size), rotation)
    assert number == 2**32 - 1
    for body, (name, millimetres, angles) in zip(bodies, objects, strict=True):
        assert body.name == name
        assert body.position == pytest.approx(millimetres / 1000, abs=1e-15)
        assert angle_to(body.quaternion, ROTATIONS[rotation](angles)) < 1e-14


def test_every_cut_inside_the_items_is_malformed():
    assert [n for n in range(257) if parse_datagram(GOOD[:n]) is None] == list(range(155))


def test_an_item_of_another_kind_is_stepped_over():
    data = struct.pack("<IBBH", 7, 2, 9, 3) + b"xyz" + GOOD[80:]
    assert [body.name for body in parse_datagram(data).bodies] == ["b"]


def test_what_follows_a_names_end_is_ignored():
    assert parse_datagram(GOOD[:10] + b"old" + GOOD[13:]).bodies[0].name == "a"


_ITEMS = st.one_of(
    st.binary(min_size=72, max_size=72),
    st.builds(struct.Struct("<24s6d").pack, st.binary(max_size=24), *[st.floats()] * 6),
    st.builds(struct.Struct("<24s6d").pack, st.binary(max_size=2), *[st.floats(-9, 9)] * 6),
)
_FRAMED = st.builds(
    lambda number, items: (
        struct.pack("<IB", number, len(items)) + b"".join(b"\0\x48\0" + item for item in items)
    ),
    st.integers(0, 2**32 - 1) | st.integers(0, 50),
    st.lists(_ITEMS, max_size=3),
)
_DAMAGED = st.builds(
    lambda at, patch: GOOD[:at] + patch + GOOD[at + len(patch) :], st.integers(0, 160), st.binary()
)


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.binary(max_size=1100) | _FRAMED | _DAMAGED, st.integers(0, 10**10))),
    st.sampled_from(list(ROTATIONS)),
)
def test_arbitrary_bytes_at_arbitrary_times_never_raise_and_give_only_sound_poses(sent, rotation):
    stream = TrackerStream(ViconSettings(rotation=rotation), Notices(lambda _: None))
    samples = [each for data, received in sent for each in stream.process(data, received)]
    for sample in samples + stream.flush():
        assert np.isfinite(sample.position).all()
        assert np.linalg.norm(sample.quaternion) == pytest.approx(1)
        assert abs(sample.stamp) < 2**31 * 10**9  # fits in a header
    assert stream.status()["malformed"] == sum(parse_datagram(data) is None for data, _ in sent)


@pytest.mark.parametrize(
    ("name", "word"),
    [
        ("Quad_1", "Quad_1"),
        (" my drone-2 ", "my_drone_2"),
        ("3DR", "object_3DR"),
        ("_x", "object_x"),
        ("Würfel", "Wurfel"),
        ("../a/b", "object_a_b"),
        ("机器人", "object"),
        ("", "object"),
    ],
)
def test_names_become_topics(name, word):
    assert object_topic(name) == f"vicon/{word}/pose"


def test_any_name_gives_a_topic_that_ros_accepts_and_lists(ros_domain):
    from rclpy.topic_or_service_is_hidden import topic_or_service_is_hidden
    from rclpy.validate_full_topic_name import validate_full_topic_name

    @given(st.text("aZ9_- /~{}.éß²机\0\n\u0301\ufffd") | st.text("a-_ 1", min_size=250))
    def check(name):
        assert validate_full_topic_name(f"/{object_topic(name)}")
        assert not topic_or_service_is_hidden(object_topic(name))

    check()


@pytest.fixture
def listening():
    settings = ListenSettings("127.0.0.1", free_port())
    with closing(TrackerSocket(settings)) as receiver:
        yield settings, receiver


def test_the_simulator_sends_the_documented_layout_in_several_blocks(listening):
    where, receiver = listening
    pitches = [0.3, np.pi / 2, -np.pi / 2, 1.57079632]
    rotations = [Rotation.from_euler("XYZ", [2.0, pitch, -1.0]) for pitch in pitches]
    poses = {
        f"n{index}": ((1, 2, index), rotation.as_quat()) for index, rotation in enumerate(rotations)
    }
    with closing(TrackerSimulator(where.port)) as tracker:
        assert tracker.send(5, {**poses, "gone": None}) == 2
    first, second = receiver.receive(60).data, receiver.receive(60).data
    items = [first[5:80], first[80:155], first[155:230], second[5:80]]
    assert (len(first), first[:5], second[:5]) == (256, b"\5\0\0\0\3", b"\5\0\0\0\2")
    assert second[80:] == b"\0\x48\0gone".ljust(176, b"\0")
    for index, (item, rotation) in enumerate(zip(items, rotations, strict=True)):
        values = np.frombuffer(item[27:], "<f8")
        assert values[:3].tolist() == [1000, 2000, 1000 * index]
        assert angle_to(rotation.as_quat(), Rotation.from_euler("XYZ", values[3:].copy())) < 1e-12


def test_a_port_in_use_is_refused_with_the_remedy(listening):
    with pytest.raises(InputError, match="set another port"):
        TrackerSocket(listening[0])


@pytest.mark.parametrize("values", [{"sender": "vicon-pc"}, {"rate": 0.01}, {"frame": ""}])
def test_bad_settings_are_refused_by_name(values):
    with pytest.raises(InputError, match=f"vicon.{next(iter(values))} is"):
        ViconSettings(**values)
