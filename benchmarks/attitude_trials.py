"""The BROAD trials and their error metric, for `benchmarks.attitude`."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.io import loadmat

import lie_observers as lo
from benchmarks.tables import DATA, quiet


@dataclass(frozen=True)
class Trial:
    """`truth` is x, y, z, w, and NaN in the rows that are not scored."""

    name: str
    rate: float
    gyro: np.ndarray
    accel: np.ndarray
    mag: np.ndarray | None
    truth: np.ndarray

    @property
    def arrays(self):
        return np.arange(len(self.gyro)) / self.rate, self.gyro, self.accel, self.mag

    def mapped(self, change, **others):
        """With `change` applied to each of its arrays."""
        names = ("gyro", "accel", "mag", "truth")
        arrays = {name: np.ascontiguousarray(change(getattr(self, name))) for name in names}
        return replace(self, **{**arrays, **others})

    def errors(self, quaternions, stride=1):
        """Total, heading and inclination error in degrees RMS, with nothing aligned."""
        rows = np.flatnonzero(np.isfinite(self.truth[:, 0]))[::stride]
        (x, y, z, w), (a, b, c, d) = quaternions[rows].T, self.truth[rows].T
        scalar, about_z = np.abs(x * a + y * b + z * c + w * d), z * d - w * c + y * a - x * b
        halves = (
            np.arccos(np.minimum(scalar, 1)),
            np.arctan2(about_z, scalar),
            np.arccos(np.minimum(np.hypot(scalar, about_z), 1)),
        )
        return np.degrees(2 * np.sqrt(np.mean(np.square(halves), axis=1)))


@cache
def trials():
    files = sorted((DATA / "broad").glob("*.mat"))
    if not files:
        raise SystemExit(f"No BROAD trials in {DATA / 'broad'}. Set LIE_OBSERVERS_DATA.")
    return [_load(file) for file in files]


def _load(file):
    found = loadmat(file)
    sensors = (np.ascontiguousarray(found[f"imu_{n}"], float) for n in ("gyr", "acc", "mag"))
    truth = np.roll(found["opt_quat"].astype(float), -1, axis=1)
    truth /= np.linalg.norm(truth, axis=1, keepdims=True)
    truth[found["movement"].ravel() == 0] = np.nan
    return Trial(file.stem, found["sampling_rate"].item(), *sensors, truth)


def ours(trial, smooth=False, **settings):
    chosen = lo.AttitudeSettings(**settings)
    return lo.estimate_attitude(*trial.arrays, smooth, settings=chosen, notices=quiet()).quaternion
