"""The result folder: trajectories, errors, `metrics.json` and `report.html`, replaced as one."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lie_observers.evaluation.report.content import report_page
from lie_observers.evaluation.report.figures import write_figures
from lie_observers.evaluation.report.page import PathPlot, Plot, write_page
from lie_observers.evaluation.report.plots import RunPlots
from lie_observers.evaluation.results.data_files import write_errors, write_states
from lie_observers.evaluation.results.evaluation import (
    ESTIMATE,
    Evaluation,
    evaluate,
    notice_records,
    plain,
)
from lie_observers.evaluation.results.run_result import (
    COMPARISON_FILES,
    DONE,
    ESTIMATES_BAG,
    FIGURE_FORMATS,
    RESULT_FILES,
    RunResult,
    figure_files,
)
from lie_observers.evaluation.results.tum import write_tum
from lie_observers.evaluation.scoring import Score
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.files.manifest import own_files
from lie_observers.files.output import staged_folder
from lie_observers.notices import Notices
from lie_observers.samples import Trajectory


def write_results(
    folder: Path,
    result: RunResult,
    settings: CompareSettings | None = None,
    notices: Notices | None = None,
    *,
    evaluation: Evaluation | None = None,
    done: str = "",
    figures: str = "",
    renews_bag: bool = False,
) -> dict[str, Any]:
    """Score `result` unless its `evaluation` is given, write the folder, and return the metrics.

    `done` is the text of a batch's `DONE` file, which is there only while these results are.
    `figures` is one of `FIGURE_FORMATS`. A caller that `renews_bag` writes the bag next.
    """
    notices = notices or Notices()
    evaluation = evaluation or evaluate(result, settings or CompareSettings(), notices)
    histories = evaluation.histories
    names = names_to_replace(folder, RESULT_FILES, notices, figures, renews_bag)
    metrics = {**evaluation.metrics, "notices": notice_records(notices)}
    trajectories = {
        "trajectory.tum": result.trajectory,
        "unfiltered.tum": result.unfiltered,
        "odometry.tum": result.odometry,
        "truth_aligned.tum": _aligned_truth(histories[ESTIMATE].score) if histories else None,
    }
    with staged_folder(folder, [*dict.fromkeys([*names, DONE])] if done else names) as staged:
        if done:
            (staged / DONE).write_text(done, encoding="ascii")
        for name, trajectory in trajectories.items():
            if trajectory is not None:
                write_tum(staged / name, trajectory)
        if result.states:
            write_states(staged / "states.csv", result.trajectory.stamps, result.states)
        if histories:
            write_errors(staged / "errors.csv", histories)
        if figures:
            write_figures(staged, _figures(RunPlots(result, histories), notices), figures)
            metrics["notices"] = notice_records(notices)
        write_json(staged / "metrics.json", metrics)
        write_page(staged / "report.html", report_page(result, histories, metrics, notices.all()))
    return metrics


def names_to_replace(
    folder: Path,
    names: Sequence[str],
    notices: Notices,
    figures: str = "",
    renews_bag: bool = False,
) -> list[str]:
    """`names` for `staged_folder`, with whatever else of ours there would outlive its run.

    It says what goes of that which had to be asked for.
    """
    every_figure = [name for form in FIGURE_FORMATS for name in figure_files(form)]
    others = {*every_figure, *RESULT_FILES, DONE}
    if (folder / "comparison.json").exists():  # else a table is a batch's
        others |= {*COMPARISON_FILES}
    stale = [path.name for path in own_files(folder, others - {*names, *figure_files(figures)})]
    if own_files(folder / ESTIMATES_BAG, ["metadata.yaml"]):
        stale += [name for name in RESULT_FILES if "/" in name and name not in names]
        if not renews_bag:
            notices.inform(
                "results.bag_removed",
                f"{folder / ESTIMATES_BAG} is of the earlier results, and goes with them. "
                "`run --bag` writes a new one.",
            )
    if {*stale} & {*every_figure}:
        notices.inform(
            "results.figures_removed",
            f"The figures in {folder} are of the earlier results, and go with them. "
            "--figures draws new ones.",
        )
    return [*sorted({*stale} - {DONE}), *figure_files(figures), *names, *({DONE} & {*stale})]


def write_json(path: Path, values: Mapping[str, Any]) -> None:
    """Write JSON that any parser reads: no NaN, and ASCII."""
    path.write_text(json.dumps(plain(values), indent=2) + "\n", encoding="ascii")


def _figures(run: RunPlots, notices: Notices) -> dict[str, Plot | PathPlot]:
    first = run.trajectory()[0]
    paths = {"path": first} if isinstance(first, PathPlot) else {}
    if not (errors := run.errors()):
        text = "Nothing is scored, so no error is drawn. Give a truth with --truth."
        notices.warn("results.no_figures", text)
    return {**paths, **errors}


def _aligned_truth(score: Score) -> Trajectory:
    poses = score.alignment.in_estimate_world(score.truth)
    positions = poses.positions if score.has_ate else np.zeros((len(score.stamps), 3))
    stamps = score.repairs.clocks[0].recorded(score.stamps)
    return Trajectory(stamps, positions, poses.quaternions)
