"""Trajectories in TUM's and EuRoC's text formats."""

import re
from pathlib import Path

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.stamps import scaled_integer
from lie_observers.samples import ImuSample, Trajectory
from lie_observers.textfile import read_lines


def read_text_trajectory(path: Path, settings: InputSettings, notices: Notices) -> Trajectory:
    """Read rows of a stamp, a position and a quaternion."""
    euroc = "q_RS_w" in next(read_lines(path, settings.encoding), "")
    stamps, values = _rows(path, 7, 0 if euroc else 9)
    quaternions = np.roll(values[:, 3:], -1, axis=1) if euroc else values[:, 3:]
    return Trajectory(stamps, values[:, :3], quaternions)


def read_euroc_imu(path: Path, frame: str) -> list[ImuSample]:
    """Read rows of a stamp, a gyro and an accelerometer."""
    stamps, values = _rows(path, 6, 0)
    return list(
        map(ImuSample, stamps.tolist(), values[:, :3], values[:, 3:], [frame] * len(stamps))
    )


def _rows(path: Path, width: int, decimals: int) -> tuple[Stamps, Array]:
    stamps, rows = [], []
    for line in read_lines(path):
        cells = re.split(r"[,\s]+", line.strip())
        if len(cells) > width and (stamp := scaled_integer(cells[0], decimals)) is not None:
            try:
                rows.append([float(cell) for cell in cells[1 : width + 1]])
            except ValueError:
                raise InputError(f"{path} has the row {line!r:.80}. Give it numbers.") from None
            stamps.append(stamp)
    if not rows:
        raise InputError(f"{path} has no rows of a stamp and {width} numbers. Check the file.")
    return np.array(stamps, np.int64), np.array(rows)
