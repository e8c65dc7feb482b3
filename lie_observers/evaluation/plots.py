"""The plots of a run's report."""

from collections.abc import Sequence

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.evaluation.page import Line, PathPlot, Plot
from lie_observers.evaluation.poses import Poses, angles, lengths
from lie_observers.evaluation.run_result import RunResult
from lie_observers.evaluation.scoring import Score
from lie_observers.evaluation.thinning import peak_rows
from lie_observers.evaluation.track import make_track
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS

_VELOCITY_SPAN = 0.1  # s
_BLOCK = 1 << 16  # rows at a time, so that a long run needs no copies of its own size


class RunPlots:
    """Draws all of the estimate, and the truth where it was scored, in the truth's world."""

    def __init__(self, result: RunResult, score: Score | None) -> None:
        track, _ = make_track(result.trajectory, "estimate", Notices(lambda _: None))
        rows = slice(None) if track.usable.all() or not track.usable.any() else track.usable
        self._result, self._score = result, score
        self._stamps, self._poses = track.stamps[rows], track.poses[rows]
        self._start = int(self._stamps[0])
        self._true_position = score is not None and "ate_rmse_m" in score.metrics
        self.frame_note = (
            "In the truth's world frame. The truth is dotted, and broken where it is not scored."
            if score
            else "In the estimate's own world frame."
        )
        self.velocity_note = f"From poses {_VELOCITY_SPAN:g} s apart, or from one to the next."

    def trajectory(self) -> list[Plot | PathPlot]:
        """The path, and position and attitude over time."""
        score, names = self._score, ("roll", "pitch", "yaw")
        turns, places = np.empty((2, len(self._stamps), 3))
        for start in range(0, len(turns), _BLOCK):
            rows = slice(start, start + _BLOCK)
            poses = self._poses[rows]
            poses = score.alignment.in_truth_world(poses) if score else poses
            turns[rows] = _roll_pitch_yaw(poses.quaternions)
            if self._result.has_position:
                places[rows] = poses.positions
        lines = self._lines(self._stamps, turns, names)
        if score and "attitude_rmse_deg" in score.metrics:
            true_turns = _roll_pitch_yaw(score.truth.quaternions)
            lines += self._lines(score.stamps, true_turns, names, true=True)
        attitude = Plot("Attitude", lines, y_label="Angle (°)")
        if not self._result.has_position:
            return [attitude]
        paths = {"estimate": _broken(self._stamps, places)[1]}
        lines = self._lines(self._stamps, places, "xyz")
        if score and self._true_position:
            paths["truth"] = _broken(score.stamps, score.truth.positions)[1]
            lines += self._lines(score.stamps, score.truth.positions, "xyz", true=True)
        return [PathPlot("Path", paths), Plot("Position", lines, y_label="Position (m)"), attitude]

    def errors(self, score: Score) -> list[Plot]:
        """Position and attitude errors over time."""
        found, errors = [], score.errors
        if self._true_position:
            values = 1000 * np.column_stack([errors.position, lengths(errors.position)])
            lines = self._lines(score.stamps, values, ("x", "y", "z", "distance"))
            found.append(Plot("Position error", lines, y_label="Error (mm)"))
        if "attitude_rmse_deg" in score.metrics:
            values = np.column_stack([errors.attitude, errors.heading, errors.inclination])
            lines = self._lines(score.stamps, values, ("total", "heading", "inclination"))
            found.append(Plot("Attitude error", lines, y_label="Error (°)"))
        return found

    def velocities(self) -> list[Plot]:
        """Speed and turn rate, beside the truth's."""
        sources = [("estimate", self._stamps, self._poses)]
        if self._score:
            sources.append(("truth", self._score.stamps, self._score.truth))
        speeds, rates = [], []
        for label, stamps, poses in sources:
            times, speed, rate = _velocities(stamps, poses)
            dashed = label == "truth"
            rates.append(self._line(label, times, rate, dashed))
            if not dashed or self._true_position:
                speeds.append(self._line(label, times, speed, dashed))
        turning = Plot("Turn rate", rates, y_label="Rate (°/s)")
        moving = Plot("Speed", speeds, y_label="Speed (m/s)")
        return [moving, turning] if self._result.has_position else [turning]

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
    gaps = np.flatnonzero((steps > longest) | (steps < -NANOSECONDS)) + 1
    if not len(gaps):
        return stamps, values
    return np.insert(stamps, gaps, stamps[gaps - 1]), np.insert(values, gaps, np.nan, axis=0)


def _roll_pitch_yaw(quaternions: Array) -> Array:
    x, y, z, w = quaternions.T
    roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch = np.arcsin(np.clip(2 * (w * y - z * x), -1, 1))
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return np.degrees(np.column_stack([roll, pitch, yaw]))


def _velocities(stamps: Stamps, poses: Poses) -> tuple[Stamps, Array, Array]:
    slots = (stamps - stamps[0]) // round(_VELOCITY_SPAN * NANOSECONDS)
    rows = np.flatnonzero(np.diff(slots, prepend=-1))
    steps, moves = np.diff(stamps[rows]), poses[rows[:-1]].towards(poses[rows[1:]])
    seconds = (
        np.where(steps <= 4 * np.median(steps), steps, np.nan) / NANOSECONDS
        if len(steps)
        else steps
    )
    middles = stamps[rows[:-1]] + steps // 2
    return (
        middles,
        lengths(moves.positions) / seconds,
        np.degrees(angles(moves.quaternions)) / seconds,
    )
