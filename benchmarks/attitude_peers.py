"""Other attitude filters, each from a trial to x, y, z, w in ENU, for `benchmarks.attitude`."""

import numpy as np
from scipy.spatial.transform import Rotation

_ENU_FROM_NWU = Rotation.from_euler("z", np.pi / 2)


def vqf(trial):
    from vqf import VQF

    found = VQF(1 / trial.rate).updateBatch(trial.gyro, trial.accel, trial.mag)
    return np.roll(found["quat6D" if trial.mag is None else "quat9D"], -1, axis=1)


def offline_vqf(trial):
    from vqf import offlineVQF

    found = offlineVQF(trial.gyro, trial.accel, trial.mag, 1 / trial.rate)
    return np.roll(found["quat6D" if trial.mag is None else "quat9D"], -1, axis=1)


def fusion(trial):
    """With its bias tracker and its rejection of disturbances turned on."""
    import imufusion

    observer, bias = imufusion.Ahrs(), imufusion.Bias()
    bias.set_settings(imufusion.BiasSettings(sample_rate=trial.rate))
    observer.set_settings(
        imufusion.AhrsSettings(
            sample_rate=trial.rate,
            gain=0.5,
            acceleration_rejection=10,
            magnetic_rejection=10,
            rejection_timeout=5,
        )
    )
    found = np.empty((len(trial.gyro), 4))
    rows = zip(np.degrees(trial.gyro), trial.accel / 9.81, trial.mag, strict=True)
    for index, (gyro, accel, mag) in enumerate(rows):
        found[index] = observer.update(bias.update(gyro), accel, mag).get_quaternion()
    return (_ENU_FROM_NWU * Rotation.from_quat(np.roll(found, -1, axis=1))).as_quat()


def madgwick(trial):
    from ahrs.filters import Madgwick

    observer = Madgwick(frequency=trial.rate, gain=0.12)
    return _stepped(observer, trial, _ENU_FROM_NWU)


def mahony(trial):
    from ahrs.filters import Mahony

    observer = Mahony(frequency=trial.rate, k_P=0.74, k_I=0.0012)
    return _stepped(observer, trial, Rotation.identity())


def _stepped(observer, trial, enu_from_world):
    east = np.cross(trial.mag[0], trial.accel[0])
    axes = np.array([east, np.cross(trial.accel[0], east), trial.accel[0]])
    start = Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True))
    quaternion = np.roll((enu_from_world.inv() * start).as_quat(), 1)
    found = np.empty((len(trial.gyro), 4))
    for index, row in enumerate(zip(trial.gyro, trial.accel, trial.mag, strict=True)):
        found[index] = quaternion = observer.updateMARG(quaternion, *row)
    return (enu_from_world * Rotation.from_quat(np.roll(found, -1, axis=1))).as_quat()
