"""Simulated IMUs on bodies whose attitude is known in closed form."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

import lie_observers as lo
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, ImuSample, MagSample

GRAVITY = np.array([0.0, 0.0, 9.81])
FIELD = np.array([0.0, 20.0, -43.0])  # µT
BIAS = np.array([0.01, -0.008, 0.006])  # rad/s
START = 1_700_000_000 * NANOSECONDS


@dataclass(frozen=True)
class Trial:
    t: np.ndarray
    gyro: np.ndarray
    accel: np.ndarray
    mag: np.ndarray
    truth: np.ndarray

    def __getitem__(self, rows):
        return Trial(*(each[rows].copy() for each in vars(self).values()))

    @property
    def arrays(self):
        return self.t, self.gyro, self.accel, self.mag

    def but(self, **changes):
        return replace(self, **changes)

    def during(self, start, end=np.inf):
        return (self.t >= start) & (self.t < end)

    def errors(self, quaternions):
        """In degrees."""
        difference = Rotation.from_quat(quaternions) * Rotation.from_quat(self.truth).inv()
        return np.degrees(difference.magnitude())

    def tilt_errors(self, quaternions):
        ups = [Rotation.from_quat(q).as_matrix()[:, 2] for q in (quaternions, self.truth)]
        return np.degrees(np.arccos(np.clip(np.sum(ups[0] * ups[1], axis=1), -1, 1)))

    def samples(self, frame="imu", mag_frame="imu", start=START):
        for t, gyro, accel, mag in zip(*self.arrays, strict=True):
            stamp = start + round(t * NANOSECONDS)
            yield MagSample(stamp, mag, mag_frame)
            yield ImuSample(stamp, gyro, accel, frame)


def joined(*trials):
    return Trial(*map(np.concatenate, zip(*(vars(each).values() for each in trials), strict=True)))


def after_rest(t, rest):
    """The time for which a body has moved, starting smoothly."""
    moved = np.maximum(t - rest, 0.0)
    return moved - np.tanh(moved)


def swaying(rest=3.0, size=1.0):
    def attitude(t):
        swing = np.sin(np.outer(after_rest(t, rest), [0.5, 0.7, 0.9])) * [1.5, 0.7, 0.9]
        return Rotation.from_euler("ZYX", size * swing + [0.7, 0.2, -0.3])

    return attitude


def tumbling(rest=4.0):
    return lambda t: Rotation.from_euler("ZYX", np.outer(after_rest(t, rest), [0.53, 0.31, 1.07]))


def turning(rate, rest=0.0):
    return lambda t: Rotation.from_rotvec(np.outer(after_rest(t, rest), [0, 0, rate]))


def record(attitude, seconds=20.0, rate=100.0, *, t=None, bias=BIAS, noise=1.0, shake=0.0, seed=0):
    """A MEMS IMU. Its gyro reads the mean rate over the period before each stamp."""
    t = np.arange(0, seconds, 1 / rate) if t is None else t
    random, truth, span = np.random.default_rng(seed), attitude(t), min(1 / rate, 0.02)
    gyro = (attitude(t - span).inv() * truth).as_rotvec() / span
    own = shake * np.sin(np.outer(t, [2.9, 3.7, 4.3])) * np.tanh(after_rest(t, 3.0))[:, None]
    accel = attitude(t - span / 2).inv().apply(GRAVITY + own)

    def noisy(values, size):
        return values + random.normal(0, noise * size, values.shape)

    mag = noisy(truth.inv().apply(FIELD), 0.3)
    return Trial(t, noisy(gyro + bias, 0.002), noisy(accel, 0.03), mag, truth.as_quat())


def quiet():
    return Notices(lambda notice: None)


def estimate(trial, smooth=False, with_mag=True, velocity=None, **settings):
    """The result of the array API, and the text of each notice by its key."""
    notices = quiet()
    result = lo.estimate_attitude(
        *trial.arrays[: 4 if with_mag else 3],
        smooth=smooth,
        settings=lo.AttitudeSettings.from_values(settings),
        notices=notices,
        velocity=velocity,
    )
    return result, {notice.key: notice.text for notice in notices.all()}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
