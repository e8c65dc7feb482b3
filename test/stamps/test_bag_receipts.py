"""A bag's misfilled stamps and other clocks are mended from its first message on."""

import numpy as np
import pytest
from recordings.bag_files import ROS2, bag, records, rewritten
from stamps.drivers import LOST, MISFILLED, RECOVERABLE, START, S, keys, sound, times

from lie_observers.notices import Notices
from lie_observers.recordings.bags.reader import open_bag, read_bag_trajectory
from lie_observers.recordings.settings import InputSettings
from lie_observers.samples import (
    CameraSample,
    DepthSample,
    ImageSample,
    ImuSample,
    MagSample,
    PoseSample,
)

T = times(20, 7)
UP, LEVEL = np.array([0, 0, 9.8]), np.array([0, 0, 0, 1.0])
SAMPLES = {
    "imu": lambda t: ImuSample(t, np.full(3, 0.01), UP, "imu"),
    "mag": lambda t: MagSample(t, UP, "imu"),
    "image": lambda t: ImageSample(t, np.zeros((4, 4), np.uint8), "left", "imu"),
    "depth": lambda t: DepthSample(t, np.ones((4, 4), np.float32), "imu"),
    "camera_info": lambda t: CameraSample(t, 4, 4, np.eye(3), np.zeros(5), frame="imu"),
    "vicon": lambda t: PoseSample(t, UP * (t - START) / S, LEVEL, "world", "body"),
    "tf": lambda t: PoseSample(t, UP * (t - START) / S, LEVEL, "vicon", "body"),
}
KINDS = {"imu": ImuSample, "mag": MagSample, "image": ImageSample, "depth": DepthSample}


def written(folder, container="mcap", receipt=lambda topic, t: t, spans=None, **fills):
    """A bag in which each topic's driver fills its stamps by a function of the time."""
    topics = {
        name: [SAMPLES[name](t) for t in (spans or {}).get(name, T).tolist()] for name in fills
    }
    messages = []
    for topic, kind, t, data in records(bag(folder, topics)):
        message = ROS2.deserialize_cdr(data, kind)
        stamp = getattr(message, "transforms", [message])[0].header.stamp
        stamp.sec, stamp.nanosec = fills[topic[1:]](t)
        messages.append((topic, kind, receipt(topic, t), ROS2.serialize_cdr(message, kind)))
    return rewritten(folder / "run", sorted(messages, key=lambda each: each[2]), container)


def read(path):
    notices = Notices(lambda _: None)
    recording = open_bag([path], InputSettings(), notices)
    samples = list(recording.samples())
    assert [s.stamp for s in recording.samples()] == [s.stamp for s in samples]
    stamps = {r: np.array([s.stamp for s in samples if type(s) is k]) for r, k in KINDS.items()}
    if truth := recording.truth():
        stamps["truth"] = truth.stamps
    return stamps, keys(notices)


@pytest.mark.parametrize("fill", [lambda t: (0, 0), lambda t: sound(START), MISFILLED["wrapped"]])
def test_a_fault_that_lasts_is_told_once_however_often_the_bag_is_read(tmp_path, fill):
    told, path = [], written(tmp_path, imu=fill)
    notices = Notices(lambda notice: told.append(notice.key) if notice.warning else None)
    for _ in range(2):
        list(open_bag([path], InputSettings(), notices).samples())
    assert len(told) == 1


@pytest.mark.parametrize("container", ["ros1", "mcap"])
@pytest.mark.parametrize("kind", MISFILLED)
def test_misfilled_stamps_are_mended_from_the_start(tmp_path, kind, container):
    fill = MISFILLED[kind]
    stamps, said = read(written(tmp_path, container, imu=fill, mag=sound, vicon=fill))
    assert said == {"misfilled_stamps:/imu", "misfilled_stamps:/vicon"}
    assert all(np.abs(stamps[role] - T).max() < 10**6 for role in ("imu", "mag", "truth"))


@pytest.mark.parametrize("kind", ["wrapped", "whole seconds", "no seconds"])
def test_a_cameras_misfilled_stamps_still_pair(tmp_path, kind):
    fills = dict.fromkeys(("image", "depth", "camera_info"), MISFILLED[kind])
    path = written(tmp_path, receipt=lambda topic, t: t + (topic == "/depth") * S // 25, **fills)
    stamps, said = read(path)
    assert said == {"misfilled_stamps:/image", "misfilled_stamps:/depth"}
    assert stamps["image"].tolist() == stamps["depth"].tolist() == T.tolist()


def test_a_body_in_tf_is_mended(tmp_path):
    notices, path = Notices(lambda _: None), written(tmp_path, tf=LOST["whole seconds"])
    poses = read_bag_trajectory(path, "body", True, InputSettings(), notices)
    assert keys(notices) == {"misfilled_stamps:/tf:vicon.body"}
    assert np.array_equal(poses.stamps, T)


@pytest.mark.parametrize("kind", ["wrapped", "microseconds", "whole seconds", "no seconds"])
def test_a_converted_bags_receipts_never_stand_in(tmp_path, kind):
    path = written(tmp_path, receipt=lambda _, t: t // 300, imu=MISFILLED[kind])
    stamps, said = read(path)
    assert said == {"misfilled_stamps:/imu"}
    as_filled = [sec * S + nanosec for sec, nanosec in map(MISFILLED[kind], T.tolist())]
    assert stamps["imu"].tolist() == (T.tolist() if kind in RECOVERABLE else as_filled)


@pytest.mark.parametrize("mag_start", [-6, 0, 4])
@pytest.mark.parametrize("seconds", [-START // S + 9, -2, 3, 3600])
def test_another_clock_is_taken_off_whenever_its_topic_starts(tmp_path, seconds, mag_start):
    spans = {"mag": times(20, 7 - mag_start, START + mag_start * S)}
    path = written(tmp_path, spans=spans, imu=sound, mag=lambda t: sound(t + seconds * S))
    stamps, said = read(path)
    assert said == {"other_clock:/mag"}
    assert np.array_equal(stamps["mag"], spans["mag"])


def test_clocks_that_the_receipts_cannot_compare_are_named(tmp_path):
    def as_stamped(topic, t):
        return t - 900 * S * (topic == "/mag")

    path = written(tmp_path, receipt=as_stamped, imu=sound, mag=lambda t: sound(t - 900 * S))
    assert read(path)[1] == {"other_clock:/mag"}


def test_a_bag_converted_topic_by_topic_is_left_alone(tmp_path):
    path = written(
        tmp_path, receipt=lambda topic, t: t // 50 + 8 * S * (topic == "/mag"), imu=sound, mag=sound
    )
    stamps, said = read(path)
    assert not said
    assert np.array_equal(stamps["mag"], T)


@pytest.mark.parametrize(
    "name",
    ["ardrone_imu.bag", "map1_final.bag", "phidgets_imu_upside_down.bag", "test2.bag"],
)
def test_real_bags_raise_nothing(data, name):
    notices = Notices(lambda _: None)
    recording = open_bag([data / "bags" / name], InputSettings(), notices)
    assert sum(1 for _ in recording.samples()) > 1000
    recording.truth()
    assert not [k for k in keys(notices) if k.startswith(("misfilled", "other_clock", "unstamped"))]
