"""A recording as the `Measurement`s that an observer of the user's is given in a run."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.attitude.stream import AttitudeStream
from lie_observers.estimators.attitude.synchroniser import with_stamps
from lie_observers.estimators.pointing import PointingEstimator
from lie_observers.notices import Notices
from lie_observers.observers import Measurement
from lie_observers.offline.job import Job, pointing_settings
from lie_observers.offline.pipeline import PosePipeline
from lie_observers.samples import NANOSECONDS, Sample

_Step = tuple[Measurement, Measurement, float]


@dataclass(frozen=True, eq=False)
class _Still:
    estimate: Array


class _Recorder:
    """An observer that only notes its steps."""

    def __init__(self) -> None:
        self.steps: list[_Step] = []

    def start(self, estimate: ArrayLike) -> _Still:
        return _Still(np.asarray(estimate))

    def step(self, state: _Still, before: Measurement, after: Measurement, h: float) -> _Still:
        self.steps.append((before, after, h))
        return state

    def velocity(self, state: _Still, measurement: Measurement) -> Array:
        return measurement.velocity

    def energy(self, state: _Still, measurement: Measurement) -> float:
        return 0.0


def measurements_of(job: Job, notices: Notices) -> tuple[Array, list[Measurement]]:
    """The times (n,) in s, and for each the vectors of then with the velocity until the next."""
    recorder, rows = _Recorder(), dict[int, Measurement]()
    for stamp in _stamps(job, recorder, notices):
        timed = []
        for before, after, h in reversed(recorder.steps):
            timed += [(stamp, after), (stamp := stamp - round(h * NANOSECONDS), before)]
        recorder.steps.clear()
        for time, measurement in reversed(timed):
            if time not in rows and rows and time < next(reversed(rows)):
                raise InputError(
                    f"The stamps of {job.recording.name} go back, so it is no one series. Split it "
                    "there, or use lie_observers.run, which starts afresh."
                )
            rows[time] = measurement
    if not rows:
        raise InputError(f"{job.recording.name} gave no step. `lie-observers inspect` shows why.")
    return np.array([*rows]) / NANOSECONDS, [*rows.values()]


def _stamps(job: Job, recorder: _Recorder, notices: Notices) -> Iterator[int]:
    """Run the estimator, and give the stamp of its newest step whenever it may have made one."""
    samples: Iterable[Sample] = job.samples()
    if job.kind == "pose":
        pipeline = PosePipeline(job.config, notices, own=recorder, sees=job.recording.has_images)
        for sample in samples:
            yield from (each.stamp for each in pipeline.process(sample)[-1:])
        yield from (each.stamp for each in pipeline.finish()[-1:])
    elif job.kind == "pointing":
        estimator = PointingEstimator(pointing_settings(job), notices, recorder)
        yield from (each.stamp for each in map(estimator.process, samples) if each)
    else:
        settings = job.config.settings(AttitudeSettings, "attitude_node")
        stream = AttitudeStream(settings, notices, recorder)
        for sample in with_stamps(samples, settings):
            stream.process(sample)
            yield stream.synchroniser.stamp
