"""A recording through vision and an estimator, with the settings that the nodes would have."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lie_observers.errors import InputError
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.attitude.stream import estimate_recording
from lie_observers.estimators.choice import EstimateChoice
from lie_observers.estimators.pose.estimator import PoseEstimator
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.evaluation.results.pose_log import PoseLog
from lie_observers.evaluation.results.run_result import RunResult, Series
from lie_observers.files.config import Config
from lie_observers.frames import format_transform
from lie_observers.messages.topics import SensorTopics
from lie_observers.notices import Notices
from lie_observers.offline.inputs import open_inputs
from lie_observers.recordings.opening import check_usable, read_trajectory
from lie_observers.recordings.recording import Recording
from lie_observers.recordings.settings import InputSettings
from lie_observers.samples import PoseEstimate, RelativeVectors, Sample, Trajectory
from lie_observers.vision.settings import VisionSettings

Progress = Callable[[float], None]  # takes the fraction done

_CAMERA_ROLES = ("camera_info", "right_camera_info", "depth", "cloud", "right_image", "image")
_PROGRESS_STEPS = 500


class PosePipeline:
    """Samples in, poses out: what feature_node and pose_node do together.

    `watch` is shown the relative vectors that pass from the one to the other.
    """

    def __init__(
        self,
        config: Config | None = None,
        notices: Notices | None = None,
        watch: Callable[[RelativeVectors], object] = lambda _: None,
    ) -> None:
        from lie_observers.vision.front_end import FrontEnd  # attitude alone needs no OpenCV

        config, notices = config or Config(), notices or Notices()
        vision = config.settings(VisionSettings, "feature_node")
        pose = config.settings(PoseSettings, "pose_node")
        self.settings = {**vision.as_values(), **pose.as_values()}
        self._front_end = FrontEnd(vision, notices)
        self._estimator = PoseEstimator(pose, notices)
        self._watch = watch

    def process(self, sample: Sample) -> list[PoseEstimate]:
        """Take any sample, and give the estimates that it completes."""
        return self._estimator.process(sample) + self._observe(self._front_end.process(sample))

    def finish(self) -> list[PoseEstimate]:
        """Give the estimates that are still held at the end of the input."""
        return self._observe(self._front_end.finish()) + self._estimator.finish()

    def status(self) -> dict[str, object]:
        """The counts and states of both parts."""
        vision = self._front_end.status()
        return {**vision, "vision_wild_stamps": vision["wild_stamps"], **self._estimator.status()}

    def _observe(self, frames: Iterable[RelativeVectors]) -> list[PoseEstimate]:
        estimates = []
        for vectors in frames:
            self._watch(vectors)
            estimates += self._estimator.process(vectors)
        return estimates


@dataclass(frozen=True)
class Job:
    """An opened recording, what is estimated from which of its streams, and the settings for it."""

    recording: Recording
    is_pose: bool
    roles: Collection[str]
    config: Config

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
    recording = open_inputs(paths, config, notices)
    check_usable(recording)
    wanted = config.in_any_section(EstimateChoice).estimate
    is_pose = wanted == "pose" or (wanted == "auto" and recording.has_images)
    if not (recording.has_images if is_pose else "imu" in recording.streams):
        found = ", ".join(f"{role} ({each.source})" for role, each in recording.streams.items())
        raise InputError(
            f"{recording.name} has no {'camera' if is_pose else 'IMU'} to estimate from, only "
            f"{found or 'other data'}. `lie-observers inspect` shows what it holds, and "
            "`lie-observers compare` scores one trajectory against another."
        )
    unused = ("truth", "mag", "velocity", "directions") if is_pose else ("truth", *_CAMERA_ROLES)
    roles = [role for role in recording.streams if role not in unused]
    if (topic := config.in_any_section(SensorTopics).velocity_topic) and "velocity" not in roles:
        why = "a pose takes measured_twist_topic" if is_pose else "the recording has no such twist"
        notices.warn("velocity_unused", f"velocity_topic, {topic}, is not used: {why}.")
    if "image" in roles:
        # A replay sends the images under another name, which would not say if they are rectified.
        vision = config.settings(VisionSettings, "feature_node")
        images = vision.for_image_topic(recording.streams["image"].source).images
        config = config.with_overrides({"vision.images": images})
    return Job(recording, is_pose, roles, _with_frames(config, recording))


def read_truth(job: Job, path: Path | None, notices: Notices) -> Trajectory | None:
    """The true poses in `path`, or else the recording's own. They never reach an estimator."""
    if path is None:
        return job.recording.truth()
    return read_trajectory(path, job.config.in_any_section(InputSettings), notices)


def run_recording(
    paths: Sequence[Path],
    config: Config | None = None,
    notices: Notices | None = None,
    *,
    truth: Path | None = None,
    smooth: bool = False,
    progress: Progress | None = None,
) -> RunResult:
    """Estimate pose where the recording has images, and else attitude. Nothing is written."""
    notices = notices or Notices()
    job = open_job(paths, config or Config(), notices)
    true_poses = read_truth(job, truth, notices)
    if smooth and job.is_pose:
        notices.warn(
            "smooth",
            "Smoothing is for attitude, so this pose is not smoothed. "
            "Add --set estimate=attitude to get the smoothed attitude instead.",
        )
    samples = job.samples(progress)
    result = (
        _pose(job, samples, notices) if job.is_pose else _attitude(job, samples, notices, smooth)
    )
    return replace(result, truth=true_poses, alignment=job.recording.alignment)


def _attitude(job: Job, samples: Iterable[Sample], notices: Notices, smooth: bool) -> RunResult:
    settings = job.config.settings(AttitudeSettings, "attitude_node")
    track = estimate_recording(samples, settings, notices, smooth)
    at_origin = np.broadcast_to(0.0, (len(track.stamps), 3))
    return RunResult(
        job.recording.name,
        Trajectory(track.stamps, at_origin, track.quaternion),
        has_position=False,
        series=(
            Series("Angular velocity", track.stamps, track.angular_velocity, "rad/s"),
            Series("Gyro bias", track.stamps, track.gyro_bias, "rad/s"),
        ),
        status=track.status,
        settings={**settings.as_values(), "smooth": smooth},
    )


def _pose(job: Job, samples: Iterable[Sample], notices: Notices) -> RunResult:
    log = PoseLog()
    pipeline = PosePipeline(job.config, notices, log.add_vectors)
    for sample in samples:
        log.add_estimates(pipeline.process(sample))
    log.add_estimates(pipeline.finish())
    return log.result(job.recording.name, pipeline.status(), pipeline.settings)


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
