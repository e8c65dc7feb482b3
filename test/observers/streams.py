"""A rotating body's samples, for the estimators and their nodes."""

import numpy as np

from lie_observers.geometry import so3, sphere
from lie_observers.samples import NANOSECONDS, DirectionSample, ImuSample

START = 1_700_000_000 * NANOSECONDS
SUN, STAR = sphere.normalise(np.array([1.0, 0.5, 0.3])), sphere.normalise(np.array([-0.2, 1, 0.6]))
TWO_SENSORS = {"direction_topics": ("sun", "star"), "direction_references": (*SUN, *STAR)}

_FIRST = so3.exp(np.array([1.2, -0.9, 1.5]))
_PRECESSION, _SPIN = np.array([0.1, 0.2, 0.6]), np.array([0.7, -0.2, 0.1])


def stamp_of(t):
    return START + round(t * NANOSECONDS)


def attitude_at(stamp):
    t = (stamp - START) / NANOSECONDS
    return _FIRST @ so3.exp(t * _PRECESSION) @ so3.exp(t * _SPIN)


def rate_at(stamp):
    return _PRECESSION @ so3.exp((stamp - START) / NANOSECONDS * _SPIN) + _SPIN


def imu(duration, rate=50, bias=0.0, gravity=0.0):
    stamps = map(stamp_of, np.arange(0, duration, 1 / rate))
    return [ImuSample(s, rate_at(s) + bias, gravity * attitude_at(s)[2], "imu") for s in stamps]


def observations(duration, rate, world=SUN, sensor="sun", noise=0.0, wrong_first=False):
    """With `wrong_first`, an estimator starts 80° off and has to converge."""
    random, found = np.random.default_rng(round(100 * rate)), []
    for stamp in map(stamp_of, np.arange(0.003, duration, 1 / rate)):
        measured = world @ attitude_at(stamp) + random.normal(0, noise, 3)
        if wrong_first and not found:
            measured = sphere.exp(measured, np.radians(80) * sphere.perpendicular(measured))
        found.append(DirectionSample(stamp, 3.0 * measured, sensor, "imu"))
    return found


def merged(*series, delay=0.0):
    """In order of arrival, with all but the IMU `delay` s late."""
    samples = [sample for each in series for sample in each]
    late = round(delay * NANOSECONDS)
    return sorted(samples, key=lambda s: s.stamp + (0 if isinstance(s, ImuSample) else late))


def estimates_of(estimator, samples):
    return [estimate for estimate in map(estimator.process, samples) if estimate]


def attitude_error(stamp, quaternion):
    return np.degrees(so3.angle(attitude_at(stamp).T @ so3.from_quaternion(quaternion)))


def pointing_error(stamp, direction):
    return np.degrees(sphere.angle(SUN @ attitude_at(stamp), direction))
