"""`inspect`: what a recording holds, what is wrong with it, and the command that runs it."""

import argparse
import shlex
from typing import TYPE_CHECKING

from lie_observers.cli import options, terminal
from lie_observers.frames import FrameSettings
from lie_observers.imu_units import ImuUnits
from lie_observers.notices import Notices

if TYPE_CHECKING:
    from lie_observers.recordings.health import StreamHealth
    from lie_observers.recordings.recording import Recording

_MOST_LISTED = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_inputs(parser)
    options.add_settings(parser)


def execute(args: argparse.Namespace) -> None:
    """Read all of the recording, and print what was found."""
    from lie_observers.offline.cross_checks import cross_check
    from lie_observers.offline.inputs import open_inputs
    from lie_observers.recordings.health import examine
    from lie_observers.recordings.opening import check_usable

    config, notices = options.config_from(args), Notices(lambda _: None)
    recording = open_inputs(args.inputs, config, notices)
    frames, units = config.in_any_section(FrameSettings), config.in_any_section(ImuUnits)
    with terminal.progress_bar("Reading") as advance:
        health = examine(recording, frames, units, notices, advance)
    with terminal.progress_bar("Checking") as advance:
        cross_check(recording, config, notices, advance)
    terminal.console.print(_plain(f"{recording.name}: {recording.kind}"), style="bold")
    if recording.streams:
        _print_streams(recording, health)
    _section("Fixed transforms", [f"{t.parent} -> {t.child}" for t in recording.transforms])
    _section("Trajectories", list(recording.trajectories))
    scores = (shlex.join(_scoring(args, topic, recording)) for topic in recording.orientations)
    _section("An IMU's own attitude, which can be scored", list(scores))
    _section("Not used", [f"{name}: {why}" for name, why in recording.unused.items()])
    _section("Notes", [notice.text for notice in notices.all() if not notice.warning])
    _section("What is wrong", [notice.text for notice in notices.all() if notice.warning])
    if recording.has_sensors or not recording.trajectories:
        check_usable(recording)
    terminal.console.print(f"\n{_command(recording, args)}")


def _print_streams(recording: "Recording", health: "dict[str, StreamHealth]") -> None:
    rows = [["Stream", "Samples", "Hz", "Seconds", "Gaps", "Unit", "Frame", "Source"]]
    for role, stream in recording.streams.items():
        found = health.get(role)
        timing = ["", "", ""]
        if found and found.rate:
            timing = [f"{found.rate:.1f}", f"{found.duration:.1f}", f"{found.gaps:,}"]
        count, frame = (found.count, found.frame) if found else (0, "")
        rows.append([role, f"{count:,}", *timing, stream.unit, frame, stream.source])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = map("{:{}{}}".format, row, "<>>>><<<", widths)
        terminal.console.print("  " + _plain("  ".join(cells).rstrip()))


def _section(title: str, lines: list[str]) -> None:
    if lines:
        terminal.console.print(f"\n{title}", style="bold")
        rest = [f"and {len(lines) - _MOST_LISTED} more"] if len(lines) > _MOST_LISTED else []
        for line in lines[:_MOST_LISTED] + rest:
            terminal.console.print(f"  {_plain(line)}")


def _plain(text: str) -> str:
    """A name from a file must not steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def _scoring(args: argparse.Namespace, topic: str, recording: "Recording") -> list[str]:
    truth = str(args.inputs[0]) if "truth" in recording.streams else "TRUTH"
    return ["lie-observers", "compare", f"{args.inputs[0]}:{topic}", truth, "--out", "scored"]


def _command(recording: "Recording", args: argparse.Namespace) -> str:
    inputs, out = [*map(str, args.inputs)], ["--out", f"results/{recording.name}"]
    if not recording.has_sensors:
        is_one = len(recording.trajectories) == 1
        poses = inputs[0] if is_one else f"{inputs[0]}:{recording.trajectories[0]}"
        words = shlex.join(["lie-observers", "compare", "ESTIMATE", poses, *out])
        return f"It holds poses and no sensor. To score an estimate against them:\n  {words}"
    settings = [word for path in args.config for word in ("--config", str(path))]
    settings += [word for text in args.assignments for word in ("--set", text)]
    what = "pose" if recording.has_frames else "attitude"
    scored = " and score it" if "truth" in recording.streams else ""
    words = shlex.join(["lie-observers", "run", *inputs, *out, *settings])
    return f"To estimate {what}{scored}:\n  {words}"
