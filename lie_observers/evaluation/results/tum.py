"""Writing trajectories in the TUM format."""

from pathlib import Path

from lie_observers.samples import NANOSECONDS, Trajectory

# With positions to a µm, an alignment of the file would differ from ours by 1e-5°.
_ROW = "%s" + " %.9f" * 7 + "\n"
_BLOCK = 8192  # rows


def stamp_text(stamp: int) -> str:
    """Nanoseconds as seconds, exactly."""
    seconds, rest = divmod(abs(stamp), NANOSECONDS)
    return f"{'-' if stamp < 0 else ''}{seconds}.{rest:09d}"


def write_tum(path: Path, trajectory: Trajectory) -> None:
    """Write `t tx ty tz qx qy qz qw`."""
    with path.open("w", encoding="ascii") as file:
        for start in range(0, len(trajectory.stamps), _BLOCK):
            rows = slice(start, start + _BLOCK)
            columns = [
                map(stamp_text, trajectory.stamps[rows].tolist()),
                *trajectory.positions[rows].T.tolist(),
                *trajectory.quaternions[rows].T.tolist(),
            ]
            file.writelines(_ROW % row for row in zip(*columns, strict=True))
