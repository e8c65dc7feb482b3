"""`compare`: align and score two trajectories."""

import argparse
from pathlib import Path

from lie_observers.cli import options, terminal
from lie_observers.evaluation.settings import CompareSettings, Rule
from lie_observers.notices import Notices
from lie_observers.recordings.settings import InputSettings
from lie_observers.samples import Trajectory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    formats = "a trajectory file, result folder or bag; PATH:NAME chooses a topic, TF edge or body"
    parser.add_argument("estimate", type=Path, metavar="ESTIMATE", help=formats)
    parser.add_argument("truth", type=Path, metavar="TRUTH", help="the motion capture, likewise")
    options.add_out(parser)
    options.add_settings(parser)


def execute(args: argparse.Namespace) -> None:
    """Read both, score, and write the result folder."""
    from lie_observers.evaluation.report.content import alignment_rows
    from lie_observers.evaluation.results.folder import write_results
    from lie_observers.evaluation.results.run_result import RESULT_FILES, RunResult
    from lie_observers.evaluation.scoring import score_trajectory
    from lie_observers.recordings.opening import read_trajectory

    config, notices = options.config_from(args), terminal.printed_notices()
    reading, scoring = config.in_any_section(InputSettings), config.in_any_section(CompareSettings)
    options.check_out(args, config, RESULT_FILES, trajectories=[args.estimate, args.truth])
    estimate = read_trajectory(args.estimate, reading, notices, as_truth=False)
    truth, rule = _truth(args.truth, reading, notices)
    score = score_trajectory(estimate, truth, scoring, notices, rule)
    name = f"{_short(args.estimate)} against {_short(args.truth)}"
    result = RunResult(name, estimate, score.is_pose, truth, rule)
    metrics = write_results(args.out, result, scoring, notices, score=score)
    for part, how, value in alignment_rows(metrics):
        terminal.console.print(f"{part}: {how}" + (f", {value}" if value else ""))
    terminal.summarise(args.out, metrics)


def _truth(path: Path, reading: InputSettings, notices: Notices) -> tuple[Trajectory, Rule]:
    """A whole data set keeps its published scoring. A lone file may be anything."""
    from lie_observers.recordings.datasets.euroc import is_euroc
    from lie_observers.recordings.datasets.kitti import is_kitti
    from lie_observers.recordings.datasets.tum import is_tum
    from lie_observers.recordings.opening import open_any, read_trajectory

    if path.suffix == ".mat" or is_tum(path) or is_euroc(path) or is_kitti(path):
        recording = open_any([path], reading, Notices(lambda _: None))
        if (truth := recording.truth()) is not None:
            return truth, recording.alignment
    return read_trajectory(path, reading, notices), "full"


def _short(path: Path) -> str:
    """A result's file name says little without its folder's."""
    return str(Path(*path.parts[-2:])) if path.stem == "trajectory" else path.name
