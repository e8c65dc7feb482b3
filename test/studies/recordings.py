"""Small made-up IMU recordings with a truth, in BROAD's layout."""

import numpy as np
from evaluation.motions import waves
from scipy.io import savemat
from scipy.spatial.transform import Rotation

RATE = 25.0


def write_trial(path, seed=0, seconds=30, spoilt_from=np.inf):
    """A good gyro beside a shaken accelerometer. From `spoilt_from` s on, the gyro is poor."""
    random, times = np.random.default_rng(seed), np.arange(round(seconds * RATE)) / RATE
    rotations, earlier = (
        Rotation.from_rotvec(0.3 * waves(t, seed)) for t in (times, times - 1 / RATE)
    )
    shape = (len(times), 3)
    noise = random.normal(0, np.where(times < spoilt_from, 1e-3, 0.5)[:, None], shape)
    savemat(
        path,
        {
            "imu_gyr": (earlier.inv() * rotations).as_rotvec() * RATE + noise,
            "imu_acc": rotations.inv().apply([0, 0, 9.81]) + random.normal(0, 1.0, shape),
            # A level field, through which an error of tilt does not reach the heading.
            "imu_mag": rotations.inv().apply([0, 40, 0]) + random.normal(0, 0.3, shape),
            "opt_quat": np.roll(rotations.as_quat(), 1, axis=1),
            "opt_pos": np.ones(shape),
            "movement": (times > 5)[:, None],
            "sampling_rate": RATE,
        },
    )
    return path


def write_trials(folder, count):
    folder.mkdir()
    return [write_trial(folder / f"trial{seed}.mat", seed) for seed in range(count)]
