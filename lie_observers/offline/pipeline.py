"""A recording through vision and an estimator, with the settings that the nodes would have."""

from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.attitude.stream import estimate_recording
from lie_observers.estimators.pointing import PointingEstimator
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.estimators.schemes.pose import pose_estimator
from lie_observers.estimators.schemes.registry import OwnObserver, name_of
from lie_observers.estimators.schemes.settings import PoseSchemeSettings
from lie_observers.evaluation.results.pointing_lift import PointingLift
from lie_observers.evaluation.results.pose_log import PoseLog
from lie_observers.evaluation.results.run_result import RunResult
from lie_observers.files.config import Config
from lie_observers.notices import Notice, Notices
from lie_observers.offline.job import Job, Progress, open_job, pointing_settings, read_truth
from lie_observers.samples import (
    CloudSample,
    DepthSample,
    ImageSample,
    PoseEstimate,
    RelativeVectors,
    Sample,
    Trajectory,
)
from lie_observers.vision.settings import VisionSettings


class PosePipeline:
    """Samples in, poses out: what feature_node and pose_node do together.

    `watch` is shown the relative vectors that pass from the one to the other. Unless it `sees`
    images, those are among the samples.
    """

    def __init__(
        self,
        config: Config | None = None,
        notices: Notices | None = None,
        watch: Callable[[RelativeVectors], object] = lambda _: None,
        own: OwnObserver = None,
        sees: bool = True,
    ) -> None:
        config, notices = config or Config(), notices or Notices()
        vision = config.settings(VisionSettings, "feature_node")
        pose = config.settings(PoseSettings, "pose_node")
        scheme = config.settings(PoseSchemeSettings, "pose_node")
        self.settings = {**vision.as_values(), **pose.as_values(), **scheme.as_values()}
        self._estimator = pose_estimator(pose, scheme, notices, own)
        self._front_end, self._watch = None, watch
        if sees:
            from lie_observers.vision.front_end import FrontEnd  # nothing else needs OpenCV

            self._front_end = FrontEnd(vision, notices)

    def process(self, sample: Sample) -> list[PoseEstimate]:
        """Take any sample, and give the estimates that it completes."""
        if isinstance(sample, RelativeVectors):
            return self._observe([sample])
        estimates = self._estimator.process(sample)
        return estimates + self._observe(self._front_end.process(sample) if self._front_end else ())

    def finish(self) -> list[PoseEstimate]:
        """Give the estimates that are still held at the end of the input."""
        frames = self._front_end.finish() if self._front_end else ()
        return self._observe(frames) + self._estimator.finish()

    def status(self) -> dict[str, object]:
        """The counts and states of both parts."""
        vision = _vision_status(self._front_end.status()) if self._front_end else {}
        return {**vision, **self._estimator.status()}

    def _observe(self, frames: Iterable[RelativeVectors]) -> list[PoseEstimate]:
        estimates = []
        for vectors in frames:
            self._watch(vectors)
            estimates += self._estimator.process(vectors)
        return estimates


@dataclass(frozen=True, eq=False)
class Tracked:
    """A recording's samples with relative vectors in place of the images, and what vision said."""

    samples: list[Sample]
    status: dict[str, object]
    notices: list[Notice]


def track_images(job: Job, notices: Notices) -> Tracked:
    """Process the images once, for any number of observers. `notices` are those of `job`."""
    if not job.recording.has_images:
        return Tracked(list(job.samples()), {}, notices.all())
    from lie_observers.vision.front_end import FrontEnd

    front_end = FrontEnd(job.config.settings(VisionSettings, "feature_node"), notices)
    samples: list[Sample] = []
    for sample in job.samples():
        if not isinstance(sample, ImageSample | DepthSample | CloudSample):
            samples.append(sample)
        samples += front_end.process(sample)
    samples += front_end.finish()
    return Tracked(samples, _vision_status(front_end.status()), notices.all())


