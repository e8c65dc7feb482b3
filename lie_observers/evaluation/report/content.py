"""What `report.html` says of a run, in words and tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lie_observers import __version__
from lie_observers.evaluation.history import History
from lie_observers.evaluation.poses import Poses, angles
from lie_observers.evaluation.report import plots
from lie_observers.evaluation.report.page import Block, Figure, Heading, NoticeList, Page, Table
from lie_observers.evaluation.results.run_result import RunResult
from lie_observers.notices import Notice

_PARTS = {
    "clock": "time offset",
    "world": "world frame",
    "body_rotation": "hand-eye rotation",
    "body_translation": "lever arm",
}
_CLOCK_PARTS = {
    "clock_drift_ppm": "clock drift",
    "estimate_clock_steps_s": "steps of the estimate's clock",
    "truth_clock_steps_s": "steps of the truth's clock",
}
_STATISTICS = ("rmse", "mean", "median", "max")
# The warnings that are of an output alone. Every other one stands beside the verdict.
_HARMLESS = ("results.", "vision.map_unsaved", "vision.map_remnant")
# By the key of pose_node's notice: what a reader of the score must know of the run.
_GIVEN_POSES = {
    "pose.room_start": "The run began in the room's frame, from one pose of the motion capture.",
    "pose.room_request": "During the run, the pose was moved to the room's frame.",
    "pose.set": "The pose was set from outside.",
    "pose.reset": "The estimator was reset.",
}


def report_page(
    result: RunResult,
    histories: Mapping[str, History],
    metrics: Mapping[str, Any],
    notices: Sequence[Notice],
) -> Page:
    """The verdict, then the path, errors, motion, health, warnings and settings.

    `histories` are those of the run's parts, the estimate's first.
    """
    run = plots.RunPlots(result, histories)
    blocks: list[Block] = [Heading("Trajectory", run.frame_note), *run.trajectory()]
    if history := next(iter(histories.values()), None):
        note = "Estimate minus truth, after the alignment below, over the whole run."
        blocks += [Heading("Errors", note), *run.errors().values(), *run.error_parts(history)]
        blocks += [_error_table(metrics), _settling_table(metrics)]
        blocks.append(Table("Alignment", ("Part", "How", "Value"), alignment_rows(metrics)))
    blocks += [Heading("Velocities", run.velocity_note), *run.velocities()]
    health: list[Block] = [*run.series()]
    if metrics["status"]:
        status = _rows(metrics["status"])
        health.append(Table("At the end of the run", ("Item", "Value"), status, folded=True))
    if health:
        blocks += [Heading("Estimator state and health"), *health]
    blocks += [Heading("Warnings and notes", "" if notices else "None."), NoticeList(notices)]
    blocks.append(settings_table(metrics["settings"], f"Settings of lie_observers {__version__}"))
    warned = any(notice.warning for notice in notices)
    shown = caveats(map(vars, notices))
    return Page(result.name, _verdict(metrics, notices), blocks, _figures(metrics), warned, shown)


def caveats(notices: Iterable[Mapping[str, Any]]) -> list[str]:
    """The texts of the warnings that bear on a result, from notices as `metrics.json` has them."""
    return [n["text"] for n in notices if n["warning"] and not n["key"].startswith(_HARMLESS)]


def caveats_by_name(runs: Iterable[tuple[str, Mapping[str, Any]]]) -> list[str]:
    """Those of several runs, from their names and metrics. What they share is said once."""
    names: dict[str, list[str]] = {}
    for name, metrics in runs:
        for text in caveats(metrics.get("notices", ())):
            names.setdefault(text, []).append(name)
    return [f"{', '.join(of)}: {text}" for text, of in names.items()]


def settings_table(values: Mapping[str, Any], title: str) -> Table:
    """Settings by key, folded away."""
    return Table(title, ("Key", "Value"), _rows(values), folded=True)


def length_text(metres: float) -> str:
    """A length with the unit that suits it."""
    return f"{metres * 1000:.1f} mm" if metres < 1 else f"{metres:.2f} m"


def _duration_text(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 300 else f"{seconds / 60:.1f} min"


def _offset_text(seconds: float) -> str:
    return f"{seconds * 1000:+.1f} ms" if abs(seconds) < 1 else f"{seconds:+.4f} s"


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _angle_name(metrics: Mapping[str, Any]) -> str:
    return "direction" if metrics["kind"] == "pointing" else "attitude"


def _window_text(settings: Mapping[str, Any]) -> str:
    start, end = settings.get("compare.start", 0), settings.get("compare.end", 0)
    until = f"to {end:g} s" if end else "on"
    return f"the time from {start:g} s {until}" if start or end else ""


def _errors(metrics: Mapping[str, Any], prefix: str = "") -> list[str]:
    errors = []
    if (metres := metrics.get(f"{prefix}ate_rmse_m")) is not None:
        errors.append(f"{length_text(metres)} in position")
    if (degrees := metrics.get(f"{prefix}attitude_rmse_deg")) is not None:
        errors.append(f"{degrees:.2f}° in {_angle_name(metrics)}")
    return errors


def _verdict(metrics: Mapping[str, Any], notices: Sequence[Notice]) -> str:
    duration = _duration_text(metrics["duration_s"])
    if "alignment" not in metrics:
        sentences = [
            f"{metrics['kind'].capitalize()} was estimated over {duration}.",
            "With no usable truth, its accuracy is not measured.",
        ]
    else:
        states = metrics["alignment"]
        fitted = [name for key, name in _PARTS.items() if states[key].endswith("fitted")]
        fitted += [name for key, name in _CLOCK_PARTS.items() if key in metrics]
        sentences = [
            f"The RMS error is {_listed(_errors(metrics))}, with {metrics['coverage']:.0%} of "
            f"{_window_text(metrics['settings']) or duration} scored against the truth.",
            f"Fitted first: {_listed(fitted)}." if fitted else "Nothing was fitted.",
        ]
        if "transient_s" in metrics:
            sentences.append(
                f"It converges from far off in {_duration_text(metrics['transient_s'])}, and over "
                f"the last quarter the error is {_listed(_errors(metrics, 'steady_'))}."
            )
        if any(states[key] in ("partly fitted", "undetermined") for key in _PARTS):
            sentences.append("The motion leaves part of the alignment unobservable.")
    keys = {each.key for each in notices}
    sentences += [text for key, text in _GIVEN_POSES.items() if key in keys]
    if any(each.warning and each.key.startswith(_HARMLESS) for each in notices):
        sentences.append("A warning on the output is at the end.")
    return " ".join(sentences)


def _figures(metrics: Mapping[str, Any]) -> list[Figure]:
    figures = []
    if "ate_rmse_m" in metrics:
        worst = f"RMS; {length_text(metrics['ate_max_m'])} at worst"
        figures.append(Figure("Position error (ATE)", length_text(metrics["ate_rmse_m"]), worst))
    if "odometry_ate_rmse_m" in metrics:
        worst = f"RMS; {length_text(metrics['odometry_ate_max_m'])} at worst"
        figures.append(Figure("Odometry error", length_text(metrics["odometry_ate_rmse_m"]), worst))
    if "attitude_rmse_deg" in metrics:
        title = f"{_angle_name(metrics).capitalize()} error"
        figures += [
            Figure(label, f"{metrics[f'{key}_rmse_deg']:.2f}°", note)
            for label, key, note in (
                (title, "attitude", f"RMS; {metrics['attitude_max_deg']:.2f}° at worst"),
                ("Heading", "heading", "RMS, about the vertical"),
                ("Inclination", "inclination", "RMS, of the vertical"),
            )
            if f"{key}_rmse_deg" in metrics
        ]
    if "drift_percent" in metrics:
        path = f"on a path of {length_text(metrics['path_length_m'])}"
        figures.append(Figure("Drift", f"{metrics['drift_percent']:.2f}%", path))
    rows, seconds = metrics["rows"], metrics["duration_s"]
    rate = f" at {(rows - 1) / seconds:.4g} Hz" if seconds else ""
    return [*figures, Figure("Duration", _duration_text(seconds), f"{rows:,} estimates{rate}")]


def _error_table(metrics: Mapping[str, Any]) -> Table:
    span = f"{metrics.get('relative_span_s', 0):g} s"
    rows = []
    for label, name, unit in (
        ("Position, ATE (mm)", "ate", "m"),
        ("Position, without the observer (mm)", "unfiltered_ate", "m"),
        ("Position of the odometry (mm)", "odometry_ate", "m"),
        (f"Position, RPE over {span} (mm)", "relative", "m"),
        (f"{_angle_name(metrics).capitalize()} (°)", "attitude", "deg"),
        ("Attitude, under the positions' alignment as in evo (°)", "evo_attitude", "deg"),
        ("Attitude, without the observer (°)", "unfiltered_attitude", "deg"),
        ("Attitude of the odometry (°)", "odometry_attitude", "deg"),
        (f"Attitude, RPE over {span} (°)", "relative", "deg"),
        ("Linear velocity (m/s)", "linear_velocity", "m_s"),
        ("Linear velocity, without the observer (m/s)", "unfiltered_linear_velocity", "m_s"),
        ("Angular velocity (rad/s)", "angular_velocity", "rad_s"),
        ("Angular velocity, without the observer (rad/s)", "unfiltered_angular_velocity", "rad_s"),
    ):
        values = [metrics.get(f"{name}_{kind}_{unit}") for kind in _STATISTICS]
        scale, digits = (1000, 2) if unit == "m" else (1, 3)
        if values[0] is not None:
            rows.append([label, *("" if v is None else f"{v * scale:.{digits}f}" for v in values)])
    return Table("Statistics", ("Error", "RMS", "Mean", "Median", "Max"), rows)


def _settling_table(metrics: Mapping[str, Any]) -> Table:
    rows, settings = [], metrics["settings"]
    for label, name, key, bound, unit in (
        ("Position (m)", "position", "ate_rmse_m", "compare.settled_distance", " m"),
        (
            f"{_angle_name(metrics)} (°)",
            "attitude",
            "attitude_rmse_deg",
            "compare.settled_angle",
            "°",
        ),
    ):
        if f"steady_{key}" in metrics:
            time = metrics.get(f"{name}_settling_time_s")
            since = "never" if time is None else f"{time:.2f} s"
            row = [metrics[f"steady_{key}"], f"{settings.get(bound, 0):g}{unit}", since]
            rows.append([label.capitalize(), *row])
    return Table("Convergence", ("Error", "RMS of the last quarter", "Settles under", "At"), rows)


def alignment_rows(metrics: Mapping[str, Any]) -> list[list[str]]:
    """Each part of the alignment in words: its name, how it came about, and its value."""
    found = metrics["alignment"]
    world, body = (Poses.from_values(found[f"{name}_transform"]) for name in ("world", "body"))
    has_position = "ate_rmse_m" in metrics
    values = {
        "clock": _clock_text(metrics),
        "world": _rotation_text(world)
        + (f"; origin at {_translation_text(world)}" if has_position else ""),
        "body_rotation": _rotation_text(body),
        "body_translation": _translation_text(body),
    }
    shown = {key: text for key, text in values.items() if found[key] not in ("off", "undetermined")}
    rows = [[name.capitalize(), found[key], shown.get(key, "")] for key, name in _PARTS.items()]
    left_out = (
        f"{metrics['pairs']:,} pairs; {metrics['truth_hidden_rows']} occluded rows, "
        f"{metrics['truth_flipped_rows']} flipped rows and {metrics['truth_gaps']} gaps left out"
    )
    return [*rows, ["Association", found["pairing"], left_out]]


def _clock_text(metrics: Mapping[str, Any]) -> str:
    parts = [f"{_offset_text(metrics['time_offset_s'])}, added to the truth's stamps"]
    for key, name in _CLOCK_PARTS.items():
        if isinstance(value := metrics.get(key), list):
            parts.append(f"{name} of {_listed([*map(_offset_text, value)])}")
        elif value:
            parts.append(f"{name} of {value:+.1f} ppm")
    return " at the start; ".join(parts[:2]) + "".join(f"; {part}" for part in parts[2:])


def _rotation_text(pose: Poses) -> str:
    angle = float(np.degrees(angles(pose.quaternions)))
    if angle < 0.005:
        return "0°"
    x, y, z = (pose.quaternions[:3] / np.linalg.norm(pose.quaternions[:3])).round(2) + 0.0
    return f"{angle:.2f}° about ({x:.2f}, {y:.2f}, {z:.2f})"


def _translation_text(pose: Poses) -> str:
    x, y, z = pose.positions.round(4) + 0.0
    return f"({x:.4f}, {y:.4f}, {z:.4f}) m"


def _rows(values: Mapping[str, Any], prefix: str = "") -> list[tuple[str, object]]:
    rows: list[tuple[str, object]] = []
    for key, value in values.items():
        if isinstance(value, Mapping):
            rows += _rows(value, f"{prefix}{key}: ")
        else:
            rows.append((prefix + key, _value_text(value)))
    return rows


def _value_text(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value_text, value))}]"
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e5 else repr(value)
    return str(value).lower() if isinstance(value, bool) else "–" if value is None else str(value)
