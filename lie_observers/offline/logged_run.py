"""What comparison_node has logged, as a run to be scored."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import cast

from lie_observers.errors import InputError
from lie_observers.evaluation.history import twist_states
from lie_observers.evaluation.results.journal import TWIST, Rows, as_trajectory
from lie_observers.evaluation.results.run_result import RunResult, Series
from lie_observers.evaluation.settings import CompareSettings, Rule
from lie_observers.files.config import Config
from lie_observers.notices import Notices
from lie_observers.offline.inputs import open_inputs
from lie_observers.recordings.opening import read_trajectory
from lie_observers.recordings.settings import InputSettings


def logged_run(
    name: str,
    logged: Mapping[str, Rows],
    series: Sequence[Series],
    has_position: bool,
    is_pointing: bool,
) -> RunResult:
    """The run of a journal's streams, and of the `series` in the other nodes' diagnostics.

    The twist is the odometry's, or a pointing estimate's.
    """
    node = "pose_node" if has_position else "attitude_node"
    keys = {} if is_pointing else {f"{node}: {key}": key for key in ("gyro_bias", "accel_bias")}
    biases = {keys[each.title]: (each.stamps, each.values) for each in series if each.title in keys}
    poses = {stream: as_trajectory(rows) for stream, rows in logged.items() if stream != TWIST}
    states = dict(twist_states(*logged[TWIST])) if TWIST in logged else {}
    if is_pointing:
        states.pop("linear_velocity", None)
    return RunResult(
        name,
        poses["estimate"],
        has_position and bool(poses["estimate"].positions.any()),
        poses.get("truth"),
        unfiltered=poses.get("unfiltered"),
        odometry=poses.get("odometry"),
        series=[each for each in series if each.title not in keys],
        states={**states, **biases},
        odometry_states=states,
        is_pointing=is_pointing,
    )


def with_recorded_truth(
    result: RunResult, inputs: Sequence[str], config: Config, notices: Notices
) -> RunResult:
    """The run with the truth of a recording or file in place of its own, if that can be read."""
    paths, alignment = [*map(Path, inputs)], config.in_any_section(CompareSettings).alignment
    rule, truth = cast(Rule, alignment.replace("auto", "full")), None
    # A trajectory file is no recording. If it is neither, reading it as one says why.
    with suppress(InputError):
        recording = open_inputs(paths, config, Notices(lambda _: None))
        truth = recording.truth() if recording.has_sensors else None
    try:
        truth = truth or read_trajectory(paths[0], config.in_any_section(InputSettings), notices)
    except InputError as error:
        notices.warn(
            "compare.truth_inputs",
            f"compare.truth_inputs is not used, only what came on truth_topic. {error}",
        )
        return result
    return replace(result, truth=truth, alignment=rule)
