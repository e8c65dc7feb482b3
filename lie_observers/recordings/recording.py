"""A recording, whatever its format: named streams of samples, and perhaps a truth."""

import heapq
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Literal

from lie_observers.samples import Sample, Trajectory, TransformSample

Alignment = Literal["none", "world", "full"]

# Samples of one instant come in this order, so that each finds what it needs already there.
ROLES = (
    "camera_info",
    "right_camera_info",
    "mag",
    "direction",
    "directions",
    "imu",
    "measured_twist",
    "depth",
    "cloud",
    "right_image",
    "image",
)


@dataclass(frozen=True)
class Stream:
    """One sensor: its topic or file, its number of samples, and the units that the source uses."""

    source: str
    count: int
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Recording:
    """`streams` is keyed by role: one of `ROLES`, `truth`, or a direction sensor's topic.

    `body_frame` is the frame of a data set's truth, and `alignment` what its published scores fit
    before comparing. `unused` holds the topics and files that have no role, each with the reason,
    and `trajectories` the names of the poses that `read_trajectory` can take from it.
    """

    name: str
    kind: str
    streams: dict[str, Stream]
    read_samples: Callable[[Collection[str]], Iterator[Sample]]
    read_truth: Callable[[], Trajectory] | None = None
    transforms: list[TransformSample] = field(default_factory=list)
    body_frame: str = ""
    alignment: Alignment = "full"
    unused: dict[str, str] = field(default_factory=dict)
    trajectories: tuple[str, ...] = ()

    @property
    def has_images(self) -> bool:
        """Whether there are camera frames to estimate a pose from: images, or a coloured cloud."""
        return "image" in self.streams or "cloud" in self.streams

    @property
    def sample_count(self) -> int:
        """About how many samples `samples` gives, for showing progress."""
        sensors = (stream for role, stream in self.streams.items() if role != "truth")
        return len(self.transforms) + sum(stream.count for stream in sensors)

    def samples(self, roles: Collection[str] | None = None) -> Iterator[Sample]:
        """Stream the transforms, then the calibration and samples of `roles` in time order.

        The truth is never among them. Each call starts from the beginning.
        """
        yield from self.transforms
        sensors = [role for role in self.streams if role != "truth"]
        yield from self.read_samples([role for role in sensors if roles is None or role in roles])

    def truth(self) -> Trajectory | None:
        """The motion capture as recorded, hidden rows included, or None if there is none."""
        return self.read_truth() if self.read_truth else None


def merged(
    sources: Mapping[str, Callable[[], Iterable[Sample]]], roles: Collection[str]
) -> Iterator[Sample]:
    """Interleave by stamp the sources of these roles, each of which keeps its own order."""
    streams = [sources[role]() for role in ROLES if role in roles and role in sources]
    return iter(heapq.merge(*streams, key=attrgetter("stamp")))
