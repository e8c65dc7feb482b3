"""The estimators' checks of a recording's sensors against each other, without the estimate."""

from lie_observers.checks.imu_diagnosis import GYRO_KEYS
from lie_observers.errors import InputError
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.attitude.stream import AttitudeStream
from lie_observers.estimators.attitude.synchroniser import with_stamps
from lie_observers.files.config import Config
from lie_observers.notices import Notices
from lie_observers.offline.job import Job, Progress, job_of
from lie_observers.offline.pipeline import PosePipeline
from lie_observers.recordings.recording import Recording
from lie_observers.samples import RelativeVectors

_FRAMES = 600  # 20 to 40 s of a usual camera, which take about ten to track
# The starts of the keys that speak of a sensor, and not of the estimate.
_KEYS = ("check.", "gyro_unit", "pose.gyro", "pose.accel", "pose.alignment", "baseline_unused")
_KEYS_OF_DEPTH = ("vision.depth_unit", "vision.unregistered")


def cross_check(recording: Recording, config: Config, notices: Notices, progress: Progress) -> None:
    """Run the estimators as `run` would, and pass on to `notices` what they say of the sensors."""
    kinds = ["pose"] * recording.has_frames + ["attitude"] * ("imu" in recording.streams)
    for done, kind in enumerate(kinds):

        def advance(share: float, done: int = done) -> None:
            progress((done + share) / len(kinds))

        found = Notices(lambda _: None)
        try:
            job = job_of(
                recording, config.with_overrides({"estimate": kind, "vision.save_map": ""}), found
            )
            if job.is_pose:
                _run_pose(job, found, advance)
            else:
                _run_attitude(job, found, advance)
        except InputError as error:
            notices.warn(f"unchecked:{kind}", f"The {kind} cannot be estimated. {error}")
        # The camera is the better witness of the gyro.
        settled = GYRO_KEYS if "pose.gyro" in notices or "check.accel_axes" in notices else ()
        for each in found.all():
            is_new = each.key not in notices and each.key not in settled
            if is_new and each.key.startswith(_KEYS + _KEYS_OF_DEPTH):
                notices.adopt(each)


def _run_pose(job: Job, notices: Notices, progress: Progress) -> None:
    frames: list[int] = []

    def count(vectors: RelativeVectors) -> None:
        frames.append(vectors.stamp)

    pipeline = PosePipeline(job.config, notices, count, sees=job.recording.has_images)
    for sample in job.samples(progress):
        if len(frames) >= _FRAMES:
            text = f"The camera was checked over its first {_FRAMES} frames. `run` checks them all."
            notices.inform("check.extent", text)
            break
        pipeline.process(sample)
    pipeline.finish()


def _run_attitude(job: Job, notices: Notices, progress: Progress) -> None:
    settings = job.config.settings(AttitudeSettings, "attitude_node")
    stream = AttitudeStream(settings, notices)
    for sample in with_stamps(job.samples(progress), settings):
        stream.process(sample)
