"""Gain tuning against the user's own truth, with hold-out cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf
from statistics import fmean

from lie_observers.errors import InputError, SettingError
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.files.config import Config
from lie_observers.notices import Notices
from lie_observers.settings import Key, Settings
from lie_observers.studies.search import Gains, search_gains
from lie_observers.studies.sources import Source
from lie_observers.studies.trials import Evaluation, Trial, errors_of, prepare_trial
from lie_observers.studies.workers import Workers

_HOLD_EVERY = 3  # of this many recordings or more, whole ones are held out
_MIN_IMPROVEMENT = 0.01  # on the held-out data, for the fitted gains to be worth taking


@dataclass(frozen=True)
class Part:
    """A recording, or its "early" or "late" part, with its error before and after."""

    name: str
    part: str
    held_out: bool
    before: float
    after: float


@dataclass(frozen=True)
class Tuning:
    """`evaluations` are all the gains that were tried, each with its mean training error."""

    metric: str
    start: Gains
    fitted: Gains
    parts: list[Part]
    evaluations: list[tuple[Gains, float]]

    def mean_errors(self, held_out: bool) -> tuple[float, float]:
        """Before and after, on the held-out or on the training data."""
        parts = [part for part in self.parts if part.held_out == held_out]
        return fmean(part.before for part in parts), fmean(part.after for part in parts)

    @property
    def accepted(self) -> bool:
        """Whether the fitted gains did better on the held-out data."""
        before, after = self.mean_errors(held_out=True)
        return after < before * (1 - _MIN_IMPROVEMENT)


def tune_gains(
    sources: Sequence[Source],
    config: Config,
    names: Sequence[str],
    workers: Workers,
    notices: Notices,
    progress: Callable[[float], object] = lambda _: None,
) -> Tuning:
    """Fit the settings `names`, or the estimator's usual gains if there are none."""
    _gain_keys(names, AttitudeSettings, PoseSettings)  # before the long part
    trials = _trials(sources, config, workers, notices)
    is_pose = trials[0].vectors is not None
    settings: Settings = config.settings(
        *((PoseSettings, "pose_node") if is_pose else (AttitudeSettings, "attitude_node"))
    )
    values = settings.as_values()
    keys = _gain_keys(names or _usual_gains(trials, values), type(settings))
    start = {name: values[name] for name in keys}
    if zero := [name for name, value in start.items() if value <= 0]:
        raise SettingError(
            f"{zero[0]} is searched in factors. Give it a positive start with --set."
        )
    training, held_out = _split(trials)
    evaluations: list[tuple[Gains, float]] = []
    cache: dict[tuple[float, ...], list[float]] = {}

    def costs_of(candidates: Sequence[Gains]) -> list[float]:
        errors = _errors(training, candidates, workers)
        cache.update(zip((tuple(each.values()) for each in candidates), errors, strict=True))
        evaluations.extend(zip(candidates, map(fmean, errors), strict=True))
        return [fmean(each) for each in errors]

    fitted = search_gains(start, keys, costs_of, progress)
    training_errors = [cache[tuple(gains.values())] for gains in (start, fitted)]
    held_out_errors = _errors(held_out, [start, fitted], workers)
    parts = [
        Part(evaluation.trial.source.name, evaluation.part, evaluations is held_out, before, after)
        for evaluations, errors in ((training, training_errors), (held_out, held_out_errors))
        for evaluation, before, after in zip(evaluations, *errors, strict=True)
    ]
    return Tuning(trials[0].metric, start, fitted, parts, evaluations)


def _gain_keys(names: Sequence[str], *kinds: type[Settings]) -> dict[str, Key]:
    keys = {name: key for kind in kinds for name, key in kind.declared().items()}
    gains = {
        n: key for n, key in keys.items() if key.kind is float and not key.is_list and key.live
    }
    if unknown := [name for name in names if name not in gains]:
        raise SettingError(
            f"{unknown[0]} is no gain of the estimator. Give --gain one of: {', '.join(gains)}."
        )
    return {name: gains[name] for name in names}


def _usual_gains(trials: Sequence[Trial], values: dict[str, object]) -> list[str]:
    roles = {role for trial in trials for role in trial.roles}
    if trials[0].vectors is not None:
        return [
            "pose.time_constant",
            *(["pose.smoothing"] if values["pose.adaptive_gains"] else ()),
        ]
    if values.get("observer", "inertial") != "inertial":
        return ["direction_time_constant"]
    return ["tilt_time_constant", *(["heading_time_constant"] if roles != {"imu"} else ())]


def _trials(
    sources: Sequence[Source], config: Config, workers: Workers, notices: Notices
) -> list[Trial]:
    found = dict(workers.map(prepare_trial, [(source, config) for source in sources]))
    trials, refusals = [], []
    for index, source in enumerate(sources):
        trial = found[index]
        if isinstance(trial, Trial):
            trials.append(trial)
            for notice in (each for each in trial.notices if each.warning):
                notices.warn(f"{source.name} {notice.key}", f"{source.name}: {notice.text}")
        else:
            refusals.append(f"{source.name}: {trial or 'It killed its worker. Use fewer --jobs.'}")
    if not trials:
        raise InputError("\n".join(refusals))
    for text in refusals:
        notices.warn(text, f"Left out {text}")
    if len({trial.metric for trial in trials}) > 1:
        raise InputError(
            "Some recordings have images and some have none. Tune on one kind at a time, or add "
            "--set estimate=attitude."
        )
    return trials


def _split(trials: Sequence[Trial]) -> tuple[list[Evaluation], list[Evaluation]]:
    if len(trials) < _HOLD_EVERY:
        return [Evaluation(t, "early", ()) for t in trials], [
            Evaluation(t, "late", ()) for t in trials
        ]
    training: list[Evaluation] = []
    held_out: list[Evaluation] = []
    for number, trial in enumerate(trials, start=1):
        (training if number % _HOLD_EVERY else held_out).append(Evaluation(trial, "all", ()))
    return training, held_out


def _errors(
    evaluations: Sequence[Evaluation], candidates: Sequence[Gains], workers: Workers
) -> list[list[float]]:
    """By candidate, then by evaluation. Few recordings share their candidates among the workers."""
    shares = min(-(-workers.count // len(evaluations)), len(candidates))
    cells = [(column, share) for column in range(len(evaluations)) for share in range(shares)]
    tasks = [replace(evaluations[column], candidates=candidates[i::shares]) for column, i in cells]
    errors = [[inf] * len(evaluations) for _ in candidates]
    for index, found in workers.map(errors_of, tasks):
        column, share = cells[index]
        if found is None:
            name = evaluations[column].trial.source.name
            raise InputError(
                f"{name} killed its worker. Use fewer --jobs, to leave it more memory."
            )
        for row, error in zip(errors[share::shares], found, strict=True):
            row[column] = error
    return errors
