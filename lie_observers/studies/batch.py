"""Many recordings through `run`, each into a folder of its own, with one row for each."""

import hashlib
import json
import os
import sys
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from lie_observers import __version__
from lie_observers.errors import InputError
from lie_observers.estimators.schemes.registry import imported
from lie_observers.evaluation.results.folder import write_results
from lie_observers.evaluation.results.run_result import DONE, RESULT_FILES
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.files.config import Config
from lie_observers.files.manifest import digest
from lie_observers.files.output import check_output
from lie_observers.libraries import import_errors_explained
from lie_observers.notices import Notices
from lie_observers.offline.job import open_job
from lie_observers.offline.memory import memory_errors_explained
from lie_observers.offline.pipeline import Tracked, run_recording, track_images
from lie_observers.studies.sources import RUNS, Source
from lie_observers.studies.variants import Variant
from lie_observers.studies.workers import Workers

_PLAIN = Variant()
_LATER = ("pose.", "compare.")  # the keys that act after the images are processed
_CRASHED = "It killed its worker, most likely by filling the memory. Try `lie-observers run` on it."


@dataclass(frozen=True)
class Row:
    """One recording's `metrics.json` under one variant, or the `error` that it gave instead."""

    name: str
    metrics: dict[str, Any]
    error: str = ""
    reused: bool = False
    variant: Variant = _PLAIN

    @property
    def folder(self) -> Path:
        """Its result folder, within the batch's."""
        return Path(RUNS, self.variant.folder, self.name)


@dataclass(frozen=True)
class _Task:
    """`observer` is the user's `module:factory` and the digest of that module, or nothing."""

    source: Source
    variant: Variant
    config: Config
    smooth: bool
    observer: tuple[str, ...]
    out: Path

    @property
    def folder(self) -> Path:
        return self.out / self.row().folder

    def row(self, metrics: dict[str, Any] | None = None, error: str = "") -> Row:
        return Row(self.source.name, metrics or {}, error, variant=self.variant)

    def digest(self) -> str:
        made_from = (__version__, self.source.fingerprint(), self.smooth, vars(self.config))
        text = json.dumps((*made_from, *self.observer), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def frames_key(self) -> str:
        """Tasks that have the same one get the same relative vectors from a recording's images."""
        values = self.variant.values.items()
        return repr([self.source, *(each for each in values if not each[0].startswith(_LATER))])


def run_batch(
    sources: Sequence[Source],
    config: Config,
    out: Path,
    workers: Workers,
    smooth: bool = False,
    on_row: Callable[[Row], object] = lambda _: None,
    inputs: Collection[Path] = (),
    variants: Sequence[Variant] = (_PLAIN,),
    observer: str = "",
) -> list[Row]:
    """Rows by variant, then by source. What `out` holds of the same files and settings is reused.

    `observer` is the user's `module:factory`. Nothing runs if any results would replace one of
    `inputs`, or a file of the user's.
    """
    own = (observer, _code_digest(observer)) if observer else ()
    tasks = [
        _Task(source, each, config.with_overrides(each.values), smooth, own, out.absolute())
        for each in variants
        for source in sources
    ]
    rows = {task.folder: row for task in tasks if (row := _earlier(task))}
    groups: dict[str, list[_Task]] = {}
    for task in tasks:
        check_output(task.folder, () if task.folder in rows else (*RESULT_FILES, DONE), inputs)
        if task.folder not in rows:
            groups.setdefault(task.frames_key(), []).append(task)
    for row in rows.values():
        on_row(row)
    left = list(groups.values())
    for index, found in workers.map(_run_all, left):
        for at, task in enumerate(left[index]):
            rows[task.folder] = found[at] if found else task.row(error=_CRASHED)
            on_row(rows[task.folder])
    return [rows[task.folder] for task in tasks]


def _code_digest(observer: str) -> str:
    """Changes with the file of the factory, and with that of the observer's class."""
    names = {type(imported(observer)).__module__, observer.partition(":")[0].removesuffix(".py")}
    files = (getattr(sys.modules.get(name), "__file__", None) for name in sorted(names))
    return " ".join(digest(Path(file)) for file in files if file and os.path.isfile(file))


def _earlier(task: _Task) -> Row | None:
    try:
        if (task.folder / DONE).read_text() == task.digest():
            metrics = json.loads((task.folder / "metrics.json").read_text())
            return replace(task.row(metrics), reused=True)
    except (OSError, ValueError):
        pass  # never made, or not whole
    return None


def _run_all(tasks: Sequence[_Task]) -> list[Row]:
    """Tasks of one `frames_key`, whose images are processed once."""

    @cache
    def tracked() -> Tracked:
        notices = Notices(lambda _: None)
        return track_images(open_job([tasks[0].source.path], tasks[0].config, notices), notices)

    return [_run(task, tracked if len(tasks) > 1 else None) for task in tasks]


def _run(task: _Task, tracked: Callable[[], Tracked] | None) -> Row:
    source, notices = task.source, Notices(lambda _: None)
    try:
        done = task.digest()
        scoring = task.config.settings(CompareSettings, "comparison_node")
        with import_errors_explained(), memory_errors_explained():
            result = run_recording(
                [source.path],
                task.config,
                notices,
                truth=source.truth,
                smooth=task.smooth,
                own=imported(task.observer[0]) if task.observer else None,
                tracked=tracked,
            )
            return task.row(write_results(task.folder, result, scoring, notices, done=done))
    except InputError as error:
        return task.row(error=str(error))
    except Exception as error:  # whatever one recording does, the others go on
        return task.row(error=f"{error!r}. `lie-observers run` on it shows where.")
