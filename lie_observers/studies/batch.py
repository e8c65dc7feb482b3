"""Many recordings through `run`, each into a folder of its own, with one row for each."""

import hashlib
import json
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lie_observers import __version__
from lie_observers.errors import InputError
from lie_observers.evaluation.results.folder import write_results
from lie_observers.evaluation.results.run_result import DONE, RESULT_FILES
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.files.config import Config
from lie_observers.files.output import check_output
from lie_observers.libraries import import_errors_explained
from lie_observers.notices import Notices
from lie_observers.offline.memory import memory_errors_explained
from lie_observers.offline.pipeline import run_recording
from lie_observers.studies.sources import RUNS, Source
from lie_observers.studies.workers import Workers

_CRASHED = "It killed its worker, most likely by filling the memory. Try `lie-observers run` on it."


@dataclass(frozen=True)
class Row:
    """One recording's `metrics.json`, or the `error` that it gave in its place."""

    name: str
    metrics: dict[str, Any]
    error: str = ""
    reused: bool = False


@dataclass(frozen=True)
class _Task:
    source: Source
    config: Config
    smooth: bool
    folder: Path

    def digest(self) -> str:
        made_from = (__version__, self.source.fingerprint(), self.smooth, vars(self.config))
        return hashlib.sha256(json.dumps(made_from, sort_keys=True).encode()).hexdigest()


def run_batch(
    sources: Sequence[Source],
    config: Config,
    out: Path,
    workers: Workers,
    smooth: bool = False,
    on_row: Callable[[Row], object] = lambda _: None,
    inputs: Collection[Path] = (),
) -> list[Row]:
    """Rows in the order of `sources`. What `out` holds of the same files and settings is reused.

    Nothing runs if any results would replace one of `inputs`, or a file of the user's.
    """
    tasks = [_Task(each, config, smooth, out.absolute() / RUNS / each.name) for each in sources]
    rows = {task.source.name: row for task in tasks if (row := _earlier(task))}
    for task in tasks:
        check_output(task.folder, () if task.source.name in rows else (*RESULT_FILES, DONE), inputs)
    for row in rows.values():
        on_row(row)
    left = [task for task in tasks if task.source.name not in rows]
    for index, found in workers.map(_run, left):
        name = left[index].source.name
        rows[name] = found or Row(name, {}, _CRASHED)
        on_row(rows[name])
    return [rows[source.name] for source in sources]


def _earlier(task: _Task) -> Row | None:
    try:
        if (task.folder / DONE).read_text() == task.digest():
            metrics = json.loads((task.folder / "metrics.json").read_text())
            return Row(task.source.name, metrics, reused=True)
    except (OSError, ValueError):
        pass  # never made, or not whole
    return None


def _run(task: _Task) -> Row:
    source, notices = task.source, Notices(lambda _: None)
    try:
        digest = task.digest()
        scoring = task.config.settings(CompareSettings, "comparison_node")
        with import_errors_explained(), memory_errors_explained():
            result = run_recording(
                [source.path], task.config, notices, truth=source.truth, smooth=task.smooth
            )
            metrics = write_results(task.folder, result, scoring, notices, done=digest)
    except InputError as error:
        return Row(source.name, {}, str(error))
    except Exception as error:  # whatever one recording does, the others go on
        return Row(source.name, {}, f"{error!r}. `lie-observers run` on it shows where.")
    return Row(source.name, metrics)
