"""A bag as a recording, or as one trajectory."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.frames import FrameTree
from lie_observers.notices import Notices
from lie_observers.recordings.bags.bag import Bag
from lie_observers.recordings.bags.streaming import SampleStream, gyro_sample
from lie_observers.recordings.bags.survey import Source, Survey, survey
from lie_observers.recordings.bags.tf import TfGraph
from lie_observers.recordings.bags.topic_selection import choose_roles
from lie_observers.recordings.bags.trajectories import Tracks
from lie_observers.recordings.names import listing
from lie_observers.recordings.recording import Recording, Stream
from lie_observers.recordings.settings import InputSettings
from lie_observers.samples import Trajectory

_UNITS = {"imu": "rad/s, m/s²", "depth": "m", "cloud": "m", "measured_twist": "rad/s, m/s"}
_UNITS["velocity"] = "m/s"


def open_bag(
    paths: Sequence[Path],
    settings: InputSettings,
    notices: Notices,
    direction_topics: Sequence[str] = (),
) -> Recording:
    """Open the files or folders of one bag."""
    bag, found, tf = _surveyed(paths, settings, notices)
    roles = choose_roles(found, settings, direction_topics, notices)
    if "imu" in roles and roles.keys() & {"image", "cloud"} and not _has_gyro(bag, roles["imu"]):
        text = f"{roles['imu'].topic} has no gyro readings, so only the camera is used."
        notices.inform("no_gyro", text)
        for role in ("imu", "accel", "mag"):
            roles.pop(role, None)
    stream = SampleStream(bag, roles, settings, notices)
    transforms, tree = tf.static_transforms(stream.start, notices), FrameTree()
    for transform in transforms:
        tree.add(transform)
    stream.register_depth(tree)

    streams = {
        role: Stream(source.topic, 1 if "info" in role else source.count, _UNITS.get(role, ""))
        for role, source in roles.items()
        if role not in ("accel", "depth_info")
    }
    if "accel" in roles:
        topics = f"{roles['imu'].topic}, {roles['accel'].topic}"
        streams["imu"] = Stream(topics, roles["imu"].count, _UNITS["imu"])
    if settings.intrinsics and "image" in roles:
        streams["camera_info"] = Stream("input.intrinsics", 1)
    tracks = Tracks(bag, found, tf, notices)
    truth = tracks.truth(settings.topics.truth_topic, roles.values(), notices)
    if truth:
        streams["truth"] = Stream(truth.name, truth.count, "m")

    used = {source.topic for source in roles.values()} | {truth.name if truth else ""}
    used |= {channel.topic for channel in found.tf_channels if transforms and "tf" in channel.topic}
    unused = {
        channel.topic: found.unreadable.get(channel.topic, channel.type)
        for channel in sorted(bag.counts, key=lambda channel: channel.topic)
        if channel.topic not in used
    }
    if "imu" in roles and roles.keys().isdisjoint(
        ("velocity", "image", "cloud", "relative_vectors")
    ):
        for topic in unused.keys() & {source.topic for source in found.of_kind("twist")}:
            unused[topic] += f". If measured, it can aid the attitude: --set velocity_topic={topic}"
    return Recording(
        bag.path.resolve().name if bag.path.is_dir() else bag.path.stem,
        bag.kind,
        streams,
        stream.samples,
        partial(truth.read_as_truth, settings.truth_length_unit) if truth else None,
        transforms,
        unused=unused,
        trajectories=tuple(track.name for track in tracks.likely),
        orientations=tuple(track.name for track in tracks.orientations),
    )


def read_bag_trajectory(
    path: Path, name: str, as_truth: bool, settings: InputSettings, notices: Notices
) -> Trajectory:
    """The poses of this name, or without one the bag's only ground truth or estimate."""
    tracks = Tracks(*_surveyed([path], settings, notices), notices)
    topic = settings.topics.truth_topic
    if track := tracks.named(name) if name else tracks.only(as_truth, topic, notices):
        return track.read_as_truth(settings.truth_length_unit) if as_truth else track.read()
    names = listing(track.name for track in tracks.likely)
    remedy = f"Name one of {names}" if names else "Give a bag with a pose topic or TF"
    raise InputError(f"{path} has no poses named {name}. {remedy}.")


def _has_gyro(bag: Bag, imu: Source) -> bool:
    """A Kinect has only an accelerometer, and its driver sends a gyro of zero."""
    messages = filter(None, (imu.parse(data) for _, _, data in bag.messages([imu.channel])))
    return any((abs(gyro_sample(imu.view(message)).gyro) > 0).any() for message in messages)


def _surveyed(
    paths: Sequence[Path], settings: InputSettings, notices: Notices
) -> tuple[Bag, Survey, TfGraph]:
    bag = Bag(paths, notices)
    beside = bag.path if bag.path.is_dir() else bag.path.parent
    found = survey(bag, [*map(Path, settings.message_folders), beside])
    return bag, found, TfGraph(bag, found.tf_channels)
