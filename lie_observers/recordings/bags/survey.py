"""What each topic of a bag holds, by its type and its first messages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from lie_observers.messages import clouds, decode
from lie_observers.recordings.bags import px4_messages
from lie_observers.recordings.bags.bag import Bag
from lie_observers.recordings.bags.custom_types import View, named_poses, sensor_views, with_header
from lie_observers.recordings.bags.definitions import Parser, UndefinedError, parser_for
from lie_observers.recordings.bags.storage.container import Channel
from lie_observers.recordings.names import words

_PROBES = 25  # messages of a topic that are looked at
_LARGE = ("Image", "CompressedImage", "PointCloud2")
_LARGE_PROBES = 2
_STANDARD = ("std_msgs/", "sensor_msgs/", "geometry_msgs/", "nav_msgs/", "visualization_msgs/")
_KINDS = {
    "Imu": ("imu", "gyro", "accel", "pose"),
    "MagneticField": ("mag",),
    "Vector3Stamped": ("mag", "gyro", "accel", "direction"),
    "Image": ("image", "depth"),
    "CompressedImage": ("image", "depth"),
    "CameraInfo": ("camera_info",),
    "PointCloud2": ("cloud", "directions"),
    "TwistStamped": ("twist",),
    "TwistWithCovarianceStamped": ("twist",),
    "Odometry": ("pose", "twist"),
    "NavSatFix": ("position",),
    "PointStamped": ("position",),
    "Pose": ("pose",),
    "PoseStamped": ("pose",),
    "PoseWithCovarianceStamped": ("pose",),
    "QuaternionStamped": ("pose",),
    "Transform": ("pose",),
    "TransformStamped": ("pose",),
}
_VECTOR_WORDS = {
    "mag": {"mag", "magnetic", "magnetometer", "compass"},
    "gyro": {"gyro", "gyr", "gyroscope", "angular"},
    "accel": {"acc", "accel", "accelerometer", "acceleration"},
}
_DERIVED = {"bias", "free", "confidence", "disparity", "debug", "mask", "segmentation", "overlay"}
_NOT_DEPTH = {"ir", "infra", "infrared", "thermal", "amplitude", "intensity"}


@dataclass(frozen=True, eq=False)
class Source:
    """One kind of sample that a topic can give. It is `likely` if its name and content say so.

    `probes` are its first messages, through `view`. Unless it `is_stamped`, their stamps are zero
    or stand still.
    """

    kind: str
    channel: Channel
    count: int
    parse: Parser
    view: View
    probes: list[Any]
    is_stamped: bool
    likely: bool

    @property
    def topic(self) -> str:
        """As the bag spells it."""
        return self.channel.topic

    @property
    def frame(self) -> str:
        """The frame of the first message."""
        return decode.frame_id(self.probes[0])


@dataclass
class Survey:
    """`tf_channels` list the poses of bodies, as TF does. `unreadable` says why, by topic."""

    sources: list[Source] = field(default_factory=list)
    tf_channels: dict[Channel, Parser] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)

    def of_kind(self, kind: str) -> list[Source]:
        """The sources that can give this kind, whether likely or not."""
        return [source for source in self.sources if source.kind == kind]


def survey(bag: Bag, folders: Sequence[Path]) -> Survey:
    """Look at the start of every topic that could hold a sensor or a pose."""
    found = Survey()
    for channel in sorted(bag.counts, key=lambda channel: channel.topic):
        is_standard = channel.type.startswith(_STANDARD)
        name = channel.type.rpartition("/")[2]
        if is_standard and name not in _KINDS:
            continue
        try:
            parse = parser_for(channel, folders)
        except UndefinedError as reason:
            found.unreadable[channel.topic] = f"{channel.type} {reason}"
            continue
        if parse is None:
            continue
        first = islice(bag.messages([channel]), _LARGE_PROBES if is_large(channel) else _PROBES)
        probes = [(time, message) for time, _, data in first if (message := parse(data))]
        if not probes:
            found.unreadable[channel.topic] = f"its messages do not fit the type {channel.type}"
            continue
        if is_standard:
            views: dict[str, View] = dict.fromkeys(_KINDS[name], with_header)
        elif channel.type.startswith(px4_messages.PACKAGE):
            views = px4_messages.px4_views(probes[0][1])
        else:
            views = sensor_views(probes[0][1])
            if any(any(named_poses(message)) for _, message in probes):
                found.tf_channels[channel] = parse
        found.sources += _sources(channel, bag.counts[channel], parse, views, probes)
    return found


def _sources(
    channel: Channel,
    count: int,
    parse: Parser,
    views: dict[str, View],
    probes: list[tuple[int, Any]],
) -> Iterator[Source]:
    for kind, view in views.items():
        messages = [view(message) for _, message in probes]
        stamps = [decode.stamp(message) for message in messages]
        is_stamped = (
            len(set(stamps)) > 1
            or probes[0][0] == probes[-1][0]
            or (any(stamps) and len(stamps) < _PROBES)
        )
        likely = _is_likely(kind, set(words(channel.topic)), messages)
        yield Source(kind, channel, count, parse, view, messages, is_stamped, likely)


def _is_likely(kind: str, name: set[str], messages: list[Any]) -> bool:
    first = messages[0]
    if hasattr(first, "angular_velocity"):
        return kind in _imu_kinds(messages)
    if name & _DERIVED:
        return False
    if getattr(first, "__msgtype__", "").endswith("/Vector3Stamped"):
        return bool(name & _VECTOR_WORDS.get(kind, set()))
    if kind in ("image", "depth"):
        encoding = first.format if hasattr(first, "format") else first.encoding
        is_wide = any(tag in encoding for tag in ("32FC1", "64FC1", "16UC1", "compressedDepth"))
        if name & _NOT_DEPTH:
            return kind == "image"
        if kind == "image":
            return not is_wide and "depth" not in name
        return is_wide or ("depth" in name and ("16" in encoding or "png" in encoding))
    if kind == "cloud":
        return first.height > 1 or is_coloured(first)
    return kind not in ("twist", "directions")


def is_large(channel: Channel) -> bool:
    """Whether a topic's messages are images or clouds."""
    return channel.type.rpartition("/")[2] in _LARGE


def is_coloured(cloud: Any) -> bool:
    """Whether a cloud's points have colours, so that it is an image too."""
    return not clouds.field_names(cloud).isdisjoint(("rgb", "rgba"))


def _imu_kinds(messages: list[Any]) -> tuple[str, ...]:
    """Some cameras send gyro and accelerometer on two `Imu` topics, each with the other zero."""
    samples = [decode.imu(message) for message in messages]
    has_gyro = any((abs(sample.gyro) > 0).any() for sample in samples)
    has_accel = any((abs(sample.accel) > 0).any() for sample in samples)
    if has_gyro == has_accel:
        return ("imu",)
    return ("imu", "gyro" if has_gyro else "accel")
