"""One recording made ready to be estimated again and again with other gains."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from lie_observers.errors import InputError
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.attitude.stream import estimate_blocks, estimate_recording
from lie_observers.estimators.attitude.synchroniser import Synchronised
from lie_observers.estimators.pose.estimator import PoseEstimator
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.estimators.schemes.settings import PoseSchemeSettings
from lie_observers.evaluation.repairs.diagnosis import Repairs
from lie_observers.evaluation.results.pose_log import PoseLog
from lie_observers.evaluation.scoring import score_trajectory, with_offsets_fixed
from lie_observers.evaluation.settings import CompareSettings, Rule
from lie_observers.files.config import Config
from lie_observers.notices import Notice, Notices
from lie_observers.offline.job import open_job, read_truth
from lie_observers.offline.pipeline import track_images
from lie_observers.samples import Sample, Trajectory
from lie_observers.studies.search import Gains
from lie_observers.studies.sources import Source

FITTED_SHARE = 0.65  # of a recording that is split in time, which leaves a third to validate on
_MIN_PAIRS = 30  # scored rows, so that the held-out part has about ten
_KERNEL_GAINS = {"tilt_time_constant", "heading_time_constant"}
_WORTH_COMPILING = 10_000  # rows, whose thirty or so passes take as long as the compiler


@dataclass(frozen=True, eq=False)
class Trial:
    """`vectors` is a pose run's input with the images already seen, and None for attitude.

    `scoring` holds the time offset and hand-eye transform of the starting gains, and `repairs`
    their clocks. `split` is the truth's steady stamp at which the held-out part begins, if the
    recording is split.
    """

    source: Source
    config: Config
    roles: frozenset[str]
    vectors: list[Sample] | None
    truth: Trajectory
    rule: Rule
    scoring: CompareSettings
    split: int = 0
    notices: Sequence[Notice] = ()
    repairs: Repairs | None = None

    @property
    def metric(self) -> str:
        """The figure of `metrics.json` that is minimised."""
        return "attitude_rmse_deg" if self.vectors is None else "ate_rmse_m"


@dataclass(frozen=True)
class Evaluation:
    """`candidates` on one `part` of a trial: "all", "early" or "late"."""

    trial: Trial
    part: str
    candidates: Sequence[Gains]


def prepare_trial(task: tuple[Source, Config]) -> Trial | InputError:
    """Open and score a recording once. An error is returned, for the caller to name the file."""
    try:
        return _prepare(*task)
    except InputError as error:
        return error


def errors_of(evaluation: Evaluation) -> list[float]:
    """The trial's metric for each candidate. It is infinite for gains that fail."""
    trial, errors = evaluation.trial, []
    truth, estimator = trial.truth, _estimator(trial, evaluation.candidates)
    repairs = trial.repairs or Repairs()
    if evaluation.part != "all":
        is_early = repairs.clocks[1].steady(truth.stamps) < trial.split
        chosen = is_early == (evaluation.part == "early")
        truth = replace(truth, scored=chosen if truth.scored is None else chosen & truth.scored)
    for gains in evaluation.candidates:
        try:
            estimate = estimator(gains)
            score = score_trajectory(
                estimate, truth, trial.scoring, _quiet(), trial.rule, repairs=repairs
            )
            whole = (
                np.isfinite(estimate.positions).all() and np.isfinite(estimate.quaternions).all()
            )
            errors.append(score.metrics.get(trial.metric, inf) if whole else inf)
        except InputError:
            errors.append(inf)
    return errors


def _prepare(source: Source, config: Config) -> Trial:
    notices = _quiet()
    job = open_job([source.path], config, notices)
    scheme = config.settings(PoseSchemeSettings, "pose_node").observer
    if job.kind == "pointing" or (job.is_pose and scheme != "inertial"):
        raise InputError(
            "tune fits the gains of attitude and of the default pose observer. For this one, "
            "try values with `lie-observers batch --vary`."
        )
    truth = read_truth(job, source.truth, notices)
    if truth is None:
        raise InputError("It has no motion capture to fit to. Give --truth, or set truth_topic.")
    scoring = config.settings(CompareSettings, "comparison_node")
    vectors = track_images(job, notices).samples if job.is_pose else None
    rule = job.recording.alignment
    trial = Trial(source, job.config, frozenset(job.roles), vectors, truth, rule, scoring)
    estimate = _estimate(trial, job.samples() if vectors is None else vectors, {}, notices)
    score = score_trajectory(estimate, truth, scoring, notices, rule, is_own=True)
    if trial.metric not in score.metrics or len(score.stamps) < _MIN_PAIRS:
        raise InputError(
            f"It has {len(score.stamps)} scored rows, and tuning needs {_MIN_PAIRS} with "
            f"{trial.metric}. Give a longer recording, with a truth of the same kind."
        )
    split = int(score.stamps[int(FITTED_SHARE * len(score.stamps))])
    return replace(
        trial,
        scoring=with_offsets_fixed(scoring, score),
        split=split - score.alignment.hand_eye.offset,
        notices=notices.all(),
        repairs=score.repairs,
    )


def _estimator(trial: Trial, candidates: Sequence[Gains]) -> Callable[[Gains], Trajectory]:
    if trial.vectors is not None:
        return partial(_estimate, trial, trial.vectors, notices=_quiet())
    # Reading again is quicker than sending a recording's samples to a worker.
    samples = open_job([trial.source.path], trial.config, _quiet()).samples()
    settings = trial.config.settings(AttitudeSettings, "attitude_node")
    is_plain = settings.observer == "inertial" and trial.roles <= {"imu", "mag"}
    if is_plain and all(gains.keys() <= _KERNEL_GAINS for gains in candidates):
        return _kernel_estimator(samples, settings)
    return partial(_estimate, trial, list(samples), notices=_quiet())


def _kernel_estimator(
    samples: Iterable[Sample], settings: AttitudeSettings
) -> Callable[[Gains], Trajectory]:
    """For gains that act in the inertial kernel alone, the samples are converted only once."""
    recording = Synchronised(samples, settings, _quiet())
    stamps = recording.stamps

    def estimate(gains: Gains) -> Trajectory:
        tuned = AttitudeSettings.from_values({**settings.as_values(), **gains})
        track = estimate_blocks(recording, tuned, _quiet(), False, len(stamps) > _WORTH_COMPILING)
        return Trajectory(stamps, np.zeros((len(stamps), 3)), track.quaternion)

    return estimate


def _estimate(
    trial: Trial, samples: Iterable[Sample], gains: Gains, notices: Notices
) -> Trajectory:
    config = trial.config.with_overrides(gains)
    if trial.vectors is None:
        settings = config.settings(AttitudeSettings, "attitude_node")
        track = estimate_recording(samples, settings, notices)
        return Trajectory(track.stamps, np.zeros((len(track.stamps), 3)), track.quaternion)
    estimator, log = PoseEstimator(config.settings(PoseSettings, "pose_node"), notices), PoseLog()
    for sample in samples:
        log.add_estimates([each for each in estimator.process(sample) if each.at_frame])
    log.add_estimates(estimator.finish())
    return log.result(trial.source.name, {}, {}).trajectory


def _quiet() -> Notices:
    return Notices(lambda _: None)
