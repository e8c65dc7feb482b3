"""The plots of a run's report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.evaluation.history import STATES, History
from lie_observers.evaluation.pose_series import REWIND, checked_series
from lie_observers.evaluation.poses import Poses, angles, conjugate, norms, rotate
from lie_observers.evaluation.repairs.diagnosis import Repairs
from lie_observers.evaluation.report.decimation import peak_rows
from lie_observers.evaluation.report.page import Line, PathPlot, Plot
from lie_observers.evaluation.results.run_result import RunResult, Series
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS

_VELOCITY_SPAN = 0.1  # s
_BLOCK = 1 << 16  # rows at a time, so that a long run needs no copies of its own size
_ERRORS = {
    "position": ("Position error", "m"),
    "attitude": ("Attitude error", "°"),
    "linear_velocity": ("Linear velocity error", "m/s"),
    "angular_velocity": ("Angular velocity error", "rad/s"),
}
_LOG_RATIO = 30.0  # of the largest error to the usual one, from which a linear axis hides the rest

Curves = dict[str, Line]  # one run's errors, by the keys of `History.sizes`


def error_curves(label: str, history: History, origin: int | None = None) -> Curves:
    """The size of each error over time, decimated. Times count from the stamp `origin`."""
    origin = history.score.origin if origin is None else origin
    sizes = history.sizes()
    return {name: _line(label, history.stamps, each, origin) for name, each in sizes.items()}


def error_plots(runs: Sequence[Curves], pointing: bool = False) -> dict[str, Plot]:
    """The runs' errors overlaid, by the name of each figure. A run keeps its colour."""
    plots = {}
    for name, (title, unit) in _ERRORS.items():
        title = "Pointing error" if pointing and name == "attitude" else title
        lines = [replace(run[name], colour=at) for at, run in enumerate(runs) if name in run]
        lines.sort(key=_usual_size, reverse=True)  # so that a noisy run hides no other
        values = [each[each > 0] for line in lines if ((each := np.asarray(line.y)) > 0).any()]
        if lines:
            largest = max(map(np.max, values), default=0.0)
            is_wide = largest > _LOG_RATIO * min(map(np.median, values), default=np.inf)
            plots[f"{name}_error"] = Plot(title, lines, f"{title} ({unit})", bool(is_wide))
    return plots


def _usual_size(line: Line) -> float:
    return float(np.median(np.nan_to_num(line.y)))


