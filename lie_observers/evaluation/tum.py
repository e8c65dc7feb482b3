"""Writing trajectories in the TUM format."""

from pathlib import Path

import numpy as np

from lie_observers.samples import NANOSECONDS, Trajectory

_ROW = "%s%d.%09d %.6f %.6f %.6f %.9f %.9f %.9f %.9f\n"
_BLOCK = 8192  # rows


def write_tum(path: Path, trajectory: Trajectory) -> None:
    """Write `t tx ty tz qx qy qz qw`, with stamps exact to the nanosecond."""
    with path.open("w", encoding="ascii") as file:
        for start in range(0, len(trajectory.stamps), _BLOCK):
            rows = slice(start, start + _BLOCK)
            stamps = trajectory.stamps[rows]
            columns = [
                np.where(stamps < 0, "-", ""),
                *np.divmod(np.abs(stamps), NANOSECONDS),
                *trajectory.positions[rows].T,
                *trajectory.quaternions[rows].T,
            ]
            values = zip(*(column.tolist() for column in columns), strict=True)
            file.writelines(_ROW % row for row in values)
