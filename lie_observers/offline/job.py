"""What is estimated from a recording, from which of its streams, and with which settings."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from lie_observers.errors import InputError
from lie_observers.estimators.choice import EstimateChoice
from lie_observers.estimators.pointing import PointingSettings
from lie_observers.estimators.schemes.registry import Kind
from lie_observers.files.config import Config
from lie_observers.frames import format_transform
from lie_observers.messages.topics import SensorTopics
from lie_observers.notices import Notices
from lie_observers.offline.inputs import open_inputs
from lie_observers.recordings.opening import check_usable, read_trajectory
from lie_observers.recordings.recording import Recording
from lie_observers.recordings.settings import InputSettings
from lie_observers.samples import Sample, Trajectory
from lie_observers.vision.settings import VisionSettings

Progress = Callable[[float], None]  # takes the fraction done

_CAMERA_ROLES = (
    *("camera_info", "right_camera_info", "depth", "cloud", "right_image", "image"),
    "relative_vectors",
)
# By what is estimated: the key that names its observer, and that key's default.
_OBSERVER_KEYS = {
    "attitude": ("observer", "inertial"),
    "pose": ("pose.observer", "inertial"),
    "pointing": ("pointing.observer", "variational"),
}
_PROGRESS_STEPS = 500


@dataclass(frozen=True)
class Job:
    """An opened recording, what is estimated from which of its streams, and the settings for it."""

    recording: Recording
    kind: Kind
    roles: Collection[str]
    config: Config

    @property
    def is_pose(self) -> bool:
        """Whether a pose is estimated."""
        return self.kind == "pose"

    def samples(self, progress: Progress | None = None) -> Iterator[Sample]:
        """The samples that the estimate needs, in time order."""
        total = max(sum(self.recording.streams[role].count for role in self.roles), 1)
        stride = max(total // _PROGRESS_STEPS, 1)
        for count, sample in enumerate(self.recording.samples(self.roles)):
            if progress and count % stride == 0:
                progress(min(count / total, 1.0))
            yield sample


def open_job(paths: Sequence[Path], config: Config, notices: Notices) -> Job:
    """Open the parts of one recording, and decide what to estimate."""
    return job_of(open_inputs(paths, config, notices), config, notices)


def job_of(recording: Recording, config: Config, notices: Notices) -> Job:
    """Decide what to estimate from an opened recording."""
    check_usable(recording)
    wanted = config.in_any_section(EstimateChoice).estimate
    kind = cast(Kind, wanted.replace("auto", "pose" if recording.has_frames else "attitude"))
    is_pose = kind == "pose"
    if not (recording.has_frames if is_pose else "imu" in recording.streams):
        found = ", ".join(f"{role} ({each.source})" for role, each in recording.streams.items())
        raise InputError(
            f"{recording.name} has no {'camera' if is_pose else 'IMU'} to estimate from, only "
            f"{found or 'other data'}. `lie-observers inspect` shows what it holds, and "
            "`lie-observers compare` scores one trajectory against another."
        )
    unused = ("truth", "mag", "velocity", "directions") if is_pose else ("truth", *_CAMERA_ROLES)
    roles = [role for role in recording.streams if role not in unused]
    if kind == "pointing":
        roles = [role for role in roles if role in ("imu", "direction", "mag")]
    _check_observer(kind, config, notices)
    if (topic := config.in_any_section(SensorTopics).velocity_topic) and "velocity" not in roles:
        why = "a pose takes measured_twist_topic" if is_pose else "the recording has no such twist"
        notices.warn("velocity_unused", f"velocity_topic, {topic}, is not used: {why}.")
    if "image" in roles:
        # A replay sends the images under another name, which would not say if they are rectified.
        vision = config.settings(VisionSettings, "feature_node")
        images = vision.for_image_topic(recording.streams["image"].source).images
        config = config.with_overrides({"vision.images": images})
    return Job(recording, kind, roles, _with_frames(config, recording))


def read_truth(job: Job, path: Path | None, notices: Notices) -> Trajectory | None:
    """The true poses in `path`, or else the recording's own. They never reach an estimator."""
    if path is None:
        return job.recording.truth()
    return read_trajectory(path, job.config.in_any_section(InputSettings), notices)


def pointing_settings(job: Job) -> PointingSettings:
    """The settings of a job of pointing, if its recording has the sensor that they name."""
    settings = job.config.settings(PointingSettings, "pointing_node")
    if settings.source not in ("accel", *job.roles):
        raise InputError(
            f"{job.recording.name} has no {settings.source}_topic for pointing to follow. Set that "
            "to a topic of the recording, or pointing.source to accel or mag."
        )
    return settings


def _check_observer(kind: Kind, config: Config, notices: Notices) -> None:
    """Warn if the only observer that was chosen is of something that is not estimated."""
    given = config.merged()
    chosen = {
        k: key for k, (key, usual) in _OBSERVER_KEYS.items() if given.get(key, usual) != usual
    }
    if chosen and kind not in chosen:
        other, key = next(iter(chosen.items()))
        notices.warn(
            "observer_unused",
            f"{key} is {given[key]}, but {kind} is estimated here, whose observer is "
            f"{_OBSERVER_KEYS[kind][0]}. Set that, or set estimate to {other}.",
        )


def _with_frames(config: Config, recording: Recording) -> Config:
    """The recording's body frame and mountings, wherever the settings give none."""
    recorded = tuple(
        format_transform(each)
        for each in recording.transforms
        if len(each.parent.split()) == len(each.child.split()) == 1
    )

    def mounted(values: Mapping[str, Any]) -> Mapping[str, Any]:
        given = values.get("static_transforms")
        return values if given is None else {**values, "static_transforms": (*recorded, *given)}

    sections = {node: mounted(values) for node, values in config.sections.items()}
    return Config(sections, mounted(config.overrides)).with_defaults(
        {"static_transforms": recorded, "body_frame": recording.body_frame}
    )
