"""The IMU's checks on real trials: false alarms, faults put in, and their cost.

python -m benchmarks.checks
"""

import math
import time
from collections import Counter
from unittest import mock

import numpy as np
from scipy.spatial.transform import Rotation

import lie_observers as lo
from benchmarks import attitude_robots, attitude_trials
from benchmarks.tables import quiet
from lie_observers.estimators.attitude.kernel import faults
from lie_observers.estimators.attitude.stream import AttitudeStream
from lie_observers.samples import NANOSECONDS, ImuSample, MagSample

_MAPS = (
    *(np.diag(signs) for signs in ([-1, -1, -1], [-1, 1, 1], [1, 1, -1])),
    *(np.eye(3)[order] for order in ([1, 0, 2], [1, 2, 0])),
    *(scale * np.eye(3) for scale in (0.5, 1.3, 2, 180 / math.pi)),
)
_TOP_BITS = {"gyro": 35.7, "accel": 157.0}  # at ranges of 2000°/s and 16 g


def _run(t, gyro, accel, mag):
    """The estimate's up in the body, and the checks' keys."""
    notices = quiet()
    found = lo.estimate_attitude(t, gyro, accel, mag, notices=notices).quaternion
    keys = {n.key for n in notices.all() if n.key.startswith(("check.", "gyro_unit"))}
    return Rotation.from_quat(found).inv().apply([0, 0, 1]), keys


def detection(trials):
    outcomes = []
    for trial in trials:
        t, *sensors = trial.arrays
        for mag in [None] if trial.mag is None else [None, trial.mag]:
            up, keys = _run(t, trial.gyro, trial.accel, mag)
            outcomes.append(("sound", bool(keys)))
            for matrix in _MAPS:
                wrong, keys = _run(t, trial.gyro @ matrix.T, trial.accel, mag)
                angles = np.arccos(np.sum(up * wrong, axis=1).clip(-1, 1))
                harm = np.searchsorted([10, 30], np.degrees(np.sqrt(np.mean(angles**2))))
                row = f"gyro wrong, {'without' if mag is None else 'with'} a magnetometer, tilt off"
                row += (" by under 10°", " by 10 to 30°", " by over 30°")[harm]
                outcomes.append((row, bool(keys & {"check.gyro", "gyro_unit"})))
        for index, name in enumerate(("gyro", "accel", "mag")[: 2 if trial.mag is None else 3]):
            faulty = [each if each is None else each.copy() for each in sensors]
            faulty[index][len(t) // 2 :] = faulty[index][len(t) // 2]
            outcomes.append((f"{name} frozen", f"check.{name}_frozen" in _run(t, *faulty)[1]))
            if name in _TOP_BITS:
                faulty[index] = sensors[index].copy()
                faulty[index][len(t) // 10 :: len(t) // 10, 1] -= _TOP_BITS[name]
                outcomes.append((f"{name} spikes", f"check.{name}_spikes" in _run(t, *faulty)[1]))
    counts = Counter(outcomes)
    for row in sorted({row for row, _ in outcomes}):
        print(f"{row}: {counts[row, True]} of {counts[row, True] + counts[row, False]} warned")


def _unchecked(state, force):
    state.checks.gyro.limit = state.checks.accel.limit = state.checks.mag.limit = math.inf


def cost(trial):
    """Two streams take the same blocks in turn, one of them with no sample or window checked."""
    samples = []
    for t, gyro, accel, mag in zip(*trial.arrays, strict=True):
        stamp = round((1 + t) * NANOSECONDS)
        samples += [MagSample(stamp, mag), ImuSample(stamp, gyro, accel)]
    streams = {f: AttitudeStream(notices=quiet()) for f in (faults._cross_check, _unchecked)}
    spent = Counter()
    for first in range(0, len(samples), 400):
        for check in list(streams)[:: 1 if first % 800 else -1]:
            with mock.patch.object(faults, "_cross_check", check):
                start = time.thread_time()
                for sample in samples[first : first + 400]:
                    streams[check].process(sample)
                spent[check] += time.thread_time() - start
    share = 1 - spent[_unchecked] / spent[faults._cross_check]
    print(f"At {trial.rate:.0f} Hz the checks take {share:.1%} of the stream's CPU time")


if __name__ == "__main__":
    broad = attitude_trials.trials()
    detection(broad + [each for group in attitude_robots.sets().values() for each in group])
    cost(broad[0])
    cost(broad[0].mapped(lambda values: values[::3], rate=broad[0].rate / 3))
