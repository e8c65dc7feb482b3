"""Trials of the BROAD benchmark: MATLAB files of IMU, magnetometer and optical ground truth."""

from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from lie_observers.arrays import checked_array
from lie_observers.errors import InputError
from lie_observers.recordings.recording import Recording, Sources, Stream, merged
from lie_observers.samples import NANOSECONDS, ImuSample, MagSample, Trajectory

FRAME = "imu"

_NEEDED = ("imu_gyr", "imu_acc", "sampling_rate")
_OPTIONAL = ("imu_mag", "opt_quat", "opt_pos", "movement")


def open_broad(path: Path) -> Recording:
    """Open a trial. Its truth is the IMU's pose in ENU, scored where `movement` is set."""
    variables = _load(path)

    def rows(name: str, width: int, count: int | None) -> Any:
        value = variables[name].reshape(-1, 1) if width == 1 else variables[name]
        return np.ascontiguousarray(checked_array(f"{name} in {path}", value, (count, width)))

    gyro = rows("imu_gyr", 3, None)
    count = len(gyro)
    accel, rate = rows("imu_acc", 3, count), float(rows("sampling_rate", 1, 1)[0, 0])
    if not count or not 1e-3 <= rate <= 1e9:
        raise InputError(
            f"{path} has {count} samples and a sampling_rate of {rate:g}. Give a trial with "
            "samples and a rate in Hz."
        )
    stamps = np.round(np.arange(count) * (NANOSECONDS / rate)).astype(np.int64)
    streams = {"imu": Stream("imu_gyr, imu_acc", count, "rad/s, m/s²")}
    sources: Sources = {"imu": lambda: map(ImuSample, stamps.tolist(), gyro, accel, repeat(FRAME))}
    if "imu_mag" in variables:
        field = rows("imu_mag", 3, count)
        sources["mag"] = lambda: map(MagSample, stamps.tolist(), field, repeat(FRAME))
        streams["mag"] = Stream("imu_mag", count, "µT")
    truth = None
    if "opt_quat" in variables:
        truth = Trajectory(
            stamps,
            rows("opt_pos", 3, count) if "opt_pos" in variables else np.zeros((count, 3)),
            np.roll(rows("opt_quat", 4, count), -1, axis=1),
            rows("movement", 1, count)[:, 0] != 0 if "movement" in variables else None,
        )
        streams["truth"] = Stream("opt_quat, opt_pos", count, "m")
    return Recording(
        path.stem,
        "BROAD trial",
        streams,
        partial(merged, sources),
        (lambda: truth) if truth else None,
        body_frame=FRAME,
        alignment="none",
    )


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        with path.open("rb") as file:
            variables: dict[str, Any] = loadmat(file, variable_names=_NEEDED + _OPTIONAL)
    except Exception as error:  # SciPy raises a dozen kinds for a damaged file
        raise InputError(
            f"{path} cannot be read as a MATLAB file ({error}). Copy it again, or save it with "
            "MATLAB's -v7 option."
        ) from None
    if missing := [name for name in _NEEDED if name not in variables]:
        raise InputError(
            f"{path} has no variable {' or '.join(missing)}, so it is not a BROAD trial. Save "
            "imu_gyr (N x 3, rad/s), imu_acc (N x 3, m/s²) and sampling_rate (Hz), or export CSV."
        )
    return variables
