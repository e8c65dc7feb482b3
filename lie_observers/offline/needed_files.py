"""The files that lie behind a command's arguments."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from lie_observers.files.config import Config
from lie_observers.recordings.bags.storage.files import bag_files


def files_needed(
    paths: Iterable[Path], trajectories: Iterable[Path | None] = (), config: Config | None = None
) -> set[Path]:
    """The files that a command's results must not replace, with their links resolved.

    `paths` are recordings and parameter files. A trajectory may be a result folder, or `PATH:NAME`.
    """
    files = list(paths)
    for text in (str(path) for path in trajectories if path is not None):
        ends = [] if os.path.lexists(text) else [at for at, c in enumerate(text) if c == ":"]
        for path in (Path(text[:end]) for end in (*ends, None)):
            files += [path, path / "trajectory.tum"]
    for folder in [path for path in files if os.path.isdir(path)]:
        with suppress(OSError):  # which its reader reports
            files += [*bag_files(folder), *filter(Path.is_symlink, folder.iterdir())]
    values = config.values("feature_node") if config else {}
    named = filter(None, map(values.get, ("vision.load_map", "vision.save_map", "vision.mask")))
    return {Path(os.path.realpath(path)) for path in (*files, *map(os.path.expanduser, named))}