def run_recording(
    paths: Sequence[Path],
    config: Config | None = None,
    notices: Notices | None = None,
    *,
    truth: Path | None = None,
    smooth: bool = False,
    progress: Progress | None = None,
    own: OwnObserver = None,
    tracked: Callable[[], Tracked] | None = None,
) -> RunResult:
    """Estimate pose where the recording has images, and else attitude. Nothing is written.

    `own` runs in place of the settings' observer. A pose is made of what `tracked` gives, if given.
    """
    notices = notices or Notices()
    job = open_job(paths, config or Config(), notices)
    true_poses = read_truth(job, truth, notices)
    if smooth and job.kind != "attitude":
        notices.warn(
            "smooth",
            f"Smoothing is for attitude, so this {job.kind} is not smoothed. "
            "Add --set estimate=attitude to get the smoothed attitude instead.",
        )
    samples = job.samples(progress)
    if job.kind == "pose":
        result = _pose(job, samples, notices, own, tracked() if tracked else None)
    elif job.kind == "pointing":
        result = _pointing(job, samples, notices, own)
    else:
        result = _attitude(job, samples, notices, own, smooth)
    settings = {**result.settings, **({} if own is None else {"own_observer": name_of(own)})}
    return replace(result, truth=true_poses, alignment=job.recording.alignment, settings=settings)


def _attitude(
    job: Job, samples: Iterable[Sample], notices: Notices, own: OwnObserver, smooth: bool
) -> RunResult:
    settings = job.config.settings(AttitudeSettings, "attitude_node")
    track = estimate_recording(samples, settings, notices, smooth, own)
    at_origin = np.broadcast_to(0.0, (len(track.stamps), 3))
    states = {"angular_velocity": track.angular_velocity, "gyro_bias": track.gyro_bias}
    return RunResult(
        job.recording.name,
        Trajectory(track.stamps, at_origin, track.quaternion),
        has_position=False,
        status=track.status,
        settings={**settings.as_values(), "smooth": smooth},
        states={name: (track.stamps, values) for name, values in states.items()},
    )


def _pointing(job: Job, samples: Iterable[Sample], notices: Notices, own: OwnObserver) -> RunResult:
    settings = pointing_settings(job)
    estimator, lift = PointingEstimator(settings, notices, own), PointingLift()
    times, values = array("q"), array("d")
    for each in filter(None, map(estimator.process, samples)):
        quaternion = lift.quaternion(each.stamp, each.direction, each.angular_velocity)
        times.append(each.stamp)
        values.frombytes(
            np.concatenate([quaternion, each.angular_velocity, each.direction]).tobytes()
        )
    stamps, rows = np.array(times, dtype=np.int64), np.array(values).reshape(-1, 10)
    return RunResult(
        job.recording.name,
        Trajectory(stamps, np.zeros((len(stamps), 3)), rows[:, :4]),
        has_position=False,
        status=estimator.status(),
        settings=settings.as_values(),
        states={"angular_velocity": (stamps, rows[:, 4:7]), "direction": (stamps, rows[:, 7:])},
        is_pointing=True,
    )


def _pose(
    job: Job, samples: Iterable[Sample], notices: Notices, own: OwnObserver, tracked: Tracked | None
) -> RunResult:
    log, sees = PoseLog(), job.recording.has_images and tracked is None
    pipeline = PosePipeline(job.config, notices, log.add_vectors, own, sees)
    for each in tracked.notices if tracked else ():
        if each.key not in notices:
            notices.adopt(each)
    for sample in tracked.samples if tracked else samples:
        log.add_estimates(pipeline.process(sample))
    log.add_estimates(pipeline.finish())
    status = {**(tracked.status if tracked else {}), **pipeline.status()}
    return log.result(job.recording.name, status, pipeline.settings)


def _vision_status(status: Mapping[str, object]) -> dict[str, object]:
    return {**status, "vision_wild_stamps": status["wild_stamps"]}
