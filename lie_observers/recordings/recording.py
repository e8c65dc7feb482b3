"""A recording, whatever its format: named streams of samples, and perhaps ground truth."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal

from lie_observers.errors import InputError
from lie_observers.recordings.ordering import merge, with_merge_keys
from lie_observers.samples import Sample, Trajectory, TransformSample

Alignment = Literal["none", "world", "full"]
Sources = dict[str, Callable[[], Iterable[Sample]]]  # by role, each from its beginning

MAX_STAMP = 1 << 62  # ns, so that the difference of two stamps fits in 64 bits

# Samples of one instant come in this order, so that each finds what it needs already there.
ROLES = (
    "camera_info",
    "right_camera_info",
    "mag",
    "velocity",
    "direction",
    "directions",
    "imu",
    "measured_twist",
    "depth",
    "cloud",
    "right_image",
    "image",
    "relative_vectors",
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
    `orientations` are the `Imu` topics that carry an attitude, which it takes by name too.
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
    orientations: tuple[str, ...] = ()

    @property
    def has_images(self) -> bool:
        """Whether there are camera frames to estimate a pose from: images, or a coloured cloud."""
        return "image" in self.streams or "cloud" in self.streams

    @property
    def has_frames(self) -> bool:
        """Whether there are images, or the relative vectors that were made of them."""
        return self.has_images or "relative_vectors" in self.streams

    @property
    def has_sensors(self) -> bool:
        """Whether there is anything to estimate from."""
        return not self.streams.keys() <= {"truth", "mag", "velocity", "measured_twist"}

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
        """The ground truth as recorded, occluded rows included, or None if there is none."""
        return self.read_truth() if self.read_truth else None


def truth_alone(name: str, path: Path, truth: Trajectory) -> Recording:
    """A recording with no sensor."""
    streams = {"truth": Stream(path.name, len(truth.stamps), "m")}
    no_samples = partial(merged, {})
    return Recording(name, "text log", streams, no_samples, lambda: truth, trajectories=(name,))


def merged(sources: Sources, roles: Collection[str]) -> Iterator[Sample]:
    """Interleave by stamp the sources of these roles, each of which keeps its own order."""
    streams = [sources[role]() for role in ROLES if role in roles and role in sources]
    return _interleaved(streams)


def _interleaved(streams: Sequence[Iterable[Sample]]) -> Iterator[Sample]:
    return iter(streams[0]) if len(streams) == 1 else merge(map(with_merge_keys, streams))


def is_planar(poses: Trajectory) -> bool:
    """Whether poses have exactly no roll, pitch or change of height, as wheel odometry has."""
    heights = poses.positions[:, 2]
    return bool((heights == heights[:1]).all()) and not poses.quaternions[:, :2].any()


def combined(parts: Sequence[Recording]) -> Recording:
    """One recording from parts of different formats, such as a bag and a Vicon export."""
    if len(parts) == 1:
        return parts[0]
    owners: dict[str, Recording] = {}
    for part in parts:
        for role in part.streams:
            # A file of poses that is given beside a recording is meant to be its truth.
            if role in owners and (role != "truth" or len(part.streams) > 1):
                raise InputError(
                    f"{owners[role].name} and {part.name} both have {role}, so they are not parts "
                    "of one recording. Run each by itself, or many with `lie-observers batch`."
                )
            owners[role] = part

    def read_samples(roles: Collection[str]) -> Iterator[Sample]:
        streams = [part.read_samples([r for r in roles if owners[r] is part]) for part in parts]
        return _interleaved(streams)

    truth = owners.get("truth")
    return replace(
        parts[0],
        kind=" and ".join(dict.fromkeys(part.kind for part in parts)),
        streams={role: part.streams[role] for role, part in owners.items()},
        read_samples=read_samples,
        read_truth=truth.read_truth if truth else None,
        transforms=[transform for part in parts for transform in part.transforms],
        alignment=truth.alignment if truth else "full",
        unused={name: reason for part in parts for name, reason in part.unused.items()},
    )
