"""Finds the ROS packages that a launch argument needs, and that this one does not depend on."""

import os
from pathlib import Path

from lie_observers.errors import UnavailableError


def share_folder(package: str, remedy: str) -> Path:
    """Where a ROS package keeps its files, in the first sourced workspace that has it."""
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if (folder := Path(prefix, "share", package)).joinpath("package.xml").is_file():
            return folder
    raise UnavailableError(f"The package {package} is not installed, or not sourced. {remedy}")