class RunPlots:
    """Draws all of the estimate, and the truth where it is known."""

    def __init__(self, result: RunResult, histories: Mapping[str, History]) -> None:
        self._histories, self._history = histories, next(iter(histories.values()), None)
        score = self._history.score if self._history else None
        self._repairs = score.repairs if score else Repairs()
        estimate = self._repairs.applied(0, result.trajectory)
        series, _ = checked_series(estimate, "estimate", Notices(lambda _: None))
        rows = slice(None) if series.valid.all() or not series.valid.any() else series.valid
        self._result, self._score = result, score
        self._stamps, self._poses = series.stamps[rows], series.poses[rows]
        self._start = int(series.stamps[0])
        self._has_ate = score is not None and score.has_ate
        world = "truth's" if self._has_ate else "estimate's"
        self.frame_note = f"In the {world} world frame."
        self.velocity_note = f"From poses {_VELOCITY_SPAN:g} s apart, or from one to the next."

    def trajectory(self) -> list[Plot | PathPlot]:
        """The path, and position and attitude over time."""
        if self._result.is_pointing:
            return [self._direction()]
        if not self._result.has_position:
            return [self._attitude()]
        history, positions = self._history, self._aligned(slice(None)).positions
        paths = {"estimate": _broken(self._stamps, positions)[1]}
        lines = self._lines(self._stamps, positions, "xyz")
        if history and self._has_ate:
            paths["truth"] = _broken(history.stamps, history.truth.positions)[1]
            lines += self._lines(history.stamps, history.truth.positions, "xyz", true=True)
        position = Plot("Position", lines, y_label="Position (m)")
        return [PathPlot("Path", paths), position, self._attitude()]

    def errors(self) -> dict[str, Plot]:
        """The size of each error over time, of the estimate beside the run's other parts."""
        runs = [error_curves(name, each) for name, each in self._histories.items()]
        # Without an IMU, the odometry may be the very estimate.
        runs[1:] = [run for run in runs[1:] if not _is_same(run, runs[0])]
        return error_plots(runs, bool(self._score and self._score.alignment.pointing))

    def error_parts(self, history: History) -> list[Plot]:
        """The position error by axis, and the attitude error as heading and inclination."""
        found, errors = [], history.errors
        if self._has_ate:
            lines = self._lines(history.stamps, 1000 * errors.position, "xyz")
            found.append(Plot("Position error by axis", lines, y_label="Error (mm)"))
        if "heading_rmse_deg" in history.score.metrics:
            values = np.column_stack([errors.heading, errors.inclination])
            lines = self._lines(history.stamps, values, ("heading", "inclination"))
            found.append(Plot("Attitude error by part", lines, y_label="Error (°)"))
        return found

    def velocities(self) -> list[Plot]:
        """Linear and angular speed, beside the truth's."""
        sources = [("estimate", self._stamps, self._poses)]
        if self._history:
            sources.append(("truth", self._history.stamps, self._history.truth))
        speeds, rates = [], []
        for label, stamps, poses in sources:
            times, speed, rate = _velocities(stamps, poses)
            dashed = label == "truth"
            rates.append(_line(label, times, rate, self._start, dashed))
            if not dashed or self._has_ate:
                speeds.append(_line(label, times, speed, self._start, dashed))
        angular = Plot("Angular speed", rates, y_label="Speed (°/s)")
        linear = Plot("Linear speed", speeds, y_label="Speed (m/s)")
        return [linear, angular] if self._result.has_position else [angular]

    def series(self) -> list[Plot]:
        """What the estimators logged, such as biases and the landmarks in view."""
        found = []
        states = [
            Series(STATES[name][0], stamps, values, STATES[name][1])
            for name, (stamps, values) in self._result.states.items()
            if values.any() and name != "direction"
        ]
        for each in (*states, *self._result.series):
            if len(each.stamps):
                values = np.asarray(each.values, dtype=np.float64).reshape(len(each.stamps), -1)
                count = values.shape[1]
                plain = "xyz" if count == 3 else [str(column + 1) for column in range(count)]
                stamps = self._repairs.clocks[0].steady(each.stamps)
                lines = self._lines(stamps, values, each.labels or plain)
                found.append(Plot(each.title, lines, y_label=each.unit))
        return found

    def _aligned(self, rows: slice) -> Poses:
        if self._score and self._has_ate:
            return self._score.alignment.in_truth_world(self._poses[rows])
        return self._poses[rows]

    def _direction(self) -> Plot:
        up = np.array([0.0, 0.0, 1.0])
        lines = self._lines(self._stamps, rotate(conjugate(self._poses.quaternions), up), "xyz")
        if history := self._history:
            true = rotate(conjugate(history.truth.quaternions), history.score.up)
            lines += self._lines(history.stamps, true, "xyz", true=True)
        return Plot("Direction, in the body's axes", lines)

    def _attitude(self) -> Plot:
        history, names = self._history, ("roll", "pitch", "yaw")
        euler = np.empty((len(self._stamps), 3))
        for start in range(0, len(euler), _BLOCK):
            rows = slice(start, start + _BLOCK)
            euler[rows] = _roll_pitch_yaw(self._aligned(rows).quaternions)
        # An angle that stays near 180° is drawn from 0 to 360, where it does not wrap.
        lowest = np.where(np.median(np.abs(euler[:: len(euler) // 999 + 1]), axis=0) > 120, 0, -180)
        lines = self._lines(self._stamps, _wrapped(euler, lowest), names)
        if history and history.has_attitude:
            truth = history.truth
            truth = truth if self._has_ate else history.score.alignment.in_estimate_world(truth)
            euler = _wrapped(_roll_pitch_yaw(truth.quaternions), lowest)
            lines += self._lines(history.stamps, euler, names, true=True)
        return Plot("Attitude", lines, y_label="Angle (°)")

    def _lines(
        self, stamps: Stamps, values: Array, names: Sequence[str], true: bool = False
    ) -> list[Line]:
        return [
            _line(f"true {name}" if true else name, stamps, values[:, at], self._start, true, at)
            for at, name in enumerate(names)
        ]


def _is_same(first: Curves, second: Curves) -> bool:
    a, b = (
        np.asarray(each["position"].y if "position" in each else ()) for each in (first, second)
    )
    return a.shape == b.shape and bool(len(a)) and np.allclose(a, b, atol=1e-6, equal_nan=True)


def _line(
    label: str,
    stamps: Stamps,
    values: Array,
    origin: int,
    dashed: bool = False,
    colour: int | None = None,
) -> Line:
    stamps, values = _broken(stamps, values)
    rows = peak_rows(values)
    return Line(label, (stamps[rows] - origin) / NANOSECONDS, values[rows], dashed, colour)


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
