"""The plots of a run's report."""

from collections.abc import Sequence

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.evaluation.pose_series import REWIND, checked_series
from lie_observers.evaluation.poses import Poses, angles, norms
from lie_observers.evaluation.report.decimation import peak_rows
from lie_observers.evaluation.report.page import Line, PathPlot, Plot
from lie_observers.evaluation.results.run_result import RunResult
from lie_observers.evaluation.scoring import Score
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS

_VELOCITY_SPAN = 0.1  # s
_BLOCK = 1 << 16  # rows at a time, so that a long run needs no copies of its own size


class RunPlots:
    """Draws all of the estimate, and the truth where it was scored."""

    def __init__(self, result: RunResult, score: Score | None) -> None:
        series, _ = checked_series(result.trajectory, "estimate", Notices(lambda _: None))
        rows = slice(None) if series.valid.all() or not series.valid.any() else series.valid
        self._result, self._score = result, score
        self._stamps, self._poses = series.stamps[rows], series.poses[rows]
        self._start = int(self._stamps[0])
        self._has_ate = score is not None and score.has_ate
        world = "truth's" if self._has_ate else "estimate's"
        drawn = " The truth is drawn only where it is scored." if score else ""
        self.frame_note = f"In the {world} world frame.{drawn}"
        self.velocity_note = f"From poses {_VELOCITY_SPAN:g} s apart, or from one to the next."

    def trajectory(self) -> list[Plot | PathPlot]:
        """The path, and position and attitude over time."""
        if not self._result.has_position:
            return [self._attitude()]
        score, positions = self._score, self._aligned(slice(None)).positions
        paths = {"estimate": _broken(self._stamps, positions)[1]}
        lines = self._lines(self._stamps, positions, "xyz")
        if score and self._has_ate:
            paths["truth"] = _broken(score.stamps, score.truth.positions)[1]
            lines += self._lines(score.stamps, score.truth.positions, "xyz", true=True)
        position = Plot("Position", lines, y_label="Position (m)")
        return [PathPlot("Path", paths), position, self._attitude()]

    def errors(self, score: Score) -> list[Plot]:
        """Position and attitude errors over time."""
        found, errors = [], score.errors
        if self._has_ate:
            values = 1000 * np.column_stack([errors.position, norms(errors.position)])
            lines = self._lines(score.stamps, values, ("x", "y", "z", "distance"))
            found.append(Plot("Position error (ATE)", lines, y_label="Error (mm)"))
        if "attitude_rmse_deg" in score.metrics:
            values = np.column_stack([errors.attitude, errors.heading, errors.inclination])
            lines = self._lines(score.stamps, values, ("total", "heading", "inclination"))
            found.append(Plot("Attitude error", lines, y_label="Error (°)"))
        return found

    def velocities(self) -> list[Plot]:
        """Linear and angular speed, beside the truth's."""
        sources = [("estimate", self._stamps, self._poses)]
        if self._score:
            sources.append(("truth", self._score.stamps, self._score.truth))
        speeds, rates = [], []
        for label, stamps, poses in sources:
            times, speed, rate = _velocities(stamps, poses)
            dashed = label == "truth"
            rates.append(self._line(label, times, rate, dashed))
            if not dashed or self._has_ate:
                speeds.append(self._line(label, times, speed, dashed))
        angular = Plot("Angular speed", rates, y_label="Speed (°/s)")
        linear = Plot("Linear speed", speeds, y_label="Speed (m/s)")
        return [linear, angular] if self._result.has_position else [angular]

    def series(self) -> list[Plot]:
        """What the estimators logged, such as biases and the landmarks in view."""
        found = []
        for each in self._result.series:
            if len(each.stamps):
                values = np.asarray(each.values, dtype=np.float64).reshape(len(each.stamps), -1)
                count = values.shape[1]
                plain = "xyz" if count == 3 else [str(column + 1) for column in range(count)]
                lines = self._lines(each.stamps, values, each.labels or plain)
                found.append(Plot(each.title, lines, y_label=each.unit))
        return found

    def _aligned(self, rows: slice) -> Poses:
        if self._score and self._has_ate:
            return self._score.alignment.in_truth_world(self._poses[rows])
        return self._poses[rows]

    def _attitude(self) -> Plot:
        score, names = self._score, ("roll", "pitch", "yaw")
        euler = np.empty((len(self._stamps), 3))
        for start in range(0, len(euler), _BLOCK):
            rows = slice(start, start + _BLOCK)
            euler[rows] = _roll_pitch_yaw(self._aligned(rows).quaternions)
        # An angle that stays near 180° is drawn from 0 to 360, where it does not wrap.
        lowest = np.where(np.median(np.abs(euler[:: len(euler) // 999 + 1]), axis=0) > 120, 0, -180)
        lines = self._lines(self._stamps, _wrapped(euler, lowest), names)
        if score and "attitude_rmse_deg" in score.metrics:
            truth = score.truth
            truth = truth if self._has_ate else score.alignment.in_estimate_world(truth)
            euler = _wrapped(_roll_pitch_yaw(truth.quaternions), lowest)
            lines += self._lines(score.stamps, euler, names, true=True)
        return Plot("Attitude", lines, y_label="Angle (°)")

    def _lines(
        self, stamps: Stamps, values: Array, names: Sequence[str], true: bool = False
    ) -> list[Line]:
        return [
            self._line(f"true {name}" if true else name, stamps, values[:, column], true, column)
            for column, name in enumerate(names)
        ]

    def _line(
        self, label: str, stamps: Stamps, values: Array, dashed: bool, colour: int | None = None
    ) -> Line:
        stamps, values = _broken(stamps, values)
        rows = peak_rows(values)
        return Line(label, (stamps[rows] - self._start) / NANOSECONDS, values[rows], dashed, colour)


def _broken(stamps: Stamps, values: Array) -> tuple[Stamps, Array]:
    """With a NaN in each gap, so that no line is drawn across it."""
    steps = np.diff(stamps)
    if not len(steps):
        return stamps, values
    longest = max(4 * np.percentile(steps[:_BLOCK], 90), (stamps[-1] - stamps[0]) / 2000)
    gaps = np.flatnonzero((steps > longest) | (steps < -REWIND)) + 1
    if not len(gaps):
        return stamps, values
    return np.insert(stamps, gaps, stamps[gaps - 1]), np.insert(values, gaps, np.nan, axis=0)


def _wrapped(degrees: Array, lowest: Array) -> Array:
    """Changed in place to lie above `lowest`, with a NaN where a line would cross the plot."""
    for column, low in zip(degrees.T, lowest, strict=True):
        column[column < low] += 360
        column[1:][np.abs(np.diff(column)) > 270] = np.nan
    return degrees


def _roll_pitch_yaw(quaternions: Array) -> Array:
    """Euler angles in degrees. `Rotation.as_euler` takes 35 times as long on SciPy 1.8."""
    x, y, z, w = quaternions.T
    roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch = np.arcsin(np.clip(2 * (w * y - z * x), -1, 1))
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return np.degrees(np.column_stack([roll, pitch, yaw]))


def _velocities(stamps: Stamps, poses: Poses) -> tuple[Stamps, Array, Array]:
    slots = (stamps - stamps[0]) // round(_VELOCITY_SPAN * NANOSECONDS)
    rows = np.flatnonzero(np.diff(slots, prepend=-1))
    steps, relative = np.diff(stamps[rows]), poses[rows[:-1]].between(poses[rows[1:]])
    longest = 4 * np.median(steps) if len(steps) else 0
    seconds = np.where(steps <= longest, steps, np.nan) / NANOSECONDS
    metres, degrees = norms(relative.positions), np.degrees(angles(relative.quaternions))
    return stamps[rows[:-1]] + steps // 2, metres / seconds, degrees / seconds
