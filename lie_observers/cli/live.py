"""`live`: the nodes as separate processes, on a robot or on a replayed recording."""

import argparse
import os
import re
import signal
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from lie_observers.cli import options, terminal
from lie_observers.deployment.graph import read_settings
from lie_observers.deployment.plans import NodePlan, plan_live, plan_replay
from lie_observers.errors import InputError
from lie_observers.evaluation.results.run_result import RESULT_FILES
from lie_observers.files.config import Config
from lie_observers.files.output import staged_folder
from lie_observers.ros.startup import processes
from lie_observers.ros.startup.domain import local_discovery, private_domain


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "--replay",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="play this recording into the nodes, on this machine alone, and then stop",
    )
    parser.add_argument("--namespace", default="", help="the ROS namespace of all nodes")
    options.add_out(parser, required=False)
    options.add_truth(parser)
    options.add_settings(parser)


def execute(args: argparse.Namespace) -> None:
    """Run until the replay ends, or until Ctrl-C."""
    processes.require_ros("`lie-observers run` needs none.")
    config = read_settings(args.config, args.assignments, args.namespace)
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/|$))*", args.namespace, re.ASCII):
        raise InputError(f"{args.namespace!r} is no valid namespace. Use letters, digits and _.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's `&` would ignore it
    if args.out:
        options.check_out(args, config, RESULT_FILES, args.replay or (), [args.truth])
    if args.replay:
        _replay(args, config)
    elif args.truth:
        raise InputError("--truth goes with --replay. On a robot, set truth_topic.")
    else:
        _on_robot(config, args.out, args.namespace)


def play(
    plan: Callable[[Path | None], Sequence[NodePlan]],
    out: Path | None,
    environment: Mapping[str, str],
    namespace: str = "",
) -> None:
    """Run a replay's nodes to the end. `plan` is given the folder that they are to write to."""
    from lie_observers.evaluation.results.folder import names_to_replace

    with ExitStack() as stack:
        staged = None
        if out:
            names = names_to_replace(out, RESULT_FILES, terminal.printed_notices())
            staged = stack.enter_context(staged_folder(out, names))
        plans = plan(staged)
        terminal.console.print(
            f"Starting {', '.join(each.name for each in plans)} "
            f"with ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']}."
        )
        advance = stack.enter_context(terminal.progress_bar("Replaying"))

        def listen(node: str, line: str) -> None:
            if played := re.fullmatch(r"played (\d+)%", line):
                advance(int(played[1]) / 100)
            elif staged is None or staged.parent.name not in line:
                terminal.show_log(node, line)

        graph = stack.enter_context(processes.running(plans, listen, environment, namespace))
        graph.wait_for_replay()
        graph.stop()
    if out:
        terminal.summarise_folder(out, is_replay=True)


def _replay(args: argparse.Namespace, config: Config) -> None:
    plan = partial(plan_replay, config, args.replay, args.truth)
    if domain := os.environ.get("ROS_DOMAIN_ID"):
        play(plan, args.out, {**local_discovery(), "ROS_DOMAIN_ID": domain}, args.namespace)
        return
    with private_domain() as environment:
        play(plan, args.out, environment, args.namespace)


def _on_robot(config: Config, out: Path | None, namespace: str) -> None:
    plans = plan_live(config, out)
    names = ", ".join(each.name for each in plans)
    terminal.console.print(f"Starting {names}. Ctrl-C stops them.")
    with processes.running(plans, terminal.show_log, namespace=namespace) as graph:
        try:
            graph.keep_alive()
        except KeyboardInterrupt:
            terminal.console.print("Stopping. Ctrl-C again ends the nodes at once.")
        finally:
            graph.stop()
    if out:
        terminal.summarise_folder(out)
