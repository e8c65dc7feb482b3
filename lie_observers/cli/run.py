"""`run`: a recording in, a trajectory, its score and a report out."""

import argparse
import heapq
from collections.abc import Iterator
from pathlib import Path

from lie_observers.cli import options, terminal
from lie_observers.evaluation.results.run_result import ESTIMATES_BAG, RESULT_FILES, RunResult
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.files.config import Config
from lie_observers.messages.topics import EstimateTopics
from lie_observers.recordings.bag_writer import bag_names, write_bag
from lie_observers.samples import PoseSample, Trajectory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_inputs(parser)
    options.add_out(parser)
    options.add_truth(parser)
    parser.add_argument(
        "--smooth", action="store_true", help="use the whole recording for each attitude"
    )
    parser.add_argument(
        "--bag",
        action="store_true",
        help="write the estimates as a ROS 2 bag too, for RViz or Foxglove",
    )
    options.add_settings(parser)


def execute(args: argparse.Namespace) -> None:
    """Estimate, score and write."""
    config = options.config_from(args)
    in_bag = bag_names(args.out / ESTIMATES_BAG) if args.bag else []
    names = [*RESULT_FILES, *(f"{ESTIMATES_BAG}/{name}" for name in in_bag)]
    options.check_out(args, config, names, args.inputs, [args.truth])
    run(args.inputs, args.out, config, args.truth, args.smooth, args.bag)


def run(
    inputs: list[Path],
    out: Path,
    config: Config,
    truth: Path | None = None,
    smooth: bool = False,
    bag: bool = False,
) -> None:
    """The command, for a caller that has the settings and has checked `out`."""
    from lie_observers.evaluation.results.folder import write_results
    from lie_observers.offline.pipeline import run_recording

    notices = terminal.printed_notices()
    comparing = config.settings(CompareSettings, "comparison_node")
    with terminal.progress_bar("Estimating") as advance:
        result = run_recording(
            inputs, config, notices, truth=truth, smooth=smooth, progress=advance
        )
    metrics = write_results(out, result, comparing, notices)
    if bag:
        write_bag(out / ESTIMATES_BAG, _messages(result))
    terminal.summarise(out, metrics)


def _messages(result: RunResult) -> Iterator[tuple[str, PoseSample]]:
    """The poses on the nodes' topics, and as TF."""

    def rows(topic: str, poses: Trajectory) -> Iterator[tuple[str, PoseSample]]:
        for stamp, *pose in zip(poses.stamps, poses.positions, poses.quaternions, strict=True):
            yield topic, PoseSample(int(stamp), pose[0], pose[1], "map", "estimate")

    topics = EstimateTopics()
    streams = [rows(topics.pose_topic, result.trajectory), rows("tf", result.trajectory)]
    if result.unfiltered is not None:
        streams.append(rows(topics.unfiltered_topic, result.unfiltered))
    return iter(heapq.merge(*streams, key=lambda message: message[1].stamp))
