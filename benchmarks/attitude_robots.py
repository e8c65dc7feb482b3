"""The 12 sets of trials on robots and phones, and their error metric, for `benchmarks.attitude`."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import interp1d
from scipy.spatial.transform import Rotation

import lie_observers as lo
from benchmarks.attitude_trials import Trial
from benchmarks.tables import DATA, quiet

_UNEVEN = 0.1  # periods, past which a trial is resampled, since VQF needs even steps
_MARGINS = np.array([0.1, 1.0])  # degrees of inclination and heading, which no reference resolves


@dataclass(frozen=True)
class RobotTrial(Trial):
    """`speed` is along x, in m/s."""

    north_known: bool = False
    speed: np.ndarray | None = None

    def errors(self, quaternions, stride=1):
        """Inclination and heading in degrees RMS, the start included."""
        rows = np.flatnonzero(np.isfinite(self.truth[:, 0]))[::stride]
        estimated, true = (Rotation.from_quat(each[rows]) for each in (quaternions, self.truth))
        x, y, z, w = (estimated * true.inv()).as_quat().T
        heading = (w + 1j * z) ** 2
        if self.mag is None:
            heading = np.unwrap(np.angle(heading))
            heading -= np.median(heading[rows < rows[0] + self.rate])
        else:
            heading = np.angle(
                heading if self.north_known else heading / np.mean(heading / abs(heading))
            )
        inclination = 2 * np.arcsin(np.minimum(np.hypot(x, y), 1))
        return np.degrees(np.sqrt(np.mean(np.square([inclination, heading]), axis=1)))


@cache
def sets():
    """The trials, by their set's name."""
    folders = sorted(each for each in (DATA / "imu").glob("*") if each.is_dir())
    if not folders:
        raise SystemExit(f"No trials in {DATA / 'imu'}. Set LIE_OBSERVERS_DATA.")
    return {each.name: [_load(file) for file in sorted(each.glob("*.npz"))] for each in folders}


def mean(trials, run, stride=1):
    """The errors of a filter over a set."""
    return np.mean([each.errors(run(each), stride) for each in trials], axis=0)


def is_lost(ours, peer, factor=1.1):
    return bool((ours > np.maximum(factor * peer, peer + _MARGINS)).any())


def aided(trial, factor=1.0, smooth=False):
    velocity = np.outer(factor * trial.speed, [1, 0, 0])
    return lo.estimate_attitude(
        *trial.arrays, smooth, velocity=velocity, notices=quiet()
    ).quaternion


def _load(file):
    with np.load(file) as stored:
        found = {name: values.astype(float) for name, values in stored.items()}
    t, north_known = found.pop("t"), bool(found.pop("heading_known"))
    even, period = np.linspace(t[0], t[-1], len(t), retstep=True)
    if np.abs(t - even).max() > _UNEVEN * period:
        truth = found["quaternion"]
        flips = np.sum(truth[1:] * truth[:-1], axis=1) < 0
        truth[1:] *= np.where(flips.cumsum() % 2, -1, 1)[:, None]
        found = {name: interp1d(t, values, axis=0)(even) for name, values in found.items()}
    found = {name: np.ascontiguousarray(values) for name, values in found.items()}
    sensors = found["gyro"], found["accel"], found.get("mag")
    return RobotTrial(
        file.stem, 1 / period, *sensors, found["quaternion"], north_known, found.get("speed")
    )
